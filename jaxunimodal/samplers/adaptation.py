"""Warm-up for many chains that share one step size and one metric.

Pooling over chains gives a usable covariance within tens of iterations, and a shared number of
leapfrog steps keeps every lane of a `vmap` busy. The schedule is traced, so warm-up and sampling
are one compiled program.
"""

from typing import NamedTuple

import jax.numpy as jnp
from blackjax.optimizers.dual_averaging import DualAveragingState, dual_averaging
from jaxtyping import Array, Float, Scalar

from jaxunimodal.samplers.trees import select

# The metric is estimated anew at these shares of the warm-up.
_WINDOW_ENDS = (0.1, 0.2, 0.4, 0.75)
_FEWEST_FOR_METRIC = 20

_, _average, _ = dual_averaging(gamma=0.1)


class Moments(NamedTuple):
    """Sums over the current window, about a nearby origin so that they do not cancel."""

    origin: Float[Array, " D"]
    size: Scalar
    first: Float[Array, " D"]
    second: Float[Array, "D D"]


class Tuning(NamedTuple):
    step_size: Scalar
    covariance: Float[Array, "D D"]
    averaging: DualAveragingState
    moments: Moments


def init(positions: Float[Array, "chains D"], variance: Float[Array, " D"]) -> Tuning:
    return _open_window(positions, jnp.asarray(0.05, positions.dtype), jnp.diag(variance))


def update(
    tuning: Tuning,
    positions: Float[Array, "chains D"],
    shortfall: Scalar,
    iteration: Array,
    warmup: int | Array,
) -> Tuning:
    """Learn from one iteration. From iteration `warmup` on, nothing changes.

    `shortfall` is the wanted rate of acceptance less the chains' mean rate.
    """
    averaging = _average(tuning.averaging, shortfall)
    last = iteration + 1 == warmup
    step_size = jnp.exp(jnp.where(last, averaging.log_x_avg, averaging.log_x))
    origin, size, first, second = tuning.moments
    centered = positions - origin
    second += jnp.matmul(centered.T, centered, precision="highest")
    moments = Moments(origin, size + len(centered), first + centered.sum(axis=0), second)

    ends = (jnp.array(_WINDOW_ENDS) * warmup).astype(int)
    closes = jnp.any(iteration + 1 == ends) & (moments.size >= _FEWEST_FOR_METRIC)
    updated = select(
        closes,
        _open_window(positions, step_size, _covariance(moments, tuning.covariance)),
        Tuning(step_size, tuning.covariance, averaging, moments),
    )
    return select(iteration < warmup, updated, tuning)


def _open_window(positions: Array, step_size: Scalar, covariance: Array) -> Tuning:
    zero, log_step = jnp.zeros_like(step_size), jnp.log(step_size)
    origin = positions.mean(axis=0)
    return Tuning(
        step_size,
        covariance,
        DualAveragingState(log_step, log_step, zero + 1, zero, log_step),
        Moments(origin, zero, jnp.zeros_like(origin), jnp.zeros_like(covariance)),
    )


def _covariance(moments: Moments, previous: Array) -> Array:
    """Return the window's covariance, with correlations shrunk while it holds few draws."""
    mean = moments.first / moments.size
    covariance = moments.second / moments.size - jnp.outer(mean, mean)
    variance = jnp.maximum(jnp.diag(covariance), 1e-4 * jnp.diag(previous))
    trust = jnp.minimum(moments.size / (moments.size + 4 * len(mean)), 0.99)
    return jnp.fill_diagonal(trust * covariance, variance, inplace=False)
