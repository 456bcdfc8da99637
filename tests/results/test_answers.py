"""Quantiles, chances, differences, shortest intervals and peaks, against closed forms."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate

import jaxunimodal as ju
from jaxunimodal.cli.groups import Report
from jaxunimodal.results.comparison import over_pairs
from jaxunimodal.results.questions import Questions
from jaxunimodal.samplers.diagnostics import diagnose
from tests import oracle

SAVED = Path(__file__).parents[1] / "saved"
quiet = pytest.mark.filterwarnings("ignore::jaxunimodal.ConvergenceWarning")


def saved(name):
    return ju.load(SAVED / f"posterior-{name}.npz")


def changed(post, bounds=None, **draws):
    table = post._fit.table
    table = table if bounds is None else dataclasses.replace(table, bounds=np.array([bounds]))
    return ju.Posterior(dataclasses.replace(post._fit, table=table, draws=post.draws | draws))


@pytest.fixture(scope="module")
def bounded(post):
    """The same draws, cut off on both sides. A third of the modes lie on the lower bound."""
    low = np.quantile(post.draws["mode"], 1 / 3)
    return changed(post, (low, 7.0), mode=post.draws["mode"].clip(low))


def each_cdf(post, x):
    """Return each draw's CDF at x, which may differ by draw, from the closed form."""
    draws, (low, high) = post.draws, post._fit.table.bounds[0].clip(-1e9, 1e9)
    first, own, last = (oracle.pdf_cdf(v, draws)[1] for v in (low, np.clip(x, low, high), high))
    shares = draws.get("atom_shares", np.zeros((*own.shape, 0)))
    passed = np.asarray(x)[..., None] >= post._fit.table.units[0].atoms
    return (1 - shares.sum(-1)) * (own - first) / (last - first) + (shares * passed).sum(-1)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["plain", "bounded", "point mass"])
def test_each_draws_cdf_and_quantiles_match_the_closed_form(case, post, bounded):
    own = {"plain": post, "bounded": bounded, "point mass": saved("v5-truncated")}[case]
    x, q = np.array([-np.inf, -1e-6, 0, 2.5, 6, 45, np.inf]), np.array([0.01, 0.1, 0.5, 0.99])
    found = own.cdf(x, draws=True)
    np.testing.assert_allclose(found, np.stack([each_cdf(own, v) for v in x], -1), atol=2e-5)
    np.testing.assert_array_equal(np.unique(found[..., [0, -1]]), [0, 1])
    for level, values in zip(q, np.moveaxis(own.quantile(q, draws=True), 2, 0), strict=True):
        assert np.all(each_cdf(own, values) > level - 2e-5)
        assert np.all(each_cdf(own, values - 1e-9) < level + 2e-5)
    ends = own.quantile([0, 1], draws=True)
    assert np.all(ends == own._fit.table.bounds[0])


def test_the_shape_follows_the_points(post):
    draws = post.draws["mode"].shape
    assert post.quantile(0.5, draws=True).shape == post.cdf(1, draws=True).shape == draws
    assert post.cdf(np.ones((3, 2)), draws=True).shape == (*draws, 3, 2)
    assert post.quantile([], draws=True).shape == post.cdf([], draws=True).shape == (*draws, 0)


@pytest.mark.slow
def test_a_sum_of_sources_matches_quadrature():
    margin = saved("v3").marginal("a")
    draws, x = margin.draws, np.array([-100, 8, 10, 13, 500])
    found = margin.cdf(x, draws=True)
    s = np.sinh(np.linspace(-14, 14, 20_000))
    for i in np.ndindex(2, 2):
        first, second = (
            {"mode": 0.0, "mu": draws["mu"][i][:, k] / draws["axes"][i][0, k]}
            | {name: draws[name][i][..., k] for name in ("weights", "c")}
            for k in (0, 1)
        )
        cdf, middles = oracle.pdf_cdf(s, first)[1], (s[1:] + s[:-1]) / 2
        exact = np.array(
            [np.diff(cdf) @ oracle.pdf_cdf(v - draws["mode"][i] - middles, second)[1] for v in x]
        )
        exact += cdf[0]
        # Plain Monte Carlo would be out by 6% at the median, and by far more in the tails.
        assert np.all(np.abs(found[i] - exact) < 0.03 * np.minimum(exact, 1 - exact))
    low, high = margin.quantile([0.05, 0.9], draws=True)[1, 3]
    np.testing.assert_allclose(margin.cdf([low, high], draws=True)[1, 3], [0.05, 0.9], rtol=1e-3)


