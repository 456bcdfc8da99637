"""Warm-up for many chains that share one step size and one metric.

Pooling over chains gives a usable covariance within tens of iterations, and a shared number of
leapfrog steps keeps every chain of a `vmap` busy. The schedule is traced, so warm-up and sampling
are one compiled program.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Scalar

from jaxunimodal.deferred import blackjax
from jaxunimodal.distributions.special import varying
from jaxunimodal.samplers import metric
from jaxunimodal.samplers.metric import Root
from jaxunimodal.samplers.trees import select

if TYPE_CHECKING:
    from blackjax.optimizers.dual_averaging import DualAveragingState

# The metric is estimated anew at these shares of the warm-up.
_WINDOW_ENDS = (0.06, 0.12, 0.2, 0.3, 0.45, 0.78)
# Chains that have fallen far behind are restarted at these shares.
_RESTARTS = (0.2, 0.45)
_FEWEST_FOR_METRIC = 20
_MOST_REACH = 8.0
# The metric so far weighs as much as this many draws.
_EARLIER_DRAWS = 1.0
# The mean length of a trajectory, in posterior standard deviations.
_LENGTH = 2.5
# The number of leapfrog steps is set anew only this often. Groups that run side by side wait for
# the one with the most, so the runner needs to know it beforehand, to put like with like.
PERIOD = 50
# Long trajectories are wasted while the metric is still a guess, so they grow by degrees.
_FIRST_LEAPFROGS, _MOST_GROWTH = 14.0, 2.0


class Moments(NamedTuple):
    """Sums over the current window, of whitened positions about an origin and of gradients."""

    origin: Float[Array, " D"]
    size: Scalar
    first: Float[Array, "2 B b"]
    products: Float[Array, "2 B b b"]
    first_rest: Float[Array, "2 F"]
    squares_rest: Float[Array, "2 F"]


class Tuning(NamedTuple):
    """`reach` is the widest mode's posterior sd, in the metric's units. `leapfrogs` is a mean."""

    step_size: Scalar
    leapfrogs: Scalar
    reach: Scalar
    root: Root
    averaging: DualAveragingState
    moments: Moments


def init(
    positions: Float[Array, "chains D"], variance: Float[Array, " D"], blocks: tuple[int, int]
) -> Tuning:
    step_size = jnp.asarray(0.05, positions.dtype)
    root = metric.diagonal(variance, blocks)
    one = jnp.ones_like(step_size)
    return _open_window(positions.mean(axis=0), step_size, _FIRST_LEAPFROGS * one, one, root)


def _is_at(shares: tuple[float, ...], iteration: Array, warmup: int | Array) -> Array:
    steps = jnp.array(shares, jnp.float32) * jnp.asarray(warmup, jnp.float32)
    return jnp.any(iteration + 1 == steps.astype(iteration.dtype))


def find_behind(logdensity: Float[Array, " chains"], dimension: Any) -> Bool[Array, " chains"]:
    """Mark the chains whose log density is too low for any draw from the posterior.

    Its posterior sd is about sqrt(dimension / 2). One such chain, stuck far from the rest, would
    otherwise set the scale of the metric.
    """
    logdensity = jnp.nan_to_num(logdensity, nan=-jnp.inf)
    upper_quartile = jnp.sort(logdensity)[3 * len(logdensity) // 4]
    return logdensity < upper_quartile - 10 - 5 * (dimension / 2) ** 0.5


def restart_from(behind: Bool[Array, " chains"], iteration: Array, warmup: int | Array) -> Array:
    """Return the chain that each should copy: itself, unless it is behind when a restart is due."""
    own = jnp.arange(len(behind))
    donors = jnp.argsort(behind)[jnp.cumsum(behind) % jnp.sum(~behind)]
    return jnp.where(behind & _is_at(_RESTARTS, iteration, warmup), donors, own)


def update(
    tuning: Tuning,
    positions: Float[Array, "chains D"],
    gradients: Float[Array, "chains D"],
    behind: Bool[Array, " chains"],
    shortfall: Scalar,
    iteration: Array,
    warmup: int | Array,
) -> Tuning:
    """Learn from one iteration of the warm-up.

    The metric ignores the chains that are `behind`. `shortfall` is the wanted rate of acceptance
    less the chains' mean rate.
    """
    averaging = average(tuning.averaging, shortfall)
    last = iteration + 1 == warmup
    step_size = jnp.exp(jnp.where(last, averaging.log_x_avg, averaging.log_x))
    wanted = _LENGTH * tuning.reach * jnp.exp(-averaging.log_x_avg)
    leapfrogs = jnp.fmin(wanted, _MOST_GROWTH * tuning.leapfrogs)
    leapfrogs = jnp.where((iteration + 1) % PERIOD == 0, leapfrogs, tuning.leapfrogs)
    leapfrogs = jnp.where(last, wanted, leapfrogs)
    origin, size, *sums = tuning.moments
    used = (jnp.where(behind[:, None], 0.0, x) for x in (positions - origin[None], gradients))
    dense, rest = metric.whiten(tuning.root, *used)
    products = jnp.einsum("kcni,kcnj->knij", dense, dense, precision="highest")
    terms = dense.sum(axis=1), products, rest.sum(axis=1), jnp.sum(rest**2, axis=1)
    size += jnp.sum(~behind, dtype=size.dtype)
    moments = Moments(origin, size, *map(jnp.add, sums, terms))
    continued = Tuning(step_size, leapfrogs, tuning.reach, tuning.root, averaging, moments)
    continued = varying(continued, positions)

    def close_window() -> Tuning:
        center = jnp.mean(positions, axis=0, where=~behind[:, None])
        reach, root = _estimate(moments, tuning.root)
        # A window that rounding has spoiled is dropped.
        root = select(jnp.isfinite(sum(x.sum() for x in root)), root, tuning.root)
        opened = _open_window(center, step_size, leapfrogs, reach, root)
        return varying(select(moments.size >= _FEWEST_FOR_METRIC, opened, continued), positions)

    # The branch depends on the schedule alone, so it stays a branch under vmap.
    return jax.lax.cond(_is_at(_WINDOW_ENDS, iteration, warmup), close_window, lambda: continued)


def start_averaging(step_size: Scalar) -> DualAveragingState:
    zero, log_step = jnp.zeros_like(step_size), jnp.log(step_size)
    return blackjax.optimizers.dual_averaging.DualAveragingState(
        log_step, log_step, zero + 1, zero, log_step
    )


def average(state: DualAveragingState, shortfall: Scalar) -> DualAveragingState:
    return blackjax.optimizers.dual_averaging.dual_averaging(gamma=0.1)[1](state, shortfall)


def _open_window(
    origin: Array, step_size: Scalar, leapfrogs: Scalar, reach: Scalar, root: Root
) -> Tuning:
    zero = jnp.zeros_like(step_size)
    shapes = root.blocks.shape[:2], root.blocks.shape, root.rest.shape, root.rest.shape
    return Tuning(
        step_size,
        leapfrogs,
        reach,
        root,
        start_averaging(step_size),
        Moments(origin, zero, *(jnp.zeros((2, *shape), zero.dtype) for shape in shapes)),
    )


def _estimate(moments: Moments, previous: Root) -> tuple[Scalar, Root]:
    """Return the reach and a better metric. Directions that the window has not seen are kept."""
    _, size, first, products, first_rest, squares_rest = moments
    covariances = products - first[..., None] * first[..., None, :] / size
    identity = jnp.eye(covariances.shape[-1], dtype=size.dtype)
    covariances += identity[None, None] * (_EARLIER_DRAWS + 1e-5 * products)
    variances = jnp.maximum(squares_rest - first_rest**2 / size, 0) + _EARLIER_DRAWS
    root = metric.refine(previous, covariances / size, variances / size)
    # The first two coordinates of a block place its mode.
    before, after = previous.blocks[:, :2, :2], root.blocks[:, :2, :2]
    spread = jnp.einsum("nki,nij,nkj->nk", before, covariances[0, :, :2, :2] / size, before)
    reach = jnp.sqrt(jnp.max(spread / jnp.sum(after**2, axis=-1)))
    return jnp.fmin(jnp.fmax(reach, 1), _MOST_REACH), root
