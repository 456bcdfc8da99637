"""Paez and Walker's sampler with the latent x kept, corrected."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxunimodal.deferred import blackjax
from jaxunimodal.distributions import latent
from jaxunimodal.distributions.special import as_float
from jaxunimodal.distributions.variates import open_uniform
from jaxunimodal.models.observations import Observations
from jaxunimodal.models.paez_walker import Position
from jaxunimodal.models.prior import Prior
from jaxunimodal.samplers import conditionals
from jaxunimodal.samplers.bridge_joint import bridge_joint
from jaxunimodal.samplers.sweep import PerMove, Shape, sweep


def bridge(
    y: Any,
    prior: Prior | None = None,
    truncation: int = 16,
    *,
    warmup: int | Array = 0,
    leaps: bool = True,
) -> blackjax.SamplingAlgorithm:
    """Build the bridge sampler of the Paez-Walker model, for one chain.

    One step moves the labels and the mode with x integrated out, as `gibbs` does. It then draws
    x exactly, moves mu given x, and draws c from its conjugate gamma. `state.x` holds x. The
    arguments are those of `gibbs`.

    With y of shape (n, d), x follows a Gaussian copula, and the position is a
    `paez_walker_joint.Position`.
    """
    if y.several if isinstance(y, Observations) else as_float(y).ndim == 2:
        return bridge_joint(y, prior or Prior(), truncation, warmup, leaps=leaps)
    return sweep(_update_shape, y, prior, truncation, warmup, keeps_x=True, leaps=leaps)


def _update_shape(
    key: PRNGKeyArray,
    position: Position,
    offset: Array,
    members: Array,
    prior: Prior,
    scales: PerMove,
) -> Shape:
    key_x, key_rest = jax.random.split(key)
    c = jnp.exp(position.log_c)
    log_level = jnp.log(open_uniform(key_x, offset.shape, offset.dtype))
    x = latent.quantile(log_level, offset, conditionals.per_row(members, position.mu), c)
    mu, log_c, mu_rate = conditionals.update_given_z(
        key_rest, x / offset, position.mu, c, members, prior, scales.mu
    )
    return Shape(mu, log_c, x, mu_rate, 1.0)
