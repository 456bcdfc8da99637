"""The distribution that one column's rows give on their own, with no model."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.data.table import Table

# The search stops once no step of the CDF moves by this much, which no plot could show.
_SETTLED, _MOST_ROUNDS = 1e-7, 5000
# With limits among more distinct ends than this, ends move up to so many marks.
_MOST_ENDS = 2000


class Steps(NamedTuple):
    """The CDF rises to `cdf` somewhere from `lower` to `upper`, which are equal at a value."""

    lower: NDArray[np.float64]
    upper: NDArray[np.float64]
    cdf: NDArray[np.float64]

    @property
    def before(self) -> NDArray[np.float64]:
        return np.append(0.0, self.cdf[:-1])


def is_plain(table: Table) -> bool:
    """Say whether every row is one value, and could have been any."""
    return table.windows is None and bool(table.is_reading(0).all())


def steps(table: Table) -> Steps:
    """Return the empirical CDF. With limits, intervals or truncation it is Turnbull's (1976).

    That is Kaplan and Meier's for right-censored rows. Under truncation it is the distribution
    between the lowest and the highest limit.
    """
    if is_plain(table):
        values, counts = table.tally(0)
        return Steps(values, values, np.cumsum(counts) / counts.sum())
    line = np.full((len(table.values), 2), [-np.inf, np.inf])
    windows = np.clip(line if table.windows is None else table.windows, *table.bounds[0]).T
    cells = np.clip(_cells(table), *windows)
    if len(ends := np.unique([cells, windows])) > _MOST_ENDS:
        ends = ends[np.linspace(0, len(ends) - 1, _MOST_ENDS).astype(int)]
    # Place 2i is end i itself, and place 2i + 1 is the stretch after it.
    cells, windows = 2 * ends.searchsorted(cells), 2 * ends.searchsorted(windows)
    # A lower limit is left out, so that adjoining classes do not overlap.
    cells[0] += (table.censored[:, 0] >= 0) & (cells[0] < cells[1])

    first, last = _innermost(
        np.append(cells[0], windows[1] + 1), np.append(cells[1], windows[0] - 1)
    )
    seen, possible = (
        _distinct(first.searchsorted(low), last.searchsorted(high, "right"), table.weights)
        for low, high in (cells, windows)
    )
    masses = _most_likely(seen, possible, len(first))
    used = masses > _SETTLED
    return Steps(ends[first[used] // 2], ends[(last[used] + 1) // 2], np.cumsum(masses)[used])


def _cells(table: Table) -> NDArray:
    values, codes = table.values[:, 0], table.censored[:, 0]
    widths = np.zeros(len(values)) if table.widths is None else table.widths[:, 0]
    is_class = np.isfinite(widths) & (widths > 0)
    half = np.where(is_class, widths + table.units[0].class_gap, 0) / 2
    ends = np.stack([values - half, values + half])
    # Adjoining classes must share an end, despite the rounding of their middles.
    distinct = np.unique(ends)
    distinct = distinct[np.append(True, np.diff(distinct) > 1e-9 * table.units[0].scale)]
    lower, upper = distinct[distinct.searchsorted(ends, "right") - 1]
    return np.stack([np.where(codes < 0, -np.inf, lower), np.where(codes > 0, np.inf, upper)])


def _innermost(starts: NDArray, stops: NDArray) -> tuple[NDArray, NDArray]:
    """Return the stretches from a start to a stop with neither between. Only they hold mass."""
    marks = np.unique(np.append(2 * starts, 2 * stops + 1))
    found = np.flatnonzero((marks[:-1] % 2 == 0) & (marks[1:] % 2 == 1))
    return marks[found] // 2, marks[found + 1] // 2


def _distinct(start: NDArray, stop: NDArray, weights: NDArray) -> tuple[NDArray, ...]:
    keys, rows = np.unique(start * (stop.max() + 1) + stop, return_inverse=True)
    return *np.divmod(keys, stop.max() + 1), np.bincount(rows, weights)


def _most_likely(cells: tuple[NDArray, ...], windows: tuple[NDArray, ...], count: int) -> NDArray:
    """Maximise the product of the cells' masses over the windows'. Every round raises it."""

    def pull(start: NDArray, stop: NDArray, weights: NDArray) -> NDArray:
        each = weights / (cdf[stop] - cdf[start]).clip(1e-12)
        changes = np.bincount(start, each, count + 1) - np.bincount(stop, each, count + 1)
        return np.cumsum(changes)[:-1].clip(0)

    cdf = np.linspace(0, 1, count + 1)
    for _ in range(_MOST_ROUNDS):
        masses = np.diff(cdf) * pull(*cells) / pull(*windows).clip(1e-12)
        old, cdf = cdf, np.append(0, np.cumsum(masses) / masses.sum())
        if np.abs(cdf - old).max() < _SETTLED:
            break
    return np.diff(cdf)
