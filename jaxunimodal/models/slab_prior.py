"""The prior of a stack of slabs. It is what places the mode of a flat top.

A density may be symmetric. If not, it leans smoothly, by its skew, or at its very peak, by the
ratio of the top slab's lengths. One that leans far enough either way goes over a cliff. The
"ordinary" prior has neither symmetry nor cliffs. The number `lopsided` decides on symmetry: HMC
samples it, and a `Position` leaves it out.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp, ndtri
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxunimodal.distributions.variates import log_gamma, student_t3
from jaxunimodal.errors import InputError
from jaxunimodal.models.prior import Prior, log_gamma_of_log, log_normal, log_student_t3
from jaxunimodal.models.slabs import (
    Position,
    asymmetry_at_peak,
    count_odd,
    log_lengths_at,
    log_odd_factor,
    steepened,
    times_odd,
    unsteepened,
)

# The prior's rate for c, times K^2, so that a slab's edge is as soft as the slabs are far apart.
# Softer edges blur a side in proportion to its length, which pulls the mode toward a steep one.
_C_RATE = 6.4
# At this skew a density is plainly skewed, and a lopsided peak becomes unlikely.
_PLAIN_SKEW = 0.22
# A probability of zero counts as this, which keeps its normal quantile finite.
_NEVER = 1e-30


def _shape_scales(prior: Prior) -> Float[Array, " 3"]:
    return jnp.array([prior.sharpness_scale, prior.tail_scale, prior.skew_scale])


def _shape_centers(skew: Scalar, prior: Prior) -> Float[Array, " 3"]:
    return prior.tail_shift * jnp.tanh(skew * skew) * jnp.array([0, 1, 0], skew.dtype)


def _rate_of_c(prior: Prior, truncation: int) -> float:
    return prior.rate_of_c(_C_RATE / truncation**2)


def _asymmetry_share(position: Position, prior: Prior) -> Scalar:
    """Return the share of `asymmetry_scale` that is left at this skew."""
    fade = jnp.exp(log_normal(position.shape[2], sd=_PLAIN_SKEW))
    return prior.asymmetry_share + (1 - prior.asymmetry_share) * fade


def center_of_lopsided(prior: Prior) -> Scalar:
    return -ndtri(jnp.maximum(prior.symmetric, _NEVER))


def _log_terms(position: Position, at_peak: Scalar, skew: Scalar, prior: Prior) -> Scalar:
    """Return the ordinary prior, given the top slab's asymmetry and the skew for the tail."""
    share, c_rate = _asymmetry_share(position, prior), _rate_of_c(prior, position.z.size + 2)
    shape = position.shape - _shape_centers(skew, prior)
    return (
        prior.log_mode(position.mode)
        + log_gamma_of_log(position.log_c, prior.c_shape, c_rate)
        + log_gamma_of_log(
            position.log_concentration, prior.concentration_shape, prior.concentration_rate
        )
        + log_student_t3(position.center, prior.log_mu_center, prior.log_mu_scale)
        + log_student_t3(at_peak, 0.0, share * prior.asymmetry_scale)
        - jnp.log(share)
        + log_student_t3(shape, 0.0, _shape_scales(prior).astype(position.z.dtype)).sum()
        + log_normal(position.z, sd=prior.roughness).sum()
    )


def log_ordinary(position: Position, prior: Prior) -> Scalar:
    """Return the log density of the ordinary prior, up to a constant."""
    at_peak = asymmetry_at_peak(log_lengths_at(position)[1])
    return _log_terms(position, at_peak, position.shape[2], prior)


def log_joint(position: Position, lopsided: Scalar, log_lengths: Array, prior: Prior) -> Scalar:
    """Return the log prior density of a position and `lopsided`, up to a constant."""
    log_factor = log_odd_factor(lopsided)
    undo, (added, slope) = jnp.exp(-log_factor), unsteepened(position.asymmetry, prior.cliff)
    ordinary = times_odd(position, undo, undo)._replace(center=position.center - jnp.abs(added) / 2)
    at_peak = undo * (asymmetry_at_peak(log_lengths) - added)
    return (
        _log_terms(ordinary, at_peak, position.shape[2], prior)
        + log_normal(lopsided - center_of_lopsided(prior))
        - (jnp.log(slope) + count_odd(position) * log_factor)
    )


