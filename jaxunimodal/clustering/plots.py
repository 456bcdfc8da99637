"""The figure of a clustering."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import NDArray

from jaxunimodal.clustering.members import Members
from jaxunimodal.data.table import Table
from jaxunimodal.results import plots
from jaxunimodal.results.plots import Plot, plain

_MOST_POINTS = 5000


class Scene:
    """Rows with their clusters' probabilities. `ends` are each mode's median, low and high."""

    def __init__(
        self, table: Table, probabilities: NDArray, ends: NDArray, members: Members
    ) -> None:
        self.table, self.probabilities, self.ends = table, probabilities, ends
        self.log_parts, count = members.log_parts, ends.shape[1]
        palette = matplotlib.colormaps["tab10" if count <= 10 else "turbo"]
        self.colors = palette(np.arange(count) if count <= 10 else np.linspace(0, 1, count))

    def plot(self, shown: Sequence[int], shares: NDArray, title: str) -> Figure:
        """Draw each column on the diagonal, and each pair below it."""
        size = len(shown)
        side = min(4.2 * size, 4 + 1.8 * size)
        figure = Plot((9, 4) if size == 1 else (side, 0.85 * side), 110, layout="constrained")
        panels = figure.subplots(size, size, sharex="col", squeeze=False)
        for (row, column), axes in np.ndenumerate(panels):
            if row == column:
                self._draw_column(axes, shown[row])
            elif row > column:
                self._draw_pair(axes, [shown[column], shown[row]])
            else:
                axes.set_axis_off()
            axes.spines[["top", "right"]].set_visible(False)
            if row == size - 1:
                axes.set_xlabel(plain(self.table.names[shown[column]]))

        keys = [
            Patch(color=self.colors[i], label=f"cluster {i}: {s:.0%}") for i, s in enumerate(shares)
        ]
        place: Any = "outside right center" if size == 1 else (0.72, 0.72)
        figure.legend(handles=keys, loc=place, frameon=False)
        figure.suptitle(title)
        return figure

    def _draw_column(self, axes: Axes, column: int) -> None:
        """Draw a histogram stacked by cluster, and for a single column each cluster's density."""
        table, units, ends = self.table, self.table.units[column], self.ends[..., column]
        view, labels = plots.view_range(table, column), self.probabilities.argmax(axis=1)
        edges = plots.bin_edges(table.tally(column), units.step, *view)
        below = np.zeros(len(edges) - 1)
        for i, color in enumerate(self.colors):
            weights = table.weights * (labels == i) / table.weights.sum()
            masses = np.histogram(table.values[:, column], edges, weights=weights)[0]
            above = below + masses / np.diff(edges)
            axes.stairs(above, edges, baseline=below, fill=True, color=color, alpha=0.35, lw=0)
            axes.axvspan(*ends[1:, i], color=color, alpha=0.15, lw=0)
            axes.axvline(ends[0, i], color=color, lw=1.2)
            below = above
        if len(table.names) == 1:
            x = np.sort(np.append(np.linspace(*view, 500), ends))
            for part, color in zip(self.log_parts(x[:, None]).T, self.colors, strict=True):
                axes.plot(x, np.exp(part), color=color)
        axes.set(xlim=view, ylim=(0, min(axes.get_ylim()[1], 4 * below.max())), ylabel="density")
        axes.set_title(plots.off_view_note(table, column, ""), size=9)

    def _draw_pair(self, axes: Axes, pair: list[int]) -> None:
        """Draw the rows, paler where their cluster is in doubt, and the modes."""
        every = -(-len(self.probabilities) // _MOST_POINTS)
        (x, y), own = self.table.values[::every, pair].T, self.probabilities[::every]
        shades = np.column_stack([self.colors[own.argmax(axis=1), :3], 0.8 * own.max(axis=1) ** 2])
        axes.scatter(x, y, 12, shades, lw=0)
        middle, low, high = self.ends[..., pair].swapaxes(1, 2)
        across, up = np.stack([middle - low, high - middle], axis=1)
        axes.errorbar(middle[0], middle[1], up, across, "o", color="black", ms=3, lw=1.2)
        view = plots.view_range(self.table, pair[1])
        axes.set(ylim=view, ylabel=plain(self.table.names[pair[1]]))
