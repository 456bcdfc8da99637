import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import jaxunimodal as ju
from jaxunimodal.predictive.blocks import thin
from tests import joint_oracle

RNG = np.random.default_rng(1)
TABLE = pd.DataFrame(RNG.normal(size=(30, 3)), columns=["a", "b", "c"])


@pytest.fixture(params=["continuous", "paez-walker"])
def saved(request):
    """Three columns of the air quality table, from a short run of each model."""
    return ju.load(f"tests/saved/posterior-v1-{request.param}.npz")


def test_draws_have_the_columns_last(saved):
    assert saved.columns == ("Ozone", "Wind", "Temp")
    assert saved.draws["mode"].shape == (2, 16, 3)
    assert saved.draws["mu"].shape == (2, 16, 16, 3)
    assert saved.draws["correlation"].shape == (2, 16, 3, 3)
    assert saved.rows == (153 if saved.model == "continuous" else 116)
    assert {"mode[Wind]", "correlation[Ozone, Temp]"} <= set(saved.summary().index)


def test_a_marginal_is_a_posterior_of_one_column(saved, tmp_path):
    wind = saved.marginal("Wind")
    np.testing.assert_array_equal(wind.draws["mode"], saved.draws["mode"][..., 1])
    assert str(saved.marginal(1)) == str(wind)
    wind.save(tmp_path / "wind.npz")
    assert ju.load(tmp_path / "wind.npz").quantile(0.5) == wind.quantile(0.5)


def test_the_joint_density_matches_the_oracle_within_its_stated_error(saved):
    pair, x = saved.subset(["Wind", "Ozone"]), np.array([[5.0, 80], [10, 30], [14, 12], [9, 50]])
    draws = {name: thin(values, None) for name, values in pair.draws.items()}
    if saved.model == "continuous":
        expected = [joint_oracle.continuous_likelihood(draws, row).mean() for row in x]
        error = 1e-5
        assert not pair.logpdf_error(x).any()
    else:
        draws = {name: np.repeat(values, 2000, axis=0) for name, values in draws.items()}
        rng = np.random.default_rng(0)
        samples = np.array([joint_oracle.paez_walker_density(rng, draws, row) for row in x])
        expected = samples.mean(axis=1)
        error = np.hypot(stats.sem(samples, axis=1) / expected, pair.logpdf_error(x))
        assert np.all(error < 0.03)
    assert np.all(np.abs(pair.logpdf(x) - np.log(expected)) < 4.5 * error)
    by_name = pd.DataFrame({"Ozone": x[:, 1], "Wind": x[:, 0]})
    np.testing.assert_array_equal(pair.logpdf(by_name), pair.logpdf(x))


def test_predictions_are_quantiles_of_the_joint_density(saved):
    given = {"Temp": 84.0, "Wind": 7.0}
    ozone = 50 + 20 * np.sinh(np.linspace(-6, 6, 1024))
    along = saved.pdf(np.column_stack([ozone, np.full(1024, 7.0), np.full(1024, 84.0)]))
    cdf = integrate.cumulative_trapezoid(along, ozone, initial=0)
    predicted = saved.predict("Ozone", given, level=0.8).iloc[0]
    tolerance = 1e-3 if saved.model == "continuous" else 0.02
    np.testing.assert_allclose(
        np.interp(predicted, ozone, cdf / cdf[-1]), [0.5, 0.1, 0.9], atol=tolerance
    )

    (draws,) = saved.sample_conditional("Ozone", given, 5000)
    counts, _ = np.histogram(draws, [-np.inf, *np.sort(predicted), np.inf])
    assert stats.chisquare(counts, [500, 2000, 2000, 500]).pvalue > 1e-4


def test_samples_have_the_margins_and_the_conditionals(saved):
    rows = pd.DataFrame(saved.sample(6000), columns=saved.columns)
    for name in saved.columns:
        assert stats.kstest(saved.marginal(name).cdf(rows[name]), "uniform").pvalue > 1e-4
    rows = rows[:1500]
    predicted = saved.predict("Temp", rows[["Ozone"]], level=0.5)
    inside = rows.Temp.between(predicted.low, predicted.high)
    assert stats.binomtest(int(inside.sum()), len(rows)).pvalue > 1e-4


