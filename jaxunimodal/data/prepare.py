"""A measured table to `Observations`: standard units, merged ties, pooling and padding."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.data import guide, recorded
from jaxunimodal.data.cells import cells, on_grids
from jaxunimodal.data.padding import conform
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
# A guide has at least so many bins, with at most so many rows in each, unless the data itself is
# pooled. Fuller bins lead HMC so far astray that the exact density rejects most of its moves.
_GUIDE_BINS, _ROWS_A_GUIDE_BIN = 64, 4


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
    bounds, units = _bounds(table), table.units[0]
    if units.worth < 1:
        seen = table.weights if table.frequencies is None else table.frequencies
        table = dataclasses.replace(table, weights=units.worth * table.weights, frequencies=seen)
    data, bins = _merged(table, pooling, bounds)
    has_limits = table.widths is not None or table.censored.any() or table.windows is not None
    has_spikes = units.coarser or units.atoms or units.loose_ties or units.peak_width
    if guided and (has_limits or has_spikes) and not data.is_plain:
        fewer = Pooling(max(_GUIDE_BINS, int(table.weights.sum() / _ROWS_A_GUIDE_BIN)))
        few = data if bins else _merged(table, fewer, bounds)[0]
        start, width = table.ordinary.tally(0).densest_fifth()
        few = guide.widened(few, float(units.standardized(start + width / 2)), width / units.scale)
        data = dataclasses.replace(data, guide=few)
    return data, bins


def _standardized(table: Table, column: int) -> tuple[NDArray, NDArray]:
    lower, upper = table.units[column].standardized(cells(table, column))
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
    columns, used = range(len(table.names)), np.ones(len(table.values), bool)
    lower, upper = np.moveaxis(np.array([_standardized(table, i) for i in columns]), 1, 0)
    forms = [_form(table, i, lower[i], upper[i], used) for i in columns]
    if len(forms) == 1:
        order = np.lexsort((upper[0], lower[0]))
        lower, upper = lower[0, order], upper[0, order]
    rows = Observations.of(lower, upper, table.weights, tuple(forms), bounds=_bounds(table))
    return conform(rows, padded_length(len(table.weights), FEWEST_POINTS), rows.forms)


def _merged(
    table: Table, pooling: Pooling, bounds: Bounds | None
) -> tuple[Observations, int | None]:
    own, rest = table.ordinary, dict[str, Any](bounds=bounds)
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
    if most and len(count):
        lower, upper, count = pool(lower, upper, count, kinds, most, coarse=pooling.coarse)
        form, bins = WIDE, len(count)
    if bins and bounds is not None:
        lower, upper = np.clip([lower, upper], *bounds.ends)
    # An interval takes two points.
    length = padded_length(len(count), FEWEST_POINTS // 2 if form == WIDE else FEWEST_POINTS)
    return conform(Observations.of(lower, upper, count, (form,), **rest), length, (form,)), bins


def _bounds(table: Table) -> Bounds | None:
    return None if np.isinf(table.bounds).all() else standard_bounds(table)


def standard_bounds(table: Table) -> Bounds:
    ends, gives = [], []
    for i, own in enumerate(table.units):
        ends.append(own.standardized(table.bounds[i]))
        gives.append(_GIVE * table.ordinary.tally(i).densest_fifth()[1] / own.scale)
    return Bounds._make(np.squeeze(values) for values in (ends, gives))
