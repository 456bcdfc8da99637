"""A measured table's heaps, point masses and windows, as the records that the models read."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.data import cells
from jaxunimodal.data.pooling import merged, pool_limits
from jaxunimodal.data.table import Table
from jaxunimodal.models.recording import ABSENT, Atoms, Heaps, Windows

# Beside the bins of the rows, a pooled column has this share of as many heaps, and of windows.
HEAPS_SHARE, _WINDOWS_SHARE = 1 / 6, 0.4


def _log(x: NDArray) -> NDArray:
    return np.log(x, where=x > 0, out=np.full(x.shape, ABSENT))


def heaps(table: Table, column: int, most: int | None = None) -> tuple[Heaps, NDArray]:
    """Return a column's heaps, and each row's among them or -1.

    Only the `most` fullest keep a cell for each step. Any other is left its widest, over which the
    density is taken to be flat.
    """
    units, on = table.units[column], cells.on_grids(table, column)
    # Truncation can give equal values unequal cells.
    rows, widest = np.flatnonzero(on[1:].any(axis=0)), cells.cells(table, column)
    keys = np.array([table.values[rows, column], widest[0][rows], widest[1][rows]])
    order, is_new = np.lexsort(keys[::-1]), np.ones(len(rows), bool)
    is_new[1:] = np.diff(keys[:, order]).any(axis=0)
    rows, which = rows[order], is_new.cumsum() - 1
    first, count = rows[is_new], np.bincount(which, table.weights[rows])
    kept = np.sort(np.argsort(-count, kind="stable")[:most])
    numbers, heap = np.full(len(first), -1), np.full(on.shape[1], -1)
    numbers[kept] = np.arange(len(kept))
    heap[rows], first, count = numbers[which], first[kept], count[kept]
    each = np.array([cells.cells(table.rows(first), column, k) for k in range(len(on))])
    ends = np.where(on[:, None, first], each, np.array(widest)[:, first])
    lower, upper = units.standardized(ends).swapaxes(0, 1)
    log_factor = _log(on[:, first] * table.weights.sum() / count)

    bits = 2 ** np.arange(len(on) - 1)
    patterns = np.arange(2 ** len(bits)) & bits[:, None] > 0
    finest = ~patterns.any(axis=0) | (units.step is not None)
    heights = np.vstack([finest, patterns]) * units.spacings[:, None]
    others = (heap < 0) & on.any(axis=0)
    fields = (
        np.log(units.shares or [1.0]),
        lower,
        upper,
        log_factor,
        count,
        _log(heights / ((units.shares or [1.0]) @ heights)),
        np.bincount(bits @ on[1:, others], table.weights[others], heights.shape[1]).astype(float),
    )
    return Heaps._make(fields), heap


def atoms(table: Table, column: int) -> Atoms:
    counts = [table.weights[table.is_at(column, [a])].sum() for a in table.units[column].atoms]
    count = np.array(
        [table.weights[~np.isnan(table.values[:, column])].sum() - sum(counts), *counts]
    )
    rough = np.log((count + 1) / (count + 1).sum())
    return Atoms._make((rough, rough, count))


def windows(table: Table, limit: Callable[[int, float], int | None]) -> Windows:
    """Return one column's distinct windows. `limit` says how many to pool them into."""
    units = table.units[0]
    holds, used = cells.atoms_in_windows(table), ~np.isin(table.values[:, 0], units.wild)
    bits = 2 ** np.arange(len(holds))
    lower, upper = units.standardized(cells.windows(table))
    found: Any = merged(*(x[used] for x in (lower, upper, table.weights, bits @ holds)))
    if most := limit(len(found[0]), _WINDOWS_SHARE):
        found = pool_limits(*found, bins=most)
    return Windows._make((*found[:3], (found[3] & bits[:, None] > 0).astype(float)))
