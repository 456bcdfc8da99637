"""One column's posterior under the copula, given the scores of the others and its own places.

The others give each row's score z a normal law, of mean m and precision q. With J the rise of the
score over a row's cell, or its slope at an exact value, the log likelihood is

    sum_rows weight (log J - q (z - m)^2 / 2)

Between knots z is linear in their scores. So the guide needs only a few sums for each span, and a
gradient costs the same for any number of rows.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxunimodal.distributions.mixture import Mixture
from jaxunimodal.distributions.special import computed_once, dot
from jaxunimodal.models import continuous, edge_scores
from jaxunimodal.models.bounds import confine, log_overshoot
from jaxunimodal.models.columns import Columns
from jaxunimodal.models.places import Places, starts_and_rises, take
from jaxunimodal.models.prior import Prior
from jaxunimodal.models.slabs import mixture_of
from jaxunimodal.models.target import Target
from jaxunimodal.models.widths import Frame, Widths

# A span's rise is measured against its rough one, or this. It counts as at least the second.
_LEAST_ROUGH_RISE, _LEAST_RISE = 1e-3, 1e-12


class Given(NamedTuple):
    """What stays fixed while a column moves.

    Attributes:
        sums: For each span, of weight times: 1 in a closed cell; the powers 0, 1 and 2 of the
            row's place u; and r and u r, where r is what its rough score falls short of m.
        pull: The pooled rows' part of the sums of r, by knot.
        steps: The weight that was rounded to each step.
    """

    places: Places
    mean: Float[Array, " n"]
    precision: Scalar
    sums: Float[Array, "6 C"]
    pull: Float[Array, " G"] | None
    steps: Float[Array, " S"]


class Scores(NamedTuple):
    """What a position implies, whatever the other columns do.

    Attributes:
        of_ends: The scores of the cells' ends, or of the knots that stand for them.
        log_rises: Each cell's log J, unless the knots stand for the ends.
        log_prior: That of the position.
    """

    of_ends: Float[Array, " P"]
    log_rises: Float[Array, "S n"] | None
    log_steps: Float[Array, " S"]
    log_prior: Scalar

    @classmethod
    def unknown(cls, column: Columns) -> "Scores":
        ends, zeros = (column.points or column.knots).at, jnp.zeros_like(column.cells.place)
        log_rises = None if column.points is None else zeros
        return cls(jnp.zeros_like(ends), log_rises, zeros[:, 0], zeros[0, 0] - jnp.inf)


def given(
    column: Columns, places: Places, mean: Array, precision: Scalar, pull: Array | None
) -> Given:
    """Add up the rows. `pull` is the pooled rows' sum of m for each knot."""
    cells = jax.tree.map(places.chosen, column.cells)
    first, last = take(column.rough, column.knots.ends)
    u = cells.place + places.share * cells.width
    short = mean - places.excess - take(first, cells.span) - u * take(last - first, cells.span)
    closed = jnp.where(cells.open_below | cells.open_above, 0.0, column.weights)
    weight = jnp.where(cells.open_below & cells.open_above, 0.0, column.weights)
    terms = [closed, weight, weight * u, weight * u * u, weight * short, weight * u * short]
    sums = jax.ops.segment_sum(
        jnp.stack(terms, axis=1), cells.span, len(first), mode="promise_in_bounds"
    ).T
    is_at = places.step[None] == jnp.arange(len(column.cells.on), dtype=jnp.int32)[:, None]
    steps = jnp.where(is_at & column.cells.on, column.weights[None], 0.0).sum(axis=1)
    if (pooled := column.pooled) is not None:
        sums = sums.at[:4].add(jnp.concatenate([pooled.sums[:1], pooled.sums]))
        steps = steps.at[0].add(pooled.finest)
    return Given(places, mean, precision, sums, pull, steps)


