"""Figures of a posterior."""

import io
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.special import expit

from jaxunimodal import checks
from jaxunimodal.data import cells
from jaxunimodal.data.table import Table
from jaxunimodal.data.tally import Tally
from jaxunimodal.errors import ConvergenceWarning, MultimodalityWarning
from jaxunimodal.models.observations import SPREAD_IN_SDS
from jaxunimodal.results import notes, true_values
from jaxunimodal.results.fit import Fit
from jaxunimodal.results.text import rounded, summarize
from jaxunimodal.results.verdict import all_warnings

INK, ACCENT, GREY = "#1f5f99", "#c2571a", "#c9ccd1"
_MOST_NAMED_GROUPS, _MOST_CLASSES = 50, 40
_LEVELS = np.linspace(0, 1, 128)


class Plot(Figure):
    """A figure outside pyplot's global state, which a notebook still shows."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def plain(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def _limits(table: Table, column: int) -> NDArray:
    """Return the limits of the values as they were recorded. Noise can pass a bound."""
    return np.array([-np.inf, np.inf]) if table.is_noisy else table.bounds[column]


def view_range(table: Table, column: int) -> tuple[float, float]:
    """Return the range to show, without values so far off that they would hide the rest."""
    data, units = table.ordinary.tally(column), table.units[column]
    bulk = data.quantile([0.1, 0.9])
    spread = max(units.scale, np.ptp(bulk) / SPREAD_IN_SDS) if table.is_noisy else units.scale
    low, high = bulk + 6.5 * spread * np.array([-1, 1])
    near = np.append(data.values, units.atoms)
    if table.widths is not None:
        near = np.append(near, cells.cells(table.ordinary, column))
    near = near[(near >= low) & (near <= high)]
    margin = max(0.08 * np.ptp(near), units.step or 0)
    bounds = _limits(table, column)
    return max(near.min() - margin, bounds[0]), min(near.max() + margin, bounds[1])


def bin_edges(data: Tally, step: float | None, low: float, high: float) -> NDArray:
    """Return bins of whole cells, as others would hold unequal numbers of grid points."""
    width = (high - low) / np.clip(2 * math.sqrt(data.counts.sum()), 8, 80)
    start, cell = data.values[data.values >= low].min(), _usual_gap(data) or step
    if cell is None:
        return start + width * np.arange(math.ceil((high - start) / width) + 1)
    width, start = cell * max(1, math.floor(width / cell + 0.75)), start - cell / 2
    edges = start + width * np.arange(math.ceil((high - start) / width) + 1)
    # Values that were converted from other units, and rounded again, lie on no even grid.
    values, place = np.r_[-np.inf, data.values, np.inf], data.values.searchsorted(edges)
    before, after = values[place], values[place + 1]
    half = np.minimum(after - before, cell) / 2
    moved = np.sort(np.clip(edges, before + half, after - half))
    return moved[np.append(True, np.diff(moved) > 1e-3 * cell)]


def _usual_gap(data: Tally) -> float | None:
    """Return the spacing of the distinct values in the bulk, if most values are ties."""
    low, high = data.values.searchsorted(data.quantile([0.1, 0.9]))
    gaps = np.diff(data.values[low : high + 1])
    is_tied = len(gaps) > 2 and 2 * len(data.values) <= data.counts.sum()
    return float(np.median(gaps)) if is_tied else None


def _histogram(margin: Fit, low: float, high: float) -> tuple[NDArray, NDArray, str]:
    """Return the heights and edges of one column's bars, scaled as a density, and their label."""
    table, units = margin.table, margin.table.units[0]
    edges = bin_edges(table.ordinary.tally(0), units.step, low, high)
    if table.is_noisy:
        counts = np.histogram(table.values[:, 0], edges, weights=table.weights)[0]
        return counts / table.weights.sum() / np.diff(edges), edges, "estimates"
    middles, widths, weights = cells.spread(table, 0)
    label = "uncensored data" if table.censored.any() else "data"
    has_intervals = table.widths is not None and np.any(widths > (units.step or 0))
    if units.coarser or has_intervals:
        lower, upper = np.clip([middles - widths / 2, middles + widths / 2], *table.bounds[0])
        classes = np.unique([lower, upper])
        classes = classes[np.append(True, np.diff(classes) > 1e-9 * units.scale)]
        edges = classes if len(classes) <= _MOST_CLASSES else np.linspace(low, high, len(edges))
        lengths = np.maximum(upper - lower, 1e-9 * units.scale)
        counts = np.diff([weights @ np.clip((x - lower) / lengths, 0, 1) for x in edges])
        label += ", spread over its cells"
    else:
        edges = np.unique(np.clip(edges, *table.bounds[0]))
        counts = np.histogram(middles, edges, weights=weights)[0]
    if table.windows is None:
        return counts / table.weights.sum() / np.diff(edges), edges, label
    return counts / _exposures(margin, edges), edges, f"{label}, scaled for truncation"


