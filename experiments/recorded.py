"""Samples as people record them, each with the law that it came from."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

AGES, HEIGHTS = stats.gamma(9, scale=4.1), stats.norm(43, 12)
DEPTHS, SHARES, LIVES = stats.gamma(3, scale=5), stats.beta(6, 3), stats.weibull_min(2.5, scale=10)
SIZES = stats.lognorm(3)
POSITIVE = {"bounds": (0, None)}


class Kind(NamedTuple):
    """`record` takes a generator and a size, and gives the arguments of `fit` that vary by set."""

    record: Callable[[np.random.Generator, int], dict[str, Any]]
    mode: float
    median: float
    options: dict[str, Any] | None = None


def to_steps(y, rng, steps, shares):
    step = rng.choice(steps, len(y), p=shares)
    return np.round(np.round(y / step) * step, 9)


def heaped(law, steps, shares):
    return lambda rng, n: {"data": to_steps(law.rvs(n, rng), rng, steps, shares)}


def fractions(rng, n):
    trials = rng.integers(5, 31, n)
    return {"data": (np.round(SHARES.rvs(n, rng) * trials) / trials).round(6)}


def zeros(rng, n):
    return {"data": DEPTHS.rvs(n, rng) * (rng.random(n) > 0.3)}


def dry_days(rng, n):
    return {"data": rng.exponential(5, n).round(1) * (rng.random(n) > 0.3)}


def capped(rng, n):
    return {"data": np.where(rng.random(n) < 0.15, 1.0, SHARES.rvs(n, rng).round(2))}


def wild(rng, n):
    """The last two values are -999 and a value that lost its decimal point, or one of these."""
    y = DEPTHS.rvs(n, rng).round(1)
    extra = [[-999], [999, 9999], [-999, 100 * y[0]], [-99, -999]][rng.integers(4)]
    return {"data": np.append(y, extra)}


def inspected(rng, n):
    """Each value is known to lie between two visits of its own."""
    y, visits = DEPTHS.rvs(n, rng), np.cumsum(rng.uniform(1, 9, (n, 8)), axis=1)
    edges = np.column_stack([np.zeros(n), visits, np.full(n, np.inf)])
    before = (edges < y[:, None]).sum(axis=1) - 1
    return {"data": edges[np.arange(n), before], "upper": edges[np.arange(n), before + 1]}


def classes(rng, n):
    edges = np.array([0, 5, 10, 15, 20, 30, 50, np.inf])
    counts = np.histogram(DEPTHS.rvs(n, rng), edges)[0]
    return {"data": edges[:-1], "upper": edges[1:], "weights": counts}


def below_limits(rng, n):
    y, limit = DEPTHS.rvs(n, rng), rng.choice([4.0, 9.0], n)
    return {"data": np.where(y < limit, -np.inf, y), "upper": np.maximum(y, limit)}


def delayed_entry(rng, n):
    life, entry = LIVES.rvs(4 * n, rng), rng.uniform(0, 8, 4 * n)
    seen = np.flatnonzero(life > entry)[:n]
    life, entry, end = life[seen], entry[seen], entry[seen] + rng.uniform(2, 14, n)
    return {"data": np.minimum(life, end), "censored": life > end, "truncated": (entry, None)}


def windowed(rng, n):
    y, low = DEPTHS.rvs(6 * n, rng), rng.uniform(-5, 15, 6 * n)
    seen = np.flatnonzero((low < y) & (y < low + 25))[:n]
    return {"data": y[seen], "truncated": (low[seen], low[seen] + 25)}


def above_a_limit(rng, n):
    return {"data": DEPTHS.ppf(rng.uniform(DEPTHS.cdf(5), 1, n)), "truncated": (5, None)}


def surveyed(rng, n):
    """Large values are up to four times as likely to be sampled as small ones."""
    y = DEPTHS.rvs(5 * n, rng)
    chance = 0.25 + 0.75 * DEPTHS.cdf(y)
    seen = np.flatnonzero(rng.random(len(y)) < chance)[:n]
    return {"data": y[seen].round(1), "sampling_weights": 100 / chance[seen]}


def decades(rng, n):
    return {"data": SIZES.rvs(n, rng)}


def mostly_fives(rng, n):
    return {"data": np.append(np.full(n - 3 * n // 20, 5.0), rng.integers(2, 9, 3 * n // 20))}


def clean(rng, n):
    return {"data": DEPTHS.rvs(n, rng)}


_DEPTH, _SHARE = (10.0, DEPTHS.median()), (5 / 7, SHARES.median())
KINDS = {
    "clean": Kind(clean, *_DEPTH),
    "heaped gamma": Kind(heaped(AGES, [1, 10], [0.7, 0.3]), 32.8, AGES.median()),
    "heaped normal": Kind(heaped(HEIGHTS, [1, 5, 10], [0.5, 0.25, 0.25]), 43, 43),
    "two precisions": Kind(heaped(stats.norm(20.4, 2), [0.01, 1], [0.3, 0.7]), 20.4, 20.4),
    "fractions": Kind(fractions, *_SHARE, {"bounds": (0, 1)}),
    "zeros": Kind(zeros, 10, DEPTHS.ppf(2 / 7), POSITIVE),
    "dry days": Kind(dry_days, 0, -5 * np.log(5 / 7), POSITIVE),
    "scores at a cap": Kind(capped, 5 / 7, SHARES.ppf(0.5 / 0.85), {"bounds": (0, 1)}),
    "wild values": Kind(wild, *_DEPTH),
    "intervals": Kind(inspected, *_DEPTH, POSITIVE),
    "classes": Kind(classes, *_DEPTH, POSITIVE),
    "detection limits": Kind(below_limits, *_DEPTH, POSITIVE),
    "delayed entry, censored": Kind(delayed_entry, 10 * 0.6**0.4, LIVES.median(), POSITIVE),
    "a window for each row": Kind(windowed, *_DEPTH, POSITIVE),
    "one low limit": Kind(above_a_limit, *_DEPTH, POSITIVE),
    "sampling weights": Kind(surveyed, *_DEPTH),
    "decades": Kind(decades, np.exp(-9), 1, POSITIVE),
    "decades, no bound": Kind(decades, np.exp(-9), 1),
    "six decades": Kind(lambda rng, n: {"data": 10 ** rng.uniform(0, 6, n)}, 1, 1000, POSITIVE),
    "mostly fives": Kind(mostly_fives, 5, 5),
}
