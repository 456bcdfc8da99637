"""Rough partitions of points, and rough ways to cut a group of them in two."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

Labels = NDArray[np.intp]

# Joining starts from at most so many pieces. Dips below this many standard errors are noise, and
# among such pairs the nearest go first.
_PIECES, _NOISE, _BY_DISTANCE = 20, 2.5, 0.3
# Two cuts are the same if all but this share of the points fall alike.
_ALIKE = 0.1


def slices(x: NDArray, groups: int) -> Labels:
    """Cut along the first column into equal groups, so that none is small."""
    return x[:, 0].argsort().argsort() * groups // len(x)


def seeded(x: NDArray, groups: int, rng: np.random.Generator) -> Labels:
    """Seed as k-means++ does, but cap the pull of far points, and take a few of Lloyd's steps."""
    centers, squares = x[rng.integers(len(x), size=1)], np.inf
    while len(centers) < groups:
        squares = np.minimum(squares, np.sum((x - centers[-1]) ** 2, axis=1))
        pull = np.minimum(squares, np.quantile(squares, 0.95)) + 1e-300
        centers = np.vstack([centers, x[rng.choice(len(x), p=pull / pull.sum())]])
    for _ in range(5):
        labels = (np.sum(centers**2, axis=1) - 2 * x @ centers.T).argmin(axis=1)
        for group in np.unique(labels):
            centers[group] = np.median(x[labels == group], axis=0)
    return np.asarray(labels)


def joined(x: NDArray, rng: np.random.Generator) -> Iterator[Labels]:
    """Yield ever fewer groups. Each step joins the two whose projection has the least dip.

    That is the idea of ISO-SPLIT (Magland and Barnett, 2015).
    """
    labels = seeded(x, min(_PIECES, max(2, len(x) // (10 + 2 * x.shape[1]))), rng)

    @cache
    def cost(pair: tuple[int, int]) -> float:
        first, second = (x[labels == label] for label in pair)
        along = _discriminant(first, second)
        dip = _deepest_dip(np.append(first @ along, second @ along))[0]
        distance = np.sqrt(abs((first.mean(axis=0) - second.mean(axis=0)) @ along))
        return float(max(dip, _NOISE) + _BY_DISTANCE * distance)

    while len(left := np.unique(labels)) > 1:
        yield labels
        nearest = min(combinations(left, 2), key=cost)
        labels = np.where(np.isin(labels, nearest), left[-1] + 1, labels)


def cuts(x: NDArray, directions: Sequence[NDArray]) -> Iterator[NDArray[np.bool_]]:
    """Yield different ways to cut points in two, the best first. Each starts from a direction."""
    found = []
    for along in directions:
        for _ in range(4 if x.shape[1] > 1 else 1):
            gain, place = _best_cut(x @ along)
            if not 2 < (side := x @ along > place).sum() < len(x) - 2:
                break
            along = _discriminant(x[side], x[~side])
        else:
            found.append((gain, side))
    sides = [side for _, side in sorted(found, key=lambda each: -each[0])]
    if x.shape[1] == 1:
        sides.append(x[:, 0] > _deepest_dip(x[:, 0])[1])
    for i, side in enumerate(sides):
        if all(differ(side, other) for other in sides[:i]):
            yield side


def differ(side: NDArray[np.bool_], other: NDArray[np.bool_]) -> bool:
    return bool(_ALIKE < np.mean(side == other) < 1 - _ALIKE)


def _discriminant(first: NDArray, second: NDArray) -> NDArray:
    """Return Fisher's direction between two groups, steadied by a little ridge."""
    offsets = np.vstack([first - first.mean(axis=0), second - second.mean(axis=0)])
    scatter = offsets.T @ offsets / len(offsets)
    ridge = (0.1 * np.trace(scatter) / len(offsets) + 1e-9) * np.eye(len(scatter))
    return np.linalg.solve(scatter + ridge, first.mean(axis=0) - second.mean(axis=0))


def _best_cut(values: NDArray) -> tuple[float, float]:
    """Return the gain in log likelihood of two normals of one width, and the place between them."""
    ordered, n = np.sort(values), len(values)
    offsets = np.clip(ordered, ordered[n // 50], ordered[-1 - n // 50])
    offsets -= offsets.mean()
    below = np.arange(1, n)
    between = np.cumsum(offsets)[:-1] ** 2 * n / (below * (n - below))
    gains = -n / 2 * np.log(1 + 1e-6 - between / (offsets @ offsets + 1e-300))
    gains += below * np.log(below / n) + (n - below) * np.log1p(-below / n)
    best = np.where(np.minimum(below, n - below) < n // 10, -np.inf, gains).argmax()
    return gains[best], ordered[best]


def _deepest_dip(values: NDArray) -> tuple[float, float]:
    """Return the depth in standard errors, and the place, of a dip in the values' spacings."""
    ordered, best = np.sort(values), (0.0, float(np.median(values)))
    for span in (max(3, int(share * len(values) ** 0.6)) for share in (0.3, 0.8)):
        if len(values) > 2 * span + 1:
            heights = -np.log(ordered[span:] - ordered[:-span] + 1e-9)
            depths = brim(heights) - heights
            i = depths.argmax()
            best = max(best, (depths[i] * np.sqrt(span), (ordered[i] + ordered[i + span]) / 2))
    return best


def brim(heights: NDArray) -> NDArray:
    """Return the level to which water would fill a profile."""
    from_left, from_right = (np.maximum.accumulate(x) for x in (heights, heights[::-1]))
    return np.asarray(np.minimum(from_left, from_right[::-1]))
