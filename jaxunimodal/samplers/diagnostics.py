"""Rank-normalised R-hat and effective sample sizes, of (chain, draw) arrays.

They follow Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Each function takes a NumPy
array or a traced one, and works in that library: a run on the host checks a longer array each time,
and JAX would compile for each length.
"""

import math
import operator
from functools import cache, reduce
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray
from scipy import special

MOST_RHAT, LEAST_ESS = 1.01, 400
# Divergences matter if more than this share of the draws end a run of so many.
_MOST_IN_RUNS, _RUN = 0.01, 5
FEWEST_DRAWS = 4
# From this many chains, each group of chains shares a start, and R-hat is nested.
MANY_CHAINS = 128
# A group is stuck if its normal scores have less variance than this, or a mean farther from zero.
# Sixteen independent draws do either less than once in 100,000 times.
_LEAST_VARIANCE, _FARTHEST_MEAN = 0.1, 1.5
_TINY = 1e-30
# So many draws, with the arrays made from them, stay in a core's cache.
_IN_CACHE = 2**14

# A NumPy array or a JAX array.
Values = Any


class Diagnosis(NamedTuple):
    rhat: Values
    ess: Values

    def passes(self, min_ess: float = LEAST_ESS) -> Values:
        return ((self.rhat <= MOST_RHAT) & (self.ess >= min_ess)).all()


