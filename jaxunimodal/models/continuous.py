"""The default model: a mixture whose density is continuous at its mode.

Each side s of the mode has K / 2 components, with

    log|mu_sj| = m +- g / 2 + tau z_sj,    z ~ N(0, 1)
    p_s        = truncated stick-breaking(M)
    w_sj       proportional to p_sj / sum_k p_sk |mu_sk|

so that sum w mu = 0, and the two limits at the mode agree. Every coordinate of `Position` is
unconstrained, so any BlackJAX sampler runs on `logdensity`.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxunimodal.distributions import mixture as mixtures
from jaxunimodal.distributions.mixture import Mixture
from jaxunimodal.distributions.variates import log_gamma, student_t3
from jaxunimodal.errors import InputError
from jaxunimodal.models import sticks
from jaxunimodal.models.bounds import confine
from jaxunimodal.models.likelihood import log_likelihood
from jaxunimodal.models.observations import Observations, as_observations, in_bulk, spread
from jaxunimodal.models.prior import Prior, log_gamma_of_log, log_normal, log_student_t3
from jaxunimodal.models.target import Target, describe

__all__ = ["Position", "log_prior", "logdensity", "mixture", "sample_prior", "simulate"]


class Position(NamedTuple):
    """The parameters. Row 0 of `z` and `sticks` is the side below the mode."""

    mode: Scalar
    log_c: Scalar
    log_concentration: Scalar
    center: Scalar
    asymmetry: Scalar
    log_spread: Scalar
    z: Float[Array, "2 K/2"]
    sticks: Float[Array, "2 K/2-1"]


def join_sides(
    log_rates: Float[Array, "2 K/2"], log_shares: Float[Array, "2 K/2"]
) -> tuple[Float[Array, " K"], Float[Array, " K"]]:
    """Weight the two sides so that they meet at the mode. Return mu and the log weights."""
    side = jnp.array([[-1], [1]], log_rates.dtype)
    log_heights = logsumexp(log_shares + log_rates, axis=1, keepdims=True)
    log_weights = log_shares + jax.nn.log_sigmoid(side * (log_heights[0] - log_heights[1]))
    return (side * jnp.exp(log_rates)).ravel(), log_weights.ravel()


def mixture(position: Position) -> Mixture:
    """Return the mode, mu, log weights and c at a position."""
    centers = position.center + position.asymmetry * jnp.array([[0.5], [-0.5]], position.z.dtype)
    mu, log_weights = join_sides(
        centers + jnp.exp(position.log_spread) * position.z,
        sticks.log_weights(position.sticks, position.log_concentration),
    )
    return Mixture(position.mode, mu, log_weights, jnp.exp(position.log_c))


def log_prior(position: Position, prior: Prior) -> Scalar:
    """Return the log prior density of a position, up to a constant."""
    return (
        prior.log_mode(position.mode)
        + log_gamma_of_log(position.log_c, prior.c_shape, prior.c_rate)
        + log_gamma_of_log(
            position.log_concentration, prior.concentration_shape, prior.concentration_rate
        )
        + log_student_t3(position.center, prior.log_mu_center, prior.log_mu_scale)
        + log_student_t3(position.asymmetry, 0.0, prior.asymmetry_scale)
        + log_normal(position.log_spread, prior.log_spread_mean, prior.log_spread_sd)
        + log_normal(position.z).sum()
        + sticks.log_prior(position.sticks)
    )


def logdensity(position: Position, y: Any, prior: Prior) -> Scalar:
    """Return the log posterior density, up to a constant, given values or `Observations`."""
    return log_prior(position, prior) + log_likelihood(mixture(position), as_observations(y))


def sample_prior(key: PRNGKeyArray, prior: Prior, truncation: int = 16) -> Position:
    """Draw a position from the prior."""
    if truncation < 2 or truncation % 2:
        raise InputError(
            "The continuous model gives each side half of its components, so truncation must be "
            f"even and at least 2, but is {truncation}."
        )
    key_normal, key_gamma, key_t, key_z, key_sticks = jax.random.split(key, 5)
    normal, t = jax.random.normal(key_normal, (2,)), student_t3(key_t, (2,))
    gamma = log_gamma(key_gamma, jnp.array([prior.c_shape, prior.concentration_shape]))
    return Position(
        mode=prior.mode_mean + prior.mode_sd * normal[0],
        log_c=gamma[0] - jnp.log(prior.c_rate),
        log_concentration=gamma[1] - jnp.log(prior.concentration_rate),
        center=prior.log_mu_center + prior.log_mu_scale * t[0],
        asymmetry=prior.asymmetry_scale * t[1],
        log_spread=prior.log_spread_mean + prior.log_spread_sd * normal[1],
        z=jax.random.normal(key_z, (2, truncation // 2)),
        sticks=jax.random.logistic(key_sticks, (2, truncation // 2 - 1)),
    )


def simulate(key: PRNGKeyArray, position: Position, n: int) -> Float[Array, " n"]:
    """Draw n values from the model at a position."""
    return mixtures.simulate(key, mixture(position), (n,))


def target(data: Observations, prior: Prior, truncation: int) -> Target:
    """Describe the posterior to the HMC samplers."""

    def likelihood(position: Position, data: Observations = data) -> Scalar:
        return log_likelihood(mixture(position), data)

    return Target(
        scatter=lambda key: scatter(key, data, truncation),
        log_prior=lambda position: log_prior(position, prior),
        log_likelihood=likelihood,
        guide=partial(likelihood, data=data.at_middles()) if data.fine else None,
        describe=lambda position: describe(
            confine(mixture(position), data.bounds), position.log_concentration
        ),
    )


def scatter(key: PRNGKeyArray, data: Observations, truncation: int) -> Position:
    """Draw a rough starting point, with its mode anywhere in the bulk of the data."""
    half = truncation // 2
    # One draw serves every coordinate, as each call of the generator is slow to compile.
    u = jax.random.uniform(key, (4 + 4 * half,), data.lower.dtype, -1, 1)
    return Position(
        mode=in_bulk(data, (1 + u[0]) / 2),
        log_c=2 + u[1],
        log_concentration=u[2],
        center=-0.4 - jnp.log(spread(data)) + u[3] / 2,
        asymmetry=u[4] / 2,
        log_spread=-0.5 + u[5] / 2,
        z=1.5 * u[6 : 6 + 2 * half].reshape(2, half),
        sticks=1.5 * u[6 + 2 * half :].reshape(2, half - 1),
    )
