"""The stretch of the line that each row's value stands for, in the data's units."""

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.data import heaps
from jaxunimodal.data.table import Table


def on_grids(table: Table, column: int) -> NDArray[np.bool_]:
    """Return (step, row): whether each reading could have been rounded to each step."""
    units = table.units[column]
    on = heaps.on_grids(table.values[:, column], units.spacings, units.origin)
    # An exact value never falls on a grid by chance.
    on[0] = units.step is not None or ~on[1:].any(axis=0)
    return on & table.is_reading(column) & ~table.is_at(column, units.atoms)


def _finest_widths(table: Table, column: int) -> NDArray[np.float64]:
    """Return the width of each value's cell under the finest step.

    An exact tie, or an exact value on a bound, would draw an unbounded spike. So where there is
    no grid, such a value gets a cell that reaches half-way to its nearest neighbour.
    """
    values, units = table.values[:, column], table.units[column]
    if units.step is not None:
        return np.full(len(values), units.step)
    loose = (values == table.bounds[column, 0]) | (values == table.bounds[column, 1])
    if units.loose_ties:
        readings = table.ordinary.readings(column)
        loose |= np.isin(values, readings.values[readings.counts > 1])
    widths = np.zeros(len(values))
    if (loose := loose & table.ordinary.is_reading(column)).any():
        everything = table.ordinary.tally(column)
        widths[loose] = everything.nearest_gaps()[np.searchsorted(everything.values, values[loose])]
    return widths


def widths(table: Table, column: int, step: int | None = None) -> NDArray[np.float64]:
    """Return each cell's width under the step of this number, or under the coarsest that it may."""
    units, found = table.units[column], _finest_widths(table, column)
    if units.coarser and step != 0:
        usable = on_grids(table, column)[1:] * np.array(units.coarser)[:, None]
        coarse = usable.max(axis=0) if step is None else usable[step - 1]
        found = np.where(coarse > 0, coarse, found)
    if units.atoms:
        found[table.is_at(column, units.atoms)] = 0
    if table.widths is not None:
        given = table.widths[:, column]
        found = np.select([np.isinf(given), given > 0], [0, given + units.class_gap], found)
    return found


def cells(table: Table, column: int, step: int | None = None) -> tuple[NDArray, NDArray]:
    """Return the ends of each value's cell. An empty cell spans the line."""
    values, codes = table.values[:, column], table.censored[:, column]
    half = widths(table, column, step) / 2
    low, high = table.bounds[column] if table.windows is None else windows(table)
    lower = np.maximum(np.where(codes < 0, -np.inf, values - half), low)
    upper = np.minimum(np.where(codes > 0, np.inf, values + half), high)
    return np.where(np.isnan(values), -np.inf, lower), np.where(np.isnan(values), np.inf, upper)


def windows(table: Table) -> tuple[NDArray, NDArray]:
    """Return the limits within which each row of one column had to lie, to be seen.

    They apply to a value as it was recorded, so they hold the whole cells of a rounded column.
    """
    assert table.windows is not None
    (low, high), step = table.windows.T, table.units[0].step
    if step is not None and len(grid := table.ordinary.readings(0).values):
        first = np.ceil((low - grid[0]) / step - 1e-3) - 0.5
        last = np.floor((high - grid[0]) / step + 1e-3) + 0.5
        is_rounded = True if table.widths is None else table.widths[:, 0] == 0
        low, high = np.where(is_rounded, grid[0] + step * np.array([first, last]), [low, high])
    return np.maximum(low, table.bounds[0, 0]), np.minimum(high, table.bounds[0, 1])


def atoms_in_windows(table: Table) -> NDArray[np.bool_]:
    """Return (atom, row): whether each row's window holds each point mass."""
    assert table.windows is not None
    at = np.array(table.units[0].atoms)[:, None]
    return (table.windows[:, 0] <= at) & (at <= table.windows[:, 1])


def spread(table: Table, column: int) -> tuple[NDArray, NDArray, NDArray]:
    """Return the middles, widths and weights of the density's closed cells, in rising order.

    A heaped value is shared among its steps, as a smooth density would share it.
    """
    own, units = table.ordinary, table.units[column]
    values, weights = own.values[:, column], own.weights[None] * 1.0
    each = [widths(own, column, k) for k in range(len(units.steps))]
    if units.coarser:
        odds = on_grids(own, column) * (units.shares * units.spacings)[:, None]
        odds[0, ~odds.any(axis=0)] = 1
        weights = weights * odds / odds.sum(axis=0)
    used = (weights > 0) & ~np.isnan(values) & (own.censored[:, column] == 0)
    middles = np.broadcast_to(values, used.shape)[used]
    order = np.argsort(middles, kind="stable")
    return middles[order], np.array(each)[used][order], weights[used][order]