def _on_knots(scores: Array, column: Columns, fixed: Given) -> tuple[Scalar, Scalar]:
    """Return the sums of log J and of the normal terms, each up to a constant."""
    closed, weight, place, squared, short, placed_short = fixed.sums
    change = scores - column.rough
    start, stop = take(change, column.knots.ends)
    rough_rise, rise = jnp.diff(take(column.rough, column.knots.ends), axis=0)[0], stop - start
    ratio = (rough_rise + rise) * (1 / jnp.maximum(rough_rise, _LEAST_ROUGH_RISE))
    normal = start * (short - weight * start / 2 - place * rise)
    normal += rise * (placed_short - squared * rise / 2)
    pulled = 0.0 if fixed.pull is None else dot(fixed.pull, change)
    log_rises = jnp.sum(closed * jnp.log(jnp.maximum(ratio, _LEAST_RISE)))
    return log_rises, fixed.precision * (normal.sum() + pulled)


def _log_steps(column: Columns) -> Array:
    return column.shares.get("heaps", jnp.zeros(1, column.rough.dtype))


def _exactly(mixture: Mixture, column: Columns) -> tuple[Array, Array | None]:
    """Return the first two fields of `Scores`.

    Where a rise is so small that it would cancel, it is the cell's length times the mean slope. The
    switch lies where the two errors are equal, at the cube root of the rounding error.
    """
    if column.points is None:
        return edge_scores.at_knots(mixture, column), None
    at_ends = edge_scores.at_points(mixture, column, column.points)
    (start, stop), log_slopes, log_errors = (take(x, column.points.ends) for x in at_ends)
    cells, log_rises = column.cells, jnp.log(jnp.maximum(stop - start, _LEAST_RISE))
    is_narrow = (3 * log_rises < jnp.maximum(*log_errors)) & jnp.isfinite(cells.log_length)
    log_rises = jnp.where(is_narrow, cells.log_length + jnp.add(*log_slopes) / 2, log_rises)
    return at_ends[0], jnp.where(cells.open_below | cells.open_above, 0.0, log_rises)


def weigh(scores: Scores, column: Columns, fixed: Given) -> tuple[Scalar, Scalar, Array]:
    """Return the log density's terms without m and q, those with them, and the rows' scores."""
    places = fixed.places
    start, rise = map(places.chosen, starts_and_rises(scores.of_ends, column))
    of_rows = start + places.share * rise + places.excess
    if scores.log_rises is None:
        log_rises, coupled = _on_knots(scores.of_ends, column, fixed)
    else:
        log_rises = jnp.sum(column.weights * places.chosen(scores.log_rises))
        coupled = -fixed.precision / 2 * jnp.sum(column.weights * (of_rows - fixed.mean) ** 2)
    return scores.log_prior + log_rises + jnp.sum(fixed.steps * scores.log_steps), coupled, of_rows


def rough_log_likelihood(mixture: Mixture, column: Columns, fixed: Given) -> Scalar:
    log_rises, coupled = _on_knots(edge_scores.roughly_at_knots(mixture, column), column, fixed)
    return log_rises + jnp.sum(fixed.steps * _log_steps(column)) + coupled


def target(column: Columns, prior: Prior, truncation: int, frame: Frame) -> Target:
    """Describe the column to HMC, over `Widths`. Its guide also takes a `Given`.

    In the place of its exact density stand the `Scores`, from which `weigh` gives that.
    """

    def unfolded(x: Widths) -> tuple[Scalar, Mixture]:
        log_prior, position, stack, log_lengths = continuous.unfolded(x, prior, frame)
        mixture = mixture_of(position, stack, log_lengths)
        log_prior += log_overshoot(mixture, column.bounds)
        return log_prior, computed_once(confine(mixture, column.bounds))

    def exact(x: Widths) -> Scores:
        log_prior, mixture = unfolded(x)
        return Scores(*_exactly(mixture, column), _log_steps(column), log_prior)

    def guide(x: Widths, fixed: Given) -> Scalar:
        log_prior, mixture = unfolded(x)
        return log_prior + rough_log_likelihood(mixture, column, fixed)

    alone = continuous.target(column.outline, prior, truncation, frame)
    return alone._replace(log_likelihood=exact, guide=guide)
