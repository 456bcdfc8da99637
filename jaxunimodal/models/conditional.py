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
from jaxunimodal.distributions.special import dot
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
    """What a position implies. `coupled` is the part of its log density that has m and q in it."""

    of_ends: Float[Array, " P"]
    of_rows: Float[Array, " n"]
    log_steps: Float[Array, " S"]
    coupled: Scalar

    @classmethod
    def unknown(cls, column: Columns) -> "Scores":
        ends, dtype = (column.points or column.knots).at, column.rough.dtype
        shapes = ends.shape, column.weights.shape, column.cells.on.shape[:1], ()
        return cls(*(jnp.zeros(shape, dtype) for shape in shapes))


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


def _on_rows(mixture: Mixture, column: Columns, fixed: Given) -> tuple[Array, Scalar]:
    """Return the scores of the cells' ends, and the sum of log J.

    Where a rise is so small that it would cancel, it is the cell's length times the mean slope. The
    switch lies where the two errors are equal, at the cube root of the rounding error.
    """
    assert column.points is not None
    at_ends = edge_scores.at_points(mixture, column, column.points)
    ends = jax.vmap(fixed.places.chosen)(column.points.ends)
    (start, stop), log_slopes, log_errors = (take(x, ends) for x in at_ends)
    cells = jax.tree.map(fixed.places.chosen, column.cells)
    log_rise = jnp.log(jnp.maximum(stop - start, _LEAST_RISE))
    is_narrow = (3 * log_rise < log_errors.max(axis=0)) & jnp.isfinite(cells.log_length)
    log_rise = jnp.where(is_narrow, cells.log_length + log_slopes.mean(axis=0), log_rise)
    counts = (column.weights > 0) & ~cells.open_below & ~cells.open_above
    return at_ends[0], jnp.sum(jnp.where(counts, column.weights * log_rise, 0.0))


def _log_steps(column: Columns) -> Array:
    return column.shares.get("heaps", jnp.zeros(1, column.rough.dtype))


def log_likelihood(mixture: Mixture, column: Columns, fixed: Given) -> tuple[Scalar, Scores]:
    places, coupled = fixed.places, None
    if column.points is None:
        of_ends = edge_scores.at_knots(mixture, column)
        log_rises, coupled = _on_knots(of_ends, column, fixed)
    else:
        of_ends, log_rises = _on_rows(mixture, column, fixed)
    start, rise = map(places.chosen, starts_and_rises(of_ends, column))
    of_rows = start + places.share * rise + places.excess
    if coupled is None:
        coupled = -fixed.precision / 2 * dot(column.weights, (of_rows - fixed.mean) ** 2)
    total = log_rises + dot(fixed.steps, _log_steps(column)) + coupled
    return total, Scores(of_ends, of_rows, _log_steps(column), coupled)


def rough_log_likelihood(mixture: Mixture, column: Columns, fixed: Given) -> Scalar:
    log_rises, coupled = _on_knots(edge_scores.roughly_at_knots(mixture, column), column, fixed)
    return log_rises + dot(fixed.steps, _log_steps(column)) + coupled


def target(column: Columns, prior: Prior, truncation: int, frame: Frame) -> Target:
    """Describe the column to HMC, over `Widths`. Its likelihoods also take a `Given`."""

    def unfolded(x: Widths) -> tuple[Scalar, Mixture]:
        log_prior, *slabs = continuous.unfolded(x, prior, frame)
        mixture = mixture_of(*slabs)
        return log_prior + log_overshoot(mixture, column.bounds), confine(mixture, column.bounds)

    def exact(x: Widths, fixed: Given) -> tuple[Scalar, Scores]:
        log_prior, mixture = unfolded(x)
        value, scores = log_likelihood(mixture, column, fixed)
        return log_prior + value, scores

    def guide(x: Widths, fixed: Given) -> Scalar:
        log_prior, mixture = unfolded(x)
        return log_prior + rough_log_likelihood(mixture, column, fixed)

    alone = continuous.target(column.outline, prior, truncation, frame)
    return alone._replace(log_likelihood=exact, guide=guide)
