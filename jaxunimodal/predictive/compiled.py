"""The compiled functions that evaluate a block of draws at a block of points."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array

from jaxunimodal.distributions import mixture, scores, truncation
from jaxunimodal.distributions.mixture import Mixture
from jaxunimodal.distributions.truncation import Cut
from jaxunimodal.models.likelihood import log_intervals
from jaxunimodal.predictive.blocks import BLOCK
from jaxunimodal.runner.compiling import compiler_options
from jaxunimodal.runner.layout import on_cpu

# A function of one draw, its cut, and standardised distances from its mode, compiled for a block.
Evaluate = Callable[..., tuple[Array, ...]]


def _over_draws(function: Evaluate) -> Evaluate:
    return jax.jit(jax.vmap(function))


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
    return jax.jit(partial(_log_sum, evaluate), compiler_options=compiler_options())


log_densities = _over_draws(density)
log_tails = _over_draws(tails)


@_over_draws
def log_cells(parts: Mixture, cut: Cut | None, *cells: Array) -> tuple[Array]:
    return (truncation.rescaled(cut, log_intervals(parts, *cells)),)


@_over_draws
def normal_scores(parts: Mixture, cut: Cut | None, x: Array) -> tuple[Array]:
    return (scores.at_points(parts, x, cut),)


cuts = _over_draws(truncation.cut_at)
invert = jax.jit(scores.invert)
