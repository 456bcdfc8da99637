"""Moves between the basins of the paper's model, and what tempering needs to know of them."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxunimodal.distributions.special import varying
from jaxunimodal.distributions.variates import open_uniform
from jaxunimodal.models import proposals, sticks
from jaxunimodal.models.column_proposals import flip, regrow, slide
from jaxunimodal.models.prior import Prior, log_gamma_of_log, log_normal
from jaxunimodal.models.proposals import (
    Landmarks,
    Position,
    insert_or_delete,
    rebalance,
    redraw,
    reflect,
    reorder,
    restart,
    reweigh,
    shift,
)

# The proposals of one call, in turn. All chains make the same one at once, so none is masked.
FOR_COLUMN = (
    *(reorder, rebalance, reflect, flip, slide, insert_or_delete, slide, flip),
    *(redraw, slide, flip, reweigh, regrow),
)
FOR_TABLE = (
    *(reorder, rebalance, insert_or_delete, redraw, reflect),
    *(shift, insert_or_delete, redraw, reweigh, restart),
)


def log_surprise(position: Position, prior: Prior, scale: Array) -> Scalar:
    """Return the log of the prior over a reference, in which M, c and each mu may be usual instead.

    It is 0 for the default prior on data of unit scale.
    """

    def log_densities(prior: Prior, mu_sd: Any) -> Array:
        def gamma(log_x: Array, shape: Any, rate: Any) -> Array:
            return log_gamma_of_log(log_x, shape, rate) + shape * jnp.log(rate) - gammaln(shape)

        mu = position.mu.reshape(len(position.mu), -1)
        return jnp.hstack(
            [
                gamma(
                    position.log_concentration, prior.concentration_shape, prior.concentration_rate
                ),
                gamma(position.log_c, prior.c_shape, prior.rate_of_c()),
                jnp.sum(log_normal(mu, sd=mu_sd) - jnp.log(jnp.atleast_1d(mu_sd))[None], axis=1),
            ]
        )

    usual = Prior()
    excess = log_densities(usual, usual.mu_sd / scale) - log_densities(prior, prior.mu_sd)
    return jnp.sum(math.log(2) - jax.nn.softplus(excess))


def two_sidedness(position: Position) -> Scalar:
    """Sum a term for each column, from 0 with all weight on one side of the mode to 1 with half.

    Modes inside the data need a component for each orthant, and modes at its edges need only one.
    """
    weights = jnp.exp(sticks.log_weights(position.sticks, position.log_concentration))
    is_up = position.mu.reshape(len(weights), -1) > 0
    above = jnp.where(is_up, weights[:, None], 0).sum(axis=0)
    return jnp.sum(4 * above * (1 - above))


def nudge(
    key: PRNGKeyArray, mode: Array, y: Float[Array, "d n"], prior: Prior
) -> tuple[Array, Scalar]:
    """Scale each mode's distance from its nearest value. Also return the log ratio, as `propose`.

    Under a copula the density has a spike wherever the modes all come close to one row.
    """

    def nearest(mode: Array) -> Array:
        return jnp.take_along_axis(y, jnp.abs(y - mode[:, None]).argmin(axis=1)[:, None], 1)[:, 0]

    old, noise = mode.reshape(len(y)), jax.random.normal(key, (len(y) + 1,), mode.dtype)
    anchor, log_factor = nearest(old), noise[0] + 0.7 * noise[1:]
    new = anchor + (old - anchor) * jnp.exp(log_factor)
    log_ratio = jnp.sum(log_factor + prior.log_mode(new) - prior.log_mode(old))
    # A mode that has reached its value, or gone on to another, has no way back.
    can_return = jnp.all((nearest(new) == anchor) & (new != anchor))
    return new.reshape(mode.shape), jnp.where(can_return, log_ratio, -jnp.inf)


def wander(
    key: PRNGKeyArray,
    position: Position,
    log_likelihood: Callable[[Position], Scalar],
    marks: Landmarks,
    prior: Prior,
) -> Position:
    """Take a Metropolis step by each proposal in turn."""
    moves: Sequence[Any] = FOR_TABLE if position.mode.ndim else FOR_COLUMN
    # One draw serves everything, as each call of the generator is slow to compile and to run.
    shape = 1 + len(moves), 1 + proposals.count_noise(position)
    noise, kinds = open_uniform(key, shape, position.mu.dtype), list(dict.fromkeys(moves))
    like = position, noise, marks, prior

    def branch(move: Any, own: Array, old: Position) -> Any:
        return varying(proposals.propose(move, own, old, marks, prior), like)

    # The first turn stays put and learns the likelihood, which then compiles once.
    branches = [partial(branch, move) for move in (lambda p, *_: (p, jnp.zeros(())), *kinds)]

    def turn(carry: tuple[Position, Scalar], each: tuple[Array, Array]) -> tuple[Any, None]:
        (old, known), (own, kind) = carry, each
        new, log_ratio = jax.lax.switch(kind, branches, own[1:], old)
        found = log_likelihood(new)
        moves = (kind == 0) | (jnp.log(own[0]) < log_ratio + found - known)
        return jax.tree.map(partial(jnp.where, moves), (new, found), carry), None

    order = jnp.array([0, *(1 + kinds.index(move) for move in moves)], jnp.int32)
    return jax.lax.scan(turn, varying((position, noise[0, 0]), like), (noise, order))[0][0]
