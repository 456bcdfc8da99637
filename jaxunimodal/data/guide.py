"""A copy of one column's data on few distinct edges, from which HMC takes its forces.

Trajectories are accepted on the data itself, so nothing here can change the posterior.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.models.observations import LEAST_WIDTH, WIDE, Edges, Observations

# Ends are one edge if they differ by no more than this share of their size, or of the scale.
_SAME_EDGE = 1e-12
# Single precision tells two ends apart if they differ by this share of their size.
_RESOLVED = 2e-6
# A cell with so many rows, and this share of all, holds too much mass to cancel, however narrow.
_FULL_ROWS, _FULL_SHARE = 4, 0.005


def widened(data: Observations, peak: float, width: float) -> Observations:
    """Widen each cell in which a difference of tails would cancel, given the peak and its width."""

    def ends(
        lower: NDArray, upper: NDArray, is_full: NDArray | bool = False
    ) -> tuple[NDArray, NDArray]:
        near = np.clip(peak, lower, upper)
        least = np.where(is_full, 0, LEAST_WIDTH * (np.abs(near - peak) + width))
        least += _RESOLVED * np.abs(near)
        extra = np.maximum(least - (upper - lower), 0) / 2
        return lower - extra, upper + extra

    heaps: Any = data.heaps
    if heaps is not None:
        # A heap's cells are weighed against each other, so each keeps the mass of its own width.
        lower, upper = ends(heaps.lower, heaps.upper)
        own = np.where(heaps.upper > heaps.lower, heaps.upper - heaps.lower, 1.0)
        log_factor = heaps.log_factor + np.log(own / (upper - lower))
        heaps = heaps._replace(lower=lower, upper=upper, log_factor=log_factor)
    lower, upper, count = map(np.asarray, (data.lower, data.upper, data.count))
    is_full = (upper > lower) & (count >= max(_FULL_ROWS, _FULL_SHARE * count.sum()))
    lower, upper = ends(lower, upper, is_full)
    rest = {"bounds": data.bounds, "atoms": data.atoms, "windows": data.windows}
    return Observations.of(lower, upper, count, (WIDE,), heaps=heaps, **rest)


def find_edges(data: Observations) -> Edges:
    """Return the distinct ends of all of the data's cells, and which two each cell has."""
    cells = data.cells()
    ends = np.hstack([np.reshape(cells[name], (2, -1)) for name in sorted(cells)])
    points, number = np.unique(ends, return_inverse=True)
    size = np.abs(np.nan_to_num(points[1:], posinf=0)).clip(1)
    is_new = np.append(True, np.diff(points) > _SAME_EDGE * size)
    return Edges._make((points[is_new], (is_new.cumsum(dtype=np.int32) - 1)[number.reshape(2, -1)]))
