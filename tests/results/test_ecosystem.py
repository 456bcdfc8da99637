import dataclasses
import io
import sys
import warnings

import jax
import matplotlib
import numpy as np
import numpyro
import pytest
from numpyro.infer import MCMC, NUTS, Predictive
from scipy import stats

import jaxunimodal as ju
from experiments import modal_regression
from jaxunimodal.cli import output
from jaxunimodal.numpyro import Unimodal
from jaxunimodal.predictive.blocks import thin
from tests import joint_oracle, oracle


@pytest.fixture(scope="module")
def az():
    matplotlib.use("agg")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz
    return arviz


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize("suffix", ["", "-continuous", "-paez-walker"])
def test_arviz_summary_trace_plot_and_loo(az, suffix):
    post = ju.load(f"tests/saved/posterior-v1{suffix or '-continuous'}.npz")
    post = post if suffix else post.marginal("Ozone")
    data = post.to_arviz()
    assert (
        data.posterior["mu"].dims == ("chain", "draw", "component", "column")[: 4 if suffix else 3]
    )
    assert data.log_likelihood["y"].shape == (*post.draws["mode"].shape[:2], post.rows)
    assert len(az.summary(data, var_names=["mode"])) == len(post.columns)
    az.plot_trace(data, var_names=["mode", "c"])
    loo = az.loo(data)
    in_sample = np.log(np.exp(data.log_likelihood["y"].values).mean(axis=(0, 1))).sum()
    assert in_sample - 60 < getattr(loo, "elpd_loo", getattr(loo, "elpd", None)) < in_sample


def test_pointwise_log_likelihood_matches_the_oracle(az):
    post = ju.load("tests/saved/posterior-v1.npz")
    data = post.to_arviz()
    expected = [
        oracle.likelihood(post.draws, [y - 0.5], [y + 0.5]) for y in data.observed_data["y"].values
    ]
    np.testing.assert_allclose(data.log_likelihood["y"], np.log(np.stack(expected, -1)), atol=1e-4)

    pair = ju.load("tests/saved/posterior-v1-continuous.npz").subset(["Ozone", "Wind"])
    data, draws = pair.to_arviz(), {name: thin(x, None) for name, x in pair.draws.items()}
    # The oracle takes wind at the middle of its cell, which is 0.1 wide.
    rows = [
        0.1 * joint_oracle.continuous_likelihood(draws, row, 1.0)
        for row in data.observed_data["data"].values
    ]
    np.testing.assert_allclose(
        thin(data.log_likelihood["y"].values, None), np.log(rows).T, atol=0.01
    )


def test_arviz_gets_the_stats_and_a_copy_of_the_data_from_each_draw(az, post):
    data = post.to_arviz(log_likelihood=False)
    for name, values in post.stats.items():
        np.testing.assert_array_equal(data.sample_stats[name], values)
    copies = data.posterior_predictive["y"].values
    assert copies.shape == (*post.stats["lp"].shape, post.rows)
    # A copy's share below its own draw's mode is binomial, which it would not be from other draws.
    share = np.sum(post.draws["weights"] * (post.draws["mu"] < 0), axis=-1)
    below = np.mean(copies < post.draws["mode"][..., None], axis=-1)
    assert np.mean((below - share) ** 2 / (share * (1 - share) / post.rows)) < 1.2
    tail = az.ess(data, var_names=["mode"], method="tail", prob=(0.05, 0.95))["mode"]
    assert post.summary(tail=True).ess_tail["mode"] == pytest.approx(float(tail), rel=0.02)


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match=r"pip install arviz.*jaxunimodal\[arviz\]"):
        ju.load("tests/saved/posterior-v1.npz").to_arviz()


