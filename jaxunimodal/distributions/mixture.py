"""Mixtures of kernels that share a mode: log density, tails and masses, with fused gradients."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import log_ndtr, logsumexp
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxunimodal.distributions import fused, kernel
from jaxunimodal.distributions.special import dot, is_double, log1mexp
from jaxunimodal.distributions.variates import categorical, open_uniform


class Mixture(NamedTuple):
    """The density sum_j exp(log_weights[j]) f(y | mu[j], c, mode), unchecked."""

    mode: Scalar
    mu: Float[Array, " K"]
    log_weights: Float[Array, " K"]
    c: Scalar


def distance_range(x: Array) -> tuple[float, float]:
    """Return the least and greatest distance from the mode that x's precision can carry."""
    return (1e-280, 1e300) if is_double(x) else (1e-28, 1e37)


def off_mode(offset: Array, side: Array | float = 1.0) -> Array:
    """Move offsets into the kernel's domain. Zero goes just to the given side of the mode."""
    above = jnp.where(offset == 0, side >= 0, offset > 0)
    return jnp.where(above, 1, -1) * jnp.clip(jnp.abs(offset), *distance_range(offset))


def nudged(offset: Array, side: Array | float = 1.0) -> Array:
    """Move a zero offset just to one side, keeping its derivative."""
    return offset + jnp.where(offset == 0, side * 2 * distance_range(offset)[0], 0.0)


def _on_higher_side(offset: Array, mu: Array, log_weights: Array) -> Array:
    """The density may jump at the mode. There it takes the higher limit, so that it peaks."""
    return off_mode(offset, jnp.sum(jnp.exp(log_weights) * mu))


def _weighted_terms(
    kind: int | Array, offset: Array, mu: Array, log_weights: Array, c: Scalar
) -> tuple[kernel.Terms, Array]:
    """Return (K, n) terms with one exponent a row, and the offsets at which they stand."""
    offset = _on_higher_side(offset, mu, log_weights)
    # Rows go on the last axis, where vector units and GPU threads run along them.
    exponent, *mantissas = kernel.terms(offset, mu[:, None], jnp.sqrt(c), kind)
    exponent += log_weights[:, None]
    shift = exponent.max(axis=0)
    scale = jnp.exp(exponent - shift[None])
    return kernel.Terms(shift, *(scale * m for m in mantissas)), offset


def log_density(mixture: Mixture, offset: Float[Array, " n"]) -> Float[Array, " n"]:
    """Return the log density at mode + offset by the fast route, which `fused` describes."""
    _, mu, log_weights, c = mixture
    return fused.log_density(_on_higher_side(offset, mu, log_weights), mu, log_weights, c)


def log_tail(mixture: Mixture, offset: Float[Array, " n"]) -> Float[Array, " n"]:
    """Return the log mass beyond mode + offset by the fast route. Zero counts as above the mode."""
    return fused.log_tail(off_mode(offset), mixture.mu, mixture.log_weights, mixture.c)


def log_value(
    mixture: Mixture, offset: Float[Array, " n"], kind: int | Array = kernel.DENSITY
) -> Float[Array, " n"]:
    """Return the log density, tail or inner mass at mode + offset. `kind` may vary by row."""
    arguments = (offset, mixture.mu, mixture.log_weights, mixture.c)
    if isinstance(kind, int):
        return _one_kind(kind, *arguments)
    return _kind_by_row(kind, *arguments)


def _value(kind: int | Array, offset: Array, mu: Array, log_weights: Array, c: Scalar) -> Array:
    terms, _ = _weighted_terms(kind, offset, mu, log_weights, c)
    return terms.exponent + jnp.log(terms.value.sum(axis=0))


def _value_and_tangent(
    kind: int | Array, primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    """Differentiate by the kernel's own slopes, which cost little and do not cancel."""
    _, mu, _, c = primals
    d_offset, d_mu, d_log_weights, d_c = tangents
    terms, offset = _weighted_terms(kind, *primals)
    total = terms.value.sum(axis=0)
    d_log_mu = d_mu / mu
    change = (
        dot(d_log_mu, terms.slope_u)
        + terms.slope_u.sum(axis=0) / offset * d_offset
        + dot(jnp.full_like(mu, d_c / (2 * c)), terms.slope_a)
    )
    # Only a density has the further factor |mu|.
    has_factor = kind == kernel.DENSITY
    if isinstance(kind, int):
        change += dot(d_log_weights + d_log_mu if has_factor else d_log_weights, terms.value)
    else:
        change += dot(d_log_weights, terms.value) + jnp.where(
            has_factor, dot(d_log_mu, terms.value), 0.0
        )
    return terms.exponent + jnp.log(total), change * (1 / total)


_one_kind = jax.custom_jvp(_value, nondiff_argnums=(0,))
_one_kind.defjvp(_value_and_tangent)
_kind_by_row = jax.custom_jvp(_value)
_kind_by_row.defjvp(lambda p, t: _value_and_tangent(p[0], p[1:], t[1:]))


def log_components(mixture: Mixture, y: Float[Array, " n"]) -> Float[Array, "K n"]:
    """Return log(w_j f(y_i | mu_j)), the unnormalised log probabilities of the labels."""
    offset = off_mode(y - mixture.mode)
    log_kernel = kernel.log_value(offset, mixture.mu[:, None], jnp.sqrt(mixture.c))
    return log_kernel + mixture.log_weights[:, None]


def log_side_masses(mixture: Mixture) -> tuple[Scalar, Scalar]:
    """Return log P(Y < mode) and log P(Y > mode)."""
    a = jnp.sqrt(mixture.c)
    # JAX's default series is too short for double precision.
    stray = log_ndtr(-a, series_order=10 if is_double(a) else 3)
    kept = jnp.log1p(-jnp.exp(stray))
    below, above = (
        logsumexp(mixture.log_weights + jnp.where(side * mixture.mu > 0, kept, stray))
        for side in (-1, 1)
    )
    return below, above


def log_tails(
    mixture: Mixture, offset: Float[Array, " n"]
) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """Return log P(Y <= y) and log P(Y > y) at y = mode + offset, each from its small side."""
    offset = nudged(offset)
    above = offset > 0
    below_mode, above_mode = log_side_masses(mixture)
    outward = log_value(mixture, offset, kernel.TAIL)
    inward = jnp.logaddexp(
        jnp.where(above, below_mode, above_mode), log_value(mixture, offset, kernel.INNER)
    )
    smaller = jnp.minimum(outward, inward)
    larger = log1mexp(smaller)
    cdf_is_smaller = above == (inward < outward)
    return jnp.where(cdf_is_smaller, smaller, larger), jnp.where(cdf_is_smaller, larger, smaller)


def simulate(key: PRNGKeyArray, mixture: Mixture, shape: tuple[int, ...]) -> Array:
    """Draw Y = mode + X / Z."""
    key_label, key_x, key_z = jax.random.split(key, 3)
    dtype = mixture.mu.dtype
    logits = mixture.log_weights.reshape((-1,) + (1,) * len(shape))
    labels = categorical(key_label, logits, shape)
    noise = jax.random.normal(key_z, shape, dtype)
    z = mixture.mu[labels] * (1 + noise / jnp.sqrt(mixture.c))
    return mixture.mode + open_uniform(key_x, shape, dtype) / off_mode(z)
