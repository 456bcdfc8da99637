"""A measured table as `Columns`: each cell among its column's distinct ends, and its knots."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxunimodal.data import cells, gram, knots, recorded
from jaxunimodal.data.padding import padded
from jaxunimodal.data.pooling import OUTLINE_BINS, merged, pool_cells
from jaxunimodal.data.table import Table
from jaxunimodal.data.tally import tally
from jaxunimodal.models.bounds import Bounds
from jaxunimodal.models.columns import Cells, Columns, Points
from jaxunimodal.models.observations import FARTHEST, FEWEST_POINTS, Observations, padded_length
from jaxunimodal.models.recording import ABSENT


class _Ends(NamedTuple):
    """A column's cells, as (lower or upper, step, row) arrays.

    `level` counts the point masses below an end. An open end has the place of the other.
    """

    at: NDArray
    level: NDArray
    is_open: NDArray
    on: NDArray


def to_columns(
    table: Table, bounds: Bounds, bins: int | None, check_rows: Callable[[float], None]
) -> Columns:
    """Lay out a table. With `bins`, that many spans stand for each column, and rows are pooled.

    `check_rows` is told how many rows are about to be made, as a weight repeats a latent row.
    """
    if not bins:
        table = table.rows(np.lexsort((*table.censored.T, *table.values.T[::-1])))
    # A wild value says nothing of the other columns, so the copula takes it for an empty cell.
    for i, units in enumerate(table.units):
        table = table.without(i, (), units.wild)
    steps = max(len(units.steps) for units in table.units)
    atoms = max(len(units.atoms) for units in table.units)
    count = knots.count_for(table.weights.sum()) if bins is None else bins
    each = [
        _column(
            table, i, jax.tree.map(lambda x, i=i: x[i], bounds), (steps, atoms), count, not bins
        )
        for i in range(len(table.names))
    ]
    each = _on_equal_knots(each)
    left, pooled = gram.pool(each) if bins else (np.arange(len(table.values)), [None] * len(each))

    is_latent = np.array([_is_latent(own.cells)[left] for own in each])
    copies = np.where(is_latent.any(axis=0), np.rint(table.weights[left]).clip(1), 1)
    check_rows(copies.sum())
    chosen = np.repeat(np.arange(len(left)), copies.astype(int))
    rows, weights = left[chosen], (table.weights[left] / copies)[chosen]
    length = padded_length(len(rows), FEWEST_POINTS)
    points = padded_length(max(len((own.points or own.knots).at) for own in each), FEWEST_POINTS)

    def finished(own: Columns, sums: Any, latent: NDArray) -> Columns:
        # Padding repeats a row, and has no weight.
        kept = padded(rows, [length], None)
        fields: dict[str, Any] = {
            "cells": jax.tree.map(lambda x: x[:, kept], own.cells),
            "weights": padded(weights, [length], 0),
            "points": own.points and lengthened(own.points, points, own.points.ends[..., kept]),
            "inexact": np.asarray(latent @ copies, float),
        }
        return own._replace(pooled=sums, **fields)

    return jax.tree.map(lambda *x: np.stack(x), *map(finished, each, pooled, is_latent))


def lengthened(points: Points, length: int, ends: Any) -> Points:
    at, above = (padded(x, [length], None) for x in points[:2])
    return Points._make((at, above, ends))


def _is_latent(own: Cells) -> NDArray:
    return np.asarray(
        np.any([own.log_length, own.width > 0, own.open_below, own.open_above], (0, 1))
    )


def _ends(table: Table, column: int, steps: int) -> _Ends:
    units, values = table.units[column], table.values[:, column]
    numbers = np.minimum(np.arange(steps), len(units.steps) - 1)
    at = np.stack([cells.cells(table, column, k) for k in numbers], axis=1)
    on = padded(cells.on_grids(table, column) & bool(units.coarser), [steps, len(values)], 0)
    # A value that is censored at a point mass lies beyond it.
    atoms, is_reading = np.sort(units.atoms), table.is_reading(column)
    below, up_to = atoms.searchsorted(values), atoms.searchsorted(values, "right")
    level = np.where(is_reading | (table.censored[:, column] < 0), below, up_to)
    level = np.broadcast_to(
        np.array([level, np.where(is_reading, up_to, level)])[:, None], at.shape
    )
    (low, high), empty = table.bounds[column], np.isnan(values)
    below, above = (at[0] <= low) & (level[0] == 0), (at[1] >= high) & (level[1] == len(atoms))
    is_open = np.array([below, above]) | empty
    at = units.standardized(at).clip(-FARTHEST, FARTHEST)
    at, level = (np.where(is_open, x[::-1], x) for x in (at, level))
    # A cell that is open at both ends borrows the place of some other.
    is_whole = is_open.all(axis=0)
    at, level = (np.where(is_whole, x[0][~is_whole][0], x) for x in (at, level))
    return _Ends(at, level, is_open, on)


def _column(
    table: Table, column: int, bounds: Any, sizes: tuple[int, int], count: int, is_exact: bool
) -> Columns:
    units, ends = table.units[column], _ends(table, column, sizes[0])
    at, level, is_open, on = ends
    used = (on | (np.arange(len(on)) == 0)[:, None] & ~on.any(axis=0)) & ~is_open.all(axis=0)
    weights = table.weights * used / used.sum(axis=0).clip(1)
    start, fifth = table.ordinary.tally(column).densest_fifth()
    peak = float(units.standardized(start + fifth / 2)), fifth / units.scale
    places, levels, numbers = _knots(ends, weights, bounds.ends, peak, count)

    is_atom, length = level[0] != level[1], at[1] - at[0]
    first, extent = places[numbers[0]], np.diff(places[numbers], axis=0)[0]
    place, width = knots.share_of(at[0] - first, extent), knots.share_of(length, extent) + is_atom
    log_length = np.where(is_atom, np.inf, np.log(np.where(length > 0, length, 1)))
    codes, span = np.unique(numbers[0] * len(places) + numbers[1], return_inverse=True)
    spans = np.array(np.divmod(codes, len(places)), np.int32)

    middle = numbers[0] + (place + width / 2).clip(0, 0.99) * (numbers[1] - numbers[0])
    after = np.floor(middle + (is_open[1] * 0.5 - is_open[0] * 0.5)).astype(int) + 1
    below = np.bincount(after.ravel(), weights.ravel(), len(places)).cumsum()[: len(places)]

    def points(at: NDArray, levels: NDArray, ends: NDArray) -> Points:
        ranks = padded(np.argsort(np.argsort(units.atoms)), [sizes[1]], 0)
        return Points._make((at, levels > ranks[:, None], ends.astype(np.int32)))

    fields = (
        _outline(table.ordinary, column, bounds),
        points(places, levels, spans),
        knots.rough_scores(below, weights.sum()),
        Cells._make((span.astype(np.int32), place, width, log_length, on, *is_open)),
        table.weights,
        points(*_distinct(at, level)) if is_exact else None,
        None,
        _shares(table, column, *sizes),
        None,
    )
    return Columns._make(fields)


def _distinct(at: NDArray, level: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Return the distinct ends and their levels, and each end's number among them."""
    # Adjoining cells share an end, though arithmetic may have left its last digits unequal.
    places, number = np.unique(at, return_inverse=True)
    is_new = np.append(True, np.diff(places) > 1e-14 * np.abs(places[1:]))
    places, number = places[is_new], (is_new.cumsum() - 1)[number]
    codes, number = np.unique(level * len(places) + number, return_inverse=True)
    return places[codes % len(places)], codes // len(places), number


