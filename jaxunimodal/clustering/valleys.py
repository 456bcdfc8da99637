"""Which parts of a mixture are clusters of their own: those with a valley between them.

The evidence adds parts wherever one fits badly, as on a flat top or a curved group. So the rows
themselves must show a valley, in a projection that no row helped to choose for itself.
"""

from collections.abc import Iterator
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from jaxunimodal.clustering.cloud import Cloud, Moments
from jaxunimodal.clustering.partitions import brim

# A valley must be this many standard errors deep, and deeper by these multiples of the groups'
# overlap and of the further columns a row of the smaller. That bar is in doubt by _DOUBT.
_LEAST_DEPTH, _PER_OVERLAP, _PER_COLUMN, _DOUBT = 0.1, 6.0, 5.5, 0.5
# A group with too few rows falls short by this much more.
_TOO_SMALL = 100.0
# Past this many bandwidths between two groups, noise has more places to make a valley.
_FREE_PLACES = 8
_GRID = 80


class Grouping(NamedTuple):
    """(group, point) memberships, and the probability that a valley parts every two groups."""

    members: NDArray
    apart: float

    @property
    def labels(self) -> NDArray[np.intp]:
        return np.asarray(self.members.argmax(axis=0))

    @property
    def smallest(self) -> int:
        return int(np.bincount(self.labels, minlength=len(self.members)).min())


def groupings(cloud: Cloud, members: NDArray) -> Iterator[Grouping]:
    """Yield the parts as they are, and then join the two least apart, until one is left."""

    @cache
    def margin(pair: tuple[tuple[int, ...], ...]) -> float:
        return _margin(cloud, np.array([members[list(group)].sum(axis=0) for group in pair]))

    groups: list[tuple[int, ...]] = [(i,) for i in range(len(members))]
    while len(groups) > 1:
        pair = min(combinations(groups, 2), key=margin)
        own = np.array([members[list(group)].sum(axis=0) for group in groups])
        yield Grouping(own, float(ndtr(margin(pair) / _DOUBT)))
        groups = [*(group for group in groups if group not in pair), pair[0] + pair[1]]
    yield Grouping(members.sum(axis=0, keepdims=True), 1.0)


def _margin(cloud: Cloud, both: NDArray) -> float:
    """Return by how many standard errors the valley between two groups clears the bar."""
    near, rows = both.sum(axis=0) > 1e-3, both.sum(axis=1).min()
    if rows < 1:
        return -2 * _TOO_SMALL
    x, both = cloud.white[near], both[:, near]
    depth = max(_depth(*own, both.sum(axis=0)) for own in _projections(x, both))
    overlap = both.min(axis=0).sum() / rows
    if rows < cloud.fewest - 0.5:
        return float(depth - _PER_OVERLAP * overlap - _TOO_SMALL)
    bar = _LEAST_DEPTH + _PER_OVERLAP * overlap + _PER_COLUMN * (x.shape[1] - 1) / rows
    return float(depth - bar)


def _projections(x: NDArray, both: NDArray) -> Iterator[tuple[NDArray, NDArray, NDArray]]:
    """Yield the points' places along discriminants, and the two groups' centres and sds there.

    A discriminant is a regression of the label on the columns, so a point's place without its own
    say has a closed form. They differ in which group's scatter counts the more.
    """
    rough, d = Moments.of(x, both), x.shape[1]
    origin = rough.middles.mean(axis=0)
    design = np.column_stack([np.ones(len(x)), x - origin])
    even = both * np.minimum(rough.pulls, 1) / both.sum(axis=1, keepdims=True)
    for share in (0.2, 0.5, 0.8) if d > 1 else (0.5,):
        first = share * even[0]
        weights = first + (1 - share) * even[1]
        inverse = np.linalg.pinv((design.T * weights) @ design, hermitian=True)
        line = inverse @ (first @ design)
        leverage = np.minimum(weights * np.sum(design @ inverse * design, axis=1), 0.9) * (d > 1)
        yield (
            (design @ line - leverage * first / weights) / (1 - leverage),
            line[0] + (rough.middles - origin) @ line[1:],
            np.sqrt(rough.scatters @ line[1:] @ line[1:]) + 1e-30,
        )


def _depth(places: NDArray, centers: NDArray, sds: NDArray, weights: NDArray) -> float:
    """Return the depth of the deepest valley between two centres, in standard errors."""
    (low, high), usual, best = np.sort(centers), np.sqrt(sds.prod()), 0.0
    for width in np.geomspace(usual / 4, max((high - low) / 4, usual / 2), 3):
        grid = np.append(np.linspace(low - sds.max(), high + sds.max(), _GRID), centers)
        grid.sort()
        # These counts have the variance of a Poisson's, so their roots have the sd 1/2.
        counts = np.sqrt(2) * np.exp(-(((grid[:, None] - places) / width) ** 2) / 2) @ weights
        roots = np.sqrt(counts + 0.25)
        depth = np.sqrt(2) * np.max(
            brim(roots) - roots, where=(grid > low) & (grid < high), initial=0
        )
        best = max(best, depth**2 - 2 * np.log(max(1, (high - low) / width / _FREE_PLACES)))
    return float(np.sqrt(best))
