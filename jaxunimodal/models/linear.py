"""A joint density with one peak: y = mode + A s, for independent sources s that peak at zero.

Each source has the shape of a `continuous` density, scaled to a width of 2 at mid-height. The axes
are A = diag(scales) L Q, where L is the Cholesky factor of a correlation matrix and Q a rotation.

Reordering or flipping the sources gives the same density, so a uniform Q would have 2^d d! / 2
copies of each. The prior of Q instead spans about one copy, the one nearest to the identity.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxunimodal.distributions import copula, mixture, triangular
from jaxunimodal.distributions.mixture import Mixture
from jaxunimodal.distributions.special import dot, log_cosh
from jaxunimodal.models import continuous, slab_prior
from jaxunimodal.models.observations import as_observations
from jaxunimodal.models.prior import Prior, log_normal
from jaxunimodal.models.target import describe

__all__ = ["Position", "axes", "log_prior", "logdensity", "sample_prior", "simulate", "sources"]

_SQUARINGS = 5


class Position(NamedTuple):
    """The parameters, all unconstrained.

    Attributes:
        margins: A `continuous.Position` with a first axis of length d. Its `mode`, and its
            `center`, which is minus the log scale, are the columns'. The rest shapes the sources.
        partials: L, as in `distributions.copula`.
        angles: The entries above the diagonal of the logarithm of Q.
    """

    margins: continuous.Position
    partials: Float[Array, " pairs"]
    angles: Float[Array, " pairs"]


def rotation(angles: Float[Array, " pairs"], d: int) -> Float[Array, "d d"]:
    """Exponentiate by scaling and squaring, which unlike JAX's `expm` needs no LAPACK."""
    identity = turn = jnp.eye(d, dtype=angles.dtype)
    if d == 1:
        return identity
    upper = jnp.zeros_like(identity).at[np.triu_indices(d, 1)].set(angles)
    if d == 2:
        return identity * jnp.cos(angles[0]) + jnp.sin(upper - upper.T)
    for order in range(4, 0, -1):
        turn = identity + dot((upper - upper.T) / (order * 2**_SQUARINGS), turn)
    for _ in range(_SQUARINGS):
        turn = dot(turn, turn)
    return turn


def _factors(position: Position) -> tuple[Float[Array, "d d"], Float[Array, "d d"]]:
    """Return diag(scales) L, and Q."""
    scales = jnp.exp(-position.margins.center)
    lower = scales[:, None] * copula.cholesky(position.partials)
    return lower, rotation(position.angles, len(scales))


def axes(position: Position) -> Float[Array, "d d"]:
    """Return A, which has a column for each source."""
    return dot(*_factors(position))


def sources(position: Position) -> Mixture:
    """Return the sources' mixtures, stacked on a first axis."""
    margins, half = position.margins, position.margins.asymmetry / 2
    return jax.vmap(continuous.mixture)(margins._replace(mode=0 * half, center=log_cosh(half)))


def log_rows(position: Position, y: Float[Array, "d n"]) -> Float[Array, " n"]:
    """Return the log density at each row."""
    lower, turn = _factors(position)
    s = dot(dot(turn.T, triangular.inverse(lower)), y - position.margins.mode[:, None])
    log_sources = jax.vmap(mixture.log_density)(sources(position), s)
    return log_sources.sum(axis=0) - jnp.log(jnp.diag(lower)).sum()


def _angle_sd(prior: Prior, d: int) -> float:
    return prior.rotation_scale / math.sqrt(d)


def log_prior(position: Position, prior: Prior) -> Scalar:
    """Return the log prior density of a position, up to a constant."""
    d = len(position.margins.mode)
    return (
        jax.vmap(slab_prior.log_ordinary)(position.margins, prior.for_columns(d)).sum()
        + copula.log_prior(position.partials, prior.correlation_shape)
        + log_normal(position.angles, sd=_angle_sd(prior, d)).sum()
    )


def logdensity(position: Position, y: Any, prior: Prior) -> Scalar:
    """Return the log posterior density, up to a constant, given values of shape (n, d)."""
    return (
        log_prior(position, prior)
        + log_rows(position, as_observations(y, several=True).lower).sum()
    )


def sample_prior(key: PRNGKeyArray, prior: Prior, columns: int, truncation: int = 16) -> Position:
    """Draw a position from the prior."""
    keys = jax.random.split(key, columns + 2)
    margins = jax.vmap(lambda key: slab_prior.sample_ordinary(key, prior, truncation))(keys[2:])
    partials = copula.sample_prior(keys[0], columns, prior.correlation_shape)
    angles = _angle_sd(prior, columns) * jax.random.normal(keys[1], partials.shape)
    return Position(margins, partials, angles)


def simulate(key: PRNGKeyArray, position: Position, n: int) -> Float[Array, "n d"]:
    """Draw n rows from the model at a position."""
    keys = jax.random.split(key, len(position.margins.mode))
    s = jax.vmap(partial(mixture.simulate, shape=(n,)))(keys, sources(position))
    return position.margins.mode[None] + dot(axes(position), s).T


def report(position: Position) -> dict[str, Array]:
    """Return one draw under its public names. The sources are on the last axis."""
    shapes = describe(sources(position), position.margins.log_concentration)
    return {name: x.T for name, x in shapes.items()} | {
        "mode": position.margins.mode,
        "axes": axes(position),
        "correlation": copula.correlation(copula.cholesky(position.partials)),
    }
