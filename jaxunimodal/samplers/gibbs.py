"""Paez and Walker's sampler with x integrated out, corrected."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, Scalar

from jaxunimodal.deferred import blackjax
from jaxunimodal.distributions import kernel
from jaxunimodal.models.paez_walker import Position
from jaxunimodal.models.prior import Prior, log_gamma_of_log
from jaxunimodal.samplers import conditionals
from jaxunimodal.samplers.sweep import PerMove, Shape, sweep


def gibbs(
    y: Any,
    prior: Prior | None = None,
    truncation: int = 16,
    *,
    warmup: int | Array = 0,
    leaps: bool = True,
) -> blackjax.SamplingAlgorithm:
    """Build the Gibbs sampler of the Paez-Walker model, for one chain.

    One step tries moves between the posterior's basins, and then updates the labels, the mode, mu,
    c, M and the sticks. It is exact, but slower than the sampler of `fit(model="paez-walker")`.

    Args:
        y: The values, of shape (n,), or `Observations`. They are not standardised here.
        prior: None means `Prior()`, which suits data of unit scale.
        truncation: The number of components, K.
        warmup: The proposal scales and the mode's window adapt for this many sweeps, whose
            draws should be discarded. With 0, every step is the same Markov kernel.
        leaps: False leaves out the moves between basins, so that the sweep is the paper's.

    >>> algorithm = gibbs(jnp.array([-0.9, -0.2, 0.1, 0.1, 0.4, 1.7]))
    >>> state = jax.jit(algorithm.init)(None, jax.random.key(0))
    >>> state, info = jax.jit(algorithm.step)(jax.random.key(1), state)
    >>> state.position.mode.shape, state.labels.shape
    ((), (6,))
    """
    return sweep(_update_shape, y, prior, truncation, warmup, keeps_x=False, leaps=leaps)


def _update_shape(
    key: PRNGKeyArray,
    position: Position,
    offset: Array,
    members: Array,
    prior: Prior,
    scales: PerMove,
) -> Shape:
    key_mu, key_c = jax.random.split(key)
    a = jnp.exp(position.log_c / 2)
    mu, mu_rate = conditionals.update_mu(
        key_mu,
        position.mu,
        members,
        lambda mu: kernel.log_value(offset, mu, a),
        prior.mu_sd,
        scales.mu,
    )
    row_mu, used = conditionals.per_row(members, mu), members.any(axis=0)

    def log_density(log_c: Scalar) -> Scalar:
        rows = kernel.log_value(offset, row_mu, jnp.exp(log_c / 2))
        return rows.sum(where=used) + log_gamma_of_log(log_c, prior.c_shape, prior.rate_of_c())

    scale = scales.c / jnp.sqrt(used.sum(dtype=a.dtype))
    log_c, c_moved = conditionals.random_walk(key_c, position.log_c, log_density, scale)
    return Shape(mu, log_c, None, mu_rate, c_moved)
