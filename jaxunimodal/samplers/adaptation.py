"""Warm-up for many chains that share one step size and one metric.

Pooling over chains gives a usable covariance within tens of iterations, and a shared number of
leapfrog steps keeps every lane of a `vmap` busy. The schedule is traced, so warm-up and sampling
are one compiled program.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from blackjax.optimizers.dual_averaging import DualAveragingState, dual_averaging
from jaxtyping import Array, Float, Scalar

from jaxunimodal.samplers import metric
from jaxunimodal.samplers.metric import Root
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
    squares: Float[Array, " D"]
    products: Float[Array, "B b b"]


class Tuning(NamedTuple):
    step_size: Scalar
    root: Root
    averaging: DualAveragingState
    moments: Moments


def init(
    positions: Float[Array, "chains D"], variance: Float[Array, " D"], blocks: tuple[int, int]
) -> Tuning:
    step_size = jnp.asarray(0.05, positions.dtype)
    return _open_window(positions, step_size, metric.diagonal(variance, blocks))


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
    origin, size, first, squares, products = tuning.moments
    centered = positions - origin
    dense, _ = metric.split(centered, products.shape)
    moments = Moments(
        origin,
        size + len(centered),
        first + centered.sum(axis=0),
        squares + jnp.sum(centered**2, axis=0),
        products + jnp.einsum("cni,cnj->nij", dense, dense, precision="highest"),
    )

    ends = (jnp.array(_WINDOW_ENDS) * warmup).astype(int)
    # The branch depends on the schedule alone, so it stays a branch under vmap.
    return jax.lax.cond(
        jnp.any(iteration + 1 == ends),
        lambda: select(
            moments.size >= _FEWEST_FOR_METRIC,
            _open_window(positions, step_size, _estimate(moments, tuning.root)),
            Tuning(step_size, tuning.root, averaging, moments),
        ),
        lambda: select(
            iteration < warmup, Tuning(step_size, tuning.root, averaging, moments), tuning
        ),
    )


def _open_window(positions: Array, step_size: Scalar, root: Root) -> Tuning:
    zero, log_step = jnp.zeros_like(step_size), jnp.log(step_size)
    origin = positions.mean(axis=0)
    blank = jnp.zeros_like(origin)
    return Tuning(
        step_size,
        root,
        DualAveragingState(log_step, log_step, zero + 1, zero, log_step),
        Moments(origin, zero, blank, blank, jnp.zeros_like(root.blocks)),
    )


def _estimate(moments: Moments, previous: Root) -> Root:
    """Return the window's covariance, with correlations shrunk while it holds few draws."""
    shape = moments.products.shape
    mean = moments.first / moments.size
    floor = 1e-4 * metric.variances(previous)
    variance, rest = metric.split(
        jnp.maximum(moments.squares / moments.size - mean**2, floor), shape
    )
    mean, _ = metric.split(mean, shape)
    covariance = moments.products / moments.size - mean[:, :, None] * mean[:, None, :]
    trust = jnp.minimum(moments.size / (moments.size + 4 * shape[-1]), 0.99)
    on_diagonal = jnp.eye(shape[-1], dtype=bool)
    return metric.factorize(jnp.where(on_diagonal, variance[..., None], trust * covariance), rest)
