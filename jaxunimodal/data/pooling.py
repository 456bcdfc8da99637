"""Pooling a large sample into intervals, whose likelihood then costs the same at any size.

Rows come in rising order, and then any of count 0. Unless some are censored, they may be traced.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxunimodal import checks
from jaxunimodal.errors import InputError

AUTO_ABOVE, TABLE_ABOVE = 1000, 4000
FEWEST_BINS = 32
# A table's columns each have so many bins, to start from.
OUTLINE_BINS = 64
# A peak that is far narrower than the data's spread can perch on any one exact value, and each is a
# pit in which a chain stalls. Bins of at least so many values level those out.
_FEWEST_IN_A_BIN = 8
# This many of the farthest rows on each side stay as they are.
_OUTERMOST = 6
# The shares of the bins that are even in rank, thin out into the tails, and crowd the peak.
_EVEN, _TAILS, _PEAK = 0.45, 0.4, 0.15
# The peak's bins are finest over about this share of the values.
_PEAK_SHARE = 0.01
# Each side's censored rows get at most this share of the bins.
_CENSORED_SHARE = 1 / 4

# Rows are of the kind -1 or 1 if censored, of this one if their intervals may overlap, and of any
# other if their cells do not.
OVERLAPPING = 2
# Overlapping intervals are grouped by their middles, and then into so many by their widths.
_BY_WIDTH = 3
_FEWEST_OF_A_KIND = 16

_Rows = tuple[NDArray, NDArray, NDArray]


def check_bins(bins: Any) -> Any:
    if isinstance(bins, str) and bins != "auto":
        raise InputError(f"bins must be 'auto', None or a number, but is {bins!r}.")
    return bins if isinstance(bins, str | None) else checks.whole("bins", bins, FEWEST_BINS)


def auto_bins(rows: int) -> int:
    """Return the default number of bins. More rows resolve finer features of the peak."""
    return 192 if rows <= 5000 else 384


def table_bins(columns: int) -> int:
    """Return the default number for a table. Its Gram matrices grow as the square of all bins."""
    return 16 * min(max(256 // columns, 5), 12) - 2


def coarse_bins(rows: float) -> int:
    """Return the most bins for a column with a sharp peak."""
    return 40 if rows <= AUTO_ABOVE else 80


def first_rows(values: Any, count: Any, bins: int) -> Any:
    """Return the first row of each bin. A bin is empty if the next has the same."""
    xp, outermost = values.__array_namespace__(), min(_OUTERMOST, bins // 8)
    used, passed, inner = (count > 0).sum(), xp.cumsum(count), bins - 2 * outermost
    last = (used - 1 - outermost).clip(0)
    row = xp.minimum(xp.arange(len(count)).clip(outermost), last)
    below, above = (passed - count / 2)[row], (passed[-1] - passed + count / 2)[row]
    rank = below / passed[-1]
    peak = xp.arcsinh((rank - _peak(values[row], rank)) / _PEAK_SHARE)
    shares = zip((_EVEN, _TAILS, _PEAK), (rank, xp.log(below / above), peak), strict=True)
    place = sum(share * (t - t[0]) / (t[-1] - t[0] + 1e-30) for share, t in shares)
    middle = xp.searchsorted(place, xp.linspace(0.0, 1.0, inner, endpoint=False))
    middle = middle.astype(last.dtype).clip(outermost, last)
    ends = xp.arange(outermost)
    first = xp.concatenate([ends, middle, last + 1 + ends])
    return xp.where(used > bins, first, xp.minimum(xp.arange(bins), used))


def _peak(values: Any, rank: Any) -> Any:
    """Return the rank in the middle of the densest twentieth of the values."""
    xp = values.__array_namespace__()
    starts = xp.linspace(0.0, 0.95, 191)
    lengths = xp.interp(starts + 0.05, rank, values) - xp.interp(starts, rank, values)
    return starts[lengths.argmin()] + 0.025


def pool_cells(lower: Any, upper: Any, count: Any, bins: int) -> tuple[Any, Any, Any]:
    """Return the ends and the counts of `bins` intervals, of which some may be empty."""
    return _cut(lower, upper, count, first_rows((lower + upper) / 2, count, bins))


def _pool_coarsely(lower: NDArray, upper: NDArray, count: NDArray, bins: int) -> _Rows:
    """Give the bins equal counts, but for a long tail, where they halve down to one row."""
    passed = np.cumsum(count) - count
    each = max(count.sum() / bins, min(_FEWEST_IN_A_BIN, count.sum() / 8))
    ranks = np.linspace(0, count.sum(), round(count.sum() / each) + 1)
    widths = np.diff(np.interp(ranks, passed, lower))
    halves = 2.0 ** np.arange(np.ceil(np.log2(max(each, 1))))
    is_long = widths[[0, -1]] > np.median(widths)
    ranks = np.concatenate([ranks, halves * is_long[0], count.sum() - halves * is_long[1]])
    first = np.unique(np.searchsorted(passed, ranks - 1e-9))
    lower, upper, count = _cut(lower, upper, count, first[first < len(count)])
    # A short end's bin reaches as far again, lest its outermost value pass for the density's edge.
    lower[0] -= (upper[0] - lower[0]) * (not is_long[0])
    upper[-1] += (upper[-1] - lower[-1]) * (not is_long[1])
    return lower, upper, count


def _cut(lower: Any, upper: Any, count: Any, first: Any) -> tuple[Any, Any, Any]:
    xp, used = lower.__array_namespace__(), (count > 0).sum()
    cuts = xp.append(first, used)
    before, after = (cuts - 1).clip(0, used - 1), cuts.clip(0, used - 1)
    # A bin that ended on its own outer values would be too short for its count. It ends half-way
    # to its neighbour, which for adjoining rounded cells is their own edge.
    between, merged = (upper[before] + lower[after]) / 2, xp.diff(cuts) > 1
    passed = xp.where(cuts > 0, xp.cumsum(count)[before], 0.0)
    starts = xp.where(merged, between[:-1], lower[after[:-1]])
    return starts, xp.where(merged, between[1:], upper[after[:-1]]), xp.diff(passed)


def merged(lower: NDArray, upper: NDArray, count: NDArray, kinds: NDArray) -> tuple[NDArray, ...]:
    """Sort rows by their ends, and merge those that are the same."""
    is_simple = not kinds.any() and np.array_equal(lower, upper)
    order = np.argsort(lower) if is_simple else np.lexsort((kinds, upper, lower))
    lower, upper, kinds = lower[order], upper[order], kinds[order]
    is_new = np.ones(len(order), bool)
    is_new[1:] = (lower[1:] != lower[:-1]) | (upper[1:] != upper[:-1]) | (kinds[1:] != kinds[:-1])
    first = np.flatnonzero(is_new)
    return lower[first], upper[first], np.add.reduceat(count[order], first), kinds[first]


def pool(
    lower: NDArray,
    upper: NDArray,
    count: NDArray,
    kinds: NDArray,
    bins: int,
    *,
    coarse: bool = False,
) -> _Rows:
    """Merge distinct rows, sorted by their lower end, into about `bins`. Each kind stays apart."""
    parts = []
    for side in (-1, 1):
        if (own := kinds == side).any():
            most = int(bins * _CENSORED_SHARE)
            parts.append(_pool_censored(lower[own], upper[own], count[own], side, most))
    left, closed = bins - sum(len(part[2]) for part in parts), np.abs(kinds) != 1
    for kind in np.unique(kinds[closed]):
        own = kinds == kind
        most = max(round(left * own.sum() / closed.sum()), _FEWEST_OF_A_KIND)
        method = _pool_coarsely if coarse else pool_cells
        method = _pool_overlapping if kind == OVERLAPPING else method
        parts.append(method(lower[own], upper[own], count[own], most))
    lower, upper, count = (np.concatenate(x) for x in zip(*parts, strict=True))
    return lower[count > 0], upper[count > 0], count[count > 0]


def pool_limits(
    lower: NDArray, upper: NDArray, count: NDArray, labels: NDArray, *, bins: int
) -> tuple[NDArray, ...]:
    """Group windows that have the same label and the same open ends, at their mean limits."""
    kinds, parts = 4 * labels + 2 * np.isinf(lower) + np.isinf(upper), []
    for kind in np.unique(kinds):
        own = np.flatnonzero(kinds == kind)
        most = max(round(bins * len(own) / len(kinds)), _FEWEST_OF_A_KIND)
        low, high = (np.nan_to_num(end[own], posinf=0, neginf=0) for end in (lower, upper))
        # A limit that all share is as good as an open end.
        by_width = _BY_WIDTH if np.ptp(low) and np.ptp(high) else 1
        group = _groups(low + high, high - low, count[own], most, by_width)
        total = np.bincount(group, count[own])
        ends = (np.bincount(group, count[own] * end[own]) / total for end in (lower, upper))
        parts.append((*ends, total, np.full(len(total), kind // 4)))
    return tuple(np.concatenate(x) for x in zip(*parts, strict=True))


def _groups(places: NDArray, widths: NDArray, count: NDArray, bins: int, by_width: int) -> NDArray:
    """Number at most `bins` groups of rows, which are alike in their place and in their width."""
    if len(count) <= bins:
        return np.arange(len(count))
    order, band = np.argsort(places), np.empty(len(count), int)
    first = first_rows(places[order], count[order], bins // by_width)
    band[order] = np.searchsorted(first, np.arange(len(count)), "right")
    order, sizes = np.lexsort((widths, band)), np.bincount(band)
    rank = np.argsort(order) - (np.cumsum(sizes) - sizes)[band]
    return np.unique(band * by_width + rank * by_width // sizes[band], return_inverse=True)[1]


def _pool_overlapping(lower: NDArray, upper: NDArray, count: NDArray, bins: int) -> _Rows:
    """Give each group the interval that has its mean and its variance, were its rows uniform."""
    middles, widths = (lower + upper) / 2, upper - lower
    group = _groups(middles, widths, count, bins, _BY_WIDTH)
    total = np.bincount(group, count)
    middle = np.bincount(group, count * middles) / total
    squares = np.bincount(group, count * (widths**2 + 12 * (middles - middle[group]) ** 2))
    half = np.sqrt(squares / total) / 2
    return np.maximum(middle - half, lower.min()), np.minimum(middle + half, upper.max()), total


def _pool_censored(lower: NDArray, upper: NDArray, count: NDArray, side: int, bins: int) -> _Rows:
    """Censor each group of rows at its mean limit, which is right to first order."""
    limits = lower if side > 0 else upper
    first = np.unique(first_rows(limits, count, bins).clip(max=len(count) - 1))
    total = np.add.reduceat(count, first)
    mean = np.add.reduceat(count * limits, first) / total
    return (mean, upper[first], total) if side > 0 else (lower[first], mean, total)
