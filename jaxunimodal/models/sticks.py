"""Truncated stick-breaking weights, in coordinates whose prior does not depend on M.

A break v ~ Beta(1, M) is 1 - exp(-E / M) with E ~ Exp(1), and E = softplus(t) with t logistic.
The logistic's log density has bounded curvature, which suits HMC.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxunimodal.distributions.special import dot, log1mexp


def concentration(log_concentration: Scalar) -> Scalar:
    """Return M, floored where the first stick already takes all the weight to any precision."""
    return jnp.exp(jnp.maximum(log_concentration, -40.0))


def log_weights(
    sticks: Float[Array, "... K-1"], log_concentration: Scalar
) -> Float[Array, "... K"]:
    """Return log w_j = log v_j + sum_{l<j} log(1 - v_l), with v_K = 1."""
    log_left = -jax.nn.softplus(sticks) / concentration(log_concentration)
    breaks = sticks.shape[-1]
    earlier = jnp.tri(breaks + 1, breaks, -1, dtype=log_left.dtype)
    before = dot(log_left, earlier.T)
    return before + jnp.pad(log1mexp(log_left), [(0, 0)] * (sticks.ndim - 1) + [(0, 1)])


def log_prior(sticks: Array) -> Scalar:
    return jnp.sum(sticks - 2 * jax.nn.softplus(sticks))


def from_odds(log_odds: Array, log_concentration: Scalar) -> Array:
    """Return the coordinates t of the breaks with log(v / (1 - v)) = log_odds."""
    return from_exponential(jax.nn.softplus(log_odds) * concentration(log_concentration))


def from_exponential(exponential: Array) -> Array:
    """Return the coordinates t of these E."""
    exponential = jnp.maximum(exponential, jnp.finfo(exponential.dtype).tiny)
    return exponential + log1mexp(-exponential)
