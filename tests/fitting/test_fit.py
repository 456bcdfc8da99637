import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import jaxunimodal as ju
from jaxunimodal.runner import compiling

SIX = [1.21, 2.9, 2.2, 0.4, 5.13, np.pi]


def test_default_fit_converges_near_the_truth(post):
    mode = post.summary(level=0.99).loc["mode"]
    assert post.converged and mode.rhat <= 1.01 and mode.ess >= 400
    assert mode.low < 2 < mode.high
    assert set(post.seconds) == {"compile", "warmup", "sampling"}


def test_the_same_seed_repeats_and_new_data_compiles_nothing(post, skewed):
    compiled = compiling.compiled.cache_info().misses
    again = ju.fit(pd.Series(skewed[::-1]), seed=jax.random.key(0))
    np.testing.assert_array_equal(again.draws["mu"], post.draws["mu"])
    other = ju.fit(np.random.default_rng(1).normal(size=105), seed=2**40, warmup=250)
    assert other.converged
    assert compiling.compiled.cache_info().misses == compiled


def test_units_change_nothing_else(post, skewed):
    scaled = ju.fit(skewed * 2.0**-40)
    np.testing.assert_array_equal(scaled.draws["mode"] * 2.0**40, post.draws["mode"])
    np.testing.assert_allclose(scaled.pdf(2.0**-39) * 2.0**-40, post.pdf(2.0), rtol=1e-6)


@pytest.mark.slow
def test_an_unstandardized_prior_is_in_the_units_of_the_data(skewed):
    prior = ju.Prior(mode_mean=1020, mode_sd=0.01, log_mu_center=-3)
    modes = ju.fit(1000 + 10 * skewed, prior=prior, standardize=False).draws["mode"]
    assert modes.mean() == pytest.approx(1020, abs=0.002)
    assert modes.std() == pytest.approx(0.01, rel=0.15)


def test_a_short_run_returns_its_draws_and_warns(skewed):
    with pytest.warns(ju.ConvergenceWarning, match="R-hat"):
        short = ju.fit(skewed, draws=7, thin=2)
    assert not short.converged
    assert short.draws["mu"].shape == (16, 7, 16)
    assert "Warning: The chains have not converged" in str(short)


def test_min_ess_lengthens_the_run_and_progress_goes_to_stderr(skewed, capsys):
    assert ju.fit(skewed, min_ess=6000, progress=True).summary().ess["mode"] >= 6000
    out, err = capsys.readouterr()
    assert not out and "sampling" in err


def test_six_rows_are_enough_and_a_column_axis_is_kept():
    fitted = ju.fit(pd.DataFrame({"size": [*SIX, None]}))
    assert fitted.converged and (fitted.rows, fitted.dropped) == (6, 1)
    assert fitted.draws["mode"].shape[2:] == (1,)
    assert fitted.sample(3).shape == (3, 1)
    assert fitted.logpdf(fitted.sample(3)).shape == (3,)
    assert "Dropped 1 row " in str(fitted)


@pytest.mark.slow
def test_ties_pull_no_spike():
    y = np.random.default_rng(0).normal(0, 1, 300).round()
    fitted = ju.fit(y)
    assert fitted.resolution == {"y": 1}
    assert fitted.pdf(np.linspace(-2, 2, 41)).max() < 0.55
    share = np.mean(y == 0)
    error = np.sqrt(share * (1 - share) / len(y))
    assert np.diff(fitted.cdf([-0.5, 0.5]))[0] == pytest.approx(share, abs=2 * error)


@pytest.mark.long
def test_a_small_truncation_warns(skewed):
    with pytest.warns(UserWarning) as caught:
        fitted = ju.fit(skewed, "paez-walker", sampler="gibbs", truncation=2, draws=50, chains=1)
    assert {w.category for w in caught} == {ju.TruncationWarning, ju.ConvergenceWarning}
    np.testing.assert_allclose(fitted.draws["weights"].sum(axis=-1), 1)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([*SIX, np.inf], "infinite value at row 6"),
        ([*SIX, "tall"], "'tall' at row 6"),
        (pd.Series(["one"] * 6, name="x"), "Column 'x' holds 'one'"),
        ([], "empty"),
        ([np.nan] * 9, "all of its 9 values are missing"),
        ([3.0] * 9, "constant"),
        ([1.0, 2.0], "too few rows"),
        (np.ones((2, 2, 2)), "shape"),
        ("data.csv", "is a str"),
        ([[1, 2], [3]], "rectangular"),
        (np.arange(6) * 1j, "not a real number"),
        (pd.Series(pd.date_range("2020", periods=6)), "dates"),
        ([*SIX * 3, 1e300], "cannot span"),
    ],
)
def test_bad_data_is_refused(no_compiling, data, message):
    with pytest.raises(ju.InputError, match=message):
        ju.fit(data)


@pytest.mark.parametrize(
    "option",
    [
        {"model": "normal"},
        {"sampler": "gibbs"},
        {"prior": {"mode_sd": 1}},
        {"truncation": 7},
        {"truncation": 0},
        {"chains": 2.5},
        {"warmup": -1},
        {"thin": 0},
        {"draws": True},
        {"draws": 2**40},
        {"min_ess": np.nan},
        {"seed": "a"},
        {"standardize": "no"},
        {"resolution": 0},
        {"resolution": "fine"},
        {"bins": "many"},
        {"checkpoint": 3},
        {"progress": "loud"},
    ],
    ids=str,
)
def test_a_bad_option_is_named(no_compiling, option):
    with pytest.raises(ju.InputError, match=next(iter(option))):
        ju.fit(SIX, **option)


def test_importing_changes_no_global_setting():
    script = """
import os, warnings, blackjax, jax, numpy, optax, pandas
def settings():
    return dict(jax.config.values), dict(os.environ), numpy.geterr(), list(warnings.filters)
before = settings()
from jaxunimodal import *
assert settings() == before
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.filterwarnings("ignore::jaxunimodal.ConvergenceWarning")
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.slow
def test_a_peak_at_an_open_edge_asks_for_a_bound(sign):
    edge = ju.fit(sign * np.random.default_rng(0).exponential(size=100), draws=200)
    assert "give it as a bound" in str(edge)
    assert "give it as a bound" not in str(ju.fit(np.random.default_rng(0).normal(size=100)))
