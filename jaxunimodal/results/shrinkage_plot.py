"""The figure of each estimate beside its shrunken value."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.special import ndtri

from jaxunimodal import checks
from jaxunimodal.results import plots, true_values
from jaxunimodal.results.fit import Fit
from jaxunimodal.results.plots import ACCENT, INK, Plot, plain

_ESTIMATE = "#8a8f98"
_MOST_LINES, _MOST_POINTS = 50, 20_000


def _draw_lines(axes: Axes, y: NDArray, errors: NDArray, found: pd.DataFrame, level: float) -> None:
    """Give each row a line, from the lowest estimate at the top."""
    place, reach = y.argsort().argsort(), ndtri(checks.interval_ends(level)[1]) * errors
    each: dict[str, tuple[Any, ...]] = {
        "estimate": (y, y - reach, y + reach, place - 0.15, _ESTIMATE),
        "true value": (found["mean"], found["low"], found["high"], place + 0.15, INK),
    }
    for label, (middle, low, high, row, color) in each.items():
        axes.hlines(row, low, high, color)
        axes.plot(middle, row, "o", color=color, ms=4, label=f"{label}, {100 * level:g}% interval")
    axes.set_yticks(place, [plain(str(name))[:30] for name in found.index])
    axes.set_ylim(len(y) - 0.3, -0.7)
    axes.set_ylabel(plain(str(found.index.name or "")))


def _draw_points(axes: Axes, y: NDArray, errors: NDArray, found: pd.DataFrame) -> None:
    """Of very many rows, show the farthest and a sample of the rest."""
    farthest = np.abs(y - np.median(y)).argsort()[::-1]
    shown = np.union1d(farthest[: _MOST_POINTS // 2], farthest[:: 2 * len(y) // _MOST_POINTS + 1])
    x, mean, sds = y[shown], found["mean"].to_numpy()[shown], errors[shown]
    size = float(np.clip(3000 / len(shown), 2, 16))
    if np.ptp(positive := sds[sds > 0] if sds.any() else np.ones(1)):
        scale = LogNorm(positive.min(), positive.max())
        points = axes.scatter(x, mean, size, sds.clip(positive.min()), norm=scale, lw=0)
        ticks = np.geomspace(positive.min(), positive.max(), 5)
        bar = axes.figure.colorbar(points, label="standard error", ticks=ticks, format="%.3g")
        bar.minorticks_off()
    else:
        axes.scatter(x, mean, size, INK, lw=0)
    axes.axline((y[0], y[0]), slope=1, color=_ESTIMATE, lw=1, zorder=0, label="no shrinkage")
    axes.set(ylabel="true value: posterior mean")


def plot_shrinkage(fit: Fit, level: float, warnings: Sequence[Warning]) -> Figure:
    found = true_values.of_fitted(fit, checks.interval_ends(level))
    y, errors, name = fit.table.values[:, 0], np.asarray(fit.table.errors), fit.table.names[0]
    is_few = len(y) <= _MOST_LINES
    figure = Plot((7, 1.8 + 0.22 * len(y) if is_few else 5), 120, layout="constrained")
    axes, mode = figure.subplots(), np.median(fit.draws["mode"])
    if is_few:
        _draw_lines(axes, y, errors, found, level)
    else:
        _draw_points(axes, y, errors, found)
    (axes.axvline if is_few else axes.axhline)(mode, color=ACCENT, lw=1, zorder=0, label="mode")
    is_clear = is_few or "estimate" in name.casefold()
    axes.set(xlabel=plain(name if is_clear else f"estimate of {name}"))
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(frameon=False, loc="outside lower center", ncols=3)
    figure.suptitle(plots.heading(fit, 1, warnings), wrap=True)
    return figure
