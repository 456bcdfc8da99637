"""A measured table to `Observations`: standard units, merged ties, pooling and padding."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.data import recorded
from jaxunimodal.data.cells import cells, on_grids
from jaxunimodal.data.padding import conform, extras_of
from jaxunimodal.data.pooling import OVERLAPPING, merged, pool
from jaxunimodal.data.table import Table
from jaxunimodal.models.bounds import Bounds
from jaxunimodal.models.observations import (
    EXACT,
    FEWEST_POINTS,
    NARROW,
    WIDE,
    Observations,
    padded_length,
)

# Cells are fine if each holds few values, which then cannot show detail within a cell.
_FINE_COUNT = 10
_FINE_WIDTH = 0.1
# A bound's give, as a share of the shortest stretch that holds a fifth of the data.
_GIVE = 0.6
# A guide has about so many bins, and is kept if it saves this share of the work.
_GUIDE_BINS, _LEAST_SAVED = 80, 0.3


class Pooling(NamedTuple):
    """Rows are pooled into about `bins` intervals, if more than `above` are distinct.

    `coarse` bins each hold several rows, even at the peak.
    """

    bins: int | None = None
    above: int = 0
    coarse: bool = False

    def limit(self, rows: int, share: float = 1.0) -> int | None:
        """Return how many to pool so many rows into, for a part that gets a share of the bins."""
        if self.bins is None or rows <= share * max(self.above, self.bins):
            return None
        return int(share * self.bins)


_NO_POOLING = Pooling()


def to_observations(
    table: Table, *, merge_ties: bool = False, pooling: Pooling = _NO_POOLING, guided: bool = False
) -> tuple[Observations, int | None]:
    """Return a table's standardised rows, sorted and padded, and the bins that they fill.

    One column may `merge_ties`, and can then be pooled, or be `guided` by a pooled copy of itself.
    Otherwise rows are repeated by their weights.
    """
    if not merge_ties:
        return _by_row(table.repeated()), None
    data, bins = _merged(table, pooling)
    has_many_cells = table.widths is not None or table.censored.any() or any(extras_of(data))
    if guided and has_many_cells and not pooling.coarse:
        guide, _ = _merged(table, Pooling(_GUIDE_BINS), keep_points=True)
        if _work(guide) < (1 - _LEAST_SAVED) * _work(data):
            data = dataclasses.replace(data, guide=guide)
    return data, bins


def _work(data: Observations) -> int:
    """Return the cost of a gradient, in densities. A cell takes two tails, each twice as dear."""
    extras = extras_of(data)
    rows = len(data.count) * (4 if data.forms == (WIDE,) else 1)
    return rows + 4 * (extras.steps * extras.heaps + extras.windows)


def _standardized(table: Table, column: int) -> tuple[NDArray, NDArray]:
    units = table.units[column]
    lower, upper = ((end - units.center) / units.scale for end in cells(table, column))
    return lower, upper


def _form(table: Table, column: int, lower: NDArray, upper: NDArray, used: NDArray) -> str:
    widths = upper[used] - lower[used]
    if not widths.any():
        return EXACT
    if widths.max() > _FINE_WIDTH:
        return WIDE
    fullest = table.rows(used).tally(column) if not used.all() else table.tally(column)
    return NARROW if fullest.counts.max() <= _FINE_COUNT else WIDE


def _by_row(table: Table) -> Observations:
    table = table.rows(np.lexsort((*table.censored.T, *table.values.T[::-1])))
    # A wild value says nothing of the other columns, so the copula takes it for an empty cell.
    tame, columns = table, range(len(table.names))
    for i in columns:
        tame = tame.without(i, (), table.units[i].wild)
    lower, upper = np.moveaxis(np.array([_standardized(tame, i) for i in columns]), 1, 0)
    forms = []
    for i, units in enumerate(table.units):
        used = ~np.isnan(tame.values[:, i])
        form = WIDE if units.coarser or units.atoms else _form(tame, i, lower[i], upper[i], used)
        forms.append(NARROW if form == EXACT and not used.all() else form)
    if len(forms) == 1:
        order = np.lexsort((upper[0], lower[0]))
        lower, upper = lower[0, order], upper[0, order]
    rows = Observations.of(
        lower,
        upper,
        table.weights,
        tuple(forms),
        bounds=_bounds(table),
        heaps=recorded.heaps_by_row(table.ordinary),
        atoms=recorded.atoms_by_row(table),
    )
    return conform(rows, padded_length(len(table.weights), FEWEST_POINTS), rows.forms)


def _merged(
    table: Table, pooling: Pooling, *, keep_points: bool = False
) -> tuple[Observations, int | None]:
    own, rest = table.ordinary, dict[str, Any](bounds=_bounds(table))
    (lower, upper), used = _standardized(own, 0), ~np.isnan(own.values[:, 0])
    kinds = own.censored[:, 0].astype(int)
    if own.widths is not None:
        kinds[(kinds == 0) & (own.widths[:, 0] > 0)] = OVERLAPPING
    if table.units[0].coarser:
        on = on_grids(own, 0)
        most = pooling.limit(len(np.unique(own.values[on[1:].any(axis=0)])), recorded.HEAPS_SHARE)
        rest["heaps"], heap = recorded.heaps(own, 0, most)
        used &= heap < 0
        # Cells of different steps overlap, so each step is pooled apart.
        coarsest = (on * np.arange(len(on))[:, None]).max(axis=0)
        kinds = np.where(coarsest > 0, OVERLAPPING + coarsest, kinds)
    if table.units[0].atoms:
        rest["atoms"] = recorded.atoms(table, 0)
    if table.windows is not None:
        rest["windows"] = recorded.windows(table, pooling.limit)

    form, bins = _form(own, 0, lower, upper, used), None
    lower, upper, count, kinds = merged(*(x[used] for x in (lower, upper, own.weights, kinds)))
    most = pooling.bins if pooling.coarse else pooling.limit(len(count))
    if most and len(count) and (form == WIDE or not keep_points):
        lower, upper, count = pool(lower, upper, count, kinds, most, coarse=pooling.coarse)
        form, bins = WIDE, len(count)
    if bins and rest["bounds"] is not None:
        lower, upper = np.clip([lower, upper], *rest["bounds"].ends)
    # An interval takes two points.
    length = padded_length(len(count), FEWEST_POINTS // 2 if form == WIDE else FEWEST_POINTS)
    return conform(Observations.of(lower, upper, count, (form,), **rest), length, (form,)), bins


def _bounds(table: Table) -> Bounds | None:
    if np.isinf(table.bounds).all():
        return None
    ends, gives = [], []
    for i, own in enumerate(table.units):
        starts, column = np.linspace(0, 0.8, 9), table.ordinary.tally(i)
        low, high = column.quantile(np.stack([starts, starts + 0.2]))
        peak_width = max((high - low).min(), column.nearest_gaps().min())
        ends.append((table.bounds[i] - own.center) / own.scale)
        gives.append(_GIVE * peak_width / own.scale)
    return Bounds._make(np.squeeze(values) for values in (ends, gives))
