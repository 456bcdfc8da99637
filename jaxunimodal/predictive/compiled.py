"""The compiled functions that evaluate a block of draws at a block of points."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array

from jaxunimodal.distributions import mixture, scores, truncation
from jaxunimodal.distributions.mixture import Mixture
from jaxunimodal.distributions.special import upper_score
from jaxunimodal.distributions.truncation import Cut
from jaxunimodal.models.likelihood import log_intervals
from jaxunimodal.predictive.blocks import BLOCK
from jaxunimodal.runner.compiling import stored
from jaxunimodal.runner.layout import on_cpu

# A function of one draw, its cut, and standardised distances from its mode, compiled for a block.
Evaluate = Callable[..., tuple[Array, ...]]


def _over_draws(function: Evaluate) -> Evaluate:
    return stored(jax.vmap(function))


def density(parts: Mixture, cut: Cut | None, x: Array) -> tuple[Array]:
    return (truncation.rescaled(cut, mixture.log_density(parts, x)),)


def tails(parts: Mixture, cut: Cut | None, x: Array) -> tuple[Array, Array]:
    above = x >= 0
    outward = truncation.tail(cut, mixture.log_tail(parts, x), above)
    return scores.by_side(above, jnp.minimum(outward, -jnp.finfo(x.dtype).eps / 4))


def _log_sum(evaluate: Evaluate, block: tuple[Any, ...], points: Array) -> Array:
    """Add up a block of draws, a few at a time so that their table stays in the cache.

    Modes and points each come as two terms, whose sum carries twice the digits.
    """

    def one_draw(draw: tuple[Any, ...]) -> Array:
        parts, cut, mode, log_count = draw
        return jnp.stack(evaluate(parts, cut, jnp.sum(points - mode[:, None], axis=0))) + log_count

    return logsumexp(jax.lax.map(one_draw, block, batch_size=8 if on_cpu() else BLOCK), axis=0)


@cache
def log_sum(evaluate: Evaluate) -> Evaluate:
    return stored(lambda *arguments: _log_sum(evaluate, *arguments), evaluate.__name__, effort=3)


log_densities = _over_draws(density)
log_tails = _over_draws(tails)


@_over_draws
def log_cells(parts: Mixture, cut: Cut | None, *cells: Array) -> tuple[Array]:
    return (truncation.rescaled(cut, log_intervals(parts, *cells)),)


@_over_draws
def normal_scores(parts: Mixture, cut: Cut | None, x: Array) -> tuple[Array]:
    return (scores.at_points(parts, x, cut),)


@stored
def conditional_roots(
    table: Array, count: Array, weights: Array, mean: Array, sd: Array, goals: Array
) -> tuple[Array, Array]:
    """Find where mixtures of normal laws of the draws' scores reach the goals' probabilities.

    `table` has each draw's score at `count` rising knots, and `weights` and `mean` are (row, draw).
    Return each (row, goal) root's piece between two knots, and its share of the way through that.
    """

    def root(weights: Array, mean: Array, goal: Array) -> tuple[Array, Array]:
        # Measuring from the goal's own tail keeps its digits.
        side = jnp.where(goal < 0, -1.0, 1.0).astype(sd.dtype)

        def miss(knot: Array) -> Array:
            tail = jnp.sum(weights * jax.lax.erfc(side * (table[knot] - mean) * steepness)) / 2
            return side * upper_score(jnp.log(tail.clip(1e-30, 1 - 1e-6))) - goal

        def halve(_: Array, known: tuple[Array, Array]) -> tuple[Array, Array]:
            ends, misses = known
            middle = ends.sum(dtype=ends.dtype) // 2
            found = miss(middle)
            is_moved = jnp.stack([found <= 0, found > 0])
            return jnp.where(is_moved, middle, ends), jnp.where(is_moved, found, misses)

        start = jnp.stack([0 * count, count - 1]), jnp.full(2, jnp.nan, sd.dtype)
        ends, misses = jax.lax.fori_loop(0 * count, 32 - jax.lax.clz(count), halve, start)
        return ends[0].clip(max=count - 2), misses[0] / (misses[0] - misses[1])

    steepness = 0.5**0.5 / sd
    by_row = jax.vmap(root, (None, None, 0))
    return jax.lax.map(
        lambda row: by_row(row[0], row[1], goals),
        (weights, mean),
        batch_size=8 if on_cpu() else BLOCK,
    )


cuts = _over_draws(truncation.cut_at)
invert = stored(scores.invert)
