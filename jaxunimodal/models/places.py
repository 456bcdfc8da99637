"""Drawing where each row lies within its cell of one column, given its other columns."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Scalar

from jaxunimodal.distributions.special import (
    computed_once,
    log_difference,
    log_normal_tail,
    upper_score,
    varying,
)
from jaxunimodal.models.columns import Columns

# An open cell is cut off so many sds on, and a closed one is taken to be no farther away than this.
_OPEN, _FARTHEST = 30.0, 1e4
# Over so few sds the normal density is level, to within the rounding of a score.
_LEVEL = 1e-3


class Places(NamedTuple):
    """Each row's rounding step, its share of the way through its cell, and its excess."""

    step: Int[Array, " n"]
    share: Float[Array, " n"]
    excess: Float[Array, " n"]

    def chosen(self, by_step: Array) -> Array:
        """Take each row's entry from an array of shape (S, n)."""
        found = by_step[0]
        for k in range(1, len(by_step)):
            found = jnp.where(self.step == k, by_step[k], found)
        return found


def count_noise(column: Columns) -> int:
    return column.cells.on[:2].size


def take(values: Array, numbers: Array) -> Array:
    return computed_once(computed_once(values).at[numbers].get(mode="promise_in_bounds"))


def starts_and_rises(scores: Array, column: Columns) -> tuple[Array, Array]:
    """Return each cell's lower score, or only one, and its rise, given the scores of all ends."""
    cells = column.cells
    if column.points is not None:
        start, stop = take(scores, column.points.ends)
        rise = stop - start
    else:
        first, last = take(scores, column.knots.ends)
        slope = take(last - first, cells.span)
        start, rise = take(first, cells.span) + cells.place * slope, cells.width * slope
    return jnp.where(cells.open_below & cells.open_above, 0.0, start), rise


def draw(
    noise: Array, column: Columns, scores: Array, log_steps: Array, mean: Array, sd: Scalar
) -> Places:
    """Draw the places exactly, given the ends' scores, and the normal law of each row's.

    `noise` has a uniform number for each row and, if there are several steps, then another.
    """

    given = noise, column, scores, mean

    def latent() -> Places:
        return varying(_draw(noise, column, scores, log_steps, mean, sd), given)

    def exact() -> Places:
        zeros = jnp.zeros_like(mean)
        return varying(Places(zeros.astype(jnp.int32), zeros, zeros), given)

    return jax.lax.cond(column.inexact > 0, latent, exact)


def _draw(
    noise: Array, column: Columns, scores: Array, log_steps: Array, mean: Array, sd: Scalar
) -> Places:
    cells, (start, rise) = column.cells, starts_and_rises(scores, column)
    low, high = (
        jnp.clip((x - mean[None]) * (1 / sd), -_FARTHEST, _FARTHEST) for x in (start, start + rise)
    )
    low = jnp.where(cells.open_below, jnp.minimum(low, 0) - _OPEN, low)
    high = jnp.where(cells.open_above, jnp.maximum(high, 0) + _OPEN, jnp.maximum(high, low))
    # Each cell is mirrored to lie mostly above the mean, where its tails keep their digits.
    is_above = low + high > 0
    near, far = jnp.where(is_above, low, -high), jnp.where(is_above, high, -low)
    log_near, log_far = log_normal_tail(jnp.abs(near)), log_normal_tail(far)
    log_mass = log_difference(jnp.where(near > 0, log_near, jnp.log1p(-jnp.exp(log_near))), log_far)

    uniform = noise[: len(mean)]
    places = Places(jnp.zeros(mean.shape, jnp.int32), uniform, uniform)
    if len(log_mass) > 1:
        allowed = cells.on.at[0].set(cells.on[0] | ~cells.on.any(axis=0))
        logits = jnp.where(allowed, log_steps[:, None] + log_mass, -jnp.inf)
        passed = jnp.cumsum(jnp.exp(logits - logits.max(axis=0, keepdims=True)), axis=0)
        is_past = passed[:-1] < noise[None, len(mean) :] * passed[-1:]
        places = places._replace(step=is_past.sum(axis=0, dtype=jnp.int32))
    start, rise, is_above, near, far, log_far, log_mass, is_open = map(
        places.chosen,
        (start, rise, is_above, near, far, log_far, log_mass, cells.open_below | cells.open_above),
    )
    x = jnp.clip(upper_score(jnp.logaddexp(log_far, log_mass + jnp.log(uniform))), near, far)
    passed = mean + jnp.where(is_above, sd, -sd) * x - start
    is_wide = (far - near > _LEVEL) & ~is_open
    share = jnp.where(is_wide, jnp.clip(passed / jnp.where(is_wide, rise, 1.0), 0, 1), uniform)
    return Places(places.step, share, jnp.where(is_open, passed, 0.0))
