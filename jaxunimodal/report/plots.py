"""Figures of a posterior."""

import io
import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from jaxunimodal.report.text import rounded

if TYPE_CHECKING:
    from jaxunimodal.api.posterior import Posterior
    from jaxunimodal.api.record import Record

INK, ACCENT, GREY = "#1f5f99", "#c2571a", "#c9ccd1"


class Plot(Figure):
    """A figure outside pyplot's global state, which a notebook still shows."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def plain(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def view_range(values: NDArray, step: float | None) -> tuple[float, float]:
    """Return the range to show, without values so far off that they would hide the rest."""
    low, high = np.quantile(values, [0.1, 0.9])
    reach = 2.5 * (high - low if high > low else np.median(np.abs(values[values != low] - low)))
    near = values[(values >= low - reach) & (values <= high + reach)]
    margin = max(0.08 * np.ptp(near), step or 0)
    return near.min() - margin, near.max() + margin


def _bin_edges(values: NDArray, step: float | None, low: float, high: float) -> NDArray:
    width = (high - low) / np.clip(2 * math.sqrt(len(values)), 8, 80)
    start = values[values >= low].min()
    if step is not None:
        # Bins of whole cells, as others would hold unequal numbers of grid points.
        width, start = step * max(1, round(width / step)), start - step / 2
    return start + width * np.arange(math.ceil((high - start) / width) + 1)


def draw_density(
    axes: Axes, posterior: "Posterior", values: NDArray, step: float | None, level: float
) -> None:
    """Draw one column's histogram, predictive density and band."""
    low, high = view_range(values, step)
    counts, edges = np.histogram(values, _bin_edges(values, step, low, high))
    axes.stairs(counts / len(values) / np.diff(edges), edges, fill=True, color=GREY, label="data")
    near_mode = np.quantile(posterior.draws["mode"], np.linspace(0.01, 0.99, 32))
    x = np.sort(np.concatenate([np.linspace(low, high, 224), np.clip(near_mode, low, high)]))
    band = posterior.band(x, level)
    axes.fill_between(x, *band, color=INK, alpha=0.25, lw=0, label=f"{100 * level:g}% band")
    axes.plot(x, posterior.pdf(x), color=INK, label="density")
    axes.set(xlim=(low, high), ylim=(0, None))
    axes.spines[["top", "right"]].set_visible(False)


def off_view_note(values: NDArray, step: float | None, lead: str = " ") -> str:
    low, high = view_range(values, step)
    hidden = int(np.sum((values < low) | (values > high)))
    return f"{lead}({hidden:,} of {len(values):,} values lie outside the view)" if hidden else ""


def mode_title(median: float, low: float, high: float, level: float) -> str:
    shown = [rounded(value, high - low) for value in (median, low, high)]
    return f"mode {shown[0]}, {100 * level:g}% interval {shown[1]} to {shown[2]}"


def plot_column(posterior: "Posterior", record: "Record", level: float) -> Figure:
    figure = Plot(figsize=(10, 3.8), dpi=120, layout="constrained")
    density, mode = figure.subplots(1, 2, width_ratios=[2, 1])
    values, step, name = record.table.column(0), record.units[0].step, plain(posterior.columns[0])
    draw_density(density, posterior, values, step, level)
    density.set(xlabel=name + off_view_note(values, step), ylabel="density")
    density.set_title(f"{name}: {len(values):,} rows, {record.model} model")

    median, low, high = posterior.summary(level).iloc[0, :3]
    density.axvline(median, color=ACCENT, lw=1.2, label="mode")
    density.legend(frameon=False)
    modes = record.draws["mode"].ravel()
    mode.hist(
        modes, 40, range=np.quantile(modes, [0.001, 0.999]), density=True, color=INK, alpha=0.6
    )
    mode.axvspan(low, high, color=ACCENT, alpha=0.12, lw=0)
    mode.axvline(median, color=ACCENT, lw=1.2)
    mode.set_title(mode_title(median, low, high, level), size=10, wrap=True)
    mode.set(xlabel=f"mode of {name}", ylabel="posterior density")
    mode.spines[["top", "right"]].set_visible(False)
    if not posterior.converged:
        figure.suptitle("The chains have not converged", color=ACCENT)
    return figure
