"""A finite mixture of linear models, with a normalised prior so that its evidence is defined."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import betaln, logsumexp
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxunimodal.distributions.mixture import Mixture
from jaxunimodal.distributions.special import dot
from jaxunimodal.models import anchored, likelihood, linear
from jaxunimodal.models.anchored import Anchor
from jaxunimodal.models.observations import Observations
from jaxunimodal.models.prior import Prior, log_normal
from jaxunimodal.models.target import Target

# The shares are Dirichlet with this shape, under which a cluster is unlikely to be nearly empty.
SHARE_SHAPE = 3.0


class Position(NamedTuple):
    """`sticks` are logits of each cluster's part of what those before it leave."""

    blocks: Float[Array, "k d b"]
    sticks: Float[Array, " k-1"]
    latent: Float[Array, "inexact n"]


def _log_shares(sticks: Float[Array, " k-1"]) -> Float[Array, " k"]:
    left = jnp.pad(jnp.cumsum(jax.nn.log_sigmoid(-sticks)), (1, 0))
    return left + jnp.pad(jax.nn.log_sigmoid(sticks), (0, 1))


def _log_prior_of_sticks(sticks: Float[Array, " k-1"]) -> Scalar:
    later = SHARE_SHAPE * jnp.arange(len(sticks), 0, -1, dtype=sticks.dtype)
    taken, left = jax.nn.log_sigmoid(sticks), jax.nn.log_sigmoid(-sticks)
    return jnp.sum(SHARE_SHAPE * taken + later * left - betaln(SHARE_SHAPE, later))


def _only_column(position: linear.Position) -> Mixture:
    source = jax.tree.map(lambda x: x[0], linear.sources(position))
    mode, center = position.margins.mode[0], position.margins.center[0]
    return source._replace(mode=mode, mu=source.mu * jnp.exp(center))


def target(
    data: Observations, prior: Prior, truncation: int, frame: tuple[Anchor, Float[Array, "d d"]]
) -> Target:
    """Describe the posterior of as many clusters as the frame has anchors, on their first axis.

    Several columns are multiplied by its matrix first, and all else is in those coordinates.
    """
    anchors, whitener = frame
    (k, d), n = anchors.middle.shape, len(data.count)
    size = anchored.block_size(d, truncation)
    inexact = len(data.inexact)

    def members(position: Position) -> linear.Position:
        return jax.vmap(anchored.unpack)(position.blocks, anchors)[0]

    def scatter(key: PRNGKeyArray) -> Position:
        cuts = [k * d * size, k * d * size + k - 1]
        noise = jax.random.uniform(key, (cuts[1] + inexact * n,), data.lower.dtype, -1, 1)
        blocks, sticks, latent = jnp.split(noise, cuts)
        rows, later = anchors.rows[:-1] + 1, jnp.cumsum(anchors.rows[::-1])[::-1][1:] + 1
        return Position(
            jax.vmap(anchored.scatter)(blocks.reshape(k, d, size), anchors),
            jnp.log(rows / later) + 2 * sticks * jnp.sqrt(1 / rows + 1 / later),
            1.7 * latent.reshape(inexact, n),
        )

    def log_prior(position: Position) -> Scalar:
        each = jax.vmap(partial(anchored.log_prior, prior=prior))(position.blocks, anchors)
        return (
            jnp.sum(each - linear.log_prior_mass(prior, d, truncation))
            + _log_prior_of_sticks(position.sticks)
            + jnp.sum(log_normal(position.latent) - math.log(2 * math.pi) / 2)
        )

    def log_likelihood(of_column: Callable[..., Array], position: Position) -> Scalar:
        def log_rows(member: linear.Position) -> Array:
            if data.several:
                white = dot(whitener, data.values(position.latent))
                return linear.log_rows(member, white)
            return of_column(_only_column(member), data)

        terms = jax.vmap(log_rows)(members(position)) + _log_shares(position.sticks)[:, None]
        return jnp.sum(data.count * logsumexp(terms, axis=0))

    def describe(position: Position) -> dict[str, Array]:
        draws = jax.vmap(linear.report)(members(position))
        return draws | {"share": jnp.exp(_log_shares(position.sticks))}

    guided = not (data.several or data.exact)
    return Target(
        scatter=scatter,
        log_prior=log_prior,
        log_likelihood=partial(log_likelihood, likelihood.log_rows),
        guide=partial(log_likelihood, likelihood.rough_log_rows) if guided else None,
        describe=describe,
        blocks=(k * d, size),
        latent=inexact * n,
        climbs=False,
        jumps=True,
    )
