"""Figures that set a fit beside its data: the CDF, and quantile against quantile."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.special import betaincinv, expit, ndtri

from jaxunimodal import checks
from jaxunimodal.data import empirical
from jaxunimodal.data.empirical import Steps
from jaxunimodal.data.table import Table
from jaxunimodal.results import plots, true_values
from jaxunimodal.results.fit import Fit
from jaxunimodal.results.plots import INK, Plot, plain

_DATA = "#44474c"
_POINTS, _MOST_STEPS, _IN_A_ROW = 120, 4000, 3
# An axis is logarithmic if the 90% quantile of positive values is so many times the 10% one.
_MANY_DECADES = 100


def _steps(margin: Fit) -> Steps:
    """Return the data's steps. Under truncation the fit supplies the mass that none could see."""
    found, windows = empirical.steps(margin.table), margin.table.windows
    if windows is None:
        return found
    limits = np.array([np.nextafter(windows.min(), -np.inf), windows.max()])
    low, high = expit(margin.predictive.margin.log_odds(limits))
    start = np.minimum(found.lower[0], limits[0])
    return Steps(
        np.append(-np.inf, found.lower),
        np.append(start, found.upper),
        low + (high - low) * np.append(0, found.cdf),
    )


def _as_recorded(margin: Fit) -> Any:
    """Return what the fit predicts for the data, which may have noise."""
    return true_values.measured(margin) if margin.table.is_noisy else margin.predictive.margin


def _label(table: Table) -> str:
    return "data" if empirical.is_plain(table) else "data, by Turnbull's estimate"


def _spans_decades(table: Table) -> bool:
    data = table.ordinary.tally(0)
    low, high = data.quantile([0.1, 0.9])
    return bool(min([data.values[0], *table.units[0].atoms]) > 0 and high > _MANY_DECADES * low)


def _draw_cdf(axes: Axes, margin: Fit, name: str, level: float) -> None:
    table, steps = margin.table, _steps(margin)
    if _spans_decades(table):
        low, high = table.ordinary.tally(0).values[[0, -1]] * [0.7, 1.4]
        x = np.geomspace(low, high, _POINTS)
        axes.set(xscale="log", xlabel=name)
    else:
        low, high = plots.view_range(table, 0)
        x = np.linspace(low, high, _POINTS // 2)
        x = np.append(x, table.ordinary.tally(0).quantile(np.linspace(0, 1, _POINTS // 2)))
        # A step on a bound would hide behind the frame.
        low, high = np.array([low, high]) + 0.01 * (high - low) * np.array([-1, 1])
        axes.set(xlabel=name + plots.off_view_note(table, 0))
    atoms = np.array(table.units[0].atoms)
    x = np.unique(np.clip([low, high, *x, *atoms, *np.nextafter(atoms, -np.inf)], low, high))
    each = _as_recorded(margin).each_tails(x)[:, 0]
    under, over = np.quantile(each, checks.interval_ends(level), axis=0)
    axes.fill_between(x, under, over, color=INK, alpha=0.25, lw=0, label=f"{100 * level:g}% band")
    axes.plot(x, each.mean(axis=0), color=INK, label="fit" + ", with noise" * table.is_noisy)

    corners = np.column_stack([steps.lower, steps.before, steps.upper, steps.cdf])
    if len(corners) > _MOST_STEPS:
        corners = corners[np.unique(steps.cdf.searchsorted(np.linspace(0, 1 - 1e-9, _MOST_STEPS)))]
    path = np.vstack([[low, 0], corners.reshape(-1, 2), [high, steps.cdf[-1]]])
    # An open end says nothing of where its mass lies, so the line stops there.
    path[np.isinf(path[:, 0]), 0] = np.nan
    path[[0, -1], 0] = np.minimum(low, path[1, 0]), np.maximum(high, path[-2, 0])
    axes.plot(*path.T, color=_DATA, lw=1, label=_label(table))
    axes.set(xlim=(low, high), ylim=(-0.02, 1.02), ylabel="chance of a value at or below")


def _levels_and_values(steps: Steps, table: Table) -> tuple[NDArray, NDArray]:
    """Return a value at the middle of its step, and an interval's upper end at the top of it."""
    is_value = steps.lower == steps.upper
    levels = np.where(is_value, (steps.before + steps.cdf) / 2, steps.cdf)
    used = np.isfinite(steps.upper) & (levels > 0) & (levels < 1 - 1e-9)
    used &= ~np.isin(steps.upper, table.units[0].wild)
    levels, values = levels[used], steps.upper[used]
    if len(levels) <= _POINTS:
        return levels, values
    scores = ndtri(levels)
    shown = np.unique(scores.searchsorted(np.linspace(scores[0], scores[-1], _POINTS)))
    return levels[shown], values[shown]


def _draw_quantiles(axes: Axes, margin: Fit, name: str, level: float) -> None:
    table, quantile = margin.table, _as_recorded(margin).quantile
    levels, values = _levels_and_values(_steps(margin), table)
    fitted = quantile(levels)
    low, high = table.ordinary.tally(0).values[[0, -1]]
    view = min([low, *values]) - (high - low) / 2, max([high, *values]) + (high - low) / 2
    if _spans_decades(table):
        axes.set(xscale="log", yscale="log")
        view = low / 10, 10 * high
    # The fit's heavy tails can put its last quantiles so far out that they would hide the rest.
    shown = np.clip(fitted, *view)
    near = shown == fitted
    style: dict[str, Any] = {"color": _DATA, "ms": 5, "zorder": 3}
    axes.plot(shown[near], values[near], ".", label=_label(table), **style)
    if not near.all():
        axes.plot(shown[~near], values[~near], "x", label="fitted farther out", **style)
    ends = np.sort(np.append(shown, values))
    axes.plot(ends, ends, color=INK, lw=1, label="a perfect fit")
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    if empirical.is_plain(table):
        # The k-th of n values has a Beta(k, n - k + 1) place in the CDF.
        n, band = table.weights.sum(), np.array(checks.interval_ends(level))[:, None]
        under, over = quantile(betaincinv(n * levels + 0.5, n * (1 - levels) + 0.5, band))
        label = f"{100 * level:g}% of samples from the fit"
        axes.fill_between(fitted, under, over, color=INK, alpha=0.2, lw=0, label=label)
    wild = "  (wild values are left out)" if table.units[0].wild else ""
    axes.set(xlabel=f"fitted quantile of {name}{wild}", ylabel="observed")


def plot_checks(
    fit: Fit, shown: Sequence[int], kind: str, level: float, warnings: Sequence[Warning]
) -> Figure:
    """Draw a panel of this kind, "cdf" or "qq", for each of these columns."""
    across, down = min(len(shown), _IN_A_ROW), -(-len(shown) // _IN_A_ROW)
    figure = Plot(figsize=(1.5 + 4.2 * across, 0.4 + 4 * down), dpi=120, layout="constrained")
    draw = _draw_cdf if kind == "cdf" else _draw_quantiles
    for place, column in enumerate(shown, 1):
        axes = figure.add_subplot(down, across, place)
        draw(axes, fit.subset([column]), plain(fit.table.names[column]), level)
        axes.legend(frameon=False, loc="lower right" if kind == "cdf" else "upper left")
        axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle(plots.heading(fit, len(shown), warnings), wrap=True)
    return figure
