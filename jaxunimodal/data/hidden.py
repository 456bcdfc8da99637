"""Putting back, with no model, the values that censoring and truncation hid."""

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.data import cells
from jaxunimodal.data.table import Table

_ROUNDS = 100


def unhidden(table: Table, column: int, values: NDArray, counts: NDArray) -> NDArray:
    """Reweight the rising values that were seen, by Turnbull's self-consistent estimate.

    Each censored row is shared among the values in its cell, and each truncated one stands for
    more outside its window. The result sums to its effective sample size.
    """
    is_censored = (table.censored[:, column] != 0) & ~np.isnan(table.values[:, column])
    limits = [end[is_censored] for end in cells.cells(table, column)]
    masses = counts / counts.sum()

    def shared(lower: NDArray, upper: NDArray, weights: NDArray) -> tuple[NDArray, float]:
        """Return the sum of weight / mass over the stretches that hold each value, and over all."""
        first, last = values.searchsorted(lower), values.searchsorted(upper, "right")
        passed = np.append(0, np.cumsum(masses))
        each = np.where(last > first, weights / (passed[last] - passed[first]).clip(1e-12), 0)
        changes = (np.bincount(end, each, len(values) + 1) for end in (first, last))
        return np.cumsum(np.subtract(*changes))[:-1], each.sum()

    windows = None if table.windows is None else cells.windows(table)
    seen = table.weights * ~np.isnan(table.values[:, column])
    for _ in range(_ROUNDS):
        extra = shared(limits[0], limits[1], table.weights[is_censored])[0]
        if windows is not None:
            inside, total = shared(*windows, seen)
            extra = extra + total - inside
        masses = counts + masses * extra.clip(0)
        masses /= masses.sum()
    return masses / (masses @ (masses / counts))