def _knots(
    ends: _Ends, weights: NDArray, bounds: NDArray, peak: tuple[float, float], count: int
) -> tuple[NDArray, NDArray, NDArray]:
    """Return the knots, their levels, and the two that each cell's span runs between."""
    at, level, is_open, _ = ends
    middle, is_atom = at.mean(axis=0), level[0] != level[1]
    is_narrow = knots.is_narrow(at[0], at[1], *peak)
    is_value = is_narrow & ~is_atom & ~is_open.any(axis=0)
    marks, numbers = np.where(is_value, middle, at).round(12), np.zeros(at.shape, int)
    found: list[tuple[NDArray, NDArray]] = []
    for k in np.unique(level):
        own, start = level == k, sum(len(x) for x, _ in found)
        used = own & (weights > 0)
        places, mass = tally(marks[used], np.broadcast_to(weights, at.shape)[used])
        most = max(int(count * mass.sum() / (2 * weights.sum())), knots.FEWEST_KNOTS)
        is_edge = np.isin(places, marks[used & ~is_value])
        chosen = np.unique(knots.choose(places, mass, is_edge, bounds, most))
        chosen = np.union1d(knots.moved_apart(chosen, *peak).clip(*bounds), marks[own & is_atom])
        # A wide cell takes the knots nearest to its ends, and any other the two around it.
        nearest = np.searchsorted((chosen[1:] + chosen[:-1]) / 2, marks)
        first = knots.holding(chosen, middle)
        around = np.array([first, np.minimum(first + 1, len(chosen) - 1)])
        is_wide = is_atom | (nearest[0] < nearest[1])
        numbers[own] = start + np.where(is_wide, nearest, around)[own]
        found.append((chosen, np.full(len(chosen), k)))
    places, levels = map(np.concatenate, zip(*found, strict=True))
    return places, levels, numbers


def _on_equal_knots(each: list[Columns]) -> list[Columns]:
    """Give the columns as many knots and spans each, and end the knots with the bounds."""
    count = padded_length(max(len(own.rough) for own in each) + 2, FEWEST_POINTS)
    spans = padded_length(max(own.knots.ends.shape[1] for own in each), count)
    found = []
    for own in each:
        points: Any = lengthened(own.knots, count, padded(own.knots.ends, [spans], None))
        points.at[-2:] = own.bounds.ends
        rough: Any = padded(own.rough, [count], None)
        found.append(own._replace(knots=points, rough=rough))
    return found


def _outline(table: Table, column: int, bounds: Bounds) -> Observations:
    used = ~np.isnan(table.values[:, column])
    ends = table.units[column].standardized(cells.cells(table, column))[:, used]
    lower, upper = np.where(np.isinf(ends), ends[::-1], ends)
    lower, upper, count, _ = merged(lower, upper, table.weights[used], ~used[used])
    order = np.argsort(lower + upper, kind="stable")
    *bins, count = pool_cells(lower[order], upper[order], count[order], OUTLINE_BINS)
    lower, upper = np.sort(bins, axis=0)
    return Observations(lower, upper, count, bounds=bounds)


def _shares(table: Table, column: int, steps: int, atoms: int) -> dict[str, NDArray]:
    found = {}
    if steps > 1:
        found["heaps"] = padded(np.log(table.units[column].shares or [1.0]), [steps], ABSENT)
    if atoms:
        found["atoms"] = padded(recorded.atoms(table, column).log_shares, [1 + atoms], ABSENT)
    return found
