"""Pooling a large sample into intervals, whose likelihood then costs the same at any size.

Rows come in rising order, and then any of count 0. Unless some are censored, they may be traced.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxunimodal import checks
from jaxunimodal.errors import InputError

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


def check_bins(bins: Any) -> Any:
    if isinstance(bins, str) and bins != "auto":
        raise InputError(f"bins must be 'auto', None or a number, but is {bins!r}.")
    return bins if isinstance(bins, str | None) else checks.whole("bins", bins, FEWEST_BINS)


def auto_bins(rows: int) -> int:
    """Return the default number of bins. More rows resolve finer features of the peak."""
    return 192 if rows <= 5000 else 384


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
    xp, used = lower.__array_namespace__(), (count > 0).sum()
    cuts = xp.append(first_rows((lower + upper) / 2, count, bins), used)
    before, after = (cuts - 1).clip(0, used - 1), cuts.clip(0, used - 1)
    # A bin that ended on its own outer values would be too short for its count. It ends half-way
    # to its neighbour, which for adjoining rounded cells is their own edge.
    between, merged = (upper[before] + lower[after]) / 2, xp.diff(cuts) > 1
    passed = xp.where(cuts > 0, xp.cumsum(count)[before], 0.0)
    starts = xp.where(merged, between[:-1], lower[after[:-1]])
    return starts, xp.where(merged, between[1:], upper[after[:-1]]), xp.diff(passed)


def pool(lower: NDArray, upper: NDArray, count: NDArray, censored: NDArray, bins: int) -> _Rows:
    """Merge distinct rows, sorted by their lower end, into at most `bins`."""
    parts = []
    for side in (-1, 1):
        if (own := censored == side).any():
            most = int(bins * _CENSORED_SHARE)
            parts.append(_pool_censored(lower[own], upper[own], count[own], side, most))
    if (own := censored == 0).any():
        left = bins - sum(len(part[2]) for part in parts)
        parts.append(pool_cells(lower[own], upper[own], count[own], left))
    lower, upper, count = (np.concatenate(x) for x in zip(*parts, strict=True))
    return lower[count > 0], upper[count > 0], count[count > 0]


def _pool_censored(lower: NDArray, upper: NDArray, count: NDArray, side: int, bins: int) -> _Rows:
    """Censor each group of rows at its mean limit, which is right to first order."""
    limits = lower if side > 0 else upper
    first = np.unique(first_rows(limits, count, bins).clip(max=len(count) - 1))
    total = np.add.reduceat(count, first)
    mean = np.add.reduceat(count * limits, first) / total
    return (mean, upper[first], total) if side > 0 else (lower[first], mean, total)
