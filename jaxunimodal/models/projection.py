"""The mixture with a given mode that is nearest to a binned distribution."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, Scalar

from jaxunimodal.distributions.mixture import Mixture
from jaxunimodal.models.likelihood import log_likelihood
from jaxunimodal.models.observations import Observations

_STEPS = 600


def _join_sides(
    log_rates: Float[Array, "2 K/2"], log_shares: Float[Array, "2 K/2"]
) -> tuple[Float[Array, " K"], Float[Array, " K"]]:
    """Weight the two sides so that they meet at the mode. Return mu and the log weights."""
    side = jnp.array([[-1], [1]], log_rates.dtype)
    log_heights = logsumexp(log_shares + log_rates, axis=1, keepdims=True)
    log_weights = log_shares + jax.nn.log_sigmoid(side * (log_heights[0] - log_heights[1]))
    return (side * jnp.exp(log_rates)).ravel(), log_weights.ravel()


@jax.jit
def project(bins: Observations, lengths: Float[Array, "2 H"]) -> Mixture:
    """Minimise the Kullback-Leibler divergence from `bins`, over continuous mixtures with mode 0.

    `lengths` are the starting values of 1 / |mu|, below and above the mode.
    """

    def build(free: tuple[Array, Array, Scalar]) -> Mixture:
        log_rates, logits, log_c = free
        mu, log_weights = _join_sides(log_rates, jax.nn.log_softmax(logits))
        return Mixture(jnp.zeros_like(log_c), mu, log_weights, jnp.exp(log_c))

    optimizer = optax.adam(optax.cosine_decay_schedule(0.05, _STEPS), b2=0.95)

    def update(carry: tuple[Any, Any], _: None) -> tuple[tuple[Any, Any], None]:
        free, state = carry
        gradient = jax.grad(lambda free: -log_likelihood(build(free), bins))(free)
        change, state = optimizer.update(gradient, state)
        return (optax.apply_updates(free, change), state), None

    start = (-jnp.log(lengths), jnp.zeros_like(lengths), jnp.asarray(2.5, lengths.dtype))
    return build(jax.lax.scan(update, (start, optimizer.init(start)), length=_STEPS)[0][0])