def test_the_summary_adds_rows_with_their_own_diagnostics(post):
    summary = post.summary(0.8, quantiles=[0.05, 0.5, 0.05], above=7)
    assert list(summary.index[-3:]) == ["quantile 0.05", "quantile 0.5", "above 7"]
    assert summary[:-3].equals(post.summary(0.8))
    each = {"quantile 0.05": post.quantile(0.05, draws=True), "above 7": 1 - each_cdf(post, 7)}
    for label, values in each.items():
        expected = [*np.quantile(values, [0.5, 0.1, 0.9]), *diagnose(values)]
        np.testing.assert_allclose(summary.loc[label], expected, rtol=1e-3)


def test_a_tiny_chance_keeps_its_digits(post):
    draws = post.draws
    mirrored = oracle.pdf_cdf(-1e4, draws | {"mode": -draws["mode"], "mu": -draws["mu"]})[1]
    found = post.summary(above=[1e4]).loc["above 10000", "median"]
    assert found == pytest.approx(np.median(mirrored), rel=1e-3) and found < 1e-4


@pytest.mark.slow
def test_a_certain_answer_is_not_taken_for_stuck_chains(bounded):
    rows = bounded.summary(above=[0, 7]).loc[["above 0", "above 7"]]
    assert rows[["median", "low", "high"]].to_numpy().tolist() == [[1, 1, 1], [0, 0, 0]]
    assert rows["rhat"].max() < 1.05


@pytest.mark.slow
def test_an_answer_that_has_not_converged_warns(post):
    by_chain = 1 + np.arange(len(post.draws["mu"]))[:, None, None]
    apart = changed(post, mu=post.draws["mu"] * by_chain)
    assert apart.converged
    with pytest.warns(ju.ConvergenceWarning, match="'quantile 0.9' has not converged"):
        assert "quantile 0.9" in apart.summary(quantiles=0.9).attrs["warnings"][0]
    with pytest.warns(ju.ConvergenceWarning, match="In b: 'quantile 0.9'"):
        ju.compare(post, apart, [0.9])


def test_chains_that_agree_on_the_modes_alone_are_pointed_out():
    fit, rng = saved("v5")._fit, np.random.default_rng(0)
    draws, stats = (
        {k: x.repeat(32, axis=1) for k, x in own.items()} for own in (fit.draws, fit.stats)
    )
    draws |= {name: 0.01 * rng.normal(size=draws[name].shape) for name in ("mode", "correlation")}
    stats["diverging"] &= False
    pair = ju.Posterior(dataclasses.replace(fit, draws=draws, stats=stats))
    assert pair.converged and pair.summary().attrs["warnings"] == []
    apart = changed(pair, correlation=draws["correlation"] + np.reshape([0, 0.5], (2, 1, 1, 1)))
    with pytest.warns(ju.ConvergenceWarning, match=r"'correlation\[rain, age\]' has not"):
        apart.summary()
    with pytest.warns(ju.ConvergenceWarning, match=r"In group 'b': 'correlation\[rain, age\]'"):
        Report.of({"a": pair, "b": apart}, "site", Questions.of((), ()))


@pytest.mark.slow
@quiet
def test_single_columns_are_compared_whatever_their_names():
    pair = saved("v5")
    rain, age = pair.marginal("rain"), pair.marginal("age")
    gaps = age.draws["mode"].reshape(-1, 1) - rain.draws["mode"].reshape(1, -1)
    found = ju.compare(rain, age, [0.5]).loc["mode"]
    assert found["positive"] == pytest.approx(np.mean(gaps > 0))
    assert found["low"] < np.median(gaps) < found["high"]


@pytest.mark.slow
@quiet
def test_several_columns_take_questions_for_all_or_for_each():
    pair = saved("v5")
    summary = pair.summary(quantiles=[0.1], above={"age": [40], 0: 0})
    labels = ["quantile 0.1[rain]", "quantile 0.1[age]", "above 40[age]", "above 0[rain]"]
    assert list(summary.index[-4:]) == labels
    assert summary.loc["quantile 0.1[rain]", "high"] == 0
    wet = 1 - pair.atoms["median"].iloc[0]
    assert summary.loc["above 0[rain]", "median"] == pytest.approx(wet)
    same = ju.compare(pair, pair.subset(["age", "rain"]), quantiles={"rain": [0.1]})
    assert list(same.index) == ["mode[rain]", "mode[age]", "quantile 0.1[rain]"]
    assert same["median"].tolist() == [0, 0, 0] and same.iloc[2].tolist() == [0, 0, 0, 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda post: post.summary(quantiles=[95]), "between 0 and 1, but one is 95.*0.95"),
        (lambda post: post.summary(quantiles=[0]), "between 0 and 1"),
        (lambda post: post.summary(above=[np.nan]), "above is missing a value"),
        (lambda post: post.summary(above="high"), "above must hold numbers"),
        (lambda post: post.summary(above={"z": 1}), "no column 'z'"),
        (lambda post: post.quantile(1.5, draws=True), "from 0 to 1"),
        (lambda post: post.shortest(90), "level must lie"),
        (lambda post: post.plot(kind="pp"), "kind must be"),
        (lambda post: ju.compare(post, post, [-0.1]), "between 0 and 1"),
        (lambda post: ju.compare(post, [1, 2]), "b must be a Posterior"),
        (lambda post: ju.compare(post, saved("v5")), "different columns: a has 'y'"),
        (lambda post: saved("v5").shortest(), "needs one column"),
        (lambda post: saved("v5").cdf(1, draws=True), "needs one column"),
    ],
)
def test_bad_questions_are_refused(post, call, message):
    with pytest.raises(ju.InputError, match=message):
        call(post)