def _exposures(margin: Fit, edges: NDArray) -> NDArray:
    """Return each bar's width, summed over the rows, seen or not, that could have fallen in it."""
    lower, upper = np.clip(cells.windows(margin.table), -1e300, 1e300)
    marks = np.unique(np.quantile([lower, upper], _LEVELS, method="lower"))
    cdf = expit(margin.predictive.margin.log_odds(marks - 1e-9 * margin.table.units[0].scale))
    seen = np.interp(upper, marks, cdf) - np.interp(lower, marks, cdf)
    inside = (np.minimum(upper, b) - np.maximum(lower, a) for a, b in pairwise(edges))
    found = np.array([margin.table.weights / seen.clip(1e-9) @ own.clip(0) for own in inside])
    return np.where(found > 0, found, np.inf)


def _draw_atoms(axes: Axes, margin: Fit) -> None:
    """Mark each point mass with an arrow, as its height is not on the density's scale."""
    low, high = axes.get_xlim()
    for value, share in notes.shares(margin, "atom")["median"].items():
        if low <= (x := float(value)) <= high:  # type: ignore[arg-type]
            place = axes.get_xaxis_transform()
            style: dict[str, Any] = {
                "color": INK,
                "transform": place,
                "clip_on": False,
                "zorder": 3,
            }
            axes.plot([x, x], [0, 0.92], lw=2.5, marker="^", markevery=[1], **style)
            side = "left" if x < (low + high) / 2 else "right"
            axes.text(x, 0.92, f"   {share:.0%} at {x:.6g}   ", ha=side, va="center", **style)


def draw_density(axes: Axes, fit: Fit, column: int, level: float) -> None:
    """Draw one column's histogram, predictive density and band, and its point masses."""
    margin, (low, high) = fit.subset([column]), view_range(fit.table, column)
    heights, edges, label = _histogram(margin, low, high)
    axes.stairs(heights, edges, fill=True, color=GREY, label=label)

    near_mode = np.quantile(margin.draws["mode"], np.linspace(0.01, 0.99, 32))
    x = np.sort(np.concatenate([np.linspace(low, high, 224), np.clip(near_mode, low, high)]))
    under, over, density = margin.predictive.band_and_mean(x, checks.interval_ends(level))
    axes.fill_between(x, under, over, color=INK, alpha=0.25, lw=0, label=f"{100 * level:g}% band")
    axes.plot(x, density, color=INK, label="density" + " of the truth" * fit.table.is_noisy)
    if fit.table.is_noisy:
        x = np.linspace(low, high, 128)
        slopes = np.gradient(true_values.measured(margin).each_tails(x)[:, 0].mean(axis=0), x)
        axes.plot(x, slopes, "--", color=INK, lw=1, label="with noise")
    # A spike inside one cell would flatten everything else.
    axes.set(
        xlim=(low, high), ylim=(0, min(axes.get_ylim()[1], 4 * heights.max(initial=0)) or None)
    )
    axes.spines[["top", "right"]].set_visible(False)
    if margin.table.units[0].atoms:
        axes.set_ylim(top=1.2 * axes.get_ylim()[1])
        _draw_atoms(axes, margin)


