"""Warm-up for many chains that share one step size and one metric.

Pooling over chains gives a usable covariance within tens of iterations, and a shared number of
leapfrog steps keeps every lane of a `vmap` busy. The schedule is traced, so warm-up and sampling
are one compiled program.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from blackjax.optimizers.dual_averaging import DualAveragingState, dual_averaging
from jaxtyping import Array, Bool, Float, Scalar

from jaxunimodal.samplers import metric
from jaxunimodal.samplers.metric import Root
from jaxunimodal.samplers.trees import select

# The metric is estimated anew at these shares of the warm-up.
_WINDOW_ENDS = (0.06, 0.12, 0.2, 0.3, 0.45, 0.78)
# Chains that have fallen far behind are restarted at these shares.
_RESTARTS = (0.2, 0.45)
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
    return _open_window(positions.mean(axis=0), step_size, metric.diagonal(variance, blocks))


def _is_at(shares: tuple[float, ...], iteration: Array, warmup: int | Array) -> Array:
    return jnp.any(iteration + 1 == (jnp.array(shares) * warmup).astype(int))


def find_behind(logdensity: Float[Array, " chains"], dimension: int) -> Bool[Array, " chains"]:
    """Mark the chains whose log density is too low for any draw from the posterior.

    Its posterior sd is about sqrt(dimension / 2). One such chain, stuck far from the rest, would
    otherwise set the scale of the metric.
    """
    logdensity = jnp.nan_to_num(logdensity, nan=-jnp.inf)
    upper_quartile = jnp.sort(logdensity)[3 * len(logdensity) // 4]
    return logdensity < upper_quartile - 10 - 5 * math.sqrt(dimension / 2)


def restart_from(behind: Bool[Array, " chains"], iteration: Array, warmup: int | Array) -> Array:
    """Return the chain that each should copy: itself, unless it is behind when a restart is due."""
    own = jnp.arange(len(behind))
    donors = jnp.argsort(behind)[jnp.cumsum(behind) % jnp.sum(~behind)]
    return jnp.where(behind & _is_at(_RESTARTS, iteration, warmup), donors, own)


def update(
    tuning: Tuning,
    positions: Float[Array, "chains D"],
    behind: Bool[Array, " chains"],
    shortfall: Scalar,
    iteration: Array,
    warmup: int | Array,
) -> Tuning:
    """Learn from one iteration of the warm-up.

    The metric ignores the chains that are `behind`. `shortfall` is the wanted rate of acceptance
    less the chains' mean rate.
    """
    averaging = _average(tuning.averaging, shortfall)
    last = iteration + 1 == warmup
    step_size = jnp.exp(jnp.where(last, averaging.log_x_avg, averaging.log_x))
    origin, size, first, squares, products = tuning.moments
    centered = jnp.where(behind[:, None], 0.0, positions - origin)
    dense, _ = metric.split(centered, products.shape)
    moments = Moments(
        origin,
        size + jnp.sum(~behind, dtype=size.dtype),
        first + centered.sum(axis=0),
        squares + jnp.sum(centered**2, axis=0),
        products + jnp.einsum("cni,cnj->nij", dense, dense, precision="highest"),
    )

    continued = Tuning(step_size, tuning.root, averaging, moments)

    def close_window() -> Tuning:
        center = jnp.mean(positions, axis=0, where=~behind[:, None])
        opened = _open_window(center, step_size, _estimate(moments, tuning.root))
        return select(moments.size >= _FEWEST_FOR_METRIC, opened, continued)

    # The branch depends on the schedule alone, so it stays a branch under vmap.
    return jax.lax.cond(_is_at(_WINDOW_ENDS, iteration, warmup), close_window, lambda: continued)


def _open_window(origin: Array, step_size: Scalar, root: Root) -> Tuning:
    zero, log_step = jnp.zeros_like(step_size), jnp.log(step_size)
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
