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
        low, high = (
            self.values[np.minimum(np.searchsorted(passed, r, "right"), len(passed) - 1)]
            for r in (np.floor(rank), np.ceil(rank))
        )
        return low + (rank % 1) * (high - low)

    def nearest_gaps(self) -> NDArray[np.float64]:
        gaps = np.diff(self.values, prepend=-np.inf, append=np.inf)
        return np.minimum(gaps[:-1], gaps[1:])


def tally(values: NDArray[np.float64], weights: NDArray[np.float64]) -> Tally:
    distinct, inverse = np.unique(values, return_inverse=True)
    return Tally(distinct, np.bincount(inverse, weights, len(distinct)).astype(float))
