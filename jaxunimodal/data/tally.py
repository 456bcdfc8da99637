"""A column as distinct values with their counts, so that weights and repeats are one thing."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Tally(NamedTuple):
    values: NDArray[np.float64]
    counts: NDArray[np.float64]

    def quantile(self, q: NDArray | list[float] | float) -> NDArray[np.float64]:
        """Return what `numpy.quantile` would for the repeated values."""
        passed = np.cumsum(self.counts)
        rank = np.asarray(q) * max(passed[-1] - 1, 0)
        rows = passed.searchsorted([np.floor(rank), np.ceil(rank)], "right")
        low, high = self.values.take(rows, mode="clip")
        return low + (rank % 1) * (high - low)

    def densest_fifth(self) -> tuple[float, float]:
        """Return about where it starts, and its width, which is at least the smallest gap."""
        starts = np.linspace(0, 0.8, 9)
        low, high = self.quantile(np.stack([starts, starts + 0.2]))
        return low[np.argmin(high - low)], max((high - low).min(), self.nearest_gaps().min())

    def where(self, chosen: NDArray[np.bool_]) -> "Tally":
        return Tally(self.values[chosen], self.counts[chosen])

    def nearest_gaps(self) -> NDArray[np.float64]:
        gaps = np.concatenate([[np.inf], self.values[1:] - self.values[:-1], [np.inf]])
        return np.minimum(gaps[:-1], gaps[1:])


def tally(values: NDArray[np.float64], weights: NDArray[np.float64]) -> Tally:
    order = values.argsort()
    values = values[order]
    is_new = np.ones(len(values), bool)
    is_new[1:] = values[1:] != values[:-1]
    return Tally(values[is_new], np.bincount(is_new.cumsum() - 1, weights[order]).astype(float))