def diagnose(draws: Values, groups: NDArray | None = None) -> Diagnosis:
    """Return R-hat and the bulk ESS. With `groups`, which numbers each chain's, they are nested.

    R-hat is infinite if the draws are too few or not finite, or if any chain is `stuck`. The ESS is
    zero if they are too few, not finite, or all stuck. Without `groups`, a NumPy array may have
    leading axes, which spares a study most of Python's overhead.
    """
    xp, batch = draws.__array_namespace__(), draws.shape[:-2]
    if draws.shape[-1] < FEWEST_DRAWS:
        return Diagnosis(xp.full(batch, math.inf)[()], xp.zeros(batch)[()])
    series = _halves(draws) if groups is None else draws
    scores, ordered = _normal_scores(series)
    # Distances from the median, less a constant. The middle two then tie in any units.
    size = ordered.shape[-1]
    low, high = (ordered[..., i, None, None] for i in ((size - 1) // 2, size // 2))
    folded, _ = _normal_scores(xp.maximum(series - high, low - series))
    if groups is None:
        rhat, ess = xp.maximum(_split_rhat(scores), _split_rhat(folded)), _ess(scores)
    else:
        rhat = _nested_rhat(xp.stack([scores, folded])[:, _members(groups)])
        ess = _ess_across_chains(scores)
    finite, idle = xp.isfinite(draws).all(axis=(-2, -1)), stuck(draws, groups)
    rhat = xp.where(finite & ~idle.any(axis=-1), rhat, math.inf)
    return Diagnosis(rhat[()], xp.where(finite & ~idle.all(axis=-1), ess, 0.0)[()])


def diagnose_each(draws: Values, groups: NDArray | None = None) -> Diagnosis:
    """Diagnose every entry of a (chain, draw, ...) array."""
    xp = draws.__array_namespace__()
    if draws.ndim == 2:
        return diagnose(draws, groups)
    series = xp.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)
    found: Any
    if xp is not np:
        found = jax.vmap(lambda one: diagnose(one, groups))(series)
    elif groups is not None:
        found = np.transpose([diagnose(one, groups) for one in series])
    else:
        pieces = np.array_split(series, min(len(series), math.ceil(series.size / _IN_CACHE)))
        found = np.hstack([diagnose(np.ascontiguousarray(some)) for some in pieces])
    return Diagnosis(*(x.reshape(draws.shape[2:]) for x in found))


def judged(modes: Values, logdensity: Values, bounds: Values) -> Values:
    """Return what to diagnose for (chain, draw, ...) modes, which have (..., 2) bounds.

    A mode that is on a bound in every draw says nothing of mixing, so the log density stands in.
    """
    xp = modes.__array_namespace__()
    rests = (modes[..., None] == bounds[None, None]).all(axis=(0, 1)).any(axis=-1)
    stand_in = logdensity.reshape(*modes.shape[:2], *[1] * rests.ndim).astype(modes.dtype)
    return xp.where(rests[None, None], stand_in, modes)


def keeps_diverging(diverging: Values) -> Values:
    """Say whether (chain, draw) divergences matter.

    A divergent move is refused, so scattered ones cost only time. A run of them marks a region
    where most moves diverge, which the chains can hardly enter or leave.
    """
    starts = diverging.shape[1] - _RUN + 1
    runs = reduce(operator.and_, (diverging[:, i : i + max(starts, 0)] for i in range(_RUN)))
    return runs.sum() > int(_MOST_IN_RUNS * diverging.size)


def tail_ess(draws: NDArray, groups: NDArray | None = None) -> float:
    """Return the lesser ESS of the 5% and the 95% quantile."""
    if draws.shape[1] < FEWEST_DRAWS or not np.isfinite(draws).all():
        return 0.0
    low, high = np.quantile(draws, [0.05, 0.95])
    # With an atom at the top, every draw is at or below the upper quantile.
    sides = (draws <= low, draws <= high if high < draws.max() else draws < high)
    if groups is not None:
        return float(min(_ess_across_chains(side * 1.0) for side in sides))
    return float(min(_ess(_halves(side * 1.0)) if np.ptp(side * 1) else 0 for side in sides))


def stuck(draws: Values, groups: NDArray | None = None) -> Values:
    """Mark the chains that never move, and those of a group that keeps apart or hardly spreads.

    R-hat averages over chains, so among many it would miss these. A mode can rest on a bound, so a
    chain may stay at the least or the greatest value that moving chains reach.
    """
    xp = draws.__array_namespace__()
    low, high = draws.min(axis=-1), draws.max(axis=-1)
    moves = low < high
    least = low.min(axis=-1, where=moves, initial=math.inf, keepdims=True)
    most = high.max(axis=-1, where=moves, initial=-math.inf, keepdims=True)
    on_edge = (low == least) | (high == most)
    found = ~moves & ~on_edge
    if groups is None:
        return found
    members = _members(groups)
    scores = _normal_scores(draws)[0][members]
    odd = (scores.var(axis=(1, 2)) < _LEAST_VARIANCE * scores.var()) | (
        abs(scores.mean(axis=(1, 2))) > _FARTHEST_MEAN
    )
    # An edge is an atom if several groups reach it.
    ends = [(end == edge)[members].any(axis=1) for end, edge in ((low, least), (high, most))]
    for reaches in ends:
        odd &= ~(reaches & (reaches.sum() > 1))
    row = np.full(len(draws), len(members))
    row[members] = np.arange(len(members))[:, None]
    return found | xp.append(odd, False)[row]


def _members(groups: NDArray) -> NDArray:
    """Return (group, member) numbers of chains, without a last group that is short."""
    order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups)
    size = int(np.median(sizes))
    return order[(np.cumsum(sizes) - sizes)[sizes >= size, None] + np.arange(size)]


def _halves(draws: Values) -> Values:
    *batch, chains, length = draws.shape
    return draws[..., : length // 2 * 2].reshape(*batch, 2 * chains, length // 2)


@cache
def _small_score_table(size: int) -> NDArray:
    return _score_table(size)


def _score_table(size: int) -> NDArray:
    """Return the normal score of each rank from 1 to `size`, in steps of a half."""
    return special.ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))