def off_view_note(table: Table, column: int, lead: str = " ") -> str:
    (low, high), (values, counts) = view_range(table, column), table.tally(column)
    hidden = counts[(values < low) | (values > high)].sum()
    return f"{lead}({hidden:,.0f} of {counts.sum():,.0f} values are out of view)" if hidden else ""


def cautions(warnings: Sequence[Warning]) -> list[str]:
    """Return short forms of the warnings that a reader of the figure must see."""
    short = {
        ConvergenceWarning: "The chains have not converged.",
        MultimodalityWarning: "The data has more than one peak.",
    }
    return [text for kind, text in short.items() if kind in map(type, warnings)]


def heading(fit: Fit, shown: int, warnings: Sequence[Warning]) -> str:
    title = f"{len(fit.table.values):,} rows, {fit.model} model"
    if shown < len(fit.table.names):
        title += f", {shown} of {len(fit.table.names)} columns"
    return " ".join([f"{title}.", *cautions(warnings)])


def mode_title(median: float, low: float, high: float, level: float) -> str:
    shown = [rounded(value, high - low) for value in (median, low, high)]
    return f"mode {shown[0]}, {100 * level:g}% interval {shown[1]} to {shown[2]}"


def plot_column(fit: Fit, level: float) -> Figure:
    figure = Plot(figsize=(10, 3.8), dpi=120, layout="constrained")
    is_fixed = fit.table.mode is not None
    density, *beside = np.ravel(
        figure.subplots(1, 2 - is_fixed, width_ratios=[2, 1][: 2 - is_fixed])
    )
    name = plain(fit.table.names[0])
    draw_density(density, fit, 0, level)
    density.set(xlabel=name + off_view_note(fit.table, 0), ylabel="density")
    density.set_title(f"{name}: {len(fit.table.values):,} rows, {fit.model} model")

    median, low, high = summarize(fit, checks.interval_ends(level), tail=False).iloc[0, :3]
    density.axvline(median, color=ACCENT, lw=1.2, label="mode" + ", fixed" * is_fixed)
    density.legend(frameon=False)
    if found := cautions(all_warnings(fit)):
        figure.suptitle(" ".join(found), color=ACCENT)
    if is_fixed:
        return figure
    (mode,) = beside
    modes = fit.draws["mode"].ravel()
    mode.hist(
        modes, 40, range=np.quantile(modes, [0.001, 0.999]), density=True, color=INK, alpha=0.6
    )
    mode.axvspan(low, high, color=ACCENT, alpha=0.12, lw=0)
    mode.axvline(median, color=ACCENT, lw=1.2)
    title = mode_title(median, low, high, level)
    # The layout leaves no room for a line that matplotlib wraps by itself.
    mode.set_title(title.replace(", ", ",\n") if len(title) > 38 else title, size=10)
    mode.set(xlabel=f"mode of {name}", ylabel="posterior density")
    mode.spines[["top", "right"]].set_visible(False)
    return figure


def plot_groups(estimates: dict[str, pd.DataFrame], converged: list[bool], by: str) -> Figure:
    """Draw each group's estimate with its interval, in a panel for each mode or answer."""
    rows, colors = np.arange(len(converged)) + 1, np.where(converged, INK, ACCENT)
    height = 1.2 + 0.25 * min(len(rows), _MOST_NAMED_GROUPS)
    figure = Plot(figsize=(2 + 4 * min(len(estimates), 5), height), dpi=120, layout="constrained")
    panels = figure.subplots(1, len(estimates), sharey=True, squeeze=False)[0]
    for axes, (label, table) in zip(panels, estimates.items(), strict=True):
        axes.hlines(rows, table["low"], table["high"], list(colors))
        axes.scatter(table["median"], rows, 18, colors)
        axes.set(xlabel=f"{plain(label)}, with its 90% interval", ylim=(len(rows) + 0.5, 0.5))
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel(plain(by))
    if len(rows) <= _MOST_NAMED_GROUPS:
        panels[0].set_yticks(rows, [plain(name)[:30] for name in table.index])
    if not all(converged):
        figure.suptitle("Groups in this colour have not converged.", color=ACCENT)
    return figure
