"""Rough fits of the linear model, from which its chains start."""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.models.anchored import Anchor
from jaxunimodal.models.columns import Columns
from jaxunimodal.models.observations import Observations

# Rough fits are Student's t with these degrees of freedom, so that far rows do not steer them.
FREEDOM = 5.0
MOST_POINTS = 2000
# A density's half-width at mid-height, in units of such a fit's scale.
_HALF_WIDTH = 1.45
_TURNS = np.arange(24) * np.pi / 48
# A pair of axes turns only for a gain of this many nats, beyond what noise gives.
_LEAST_GAIN, _SWEEPS = 5.0, 3


def points(data: Observations | Columns, rng: np.random.Generator) -> NDArray[np.float64]:
    """Return (n, d) points that stand for the rows, each at a random place in its cell."""
    passed = np.cumsum(np.asarray(data.count, float))
    n = int(np.clip(passed[-1], np.count_nonzero(data.count), None).clip(max=MOST_POINTS))
    rows = np.searchsorted(passed, (np.arange(n) + 0.5) / n * passed[-1])
    lower, upper = (np.atleast_2d(np.asarray(end))[:, rows].T for end in (data.lower, data.upper))
    return np.clip(lower + (upper - lower) * rng.random(lower.shape), -1e6, 1e6)


def entropy(x: NDArray) -> NDArray:
    """Estimate the entropy along the last axis, up to a constant, as in Vasicek (1976)."""
    ordered, step = np.sort(x, axis=-1), max(1, round(np.sqrt(x.shape[-1])))
    index = np.arange(x.shape[-1])
    spacings = (
        ordered[..., np.minimum(index + step, index[-1])]
        - ordered[..., np.maximum(index - step, 0)]
    )
    return np.log(spacings + 1e-12).mean(axis=-1)


def independent_axes(white: NDArray) -> NDArray:
    """Return the rotation whose columns make (n, d) whitened points the most independent.

    Each pair in turn tries every angle, as in RADICAL (Learned-Miller and Fisher, 2003).
    """
    n, d = white.shape
    sources, turn = white.T.copy(), np.eye(d)
    cos, sin = np.cos(_TURNS), np.sin(_TURNS)
    trials = np.array([[cos, sin], [-sin, cos]]).transpose(2, 0, 1)
    for _ in range(_SWEEPS):
        before = turn.copy()
        for pair in map(list, combinations(range(d), 2)):
            cost = n * entropy(trials @ sources[pair]).sum(axis=1)
            if cost[0] - cost.min() > _LEAST_GAIN:
                best = trials[cost.argmin()]
                sources[pair], turn[:, pair] = best @ sources[pair], turn[:, pair] @ best.T
        if np.array_equal(before, turn):
            break
    return turn


def _angles(turn: NDArray) -> NDArray:
    """Return the angles of the reordering of these axes that is nearest to the identity."""
    from scipy.optimize import linear_sum_assignment

    turn = turn[:, linear_sum_assignment(-np.abs(turn))[1]]
    turn = turn * np.where(np.diag(turn) < 0, -1, 1)
    turn[:, np.diag(turn).argmin()] *= np.sign(np.linalg.det(turn))
    values, vectors = np.linalg.eig(turn)
    logarithm = (vectors * (1j * np.angle(values))) @ np.linalg.inv(vectors)
    return logarithm.real[np.triu_indices(len(turn), 1)]


def whitened(x: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Fit Student's t. Return the whitened points, its middle, and the factor of its scatter."""
    n, d = x.shape
    middle = np.median(x, axis=0)
    floor = np.diag((1e-3 * np.median(np.abs(x - middle), axis=0) + 1e-9) ** 2)
    white = (x - middle) / np.sqrt(1e6 * np.diag(floor))
    for _ in range(20):
        weights = (FREEDOM + d) / (FREEDOM + np.sum(white**2, axis=1))
        middle = weights @ x / weights.sum()
        scatter = (weights * (x - middle).T) @ (x - middle) / weights.sum()
        # Too few rows to span the columns still give a matrix of full rank.
        factor = np.linalg.cholesky(scatter + floor + (n < 2 * d) * np.diag(np.diag(scatter)) / 4)
        white = np.linalg.solve(factor, (x - middle).T).T
    return white, middle, factor


def whitener(x: NDArray) -> NDArray:
    """Return the symmetric matrix that makes the scatter of several columns round."""
    if x.shape[1] == 1:
        return np.eye(1)
    directions, lengths, _ = np.linalg.svd(whitened(x)[2])
    return directions / lengths @ directions.T


def anchor(x: NDArray, rows: float) -> Anchor:
    """Fit points that stand for so many rows."""
    white, middle, factor = whitened(x)
    return Anchor._make((middle, _HALF_WIDTH * factor, _angles(independent_axes(white)), rows))
