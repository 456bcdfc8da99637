"""Rough partitions of points into groups, from which the chains of a clustering start."""

from collections.abc import Iterator
from itertools import count

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from jaxunimodal.clustering.anchors import sources, whitened
from jaxunimodal.models.anchors import FREEDOM

_SEEDINGS, _SPLIT_AXES = 8, 3
# All starts take the first few steps of EM, and the best of them the rest.
_FIRST_STEPS, _FINALISTS, _LAST_STEPS = 15, 8, 40


def partitions(x: NDArray, fewest: float, rng: np.random.Generator) -> Iterator[NDArray[np.intp]]:
    """Yield labels for 1, 2, 3, ... groups, each of at least `fewest` points if that can be.

    Each is the best mixture of Student's t that EM finds from k-means seeds, and from splits of
    the partition before it.
    """
    labels = np.zeros(len(x), np.intp)
    for groups in count(2):
        yield labels
        seeded = [_seeded(v, groups, rng) for v in (x, whitened(x)) for _ in range(_SEEDINGS)]
        # Equal slices are a start that is sure to have no small group.
        slices = x[:, 0].argsort().argsort() * groups // len(x)
        starts = np.array([slices, *seeded, *_splits(x, labels, groups - 1)])
        shares = (starts[:, None] == np.arange(groups)[:, None]).astype(float)
        for steps, kept in ((_FIRST_STEPS, _FINALISTS), (_LAST_STEPS, 1)):
            shares, score = _improve(x, shares, steps)
            sizes = (shares.argmax(axis=1)[:, None] == np.arange(groups)[:, None]).sum(axis=2)
            best = np.lexsort((-score, sizes.min(axis=1) < fewest))[:kept]
            shares = shares[best]
        labels = shares[0].argmax(axis=0) if sizes[best[0]].min() >= 2 else slices


def _seeded(x: NDArray, groups: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """Seed as k-means++ does, but cap the pull of far points, and take a few of Lloyd's steps."""
    centers = x[rng.integers(len(x), size=1)]
    while len(centers) < groups:
        squares = np.sum((x[:, None] - centers) ** 2, axis=2).min(axis=1)
        pull = np.minimum(squares, np.quantile(squares, 0.95)) + 1e-300
        centers = np.vstack([centers, x[rng.choice(len(x), p=pull / pull.sum())]])
    for _ in range(3):
        labels = np.sum((x[:, None] - centers) ** 2, axis=2).argmin(axis=1)
        for group in np.unique(labels):
            centers[group] = np.median(x[labels == group], axis=0)
    return labels


def _splits(x: NDArray, labels: NDArray, groups: int) -> Iterator[NDArray[np.intp]]:
    """Cut each group in two, across each of its least normal axes."""
    for group in range(groups):
        own = np.flatnonzero(labels == group)
        if len(own) < 4:
            continue
        for source in sources(x, labels == group)[:_SPLIT_AXES]:
            split = labels.copy()
            split[own[source > np.mean(np.quantile(source, [0.05, 0.95]))]] = groups
            yield split


def _improve(x: NDArray, shares: NDArray, steps: int) -> tuple[NDArray, NDArray]:
    """Run EM on (start, group, point) memberships. Return them, and a score for each start.

    The score is the log likelihood less the memberships' entropy, which favours groups that lie
    apart.
    """
    n, d = x.shape
    pull = 1 / (1 + np.sum(x**2, axis=1) / (25 * d))
    for _ in range(steps):
        weights, sizes = shares * pull + 1e-12, shares.sum(axis=2) + 1e-9
        offsets = x.T - (weights @ x / weights.sum(axis=2)[..., None])[..., None]
        products = (weights[:, :, None] * offsets) @ offsets.mT
        # A little of the pooled scatter keeps a small group from collapsing.
        pooled = products.sum(axis=1, keepdims=True) / n + 1e-10 * np.eye(d)
        factor = np.linalg.cholesky((products + d * pooled) / (sizes + d)[..., None, None])
        squares = np.sum((np.linalg.inv(factor) @ offsets) ** 2, axis=2)
        log_volume = np.log(np.diagonal(factor, axis1=2, axis2=3)).sum(axis=2)
        terms = (np.log(sizes) - log_volume)[..., None] - (FREEDOM + d) / 2 * np.log1p(
            squares / FREEDOM
        )
        shares, pull = softmax(terms, axis=1), (FREEDOM + d) / (FREEDOM + squares)
    return shares, np.sum(shares * terms, axis=(1, 2))
