"""A table with known errors to `Observations`: its cells, and the pooling of many rows."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.data.noise import TINY, Estimates
from jaxunimodal.data.pooling import AUTO_ABOVE
from jaxunimodal.data.table import Table
from jaxunimodal.models.observations import Observations

# A cell is at most this share of its distance from the centre: for few rows, many, and bins=None.
_STEPS = 0.08, 0.06, 0.03
_FEWEST_EDGES, _EDGES_UNIT = 128, 64
# Rows are pooled with those whose errors are within this ratio, and values within so many errors.
_RATIO, _WIDTH = 1.5, 0.7
_CORNERS = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])[..., None]


def of_table(table: Table, atoms: Any, center: float, scale: float) -> Estimates:
    """Return a table's standardised rows, in an order that does not depend on theirs."""
    assert table.errors is not None
    rows = table.values[:, 0], table.errors, table.weights
    found = Estimates(*rows, np.array(atoms, float), table.bounds[0], table.mode)
    return found.some(np.lexsort(rows[::-1])).standardized(center, scale)


def to_observations(table: Table, bins: Any) -> tuple[Observations, int | None]:
    """Return the rows, and their number if they were pooled. A number of `bins` sets the cells."""
    rows = of_table(table, table.units[0].atoms, *table.center_and_scale)
    (unit, low, high), is_large = rows.spacing(), len(rows.values) > AUTO_ABOVE
    wanted = (high - low) / _STEPS[2 if bins is None else int(is_large)]
    size = max(_FEWEST_EDGES, _EDGES_UNIT * math.ceil(wanted / _EDGES_UNIT))
    size = bins + 3 if isinstance(bins, int) else size
    if is_large and bins is not None:
        rows = _pooled(rows, (high - low) / size * np.hypot(unit, rows.values))
    data = rows.observations(size, is_bounded=bool(np.isfinite(table.bounds).any()))
    return data, len(rows.values) if len(rows.values) < len(table.values) else None


def _pooled(rows: Estimates, cells: NDArray) -> Estimates:
    """Put four points in the place of each group of like rows, with their mean and covariance.

    The log likelihood is smooth within a group, so its sum changes only in the fourth order.
    `cells` are the widths at each row. Detail finer than those matters only beside a point mass.
    """
    to_atom = np.abs(rows.values[:, None] - rows.atoms).min(axis=1, initial=np.inf)
    detail = np.maximum(rows.errors, np.minimum(cells, to_atom / 8))
    kind = np.floor(np.log(detail) / math.log(_RATIO))
    place = np.floor(rows.values / (_WIDTH * _RATIO ** (kind + 0.5)))
    _, group, sizes = np.unique(kind + 1j * place, return_inverse=True, return_counts=True)
    totals, pair = np.bincount(group, rows.count), np.array(rows[:2])

    def mean(x: NDArray) -> NDArray:
        return np.bincount(group, rows.count * x) / totals

    centers = np.array([mean(x) for x in pair])
    dy, ds = pair - centers[:, group]
    sd = np.sqrt(mean(dy**2))
    along = np.divide(mean(dy * ds), sd, where=sd > 0, out=0 * sd)
    across = np.sqrt((mean(ds**2) - along**2).clip(0))
    least, most = np.full((2, len(sizes)), [[np.inf], [-np.inf]])
    np.minimum.at(least, group, rows.values)
    np.maximum.at(most, group, rows.values)
    points = (
        np.clip(centers[0] + _CORNERS[0] * sd, least, most),
        (centers[1] + _CORNERS[0] * along + _CORNERS[1] * across).clip(TINY),
        np.tile(totals / 4, (4, 1)),
    )
    is_full, kept = sizes > 4, rows.some(sizes[group] <= 4)
    y, errors, count = (np.append(a, b[:, is_full]) for a, b in zip(kept, points, strict=False))
    return Estimates(y, errors, count, *rows[3:])