def test_compare_is_b_less_a(post):
    found = ju.compare(post, changed(post, mode=post.draws["mode"] + 0.5), level=0.8)
    assert list(found.index) == ["mode", "quantile 0.5"]
    assert list(found) == ["median", "low", "high", "positive"]
    for label, own in (("mode", post.draws["mode"]), ("quantile 0.5", post.quantile(0.5, True))):
        pairs = np.subtract.outer(own.ravel() + 0.5, own.ravel())
        expected = [*np.quantile(pairs, [0.5, 0.1, 0.9]), np.mean(pairs > 0)]
        np.testing.assert_allclose(found.loc[label], expected, atol=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_pairs_are_counted_as_if_they_were_formed(seed):
    rng, levels = np.random.default_rng(seed), [0.5, 0.013, 0.95]
    a, b = (rng.standard_cauchy(n).clip(0) * 10.0 ** (3 * seed - 6) for n in (37, 101))
    pairs = np.subtract.outer(b, a)
    expected = [*np.quantile(pairs, levels, method="inverted_cdf"), np.mean(pairs > 0)]
    np.testing.assert_allclose(over_pairs(a, b, levels), expected, rtol=1e-12)


@pytest.mark.slow
def test_the_shortest_interval_has_equal_densities_at_its_ends(post):
    ends = post.shortest(0.9)
    assert np.diff(post.cdf(ends)) == pytest.approx(0.9, abs=1e-5)
    assert np.diff(post.logpdf(ends)) == pytest.approx(0, abs=0.02)
    assert np.diff(ends) < np.diff(post.quantile([0.05, 0.95]))


@pytest.mark.slow
@pytest.mark.parametrize("level", [0.05, 0.5, 0.9])
def test_no_interval_beside_a_point_mass_is_shorter(level):
    own, x = saved("v5-truncated"), np.arange(-40, 480) / 4
    low, high = own.shortest(level)
    assert own.cdf(high) - own.cdf(low - 1e-9) > level - 1e-5
    holds = np.subtract.outer(own.cdf(x), own.cdf(x - 1e-9)) >= level
    assert high - low <= np.subtract.outer(x, x)[holds].min()


@pytest.mark.slow
def test_the_peak_of_one_column(post, bounded):
    assert np.shape(post.peak()) == () and post.distribution().mode == post.peak()
    for own in (post, bounded, saved("v5-truncated")):
        x = np.linspace(*np.quantile(own.draws["mode"], [0, 1]), 256)
        assert own.logpdf(own.peak()) > own.logpdf(x).max() - 1e-4
    assert saved("v5-truncated").peak() > 10


@pytest.mark.slow
@pytest.mark.parametrize("name", ["v1-continuous", "v3", "v5"])
def test_no_point_near_the_joint_peak_is_higher(name):
    own = saved(name)
    peak, rows = own.peak(), own.sample(128, seed=1)
    assert peak.shape == (len(own.columns),)
    points = np.vstack([peak + share * (rows - peak) for share in (0.01, 0.1, 0.9)])
    points = points[(points != 0).all(axis=1)]
    assert own.logpdf(peak + 1e-12) > own.logpdf(points).max() - 0.01


@pytest.mark.slow
def test_the_distribution_of_a_bounded_fit(bounded):
    dist, ends = bounded.distribution(), bounded._fit.table.bounds[0]
    np.testing.assert_array_equal(dist.bounds, ends)
    x = np.linspace(*ends, 256)
    divergence = integrate.simpson(bounded.pdf(x) * (bounded.logpdf(x) - dist.logpdf(x)), x=x)
    assert abs(divergence) < 0.002
