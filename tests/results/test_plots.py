from pathlib import Path

import numpy as np
import pytest

import jaxunimodal as ju
from jaxunimodal.data.examples import air_quality
from jaxunimodal.data.tally import tally
from jaxunimodal.results import plots

SAVED = Path(__file__).parents[1] / "saved"


def test_the_cdf_is_drawn_over_the_datas_steps(post, skewed):
    (axes,) = post.plot(kind="cdf", level=0.5).axes
    fit, data = (line.get_xydata().T for line in axes.lines)
    np.testing.assert_allclose(fit[1], post.cdf(fit[0]), atol=1e-5)
    np.testing.assert_allclose(data[:, 2:-1:2], [np.sort(skewed), np.arange(1, 101) / 100])
    x, band = fit[0, 60], axes.collections[0].get_paths()[0].vertices
    ends = np.quantile(post.cdf(x, draws=True), [0.25, 0.75])
    np.testing.assert_allclose(np.sort(band[band[:, 0] == x, 1]), ends, atol=1e-6)


@pytest.mark.slow
def test_quantiles_are_drawn_against_the_fits(post, skewed):
    fitted, seen = post.plot(kind="qq").axes[0].lines[0].get_xydata().T
    np.testing.assert_array_equal(seen, np.sort(skewed))
    np.testing.assert_allclose(post.cdf(fitted), (np.arange(100) + 0.5) / 100, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["cdf", "qq"])
@pytest.mark.parametrize("name", ["v5", "v5-truncated"])
def test_recorded_data_gets_a_panel_for_each_column(name, kind):
    post = ju.load(SAVED / f"posterior-{name}.npz")
    figure = post.plot(kind=kind)
    assert len(figure.axes) == len(post.columns) and "not converged" in figure.get_suptitle()
    assert "Turnbull" in " ".join(figure.axes[-1].get_legend_handles_labels()[1])
    assert figure.axes[-1].get_xlim()[0] > -500


@pytest.mark.slow
def test_the_cross_marks_the_joint_peak():
    post = ju.load(SAVED / "posterior-v1-continuous.npz").subset(["Ozone", "Wind"])
    (cross,) = (line for line in post.plot().axes[2].lines if line.get_marker() == "+")
    np.testing.assert_allclose(cross.get_xydata()[0], post.peak())


def test_bars_do_not_beat_against_values_converted_from_other_units():
    # The wind was measured in half knots, and written in tenths of a mile an hour.
    step, wind = 1.15078 / 2, air_quality()["Wind"].to_numpy()
    edges = plots.bin_edges(tally(wind, np.ones(len(wind))), 0.1, 0, 22)
    points = np.histogram(np.round(step * np.arange(40), 1), edges)[0]
    inner = (edges[:-1] > 4) & (edges[1:] < 15)
    np.testing.assert_allclose((points * step / np.diff(edges))[inner], 1, atol=0.1)
