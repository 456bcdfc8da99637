"""Rough fits of the linear model, from which its chains start.

Points come as (n, d), with a mask of those to use, so that subsets share one compilation.
"""

import math
from itertools import combinations
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

from jaxunimodal.distributions import triangular
from jaxunimodal.distributions.special import dot, varying
from jaxunimodal.models import linear
from jaxunimodal.models.anchored import HALF_WIDTH, Anchor
from jaxunimodal.models.observations import Observations

# Rough fits are Student's t with these degrees of freedom, so that far rows do not steer them.
FREEDOM = 5.0
MOST_POINTS = 2000
_TURNS = np.arange(24) * np.pi / 48
# A pair of axes turns only for a gain of this many nats, beyond what noise gives.
_LEAST_GAIN, _SWEEPS = 5.0, 3


def entropy(x: Float[Array, "... n"], used: Bool[Array, " n"]) -> Array:
    """Estimate the entropy along the last axis, up to a constant, as in Vasicek (1976)."""
    n, index = used.sum(), jnp.arange(len(used))
    ordered = jnp.sort(jnp.where(jnp.broadcast_to(used, x.shape), x, jnp.inf), stable=False)
    step = jnp.round(jnp.sqrt(n.astype(x.dtype))).astype(n.dtype)
    above, below = (ordered[..., jnp.clip(index + side * step, 0, n - 1)] for side in (1, -1))
    return jnp.log(above - below + 1e-12).mean(axis=-1, where=jnp.broadcast_to(index < n, x.shape))


def independent_axes(white: Float[Array, "n d"], used: Bool[Array, " n"]) -> Float[Array, "d d"]:
    """Return the rotation whose columns make whitened points the most independent.

    Each pair in turn tries every angle, as in RADICAL (Learned-Miller and Fisher, 2003).
    """
    identity = jnp.eye(white.shape[1], dtype=white.dtype)
    if len(identity) == 1:
        return identity
    cos, sin = np.cos(_TURNS), np.sin(_TURNS)
    trials = jnp.asarray(np.array([[cos, sin], [-sin, cos]]).transpose(2, 0, 1), white.dtype)

    def turn_pair(rows: Array, pair: Array) -> tuple[Array, None]:
        turned = jnp.einsum("tij,jd->tid", trials, rows[pair], precision="highest")
        sources = jnp.einsum("tid,nd->tin", turned, white, precision="highest")
        cost = used.sum(dtype=white.dtype) * entropy(sources, used).sum(axis=1)
        best = jnp.where(cost[0] - cost.min() > _LEAST_GAIN, cost.argmin(), 0)
        return rows.at[pair].set(turned[best]), None

    pairs = jnp.array(list(combinations(range(len(identity)), 2)) * _SWEEPS)
    return jax.lax.scan(turn_pair, varying(identity, white), pairs)[0].T


def _angles(turn: Float[Array, "d d"]) -> Float[Array, " pairs"]:
    """Return the angles of a reordering of these axes that is near to the identity."""
    d, index = len(turn), jnp.arange(len(turn))
    above = np.triu_indices(d, 1)
    if d == 1:
        return jnp.zeros(0, turn.dtype)

    def assign(left: Array, _: None) -> tuple[Array, Array]:
        row, column = jnp.divmod(left.argmax(), d)
        left = jnp.where((index[:, None] == row) | (index[None] == column), -1.0, left)
        return left, jnp.stack([row, column])

    rows, columns = jax.lax.scan(assign, jnp.abs(turn), length=d)[1].T
    turn = turn[:, columns[jnp.argsort(rows)]]
    turn *= jnp.where(jnp.diag(turn) < 0, -1.0, 1.0)[None]

    def improve(angles: Array, _: None) -> tuple[Array, None]:
        left = dot(linear.rotation(angles, d).T, turn)
        return angles + (left - left.T)[above] / 2, None

    return jax.lax.scan(improve, jnp.zeros_like(turn[above]), length=30)[0]


def whitened(x: Float[Array, "n d"], used: Bool[Array, " n"]) -> tuple[Array, Array, Array]:
    """Fit Student's t. Return the whitened points, its middle, and the factor of its scatter.

    Each step refits the points as last whitened, so single precision copes with any correlation.
    """
    d, identity = x.shape[1], jnp.eye(x.shape[1], dtype=x.dtype)
    known = jnp.where(used[:, None], x, jnp.nan)
    middle = jnp.nanmedian(known, axis=0)
    scale = jnp.nanmedian(jnp.abs(known - middle[None]), axis=0) + 1e-6
    white = jnp.where(used[:, None], (x - middle[None]) / scale[None], 0.0)

    def refit(fit: tuple[Array, Array, Array], _: None) -> tuple[Any, None]:
        white, middle, factor = fit
        weights = jnp.where(used, 1 / (FREEDOM + jnp.sum(white**2, axis=1)), 0.0)[:, None]
        shift = jnp.sum(weights * white, axis=0) / weights.sum()
        white -= shift[None]
        scatter = dot((weights * white).T, white) / weights.sum()
        # Too few rows to span the columns still give a matrix of full rank.
        floor = triangular.inverse(factor) * scale[None]
        floor = jnp.where(used.sum() < 2 * d, 0.25, 1e-6) * dot(floor, floor.T)
        root, inverse = triangular.cholesky((scatter + floor) * (1 + 1e-5 * identity))
        return (dot(white, inverse.T), middle + dot(factor, shift), dot(factor, root)), None

    return jax.lax.scan(refit, (white, middle, jnp.diag(scale)), length=20)[0]


def of_points(x: Float[Array, "n d"], used: Bool[Array, " n"], rows: Scalar) -> Anchor:
    """Fit points that stand for so many rows."""
    white, middle, factor = whitened(x, used)
    return Anchor(middle, HALF_WIDTH * factor, _angles(independent_axes(white, used)), rows)


def of_columns(data: Observations) -> Anchor:
    """Fit evenly spaced rows, each at a random place in its cell."""
    order = jnp.argsort(data.count == 0, stable=True)
    rows, size = data.count.sum(), min(len(data.count), MOST_POINTS)
    index = jnp.arange(size, dtype=rows.dtype)
    chosen = order[(index * jnp.maximum(rows / size, 1)).astype(int)]
    lower, upper = data.lower[:, chosen].T, data.upper[:, chosen].T
    # Multiples of irrational numbers fill the cells evenly.
    strides = np.sqrt(np.arange(len(data.forms)) + math.pi).astype(rows.dtype)
    place = index[:, None] * strides[None] % 1
    return of_points(jnp.clip(lower + (upper - lower) * place, -1e6, 1e6), index < rows, rows)
