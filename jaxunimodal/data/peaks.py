"""A check of the assumption that a column has one peak.

A density with two peaks falls and then rises again. So the check looks, on every scale, for a
stretch of the data that clearly thins out with one to its right that clearly thickens. It follows
the multiscale test of Dümbgen and Walther (2008), and does not use the fitted model.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.data.tally import Tally
from jaxunimodal.data.units import Units

# Samples with one peak pass this less than 5% of the time; experiments/peaks.py measures how often.
THRESHOLD = 1.0
# More rows would find ripples too small to matter.
_MOST_ROWS = 2000
_FEWEST_INSIDE = 3
# Normal noise never adds a peak. This much, in units of the scale, hides heaping on round numbers.
_BLUR = 0.05
# The evidence is averaged over this many draws of that noise, unless the first few show it to be
# under half of the threshold.
_REPEATS, _FIRST_REPEATS = 8, 2
_MEANS = 2**14


@cache
def _rate_table() -> NDArray:
    """Tabulate sqrt(2 I(mean)), where I is the large-deviation rate of a mean of uniforms.

    The means are evenly spaced from 0 to 1, and those above a half get a minus sign.
    """
    tilt = np.geomspace(1e4, 1e-3, 500)
    mean = 1 / tilt - np.exp(-tilt) / -np.expm1(-tilt)
    rate = -tilt * mean - np.log(-np.expm1(-tilt) / tilt)
    lower = np.interp((np.arange(_MEANS // 2) + 0.5) / _MEANS, mean, np.sqrt(2 * rate.clip(0)))
    return np.concatenate([lower, -lower[::-1]]).astype(np.float32)


class _Stretches(NamedTuple):
    """Stretches of many lengths, which overlap closely, by their first and last ranks.

    They are in the order of their last ranks, and `by_first` puts them in the falling order of
    their first. For each gap between ranks, so many stretches lie `before` and `after` it.
    """

    first: NDArray
    last: NDArray
    handicap: NDArray
    by_first: NDArray
    before: NDArray
    after: NDArray
    noise: NDArray


@lru_cache(maxsize=128)
def _stretches(n: int) -> _Stretches:
    lengths = np.unique(np.geomspace(_FEWEST_INSIDE + 1, n - 1, 40).astype(int))
    starts = [np.append(np.arange(0, n - k - 1, max(1, k // 8)), n - k - 1) for k in lengths]
    first = np.concatenate(starts)
    last = first + lengths.repeat([len(own) for own in starts])
    first, last = first[last.argsort()], np.sort(last)
    # Short stretches are many, so each must show more.
    handicap = np.sqrt(2 * np.log(math.e * n / (last - first))).astype(np.float32)
    # The two stretches may share the gap that lies between the peaks.
    before = np.searchsorted(last, np.arange(1, n), "right")
    after = len(first) - np.searchsorted(np.sort(first), np.arange(n - 1))
    rng, shape = np.random.default_rng(0), (_REPEATS, n)
    noise = np.stack([rng.uniform(-0.5, 0.5, shape), rng.normal(size=shape)])
    return _Stretches(first, last, handicap, first.argsort()[::-1], before, after, noise)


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
    stretches = _stretches(n)
    for repeats in (_FIRST_REPEATS, _REPEATS):
        even, normal = stretches.noise[:, :repeats]
        blurred = np.sort(x + width * even + np.hypot(_BLUR, width / 3) * normal)
        by_gap = _dips(blurred, stretches)
        evidence = by_gap.max(axis=1)
        if evidence.sum() < repeats * THRESHOLD / 2:
            break
    x, at_most = blurred[evidence.argmax()], by_gap[evidence.argmax()] == evidence.max()
    widest = np.argmax((x[1:] - x[:-1]) * at_most)
    place = (x[widest] + x[widest + 1]) / 2
    return float(evidence.sum() / len(evidence)), float(units.center + units.scale * place)


def _dips(x: NDArray, stretches: _Stretches) -> NDArray:
    """Return the evidence for a dip in each gap of (repeat, rank) sorted values."""
    first, last, handicap, by_first, before, after, _ = stretches
    inside, sums, start = last - first - 1.0, x.cumsum(axis=1), x.take(first, axis=1)
    total = sums.take(last - 1, axis=1) - sums.take(first, axis=1)
    # Where the density is flat, the points inside a stretch are uniform on it.
    mean = (total / inside - start) / (x.take(last, axis=1) - start)
    z = _rate_table().take((mean * _MEANS).astype(np.intp), mode="clip") * np.sqrt(inside)
    best = np.full((2, len(z), 1 + len(first)), -np.inf)
    best[0, :, 1:], best[1, :, 1:] = z - handicap, (-z - handicap).take(by_first, axis=1)
    fell, rises = np.fmax.accumulate(best, axis=2)
    return np.minimum(fell.take(before, axis=1), rises.take(after, axis=1))