def _over_lopsided(position: Position, prior: Prior) -> tuple[Array, Array]:
    """Return a grid of `lopsided` and `log_joint` on it. Its sum is the integral, to six digits.

    The odd parts fix `lopsided` to no less than 0.27 over the root of their number.
    """
    offsets = np.linspace(-8, 8, 64 * math.ceil(math.sqrt(max(count_odd(position), 25))) + 1)
    dtype, lengths = position.z.dtype, log_lengths_at(position)[1]
    grid = center_of_lopsided(prior).astype(dtype) + offsets.astype(dtype)
    return grid, jax.vmap(lambda lopsided: log_joint(position, lopsided, lengths, prior))(grid)


def log_prior(position: Position, prior: Prior) -> Scalar:
    """Return the log prior density of a position, up to a constant."""
    return logsumexp(_over_lopsided(position, prior)[1])


def sample_lopsided(key: PRNGKeyArray, position: Position, prior: Prior) -> Scalar:
    """Draw `lopsided`, given a position, from the grid that `log_prior` sums over."""
    grid, logs = _over_lopsided(position, prior)
    return grid[jax.random.categorical(key, logs)]


def sample_ordinary(key: PRNGKeyArray, prior: Prior, truncation: int) -> Position:
    """Draw a position from the ordinary prior."""
    if truncation < 2 or truncation % 2:
        raise InputError(
            "The continuous model gives each side half of its components, so truncation must be "
            f"even and at least 2, but is {truncation}."
        )
    key_normal, key_gamma, key_t = jax.random.split(key, 3)
    normal, t = jax.random.normal(key_normal, (truncation - 1,)), student_t3(key_t, (5,))
    gamma = log_gamma(key_gamma, jnp.array([prior.c_shape, prior.concentration_shape]))
    shape = _shape_scales(prior) * t[2:]
    level = Position(
        mode=prior.mode_mean + prior.mode_sd * normal[0],
        log_c=gamma[0] - jnp.log(_rate_of_c(prior, truncation)),
        log_concentration=gamma[1] - jnp.log(prior.concentration_rate),
        center=prior.log_mu_center + prior.log_mu_scale * t[0],
        asymmetry=jnp.zeros_like(t[1]),
        shape=shape + _shape_centers(shape[2], prior),
        z=prior.roughness * normal[1:].reshape(2, truncation // 2 - 1),
    )
    implied = asymmetry_at_peak(log_lengths_at(level)[1])
    at_peak = _asymmetry_share(level, prior) * prior.asymmetry_scale * t[1]
    return level._replace(asymmetry=at_peak - implied)


def sample_joint(key: PRNGKeyArray, prior: Prior, truncation: int) -> tuple[Position, Scalar]:
    """Draw a position and `lopsided` from the prior."""
    key_ordinary, key_normal = jax.random.split(key)
    ordinary = sample_ordinary(key_ordinary, prior, truncation)
    lopsided = center_of_lopsided(prior) + jax.random.normal(key_normal)
    factor, skew = jnp.exp(log_odd_factor(lopsided)), ordinary.shape[2]
    shape = ordinary.shape + _shape_centers(factor * skew, prior) - _shape_centers(skew, prior)
    level = ordinary._replace(asymmetry=jnp.zeros_like(skew), shape=shape)
    level = times_odd(level, factor, factor)
    at_peak = factor * asymmetry_at_peak(log_lengths_at(ordinary)[1])
    gentle = at_peak - asymmetry_at_peak(log_lengths_at(level)[1])
    added, _ = steepened(gentle, prior.cliff)
    center = level.center + jnp.abs(added) / 2
    return level._replace(center=center, asymmetry=gentle + added), lopsided


def sample_prior(key: PRNGKeyArray, prior: Prior, truncation: int = 16) -> Position:
    """Draw a position from the prior."""
    return sample_joint(key, prior, truncation)[0]