@pytest.mark.parametrize("c", [6.0, np.array([6.0, 30.0])], ids=["shared", "batched"])
def test_the_numpyro_distribution_is_the_same_law(c):
    mu, weights, modes = np.array([-2.0, 1.0]), np.array([0.3, 0.7]), np.array([0.0, 5.0])
    dist, last = Unimodal(modes, mu, weights, c), ju.Unimodal(5.0, mu, weights, np.ravel(c)[-1])
    drawn = dist.sample(jax.random.key(0), (4000,))
    assert drawn.shape == (4000, 2)
    assert stats.kstest(np.asarray(last.cdf(drawn[:, 1])), "uniform").pvalue > 1e-4
    np.testing.assert_allclose(dist.log_prob(drawn[:9])[:, 1], last.logpdf(drawn[:9, 1]), atol=1e-4)
    np.testing.assert_allclose(dist.cdf(dist.icdf(0.2)), 0.2, atol=1e-5)
    assert jax.jit(lambda d: d.log_prob(1.0))(dist).shape == (2,)


def test_numpyro_draws_take_any_key_and_have_slopes_in_the_weights():
    mu, c, key = np.array([-2.0, 1.0]), np.array([6.0, 30.0]), jax.random.key(0, impl="rbg")

    def draws(weight):
        return Unimodal(0.0, mu, jax.numpy.array([weight, 1.0]), c).rsample(key, (20_000,))

    drawn, slopes = map(np.asarray, jax.jit(lambda w: jax.jvp(draws, (w,), (1.0,)))(0.5))
    found = slopes[:, 1] / np.cosh(drawn[:, 1].clip(-30, 30)) ** 2
    levels = (np.arange(4000) + 0.5) / 4000
    low, high = (
        np.tanh(ju.Unimodal(0, mu, [w, 1], 30).quantile(levels)).mean() for w in (0.49, 0.51)
    )
    error = oracle.MOST_Z * found.std() / np.sqrt(len(found))
    assert found.mean() == pytest.approx((high - low) / 0.02, abs=error) and error < 0.05


@pytest.mark.long
@jax.numpy_rank_promotion("allow")
@jax.numpy_dtype_promotion("standard")
def test_modal_regression_finds_the_line_of_modes():
    """NumPyro's own distributions need JAX's usual promotion."""
    x, y = modal_regression.simulate(200)
    mcmc = MCMC(NUTS(modal_regression.model), num_warmup=300, num_samples=300, progress_bar=False)
    mcmc.run(jax.random.key(0), x, y)
    draws = mcmc.get_samples()
    for name, truth in modal_regression.TRUTH.items():
        assert abs(draws[name].mean() - truth) < 3 * draws[name].std() < 1.2
    assert Predictive(modal_regression.model, draws)(jax.random.key(1), x)["y"].shape == (300, 200)
    assert issubclass(Unimodal, numpyro.distributions.Distribution)


@pytest.mark.parametrize("name", ["=1+1", "$x^$", "<b>", "../a"])
def test_a_users_text_stays_text(name, tmp_path):
    fit = ju.load("tests/saved/posterior-v1.npz")._fit
    post = ju.Posterior(
        dataclasses.replace(fit, table=dataclasses.replace(fit.table, names=(name,)))
    )
    assert post._repr_html_().count("<b>") == 1
    output.write_folder(post, tmp_path / "out")
    written = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*")}
    assert written == {"out", "out/fit.png", "out/posterior.npz", "out/summary.csv"}
    text = io.StringIO()
    output.write_csv(post.summary().rename(columns={"median": name}), text)
    assert text.getvalue().startswith("'=1+1" if name == "=1+1" else name)


def test_a_failed_write_leaves_an_earlier_result_whole(tmp_path, monkeypatch):
    (tmp_path / "posterior.npz").write_bytes(b"earlier")

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("jaxunimodal.results.plots.Plot.savefig", interrupt)
    with pytest.raises(KeyboardInterrupt):
        output.write_folder(ju.load("tests/saved/posterior-v1.npz"), tmp_path)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"earlier"]
