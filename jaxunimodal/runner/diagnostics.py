"""Rank-normalised split R-hat and bulk effective sample size.

These follow Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), as BlackJAX's do. They are
in NumPy because a run checks a longer array each time, and JAX would compile for each length.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

FEWEST_DRAWS = 4


def _halves(draws: NDArray) -> NDArray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, half : 2 * half]]).astype(float)


def _normal_scores(draws: NDArray) -> NDArray:
    _, inverse, counts = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[inverse].reshape(draws.shape)


def _undefined(draws: NDArray) -> bool:
    return draws.shape[1] < FEWEST_DRAWS or bool(np.isnan(draws).any())


def rhat(draws: NDArray) -> float:
    """Return R-hat of a (chain, draw) array: infinite if it is too short or nothing moved."""
    if _undefined(draws):
        return math.inf
    halves = _halves(draws)
    worst = 0.0
    for values in (halves, np.abs(halves - np.median(halves))):
        scores = _normal_scores(values)
        if not np.ptp(scores, axis=1).any():
            return math.inf
        ratio = scores.mean(axis=1).var(ddof=1) / scores.var(axis=1, ddof=1).mean()
        worst = max(worst, math.sqrt(ratio + 1 - 1 / scores.shape[1]))
    return worst


def ess(draws: NDArray) -> float:
    """Return the bulk ESS of a (chain, draw) array: zero if it is too short or nothing moved."""
    if _undefined(draws):
        return 0.0
    scores = _normal_scores(_halves(draws))
    if not np.ptp(scores, axis=1).any():
        return 0.0
    length = scores.shape[1]
    means = scores.mean(axis=1, keepdims=True)
    padded = 1 << (2 * length - 1).bit_length()
    power = (np.abs(np.fft.rfft(scores - means, padded)) ** 2).mean(axis=0)
    covariance = np.fft.irfft(power, padded)[:length] / length
    within = covariance[0] * length / (length - 1)
    correlation = 1 - (within - covariance) / (covariance[0] + means.var(ddof=1))
    correlation[0] = 1

    # Geyer's rule: sum pairs of lags while they stay positive, and make them fall.
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    kept = int(np.cumprod(pairs > 0).sum())
    time = 2 * np.minimum.accumulate(pairs[:kept]).sum() - 1
    if kept < len(pairs):
        time += max(correlation[2 * kept], 0)
    return scores.size / max(time, 1 / math.log10(scores.size))


def nested_rhat(draws: NDArray, superchains: int) -> float:
    """Return rank-normalised nested R-hat, where chain i began at start i modulo `superchains`.

    It compares groups of chains that began together, so it needs no long chain: one draw each is
    enough (Margossian, Hoffman, Sountsov, Riou-Durand, Vehtari and Gelman).
    """
    if np.isnan(draws).any():
        return math.inf
    whole = draws[: len(draws) // superchains * superchains]
    worst = 0.0
    for values in (whole, np.abs(whole - np.median(whole))):
        scores = _normal_scores(values).reshape(-1, superchains, draws.shape[1])
        within = scores.mean(axis=2).var(axis=0, ddof=1).mean()
        within += scores.var(axis=2, ddof=1).mean() if draws.shape[1] > 1 else 0
        if not np.ptp(scores, axis=(0, 2)).any():
            return math.inf
        worst = max(worst, math.sqrt(1 + scores.mean(axis=(0, 2)).var(ddof=1) / within))
    return worst


def ess_across_chains(draws: NDArray) -> float:
    """Return the bulk ESS of many chains of any length, from the spread of their means."""
    if np.isnan(draws).any() or not np.ptp(draws):
        return 0.0
    scores = _normal_scores(draws)
    most = scores.size * math.log10(scores.size)
    return min(len(scores) * scores.var() / max(scores.mean(axis=1).var(), 1e-300), most)
