"""Observations to `Observations`: units, rounding, merging of ties, and padding."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.data.pooling import pool
from jaxunimodal.data.rounding import detect_step
from jaxunimodal.data.table import Table
from jaxunimodal.data.tally import tally
from jaxunimodal.data.units import Units
from jaxunimodal.errors import InputError
from jaxunimodal.models.bounds import Bounds
from jaxunimodal.models.observations import (
    EXACT,
    FARTHEST,
    FEWEST_POINTS,
    NARROW,
    SPREAD_IN_SDS,
    WIDE,
    Observations,
    padded_length,
)

Resolution = Literal["auto"] | float | None

# Cells are fine if each holds few values, which then cannot show detail within a cell.
_FINE_COUNT = 10
_FINE_WIDTH = 0.1
# Without ties, a grid this much finer than the spread is only the printing of exact values.
_NEGLIGIBLE_STEP = 1e-4
# A bound's give, as a share of the shortest stretch that holds a fifth of the data.
_GIVE = 0.6


def measure(table: Table, resolutions: Sequence[Resolution]) -> Table:
    """Return the table with each column's units."""
    return table.annotated(units=tuple(_units(table, *each) for each in enumerate(resolutions)))


def _units(table: Table, column: int, resolution: Resolution) -> Units:
    """Centre on the median, scale by (q90 - q10) / 2.563, and find the rounding."""
    values, counts = everything = table.tally(column)
    with np.errstate(over="ignore", invalid="ignore"):
        low, center, high = everything.quantile([0.1, 0.5, 0.9])
        scale = (high - low) / SPREAD_IN_SDS
        if high <= low:
            away = values != center
            scale = float(tally(np.abs(values[away] - center), counts[away]).quantile(0.5))
        if not (
            1e-290 < scale < 1e290 and np.abs(values[[0, -1]] - center).max() / scale < FARTHEST
        ):
            raise InputError(
                f"Column {table.names[column]!r} runs from {values[0]:g} to {values[-1]:g} with a "
                f"typical spread of {scale:g}, which floating point cannot span. Check the extreme "
                "values, or change the units."
            )
    if resolution != "auto":
        return Units(float(center), float(scale), resolution)
    observed = table.tally(column, with_censored=False)
    tied = round(observed.counts[observed.counts > 1].sum())
    step = detect_step(observed)
    if step is not None and not tied and step < _NEGLIGIBLE_STEP * scale:
        step = None
    return Units(float(center), float(scale), step, tied if step is None else 0)


def _widths(table: Table, column: int) -> NDArray[np.float64]:
    """Return the width of each value's cell.

    An exact tie, or an exact value on a bound, would draw an unbounded spike. So where there is
    no grid, such a value gets a cell that reaches half-way to its nearest neighbour.
    """
    values, units = table.values[:, column], table.units[column]
    if units.step is not None:
        return np.full(len(values), units.step)
    loose = (values == table.bounds[column, 0]) | (values == table.bounds[column, 1])
    if units.loose_ties:
        observed = table.tally(column, with_censored=False)
        loose |= np.isin(values, observed.values[observed.counts > 1])
    widths = np.zeros(len(values))
    if (loose := loose & (table.censored[:, column] == 0)).any():
        everything = table.tally(column)
        widths[loose] = everything.nearest_gaps()[np.searchsorted(everything.values, values[loose])]
    return widths


def cells(table: Table, column: int) -> tuple[NDArray, NDArray]:
    """Return the ends of each value's cell, in the data's units. An empty cell spans the line."""
    values, codes = table.values[:, column], table.censored[:, column]
    half, (low, high) = _widths(table, column) / 2, table.bounds[column]
    lower = np.maximum(np.where(codes < 0, -np.inf, values - half), low)
    upper = np.minimum(np.where(codes > 0, np.inf, values + half), high)
    return np.where(np.isnan(values), -np.inf, lower), np.where(np.isnan(values), np.inf, upper)


def _standardized(table: Table, column: int) -> tuple[NDArray, NDArray, str]:
    """Return a column's standardised cells, and their form."""
    units = table.units[column]
    lower, upper = ((end - units.center) / units.scale for end in cells(table, column))
    widths = (upper - lower)[~np.isnan(table.values[:, column])]
    if not widths.any():
        return lower, upper, EXACT if len(widths) == len(lower) else NARROW
    is_fine = table.tally(column).counts.max() <= _FINE_COUNT and widths.max() <= _FINE_WIDTH
    return lower, upper, NARROW if is_fine else WIDE


def _bounds(table: Table) -> Bounds | None:
    if np.isinf(table.bounds).all():
        return None
    ends, gives = [], []
    for i, own in enumerate(table.units):
        starts = np.linspace(0, 0.8, 9)
        low, high = table.tally(i).quantile(np.stack([starts, starts + 0.2]))
        peak_width = max((high - low).min(), table.tally(i).nearest_gaps().min())
        ends.append((table.bounds[i] - own.center) / own.scale)
        gives.append(_GIVE * peak_width / own.scale)
    return Bounds._make(np.squeeze(values) for values in (ends, gives))


def bucket(length: int) -> int:
    """Round up to one of two lengths an octave, so that similar data shares a compilation."""
    unit = 2 ** ((length - 1).bit_length() - 2)
    return 128 if 64 < length < 128 else max(unit * math.ceil(length / unit), 64)


def conform(data: Observations, length: int, forms: tuple[str, ...]) -> Observations:
    """Pad data to a length, and give it the forms of a batch. Each form holds those before it."""
    row, zeros = np.arange(length), np.zeros(length - len(data.count))
    lower, upper = (end.take(row, axis=-1, mode="clip") for end in (data.lower, data.upper))
    count = np.concatenate([data.count, zeros])
    return Observations.of(lower, upper, count, forms, bounds=data.bounds)


def to_observations(
    table: Table, *, merge_ties: bool = False, bins: int | None = None, above: int = 0
) -> tuple[Observations, int | None]:
    """Return a measured table's standardised rows, sorted and padded, and the bins that they fill.

    One column may `merge_ties`, and is then pooled into about `bins` intervals if it has more than
    `above` distinct rows. Otherwise rows are repeated by their weights.
    """
    table, pooled = table if merge_ties else table.repeated(), None
    if len(table.names) > 1:
        table = table.rows(np.lexsort((*table.censored.T, *table.values.T[::-1])))
        *ends, forms = zip(*(_standardized(table, i) for i in range(len(table.names))), strict=True)
        (lower, upper), count = np.array(ends), table.weights
    else:
        lower, upper, form = _standardized(table, 0)
        order = np.argsort(lower) if form == EXACT else np.lexsort((upper, lower))
        lower, upper, count, forms = lower[order], upper[order], table.weights[order], (form,)
    if merge_ties:
        is_new = np.append(True, (lower[1:] != lower[:-1]) | (upper[1:] != upper[:-1]))
        first = np.flatnonzero(is_new)
        lower, upper, count = lower[first], upper[first], np.add.reduceat(count, first)
        if bins is not None and len(count) > max(above, bins):
            lower, upper, count = pool(lower, upper, count, table.censored[order, 0][first], bins)
            forms, pooled = (WIDE,), len(count)
    # An interval takes two points.
    fewest = FEWEST_POINTS // 2 if forms == (WIDE,) and merge_ties else FEWEST_POINTS
    rows = Observations.of(lower, upper, count, forms, bounds=_bounds(table))
    return conform(rows, padded_length(len(count), fewest), forms), pooled