def _normal_scores(draws: Values) -> tuple[Values, Values]:
    """Return the normal scores of the ranks, which ties share, and the sorted values."""
    xp, flat = draws.__array_namespace__(), draws.reshape(*draws.shape[:-2], -1)
    size = flat.shape[-1]
    if xp is not np:
        ordered = xp.sort(flat)
        twice = xp.searchsorted(ordered, flat) + xp.searchsorted(ordered, flat, side="right") + 1
        level = (twice.astype(flat.dtype) / 2 - 3 / 8) / (size + 1 / 4)
        level = xp.minimum(level, 1 - xp.finfo(flat.dtype).eps)
        return jax.scipy.special.ndtri(level).reshape(draws.shape), ordered
    order = (flat.argsort().reshape(-1, size) + np.arange(0, flat.size, size)[:, None]).ravel()
    ordered, is_new = flat.take(order), np.ones(flat.size + 1, bool)
    is_new[1:-1], is_new[::size] = ordered[1:] != ordered[:-1], True
    first = is_new.nonzero()[0]
    ties, scores = first[1:] - first[:-1], np.empty(flat.size)
    table = (_small_score_table if size <= _IN_CACHE else _score_table)(size)
    scores[order] = table[2 * (first[:-1] % size) + ties - 1].repeat(ties)
    return scores.reshape(draws.shape), ordered.reshape(flat.shape)


def _split_rhat(scores: Values) -> Values:
    """Scores have a mean near zero, so that sums of their squares lose no digits."""
    (chains, length), sums = scores.shape[-2:], scores.sum(axis=-1)
    among = (sums * sums).sum(axis=-1) / length
    within = abs((scores * scores).sum(axis=(-2, -1)) - among) / (chains * (length - 1))
    between = abs(among - sums.sum(axis=-1) ** 2 / (chains * length)) / (length * (chains - 1))
    return (between / (within + _TINY) + 1 - 1 / length) ** 0.5


def _nested_rhat(scores: Values) -> Values:
    """Return the highest nested R-hat of (kind, group, member, draw) scores.

    It compares groups of chains that began together, so the chains may be short (Margossian,
    Hoffman, Sountsov, Riou-Durand, Vehtari and Gelman). The variance that the groups' means have by
    chance alone is taken off, as their threshold does, so that 1.01 suits groups of any size.
    """
    means = scores.mean(axis=3)
    among_members = means.var(axis=2, ddof=1).mean(axis=1)
    within = among_members + scores.var(axis=3, ddof=1).mean(axis=(1, 2))
    between = means.mean(axis=2).var(axis=1, ddof=1) - among_members / scores.shape[2]
    return (1 + (between / (within + _TINY)).max().clip(0)) ** 0.5


def _ess(series: Values) -> Values:
    xp, (chains, length) = series.__array_namespace__(), series.shape[-2:]
    means = series.mean(axis=-1, keepdims=True)
    padded = 1 << (2 * length - 1).bit_length()
    spectrum = xp.fft.rfft(series - means, padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=-2)
    covariance = xp.fft.irfft(power, padded)[..., :length] / length
    variance, between = covariance[..., :1], means.var(axis=-2, ddof=1)
    within = variance * length / (length - 1)
    correlation = 1 - (within - covariance) / (variance + between + _TINY)
    correlation = xp.where(xp.arange(length) == 0, 1.0, correlation)

    # Geyer's rule: sum pairs of lags while they stay positive, and make them fall.
    even, odd = correlation[..., : length - 1 : 2], correlation[..., 1::2]
    pairs = np.minimum.accumulate(even + odd, -1) if xp is np else jax.lax.cummin(even + odd)
    last = xp.take_along_axis(even, (pairs <= 0).argmax(axis=-1, keepdims=True), -1)[..., 0]
    last = xp.where(pairs[..., -1] > 0, 0.0, xp.maximum(last, 0))
    time, size = 2 * xp.maximum(pairs, 0).sum(axis=-1) - 1 + last, chains * length
    return size / xp.maximum(time, 1 / math.log10(size))


def _ess_across_chains(series: Values) -> Values:
    """Return the ESS of many chains of any length, from the spread of their means."""
    found = len(series) * series.var() / (series.mean(axis=1).var() + _TINY)
    return found.clip(0, series.size * math.log10(series.size))
