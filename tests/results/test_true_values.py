"""What a fit with errors can do, on a saved one: an atom at 0, a fixed mode, and one exact row."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxunimodal as ju
from jaxunimodal.results import true_values
from jaxunimodal.results.pointwise import pointwise
from tests import oracle

SAVED = Path(__file__).parents[1] / "saved" / "posterior-v7.npz"
X = 0.5 + np.sinh(np.linspace(-3.5, 3.5, 6000))


@pytest.fixture(scope="module")
def found():
    return ju.load(SAVED)


@pytest.fixture(scope="module")
def densities(found):
    """Return each draw's density on X, less its point mass, and that point mass."""
    draws = {name: x.reshape(-1, 1, *x.shape[2:]) for name, x in found.draws.items()}
    shares = draws["atom_shares"][:, 0]
    return (1 - shares) * oracle.pdf_cdf(X, draws)[0], shares[:, 0]


def test_version_7_opens_whole_and_saves_again(found, tmp_path):
    table = found.true_values()
    assert list(table.index) == list("abcdefghijkl") and found.rows == 11
    assert list(table.columns) == ["mean", "median", "low", "high", "positive", "negative"]
    assert table.loc["l"].isna().all() and table.loc["k"].tolist() == [-1.5] * 4 + [0, 1]
    assert np.all(found.draws["mode"] == 0.5) and "mode fixed at 0.5" in str(found)
    found.save(tmp_path / "again")
    pd.testing.assert_frame_equal(ju.load(tmp_path / "again").true_values(), table)


def test_true_values_and_likelihoods_agree_with_quadrature(found, densities):
    (density, shares), fitted = densities, found._fit.table
    table, logs = found.true_values(0.8), pointwise(found._fit).reshape(len(shares), -1)
    for i, (y, sd) in enumerate(zip(fitted.values[:10, 0], fitted.errors, strict=False)):
        joint = density * stats.norm.pdf(y, X, sd) * np.gradient(X)
        likelihood = joint.sum(axis=1) + shares * stats.norm.pdf(y, 0, sd)
        assert logs[:, i] == pytest.approx(np.log(likelihood), abs=5e-3)
        masses = np.mean(joint / likelihood[:, None], axis=0)
        x = np.sort([*X, 0, 0])
        below = np.interp(x, X, np.cumsum(masses) - masses / 2)
        below[np.searchsorted(x, 0) + 1 :] += 1 - masses.sum()
        quantiles, signs = np.interp([0.5, 0.1, 0.9], below, x), masses @ np.c_[X > 0, X < 0]
        assert table.iloc[i].tolist() == pytest.approx([masses @ X, *quantiles, *signs], abs=5e-3)


def test_the_checks_add_the_noise_to_the_fit(found):
    # The noise needs a stream other than that of `sample`, whose seed is 0.
    rng, errors = np.random.default_rng(1), found._fit.table.errors
    new, levels = rng.normal(found.sample(100_000), rng.choice(errors, 100_000)), [0.1, 0.3, 0.8]
    points = true_values.measured(found._fit).quantile(np.array(levels))
    assert np.mean(new[:, None] <= points, axis=0) == pytest.approx(levels, abs=0.01)


def test_a_fixed_mode_is_judged_by_the_quartiles(found):
    summary = found.summary()
    quartiles = summary.loc[["lower quartile", "upper quartile"]]
    assert summary.loc["mode"].tolist() == [0.5] * 3 + [quartiles.rhat.max(), quartiles.ess.min()]
    below = oracle.pdf_cdf(found._fit.watched[..., 0], found.draws)[1]
    assert below == pytest.approx(0.25, abs=1e-4)
    assert not found.converged and "the slowest quartile" in str(found.warnings[0])


def test_the_plots_show_each_estimate_and_the_truth_with_noise(found):
    (axes,) = found.plot(kind="true_values").axes
    assert [label.get_text() for label in axes.get_yticklabels()] == list("abcdefghijk")
    np.testing.assert_allclose(axes.lines[1].get_xdata(), found.true_values()["mean"][:11])
    (axes,) = found.plot().axes
    assert {"estimates", "with noise", "mode, fixed"} < set(axes.get_legend_handles_labels()[1])


@pytest.mark.parametrize(("name", "label"), [("gain", "estimate of gain"), ("Estimate",) * 2])
def test_many_estimates_are_plotted_as_points(found, name, label):
    table = found._fit.table.rows(np.arange(66) % 11)
    many = dataclasses.replace(table, names=(name,), kept=pd.Series(np.ones(66, bool)))
    axes, _ = (
        ju.Posterior(dataclasses.replace(found._fit, table=many)).plot(kind="true_values").axes
    )
    assert len(axes.collections[0].get_offsets()) == 66 and axes.get_xlabel() == label


def test_a_fit_without_errors_has_no_true_values():
    with pytest.raises(ju.InputError, match="Pass their standard errors"):
        ju.load(SAVED.with_name("posterior-v6.npz")).true_values()
