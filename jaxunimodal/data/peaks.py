"""A check of the assumption that a column has one peak.

A density with two peaks falls and then rises again. So the check looks, on every scale, for a
stretch of the data that clearly thins out with one to its right that clearly thickens. It follows
the multiscale test of Dümbgen and Walther (2008), and does not use the fitted model.
"""

import math
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.data import cells
from jaxunimodal.data.hidden import unhidden
from jaxunimodal.data.table import Table
from jaxunimodal.data.tally import tally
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


def dips(table: Table) -> Iterator[tuple[int, float]]:
    """Yield each column that clearly has more than one peak, and roughly where it dips."""
    # Each further column is another chance of a false alarm.
    needed = THRESHOLD + 0.25 * math.log(len(table.names))
    # Noise about a point mass makes a peak of its own.
    for i in range(0 if table.is_noisy and table.units[0].atoms else len(table.names)):
        found, place = evidence(table, i, needed)
        if found > needed:
            yield i, place


def evidence(table: Table, column: int, needed: float = THRESHOLD) -> tuple[float, float]:
    """Return the evidence for a dip in a column's density, and roughly where it lies."""
    own, units = table.ordinary, table.units[column]
    if units.coarser or own.widths is not None or own.frequencies is not None:
        values, widths, counts = cells.spread(own, column)
    else:
        values, counts = own.readings(column)
        widths = np.full(len(values), units.step or 0.0)
    if len(values) < 2:
        return -math.inf, math.nan
    # Tied values are spread over the gap to their neighbours, lest they pass for spikes.
    distinct = tally(values, counts)
    gaps = np.minimum(distinct.nearest_gaps(), max(units.scale / 2, units.step or 0))
    widths = np.maximum(
        widths, (gaps * (distinct.counts > 1))[distinct.values.searchsorted(values)]
    )
    found = _strongest_dip(values, widths, counts, units)
    if found[0] > needed and (own.windows is not None or own.censored[:, column].any()):
        # Limits hide values, and so can make a dip in those that are seen.
        counts = unhidden(own, column, values, counts)
        return min(found, _strongest_dip(values, widths, counts, units))
    return found


def _strongest_dip(
    values: NDArray, widths: NDArray, counts: NDArray, units: Units
) -> tuple[float, float]:
    n = min(round(counts.sum()), _MOST_ROWS)
    if n < 2 * _FEWEST_INSIDE + 3:
        return -math.inf, math.nan
    row = np.searchsorted(np.cumsum(counts), (np.arange(n) + 0.5) / n * counts.sum())
    x = np.clip((values[row] - units.center) / units.scale, -1e9, 1e9)
    width = widths[row] / units.scale
    stretches = _stretches(n)
    for repeats in (_FIRST_REPEATS, _REPEATS):
        even, normal = stretches.noise[:, :repeats]
        blurred = np.sort(x + width * even + np.hypot(_BLUR, width / 3) * normal)
        by_gap = _dips(blurred, stretches)
        found = by_gap.max(axis=1)
        if found.sum() < repeats * THRESHOLD / 2:
            break
    x, at_most = blurred[found.argmax()], by_gap[found.argmax()] == found.max()
    widest = np.argmax((x[1:] - x[:-1]) * at_most)
    place = (x[widest] + x[widest + 1]) / 2
    return float(found.sum() / len(found)), float(units.center + units.scale * place)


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