def test_empty_cells_of_given_count_as_unknown(saved):
    given = pd.DataFrame({"Wind": [5, None, None], "Temp": [80, 60, None]}, index=list("xyz"))
    predicted = saved.predict("Ozone", given)
    assert list(predicted.index) == list("xyz")
    np.testing.assert_allclose(predicted.loc["y"], saved.predict(0, {"Temp": 60}).iloc[0])
    np.testing.assert_allclose(predicted.loc["z", "median"], saved.marginal(0).quantile(0.5))
    assert saved.predict("Ozone", given[:0]).shape == (0, 3)


def test_far_values_give_finite_answers(saved):
    assert np.isfinite(saved.logpdf([[1e12, 10, 70], [30, -1e12, 1e12]])).all()
    assert np.isfinite(saved.predict("Ozone", {"Wind": [1e9, -1e9]})).all(axis=None)


def test_the_plot_has_margins_contours_and_a_prediction(saved):
    panels = saved.plot(columns=["Ozone", "Wind"]).axes
    assert [axes.get_title().split()[0] for axes in panels] == ["mode", "Ozone", "contours", "mode"]
    x, median = panels[1].lines[1].get_data()
    np.testing.assert_allclose(median, saved.predict("Ozone", {"Wind": x})["median"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.marginal("Rain"), "no column 'Rain'.*'Ozone', 'Wind', 'Temp'"),
        (lambda p: p.marginal(3), "no column 3"),
        (lambda p: p.predict("Ozone", {"Rain": 1}), "no column 'Rain'"),
        (lambda p: p.predict("Ozone", {"Ozone": 1, "Wind": 2}), "includes the target, 'Ozone'"),
        (lambda p: p.predict("Ozone", {"Wind": ["calm"]}), "'Wind' of given holds 'calm'"),
        (lambda p: p.predict("Ozone", {"Wind": [np.inf]}), "infinite"),
        (lambda p: p.predict("Ozone", {"Wind": [1], "Temp": [1, 2]}), "equal length"),
        (lambda p: p.predict("Ozone", [1, 2]), "DataFrame"),
        (lambda p: p.logpdf([[1, 2]]), r"shape \(m, 3\)"),
        (lambda p: p.logpdf({"Ozone": [1]}), "lacks 'Wind', 'Temp'"),
        (lambda p: p.cdf(1), "marginal"),
        (lambda p: p.subset(["Wind", 1]), "twice"),
    ],
)
def test_bad_arguments_name_the_columns(call, message):
    with pytest.raises(ju.InputError, match=message):
        call(ju.load("tests/saved/posterior-v1-continuous.npz"))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (TABLE.assign(d=TABLE.b), {}, "'b', 'd' are duplicates"),
        (
            TABLE.assign(d=1e9 + 3 * TABLE.c.round(2), c=TABLE.c.round(2)),
            {},
            "'c', 'd' are collinear",
        ),
        (TABLE.assign(d=TABLE.a - 2 * TABLE.c), {}, "'a', 'c', 'd' are collinear"),
        (TABLE.assign(d=np.exp(-TABLE.a)), {}, "'a', 'd' are collinear in rank"),
        (TABLE.assign(d=4), {}, "'d' is constant"),
        (TABLE.set_axis(["a", "b", "a"], axis=1), {}, "named 'a'"),
        (TABLE.T, {}, "probably transposed"),
        (RNG.normal(size=(99, 65)), {}, "limit is 64"),
        (TABLE, {"resolution": {"z": 1}}, "no column 'z'"),
        (TABLE, {"model": "paez-walker", "sampler": "gibbs"}, "'bridge'"),
        (
            TABLE.mask(np.tile(np.eye(3, dtype=bool), (10, 1))),
            {"model": "paez-walker"},
            "complete rows",
        ),
    ],
)
def test_bad_tables_name_the_columns(no_compiling, data, options, message):
    with pytest.raises(ju.InputError, match=message):
        ju.fit(data, **options)
