"""The prior of a stack of slabs. It is what places the mode of a flat top.

A density may be symmetric. If not, it leans in one of three ways: smoothly, by its skew; at its
very peak, by the ratio of the top slab's lengths; or by a cliff, where that ratio is vast.
"""

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln, ndtri
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxunimodal.distributions.special import log_cosh
from jaxunimodal.distributions.variates import log_gamma, student_t3
from jaxunimodal.errors import InputError
from jaxunimodal.models.prior import Prior, log_gamma_of_log, log_normal, log_student_t3
from jaxunimodal.models.slabs import (
    Position,
    applied,
    asymmetry_at_peak,
    log_lengths_at,
    odd_factor,
)

# The prior's rate for c, times K^2, so that a slab's edge is as soft as the slabs are far apart.
# Softer edges blur a side in proportion to its length, which pulls the mode toward a steep one.
_C_RATE = 6.4
# At this skew a density is plainly skewed, and a lopsided peak becomes unlikely.
_PLAIN_SKEW = 0.22
# At a cliff the log ratio of the two sides is normal, with this centre and sd. The short side must
# be shorter than the gaps between values, or the mode could not lie outside them.
_CLIFF, _CLIFF_SD = 7.0, 2.0
# A probability of zero counts as this, which keeps its log and its normal quantile finite.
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


def _chance_of_cliff(factor: Scalar, prior: Prior) -> Scalar:
    return jnp.maximum(prior.cliff * factor**2, _NEVER)


def log_prior_of_peak(position: Position, log_lengths: Array, prior: Prior) -> Scalar:
    """Return the terms for the width and for the asymmetry at the peak."""
    scale = _asymmetry_share(position, prior) * prior.asymmetry_scale

    def of_width(center: Scalar) -> Scalar:
        return log_student_t3(center, prior.log_mu_center, prior.log_mu_scale)

    def ordinary(asymmetry: Scalar) -> Scalar:
        of_ratio = log_student_t3(asymmetry, 0.0, scale) - jnp.log(scale / prior.asymmetry_scale)
        return of_ratio + of_width(position.center)

    if position.lopsided is None:
        return ordinary(asymmetry_at_peak(log_lengths))
    factor = odd_factor(position.lopsided)
    asymmetry, chance = asymmetry_at_peak(log_lengths) / factor, _chance_of_cliff(factor, prior)
    # Two normals, on the scale of the t. Beside a cliff the two sides' mean is the half-width.
    height = prior.asymmetry_scale * math.sqrt(3 * math.pi / 8) / _CLIFF_SD
    cliff = log_normal(asymmetry, sd=_CLIFF_SD) + log_cosh(asymmetry * (_CLIFF / _CLIFF_SD**2))
    cliff += of_width(position.center - log_cosh(factor * position.asymmetry / 2))
    cliff += jnp.log(chance * height) - (_CLIFF / _CLIFF_SD) ** 2 / 2
    return jnp.logaddexp(ordinary(asymmetry) + jnp.log1p(-chance), cliff)


def log_prior_of_rest(position: Position, prior: Prior) -> Scalar:
    c_rate = _rate_of_c(prior, position.z.size + 2)
    shape = position.shape - _shape_centers(applied(position).shape[2], prior)
    total = (
        prior.log_mode(position.mode)
        + log_gamma_of_log(position.log_c, prior.c_shape, c_rate)
        + log_gamma_of_log(
            position.log_concentration, prior.concentration_shape, prior.concentration_rate
        )
        + log_student_t3(shape, 0.0, _shape_scales(prior).astype(position.z.dtype)).sum()
        + log_normal(position.z, sd=prior.roughness).sum()
    )
    if position.lopsided is None:
        return total
    return total + log_normal(position.lopsided - center_of_lopsided(prior))


def log_prior(position: Position, prior: Prior) -> Scalar:
    """Return the log prior density of a position, up to a constant."""
    _, log_lengths = log_lengths_at(position)
    return log_prior_of_peak(position, log_lengths, prior) + log_prior_of_rest(position, prior)


def log_prior_mass(prior: Prior, truncation: int) -> Scalar:
    """Return the log of the integral of exp(`log_prior`), without `lopsided`."""
    t_scales = jnp.append(
        _shape_scales(prior), jnp.array([prior.log_mu_scale, prior.asymmetry_scale])
    )
    shapes = jnp.array([prior.c_shape, prior.concentration_shape])
    rates = jnp.array([_rate_of_c(prior, truncation), prior.concentration_rate])
    return (
        jnp.log(math.sqrt(2 * math.pi) * prior.mode_sd)
        + jnp.log(math.sqrt(2 * math.pi) * prior.roughness) * (truncation - 2)
        + jnp.log(math.pi * math.sqrt(3) / 2 * t_scales).sum()
        + jnp.sum(gammaln(shapes) - shapes * jnp.log(rates))
    )


def sample_ordinary(key: PRNGKeyArray, prior: Prior, truncation: int) -> Position:
    """Draw a position from the prior, without `lopsided`."""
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


def sample_prior(key: PRNGKeyArray, prior: Prior, truncation: int = 16) -> Position:
    """Draw a position from the prior."""
    key_ordinary, key_normal = jax.random.split(key)
    ordinary = sample_ordinary(key_ordinary, prior, truncation)
    lopsided, pick, side, ratio = jax.random.normal(key_normal, (4,))
    lopsided += center_of_lopsided(prior)
    factor, skew = odd_factor(lopsided), ordinary.shape[2]
    shape = ordinary.shape + _shape_centers(factor * skew, prior) - _shape_centers(skew, prior)
    level = ordinary._replace(asymmetry=jnp.zeros_like(skew), shape=shape, lopsided=lopsided)

    is_cliff = pick < ndtri(_chance_of_cliff(factor, prior))
    at_cliff = jnp.sign(side) * (_CLIFF + _CLIFF_SD * ratio)
    at_peak = jnp.where(is_cliff, at_cliff, asymmetry_at_peak(log_lengths_at(ordinary)[1]))
    asymmetry = at_peak - asymmetry_at_peak(log_lengths_at(level)[1]) / factor
    center = level.center + jnp.where(is_cliff, log_cosh(factor * asymmetry / 2), 0.0)
    return level._replace(center=center, asymmetry=asymmetry)
