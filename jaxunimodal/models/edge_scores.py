"""A margin's normal scores at the ends of its cells, under bounds and beside point masses."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float

from jaxunimodal.distributions import truncation
from jaxunimodal.distributions.mixture import Mixture, log_density, log_tail, nudged
from jaxunimodal.distributions.special import (
    INV_SQRT_2PI,
    computed_once,
    log_difference,
    upper_score,
)
from jaxunimodal.distributions.truncation import Cut
from jaxunimodal.models.columns import Columns, Points
from jaxunimodal.models.recording import ABSENT


def roughly_at_knots(mixture: Mixture, column: Columns) -> Float[Array, " G"]:
    """Return the knots' scores from one pass of the kernel, in single precision."""
    knots, dtype = column.knots, column.rough.dtype
    sides = np.where(np.arange(len(knots.at)) == len(knots.at) - 2, -1, 1).astype(np.float32)
    mixture, offset, shares = jax.tree.map(
        lambda x: x.astype(jnp.float32), (mixture, knots.at - mixture.mode, column.shares)
    )
    offset = nudged(offset, jnp.asarray(sides))
    tails = computed_once(log_tail(mixture, offset))
    outside = jnp.logaddexp(tails[-2], tails[-1])
    cut = Cut(tails[-2], tails[-1], log_difference(jnp.zeros_like(outside), outside))
    return _scores(tails, offset > 0, cut, knots, shares)[0].astype(dtype)


def at_knots(mixture: Mixture, column: Columns) -> Float[Array, " G"]:
    offset = nudged(column.knots.at - mixture.mode)
    cut = truncation.cut_at(mixture, column.bounds.ends)
    return _scores(log_tail(mixture, offset), offset > 0, cut, column.knots, column.shares)[0]


def at_points(mixture: Mixture, column: Columns, points: Points) -> tuple[Array, Array, Array]:
    """Return the scores, the logs of their slopes, and the logs of their rounding errors."""
    offset = nudged(points.at - mixture.mode)
    cut, tails = truncation.cut_at(mixture, column.bounds.ends), log_tail(mixture, offset)
    scores, outward = _scores(tails, offset > 0, cut, points, column.shares)
    by_mass = scores * scores / 2 - math.log(INV_SQRT_2PI)
    log_rest = column.shares["atoms"][0] if "atoms" in column.shares else 0.0
    log_slopes = truncation.rescaled(cut, log_density(mixture, offset)) + log_rest + by_mass
    largest = jnp.maximum(outward, truncation.rescaled(cut, tails)) + jnp.log1p(-outward)
    return scores, log_slopes, math.log(jnp.finfo(offset.dtype).eps) + largest + by_mass


def _scores(
    tails: Array, is_upper: Array, cut: Cut, points: Points, shares: dict[str, Array]
) -> tuple[Array, Array]:
    """Return the scores, and the log tails that lead away from the mode, given the kernel's."""
    outward = jnp.minimum(truncation.tail(cut, tails, is_upper), 0)
    if "atoms" in shares:
        outward = _with_atoms(outward, points.above != is_upper[None], shares["atoms"])
    return jnp.where(is_upper, 1, -1) * upper_score(outward), outward


def _with_atoms(outward: Array, is_beyond: Array, log_shares: Array) -> Array:
    parts = jnp.concatenate([outward[None], jnp.where(is_beyond, 0.0, ABSENT)])
    return logsumexp(parts + log_shares[:, None], axis=0)
