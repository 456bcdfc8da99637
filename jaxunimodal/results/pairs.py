"""The figure of a posterior over several columns."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from jaxunimodal import checks
from jaxunimodal.results import plots
from jaxunimodal.results.fit import Fit
from jaxunimodal.results.plots import ACCENT, INK, Plot, plain
from jaxunimodal.results.text import summarize

_GRID = 40
_MASSES = (0.95, 0.8, 0.5, 0.2)


def _grid(values: NDArray, view: tuple[float, float]) -> NDArray:
    """Return points over the view, closer together where the data is."""
    ordered = np.clip(np.quantile(values, np.linspace(0, 1, _GRID)), *view)
    ordered[[0, -1]] = view
    return (np.linspace(*view, _GRID) + ordered) / 2


def _draw_contours(axes: Axes, pair: Fit, x: NDArray, y: NDArray) -> None:
    # A point mass has a probability and no density, so the contours are those of the other rows.
    atoms = [units.atoms for units in pair.table.units]
    x, y = np.setdiff1d(x, atoms[0]), np.setdiff1d(y, atoms[1])
    grid = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    density = pair.predictive.logpdf_and_error(grid)[:, 0].reshape(len(y), len(x))
    rows = pair.sample(384 * (16 if any(atoms) else 1), checks.generator(0))
    rows = rows[~(np.isin(rows[:, 0], atoms[0]) | np.isin(rows[:, 1], atoms[1]))][:384]
    typical = pair.predictive.logpdf_and_error(rows if len(rows) else grid)[:, 0]
    levels = np.unique(np.quantile(typical, 1 - np.array(_MASSES)))
    axes.contour(x, y, density, levels, colors=INK, linewidths=1, linestyles="solid")
    axes.plot(*pair.peak, "+", color=ACCENT, ms=11, mew=2)


def _draw_prediction(axes: Axes, pair: Fit, x: NDArray, level: float) -> None:
    x = np.setdiff1d(x, pair.table.units[0].atoms)
    q = np.array([0.5, *checks.interval_ends(level)])
    median, low, high = pair.predictive.quantiles(1, [0], x[:, None], q).T
    axes.fill_between(x, low, high, color=INK, alpha=0.2, lw=0)
    axes.plot(x, median, color=INK)


def plot_pairs(fit: Fit, shown: Sequence[int], level: float, warnings: Sequence[Warning]) -> Figure:
    """Draw margins on the diagonal, contours below it, and predictions above it."""
    size = len(shown)
    side = min(4.2 * size, 4 + 2.4 * size)
    figure = Plot(figsize=(side, 0.85 * side), dpi=110, layout="constrained")
    panels = figure.subplots(size, size, sharex="col")
    summary = summarize(fit, checks.interval_ends(level), tail=False)
    names = {i: plain(fit.table.names[i]) for i in shown}
    views = {i: plots.view_range(fit.table, i) for i in shown}
    grids = {i: _grid(fit.table.ordinary.tally(i).values, views[i]) for i in shown}

    for (row, column), axes in np.ndenumerate(panels):
        up, across = shown[row], shown[column]
        if row == column:
            plots.draw_density(axes, fit, up, level)
            median, low, high = summary.iloc[up, :3]
            axes.axvspan(low, high, color=ACCENT, alpha=0.15, lw=0)
            axes.axvline(median, color=ACCENT, lw=1.2)
            axes.set(ylabel="density")
            title = plots.mode_title(median, low, high, level)
            title += plots.off_view_note(fit.table, up, "\n")
        else:
            pair = fit.subset([across, up])
            axes.plot(*fit.table.values[:, [across, up]].T, ".", color="#666a70", ms=3, alpha=0.6)
            if row > column:
                _draw_contours(axes, pair, grids[across], grids[up])
                title = "contours of 20, 50, 80 and 95%, and the peak"
            else:
                _draw_prediction(axes, pair, grids[across], level)
                title = f"{names[up]} given {names[across]}: median, {100 * level:g}% band"
            axes.set(xlim=views[across], ylim=views[up], ylabel=names[up])
            axes.spines[["top", "right"]].set_visible(False)
        axes.set_title(title, size=9)
        if row == size - 1:
            axes.set_xlabel(names[across])

    figure.suptitle(plots.heading(fit, size, warnings))
    return figure
