from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import cumulative_trapezoid

import jaxunimodal as ju
from tests import linear_oracle
from tests.oracle import MOST_Z

AXES = np.array([[1.0, -0.6], [0.7, 1.0]])
MODE = np.array([10.0, -5.0])


def rows(seed, n):
    rng = np.random.default_rng(seed)
    s = np.column_stack([rng.gamma(3, size=n) - 2, rng.standard_t(3, n)])
    return pd.DataFrame(MODE + s @ AXES.T, columns=["a", "b"])


@pytest.fixture(scope="module")
def fitted():
    return ju.fit(rows(0, 120), model="linear")


@pytest.mark.slow
def test_a_fit_finds_the_mode_and_predicts(fitted, tmp_path):
    modes = fitted.draws["mode"].reshape(-1, 2)
    assert fitted.converged
    assert np.all(np.abs(modes.mean(axis=0) - MODE) < 3 * modes.std(axis=0))
    assert list(fitted.summary().index[2:]) == ["scale[a]", "scale[b]", "correlation[a, b]"]

    points = rows(1, 5).to_numpy()
    flat = {k: x.reshape(-1, *x.shape[2:]) for k, x in fitted.draws.items()}
    each = np.array([linear_oracle.density(flat, y) for y in points])
    assert np.all(np.abs(fitted.pdf(points) - each.mean(1)) < MOST_Z * each.std(1) / np.sqrt(512))

    # A conditional is a slice of the joint density, and a margin is that slice's area.
    b = MODE[1] + np.sinh(np.linspace(-7, 7, 1501))
    area = cumulative_trapezoid(fitted.pdf(np.column_stack([np.full_like(b, 11), b])), b, initial=0)
    levels = np.interp(fitted.predict("b", {"a": 11}).iloc[0], b, area / area[-1])
    q = np.array([0.5, 0.05, 0.95])
    assert np.all(np.abs(levels - q) < MOST_Z * np.sqrt(q * (1 - q) / 4096))
    margin = fitted.marginal("a")
    assert abs(margin.logpdf(11) - np.log(area[-1])) < MOST_Z * margin.logpdf_error(11)

    fitted.save(tmp_path / "saved")
    np.testing.assert_equal(ju.load(tmp_path / "saved").draws, fitted.draws)
    margin.save(tmp_path / "saved")
    assert ju.load(tmp_path / "saved").logpdf(11) == margin.logpdf(11)


@pytest.mark.long
def test_a_margin_agrees_with_samples(fitted):
    margin, drawn = fitted.marginal("b"), fitted.sample(20_000)[:, 1]
    q = np.array([0.02, 0.3, 0.5, 0.9])
    x = margin.quantile(q)
    below = np.mean(drawn[:, None] < x, axis=0)
    assert np.all(np.abs(below - q) < MOST_Z * np.sqrt(q * (1 - q) * (1 / 4096 + 1 / 20_000)))
    low, high = margin.band(x)
    assert np.all((low < margin.pdf(x)) & (margin.pdf(x) < high))


@pytest.mark.long
def test_one_density_stands_for_the_predictive(fitted):
    dist, new = fitted.distribution(), rows(2, 2000).to_numpy()
    gap = jax.jit(ju.LinearUnimodal.logpdf)(dist, new) - fitted.logpdf(new)
    assert abs(gap.mean()) < 0.05
    rays = dist.mode + np.linspace(0, 1, 30)[:, None, None] * (new[:20] - dist.mode)
    assert np.all(np.diff(dist.logpdf(rays), axis=0) < 1e-4)


@pytest.mark.long
def test_plots_and_export(fitted):
    assert len(fitted.plot().axes) == 4
    assert len(fitted.marginal("a").plot().axes) == 2
    exported = fitted.to_arviz()
    assert exported.posterior["axes"].dims == ("chain", "draw", "column", "source")
    assert exported.log_likelihood["y"].shape[-1] == 120


@pytest.mark.long
def test_many_sets():
    table = ju.fit_many([rows(3, 90), rows(4, 110) + 50], model="linear", keep="summary")
    assert table["mode[a]_median"].to_numpy() == pytest.approx([10, 60], abs=1.5)


def test_version_3_opens():
    loaded = ju.load(Path(__file__).parents[1] / "saved/posterior-v3.npz")
    assert (loaded.model, loaded.columns, loaded.rows) == ("linear", ("a", "b"), 120)
    assert loaded.draws["axes"].shape == (2, 10, 2, 2)
    assert np.median(loaded.sample(1000), axis=0) == pytest.approx(rows(0, 120).median(), abs=0.5)


def test_bounds_are_refused(no_compiling):
    with pytest.raises(ju.InputError, match="linear model cannot take bounds"):
        ju.fit(rows(0, 50), model="linear", bounds={"a": (-99, None)})
