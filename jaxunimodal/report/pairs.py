"""The figure of a posterior over several columns."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from jaxunimodal.report import plots
from jaxunimodal.report.plots import ACCENT, INK, Plot, plain

if TYPE_CHECKING:
    from jaxunimodal.api.posterior import Posterior
    from jaxunimodal.api.record import Record

_GRID = 40
_MASSES = (0.95, 0.8, 0.5, 0.2)


def _grid(values: NDArray, view: tuple[float, float]) -> NDArray:
    """Return points over the view, closer together where the data is."""
    ordered = np.clip(np.quantile(values, np.linspace(0, 1, _GRID)), *view)
    ordered[[0, -1]] = view
    return (np.linspace(*view, _GRID) + ordered) / 2


def _draw_contours(axes: Axes, pair: "Posterior", x: NDArray, y: NDArray) -> None:
    density = pair.logpdf(np.stack(np.meshgrid(x, y), axis=-1))
    levels = np.unique(np.quantile(pair.logpdf(pair.sample(384)), 1 - np.array(_MASSES)))
    axes.contour(x, y, density, levels, colors=INK, linewidths=1, linestyles="solid")
    axes.plot(*np.median(pair.draws["mode"], axis=(0, 1)), "+", color=ACCENT, ms=11, mew=2)


def _draw_prediction(axes: Axes, pair: "Posterior", x: NDArray, level: float) -> None:
    band = pair.predict(pair.columns[1], {pair.columns[0]: x}, level)
    axes.fill_between(x, band["low"], band["high"], color=INK, alpha=0.2, lw=0)
    axes.plot(x, band["median"], color=INK)


def plot_pairs(
    posterior: "Posterior", record: "Record", shown: Sequence[int], level: float
) -> Figure:
    """Draw margins on the diagonal, contours below it, and predictions above it."""
    size = len(shown)
    side = min(4.2 * size, 4 + 2.4 * size)
    figure = Plot(figsize=(side, 0.85 * side), dpi=110, layout="constrained")
    panels = figure.subplots(size, size, sharex="col")
    summary = posterior.summary(level)
    names = {i: plain(posterior.columns[i]) for i in shown}
    views = {i: plots.view_range(record.table, record.units[i], i) for i in shown}
    grids = {i: _grid(record.table.tally(i).values, views[i]) for i in shown}

    for (row, column), axes in np.ndenumerate(panels):
        up, across = shown[row], shown[column]
        if row == column:
            plots.draw_density(axes, posterior, record, up, level)
            median, low, high = summary.iloc[up, :3]
            axes.axvspan(low, high, color=ACCENT, alpha=0.15, lw=0)
            axes.axvline(median, color=ACCENT, lw=1.2)
            axes.set(ylabel="density")
            title = plots.mode_title(median, low, high, level)
            title += plots.off_view_note(record.table, record.units[up], up, "\n")
        else:
            pair = posterior.subset([posterior.columns[across], posterior.columns[up]])
            axes.plot(
                *record.table.values[:, [across, up]].T, ".", color="#666a70", ms=3, alpha=0.6
            )
            if row > column:
                _draw_contours(axes, pair, grids[across], grids[up])
                title = "contours of 20, 50, 80 and 95%"
            else:
                _draw_prediction(axes, pair, grids[across], level)
                title = f"{names[up]} given {names[across]}: median, {100 * level:g}% band"
            axes.set(xlim=views[across], ylim=views[up], ylabel=names[up])
            axes.spines[["top", "right"]].set_visible(False)
        axes.set_title(title, size=9)
        if row == size - 1:
            axes.set_xlabel(names[across])

    title = f"{posterior.rows:,} rows, {posterior.model} model"
    if size < len(posterior.columns):
        title += f", {size} of {len(posterior.columns)} columns"
    figure.suptitle(" ".join([f"{title}.", *plots.cautions(posterior)]))
    return figure
