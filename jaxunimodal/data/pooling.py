"""Pooling a large sample into intervals, whose likelihood then costs the same at any size."""

import numpy as np
from numpy.typing import NDArray

AUTO_ABOVE = 1000
FEWEST_BINS = 32
# This many of the farthest rows on each side stay as they are.
_OUTERMOST = 6
# The shares of the bins that are even in rank, thin out into the tails, and crowd the peak.
_EVEN, _TAILS, _PEAK = 0.45, 0.4, 0.15
# The peak's bins are finest over about this share of the values.
_PEAK_SHARE = 0.01
# Each side's censored rows get at most this share of the bins.
_CENSORED_SHARE = 1 / 4

_Rows = tuple[NDArray, NDArray, NDArray]


def auto_bins(rows: int) -> int:
    """Return the default number of bins. More rows resolve finer features of the peak."""
    return 192 if rows <= 5000 else 384


def pool(lower: NDArray, upper: NDArray, count: NDArray, censored: NDArray, bins: int) -> _Rows:
    """Merge distinct rows, sorted by their lower end, into at most `bins`."""
    parts = []
    for side in (-1, 1):
        if (own := censored == side).any():
            most = int(bins * _CENSORED_SHARE)
            parts.append(_pool_censored(lower[own], upper[own], count[own], side, most))
    if (own := censored == 0).any():
        left = bins - sum(len(part[2]) for part in parts)
        parts.append(_pool_cells(lower[own], upper[own], count[own], left))
    lower, upper, count = (np.concatenate(x) for x in zip(*parts, strict=True))
    return lower, upper, count


def _first_rows(values: NDArray, count: NDArray, bins: int) -> NDArray[np.intp]:
    """Return the first row of each bin, for sorted values."""
    outermost = min(_OUTERMOST, bins // 8)
    if len(values) <= bins:
        return np.arange(len(values))
    passed = np.cumsum(count)
    rank = ((passed - count / 2) / passed[-1])[outermost:-outermost]
    inner = values[outermost:-outermost]
    scales = (
        rank,
        np.log(rank / (1 - rank)),
        np.arcsinh((rank - _peak(inner, rank)) / _PEAK_SHARE),
    )
    shares = zip((_EVEN, _TAILS, _PEAK), scales, strict=True)
    place = sum(share * (t - t[0]) / (t[-1] - t[0]) for share, t in shares)
    first = np.searchsorted(place, np.arange(bins - 2 * outermost) / (bins - 2 * outermost))
    ends = np.arange(outermost)
    return np.unique(np.concatenate([ends, outermost + first, len(values) - 1 - ends]))


def _peak(values: NDArray, rank: NDArray) -> float:
    """Return the rank in the middle of the densest twentieth of the values."""
    starts = np.linspace(0, 0.95, 191)
    lengths = np.interp(starts + 0.05, rank, values) - np.interp(starts, rank, values)
    return starts[lengths.argmin()] + 0.025


def _pool_cells(lower: NDArray, upper: NDArray, count: NDArray, bins: int) -> _Rows:
    first = _first_rows((lower + upper) / 2, count, bins)
    last = np.append(first[1:], len(count)) - 1
    # A bin that ended on its own outer values would be too short for its count. It ends half-way
    # to its neighbour, which for adjoining rounded cells is their own edge.
    between = (upper[last[:-1]] + lower[first[1:]]) / 2
    merged = last > first
    starts = np.where(merged, np.append(lower[0], between), lower[first])
    ends = np.where(merged, np.append(between, upper[-1]), upper[last])
    return starts, ends, np.add.reduceat(count, first)


def _pool_censored(lower: NDArray, upper: NDArray, count: NDArray, side: int, bins: int) -> _Rows:
    """Censor each group of rows at its mean limit, which is right to first order."""
    limits = lower if side > 0 else upper
    first = _first_rows(limits, count, bins)
    total = np.add.reduceat(count, first)
    mean = np.add.reduceat(count * limits, first) / total
    return (mean, upper[first], total) if side > 0 else (lower[first], mean, total)
