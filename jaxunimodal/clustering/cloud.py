"""The points that the search works on, and robust moments of groups of them."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.models.anchors import FREEDOM, MOST_POINTS
from jaxunimodal.models.observations import FEWEST_ROWS, Observations


def fewest_rows(columns: int) -> int:
    """Return the rows that a cluster needs."""
    return FEWEST_ROWS + 2 * (columns - 1)


def power(matrices: NDArray, exponent: float) -> NDArray:
    """Raise symmetric matrices to a power."""
    values, vectors = np.linalg.eigh(matrices)
    values = np.maximum(values, 1e-14 * values[..., -1:] + 1e-30)
    return np.asarray(vectors * values[..., None, :] ** exponent @ vectors.mT)


class Moments(NamedTuple):
    """Student's t for each group. `pulls` are the (group, point) weights that it gives."""

    middles: NDArray
    scatters: NDArray
    pooled: NDArray
    pulls: NDArray

    @classmethod
    def of(cls, x: NDArray, members: NDArray, steps: int = 3) -> Self:
        """Fit (point, column) values, given (group, point) memberships."""
        d, sizes = x.shape[1], members.sum(axis=1)[:, None, None]
        pulls = 1 / (1 + np.sum(x**2, axis=1) / (25 * d))
        for _ in range(steps):
            weights = members * pulls + 1e-12
            middles = weights @ x / weights.sum(axis=1)[:, None]
            offsets = x.T - middles[..., None]
            products = (weights[:, None] * offsets) @ offsets.mT
            # A little of the pooled scatter keeps a small group from collapsing.
            pooled = products.sum(axis=0) / sizes.sum() + 1e-10 * np.eye(d)
            scatters = (products + (d + 1) * pooled) / (sizes + d + 1)
            squares = np.sum((power(scatters, -0.5) @ offsets) ** 2, axis=1)
            pulls = (FREEDOM + d) / (FREEDOM + squares)
        return cls(middles, scatters, pooled, pulls)


class Cloud(NamedTuple):
    """Points that stand for the rows: `standard` = `middle` + `white` @ `root`.

    `fewest` is the number of points that a cluster needs.
    """

    standard: NDArray
    white: NDArray
    middle: NDArray
    root: NDArray
    rows: float
    fewest: float

    @classmethod
    def of(cls, data: Observations, rng: np.random.Generator) -> Self:
        """Take evenly spaced rows, each at a random place in its cell."""
        passed = np.cumsum(np.asarray(data.count, float))
        rows = float(passed[-1])
        n = min(max(int(rows), int(np.count_nonzero(data.count))), MOST_POINTS)
        chosen = np.searchsorted(passed, (np.arange(n) + 0.5) / n * rows)
        lower, upper = (np.atleast_2d(np.asarray(e))[:, chosen].T for e in (data.lower, data.upper))
        x = np.clip(lower + (upper - lower) * rng.random(lower.shape), -1e6, 1e6).astype(float)
        whole = Moments.of(x, np.ones((1, n)), 12)
        middle, scatter = whole.middles[0], whole.scatters[0]
        white, fewest = (x - middle) @ power(scatter, -0.5), fewest_rows(x.shape[1])
        return cls(x, white, middle, power(scatter, 0.5), rows, fewest * max(1, n / rows))
