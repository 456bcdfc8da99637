"""A finite mixture of linear models."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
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


class Frame(NamedTuple):
    """Where each cluster's prior applies: to `whiteners` @ (y - `origins`).

    `log_volumes` are the logs of the whiteners' determinants. The anchors are in those coordinates.
    The prior is multiplied by normal densities of the precisions in `tethers`: on each source's
    asymmetry at mid-height, sharpness, tail and skew.
    """

    anchors: Anchor
    origins: Float[Any, "k d"]
    whiteners: Float[Any, "k d d"]
    log_volumes: Float[Any, " k"]
    tethers: Float[Any, "k 4"]


def _log_shares(sticks: Float[Array, " k-1"]) -> Float[Array, " k"]:
    left = jnp.pad(jnp.cumsum(jax.nn.log_sigmoid(-sticks)), (1, 0))
    return left + jnp.pad(jax.nn.log_sigmoid(sticks), (0, 1))


def _log_prior_of_sticks(sticks: Float[Array, " k-1"]) -> Scalar:
    later = SHARE_SHAPE * jnp.arange(len(sticks), 0, -1, dtype=sticks.dtype)
    taken, left = jax.nn.log_sigmoid(sticks), jax.nn.log_sigmoid(-sticks)
    return jnp.sum(SHARE_SHAPE * taken + later * left)


def _only_column(position: linear.Position, frame: Frame) -> Mixture:
    source, rate = jax.tree.map(lambda x: x[0], linear.sources(position)), frame.whiteners[0, 0]
    mode, center = frame.origins[0] + position.margins.mode[0] / rate, position.margins.center[0]
    return source._replace(mode=mode, mu=source.mu * (rate * jnp.exp(center)))


def target(data: Observations, prior: Prior, truncation: int, frame: Frame) -> Target:
    """Describe the posterior of as many clusters as the frame has, each in its own coordinates."""
    anchors = frame.anchors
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
        margins = members(position).margins
        shapes = jnp.concatenate([margins.asymmetry[..., None], margins.shape], axis=2)
        each -= jnp.sum(frame.tethers[:, None] * shapes**2, axis=(1, 2)) / 2
        return (
            each.sum() + _log_prior_of_sticks(position.sticks) + log_normal(position.latent).sum()
        )

    def log_likelihood(of_column: Callable[..., Array], position: Position) -> Scalar:
        def log_rows(member: linear.Position, own: Frame) -> Array:
            if data.several:
                white = dot(own.whiteners, data.values(position.latent) - own.origins[:, None])
                return linear.log_rows(member, white) + own.log_volumes
            return of_column(_only_column(member, own), data)

        terms = jax.vmap(log_rows)(members(position), frame) + _log_shares(position.sticks)[:, None]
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
        jumps=not data.several,
    )
