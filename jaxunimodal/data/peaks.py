"""A check of the assumption that a column has one peak.

A density with two peaks falls and then rises again. So the check looks, on every scale, for a
stretch of the data that clearly thins out with one to its right that clearly thickens. It follows
the multiscale test of Dümbgen and Walther (2008), and does not use the fitted model.
"""

import math
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.data.prepare import Units
from jaxunimodal.data.tally import Tally

# Samples with one peak pass this less than 5% of the time; experiments/peaks.py measures how often.
THRESHOLD = 1.0
# More rows would find ripples too small to matter.
_MOST_ROWS = 2000
_FEWEST_INSIDE = 3
# Normal noise never adds a peak. This much, in units of the scale, hides heaping on round numbers.
_BLUR = 0.05
# The evidence is averaged over this many draws of that noise.
_REPEATS = 8


@cache
def _rate_table() -> tuple[NDArray, NDArray]:
    """Tabulate sqrt(2 I(mean)), where I is the large-deviation rate of a mean of uniforms."""
    tilt = np.geomspace(1e-3, 1e4, 500)
    mean = 1 / tilt - np.exp(-tilt) / -np.expm1(-tilt)
    rate = -tilt * mean - np.log(-np.expm1(-tilt) / tilt)
    return mean[::-1], np.sqrt(2 * np.maximum(rate, 0))[::-1]


@lru_cache(maxsize=8)
def _stretches(n: int) -> tuple[NDArray, NDArray]:
    """Return the first and last ranks of stretches of many lengths, which overlap closely."""
    lengths = np.unique(np.geomspace(_FEWEST_INSIDE + 1, n - 1, 40).astype(int))
    starts = [np.unique([*range(0, n - k, max(1, k // 8)), n - k - 1]) for k in lengths]
    ends = [start + k for start, k in zip(starts, lengths, strict=True)]
    return np.concatenate(starts), np.concatenate(ends)


def slopes(x: NDArray) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """Return the ends of stretches of sorted x, and the evidence that each falls and rises."""
    n = len(x)
    first, last = _stretches(n)
    inside, sums = last - first - 1, np.cumsum(x)
    # Where the density is flat, the points inside a stretch are uniform on it.
    mean = ((sums[last - 1] - sums[first]) / inside - x[first]) / (x[last] - x[first])
    z = (
        np.sign(0.5 - mean)
        * np.sqrt(inside)
        * np.interp(np.minimum(mean, 1 - mean), *_rate_table())
    )
    # Short stretches are many, so each must show more.
    handicap = np.sqrt(2 * np.log(math.e * n / (last - first)))
    return first, last, z - handicap, -z - handicap


def strongest_dip(column: Tally, units: Units) -> tuple[float, float]:
    """Return the evidence for a dip between two peaks, and roughly where it lies."""
    n = min(round(column.counts.sum()), _MOST_ROWS)
    if n < 2 * _FEWEST_INSIDE + 3 or len(column.values) < 2:
        return -math.inf, math.nan
    ranks = (np.arange(n) + 0.5) / n * column.counts.sum()
    row = np.searchsorted(np.cumsum(column.counts), ranks)
    # Tied values are spread over the gap to their neighbours, lest they pass for spikes.
    gaps = np.minimum(column.nearest_gaps(), max(units.scale / 2, units.step or 0))
    width = np.maximum(np.where(column.counts > 1, gaps, 0), units.step or 0)[row] / units.scale
    x = np.clip((column.values[row] - units.center) / units.scale, -1e9, 1e9)
    rng, shape = np.random.default_rng(0), (_REPEATS, n)
    noise = width * rng.uniform(-0.5, 0.5, shape) + np.hypot(_BLUR, width / 3) * rng.normal(
        size=shape
    )
    evidence, places = np.array([_dip(blurred) for blurred in np.sort(x + noise)]).T
    return float(evidence.mean()), float(units.center + units.scale * places[evidence.argmax()])


def _dip(x: NDArray) -> tuple[float, float]:
    first, last, falls, rises = slopes(x)
    fell_by, rises_from = np.full((2, len(x)), -np.inf)
    np.maximum.at(fell_by, last, falls)
    np.maximum.at(rises_from, first, rises)
    fell_by = np.maximum.accumulate(fell_by)
    rises_from = np.maximum.accumulate(rises_from[::-1])[::-1]
    # The two stretches may share the gap that lies between the peaks.
    evidence = np.minimum(fell_by[1:], rises_from[:-1])
    widest = np.argmax(np.where(evidence == evidence.max(), np.diff(x), -1))
    return evidence.max(), x[widest : widest + 2].mean()
