"""Paez and Walker's model for several columns, with a Gaussian copula on the latent X.

Each row has one label, and each component has a vector mu. Every margin is unimodal, but the
joint density is orthounimodal only when the correlation matrix is the identity.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxunimodal.distributions import copula, sketch
from jaxunimodal.distributions import joint as joints
from jaxunimodal.distributions.joint import Joint
from jaxunimodal.distributions.mixture import Mixture
from jaxunimodal.models import leaps, paez_walker, proposals, sticks
from jaxunimodal.models.observations import Observations, as_observations, spread
from jaxunimodal.models.prior import Prior, log_normal
from jaxunimodal.models.target import Rugged, Target, describe

__all__ = ["Position", "joint", "log_prior", "logdensity", "sample_prior", "simulate"]


class Position(NamedTuple):
    """The parameters, all unconstrained. `partials` is as in `distributions.copula`."""

    mode: Float[Array, " d"]
    log_c: Float[Array, " d"]
    log_concentration: Scalar
    mu: Float[Array, "K d"]
    sticks: Float[Array, " K-1"]
    partials: Float[Array, " pairs"]


def joint(position: Position, prior: Prior) -> Joint:
    """Return the density at a position. The prior says whether rho is kept positive."""
    return Joint(
        position.mode,
        position.mu.T,
        sticks.log_weights(position.sticks, position.log_concentration),
        jnp.exp(position.log_c),
        copula.cholesky(position.partials, prior.positive_correlation),
    )


def log_prior(position: Position, prior: Prior) -> Scalar:
    """Return the log prior density of a position, up to a constant."""
    shared = paez_walker.log_prior(paez_walker.Position(*position[:-1]), prior)
    return shared + copula.log_prior(position.partials, prior.correlation_shape)


def logdensity(position: Position, noise: Float[Array, "n d"], y: Any, prior: Prior) -> Scalar:
    """Return the log posterior density of a position and of the noise that stands for x.

    The labels are summed out, and y has shape (n, d). Sampling both arguments, and keeping the
    first, gives the posterior.
    """
    data = as_observations(y, several=True)
    rows = joints.log_weight(joint(position, prior), data.lower, noise.T)
    return log_prior(position, prior) + log_normal(noise).sum() + jnp.sum(data.count * rows)


def sample_prior(key: PRNGKeyArray, prior: Prior, columns: int, truncation: int = 16) -> Position:
    """Draw a position from the prior."""
    keys = jax.random.split(key, columns + 1)
    margins = jax.vmap(lambda key: paez_walker.sample_prior(key, prior, truncation))(keys[1:])
    return _join(margins, copula.sample_prior(keys[0], columns, prior.correlation_shape))


def _join(margins: paez_walker.Position, partials: Array) -> Position:
    mode, log_c, log_concentration, mu, breaks = margins
    return Position(mode, log_c, log_concentration[0], mu.T, breaks[0], partials)


def simulate(key: PRNGKeyArray, position: Position, n: int, prior: Prior) -> Float[Array, "n d"]:
    """Draw n rows from the model at a position."""
    return joints.simulate(key, joint(position, prior), n).T


def scatter(
    key: PRNGKeyArray, data: Observations, truncation: int, of_column: Any = paez_walker.scatter
) -> Position:
    """Draw a rough starting point, with components pointing into the orthants of random rows."""
    d, n = data.lower.shape
    keys, cells = jax.random.split(key, d + 2), data.margins()
    margins = jax.vmap(lambda k, own: of_column(k, own, truncation))(keys[2:], cells)
    rows = jax.random.choice(keys[0], n, (truncation,), p=data.count / data.count.sum())
    signs = jnp.where(cells.middle[:, rows] > margins.mode[:, None], 1, -1)
    noise = jax.random.normal(keys[1], (copula.count_pairs(d),), data.lower.dtype)
    position = _join(margins._replace(mu=signs * jnp.abs(margins.mu)), 0.3 * noise / d**0.5)
    return position._replace(log_concentration=position.log_concentration + 1)


def report(position: Position, prior: Prior) -> dict[str, Array]:
    """Return one draw under its public names."""
    parts = joint(position, prior)
    mixture = Mixture(parts.mode, position.mu, parts.log_weights, parts.c)
    draw = describe(mixture, position.log_concentration)
    return draw | {"correlation": copula.correlation(parts.factor)}


class _Packed(NamedTuple):
    """HMC's coordinates. A row of `margins` is a column's mode, log c and bent mu."""

    margins: Float[Array, "d K+2"]
    log_concentration: Scalar
    sticks: Float[Array, " K-1"]
    partials: Float[Array, " pairs"]
    latent: Float[Array, "inexact n"]


def spreads(data: Observations) -> Float[Array, " d"]:
    return jax.vmap(spread)(data.margins())


def rugged(data: Observations, prior: Prior, truncation: int, scale: Float[Array, " d"]) -> Rugged:
    """Describe the posterior to the tempered sampler. Latent numbers stand for unrounded values."""
    (d, n), marks = data.lower.shape, proposals.landmarks(data)
    knee, width = paez_walker.scales(scale, data.count.sum())
    latent_shape = (len(data.inexact), n)

    def natural(packed: _Packed) -> Position:
        mode, log_c, mu = packed.margins[:, 0], packed.margins[:, 1], packed.margins[:, 2:].T
        bent = Position(mode, log_c, packed.log_concentration, mu, packed.sticks, packed.partials)
        return paez_walker.unbent(bent, knee)

    def pack(p: Position, latent: Array) -> _Packed:
        margins = jnp.column_stack([p.mode, p.log_c, paez_walker.bent(p, knee).mu.T])
        return _Packed(margins, p.log_concentration, p.sticks, p.partials, latent)

    def start(key: PRNGKeyArray) -> _Packed:
        key_position, key_latent = jax.random.split(key)
        position = scatter(key_position, data, truncation, paez_walker.scatter_widely)
        return pack(position, jax.random.normal(key_latent, latent_shape, data.lower.dtype))

    def prior_density(packed: _Packed) -> Scalar:
        jacobian = paez_walker.log_bend(packed.margins[:, 2:])
        return log_prior(natural(packed), prior) + jacobian + log_normal(packed.latent).sum()

    def guide(packed: _Packed, blur: Any = 1.0) -> Scalar:
        parts, y = joint(natural(packed), prior), data.values(packed.latent)
        return sketch.log_likelihood(parts, y, data.count, blur * width)

    def log_terms(packed: _Packed, noise: Float[Array, "d n"]) -> Float[Array, " n"]:
        weigh = partial(
            joints.log_weight, joint(natural(packed), prior), data.values(packed.latent)
        )
        # Opposite noises err in opposite ways.
        both = jax.vmap(weigh)(jnp.stack([noise, -noise]))
        return data.count * (jnp.logaddexp(*both) - math.log(2))

    def leap(key: PRNGKeyArray, packed: _Packed, weigh: Any) -> _Packed:
        moved = leaps.wander(
            key, natural(packed), lambda p: weigh(pack(p, packed.latent)), marks, prior
        )
        return pack(moved, packed.latent)

    def nudge(key: PRNGKeyArray, packed: _Packed) -> tuple[_Packed, Scalar]:
        mode, log_ratio = leaps.nudge(key, packed.margins[:, 0], data.values(packed.latent), prior)
        return packed._replace(margins=packed.margins.at[:, 0].set(mode)), log_ratio

    smooth = Target(
        scatter=start,
        log_prior=prior_density,
        log_likelihood=guide,
        describe=lambda packed: report(natural(packed), prior),
        blocks=(d, truncation + 2),
        latent=math.prod(latent_shape),
    )
    return Rugged(
        smooth=smooth,
        log_terms=log_terms,
        noise_shape=(d, n),
        leap=leap,
        nudge=nudge,
        log_surprise=lambda packed: leaps.log_surprise(natural(packed), prior, scale),
        intricacy=lambda packed: leaps.two_sidedness(natural(packed)),
    )
