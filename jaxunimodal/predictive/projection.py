"""The density with a given mode that is nearest to a distribution."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, Scalar

from jaxunimodal.deferred import optax
from jaxunimodal.distributions.mixture import Mixture, log_density
from jaxunimodal.distributions.roots import descend
from jaxunimodal.distributions.special import dot
from jaxunimodal.models.likelihood import log_likelihood
from jaxunimodal.models.observations import Observations


def _join_sides(
    log_rates: Float[Array, "2 K/2"], log_shares: Float[Array, "2 K/2"]
) -> tuple[Float[Array, " K"], Float[Array, " K"]]:
    """Weight the two sides so that they meet at the mode. Return mu and the log weights."""
    side = jnp.array([[-1], [1]], log_rates.dtype)
    log_heights = logsumexp(log_shares + log_rates, axis=1, keepdims=True)
    log_weights = log_shares + jax.nn.log_sigmoid(side * (log_heights[:1] - log_heights[1:]))
    return (side * jnp.exp(log_rates)).ravel(), log_weights.ravel()


def _build(log_rates: Array, logits: Array, log_c: Scalar) -> Mixture:
    mu, log_weights = _join_sides(log_rates, jax.nn.log_softmax(logits))
    return Mixture(jnp.zeros_like(log_c), mu, log_weights, jnp.exp(log_c))


def _maximize(objective: Callable[[Any], Scalar], start: Any, rate: float, steps: int) -> Any:
    optimizer = optax.adam(optax.cosine_decay_schedule(rate, steps), b2=0.95)
    return descend(optimizer, jax.grad(lambda x: -objective(x)), start, steps)


@jax.jit
def project(bins: Observations, lengths: Float[Array, "2 H"]) -> Mixture:
    """Minimise the Kullback-Leibler divergence from `bins`, over continuous mixtures with mode 0.

    `lengths` are the starting values of 1 / |mu|, below and above the mode.
    """
    start = (-jnp.log(lengths), jnp.zeros_like(lengths), jnp.asarray(2.5, lengths.dtype))
    return _build(*_maximize(lambda free: log_likelihood(_build(*free), bins), start, 0.05, 600))


@jax.jit
def project_sources(
    points: Float[Array, "d n"], start: Mixture
) -> tuple[Float[Array, "d d"], Mixture]:
    """Fit independent sources, with mode 0, to a linear map of the points. Return both.

    `start` holds sources for the identity map, each with its lower side's components first.
    """
    d = len(points)

    def objective(free: tuple[Array, Any]) -> Scalar:
        s = dot(free[0], points)
        log_sources = jax.vmap(log_density)(jax.vmap(_build)(*free[1]), s)
        return log_sources.mean(axis=1).sum() + jnp.linalg.slogdet(free[0])[1]

    sides = (x.reshape(d, 2, -1) for x in (jnp.log(jnp.abs(start.mu)), start.log_weights))
    first = jnp.eye(d, dtype=points.dtype), (*sides, jnp.log(start.c))
    matrix, shapes = _maximize(objective, first, 0.04, 200)
    return matrix, jax.vmap(_build)(*shapes)
