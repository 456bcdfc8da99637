"""The default model's sampler for a table: each column in turn, and then the correlation matrix.

A column draws its rows' places exactly, and then moves by the HMC of a single column, with a step
size and a metric of its own. So a steep edge in one column neither slows another nor spoils its
move, and the compiled program does not grow with the columns.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxunimodal.distributions import copula
from jaxunimodal.distributions.special import computed_once, dot, varying
from jaxunimodal.distributions.variates import open_uniform
from jaxunimodal.models import conditional, continuous, places, shares
from jaxunimodal.models.columns import Columns
from jaxunimodal.models.conditional import Given, Scores
from jaxunimodal.models.prior import Prior
from jaxunimodal.models.target import Draws, Target
from jaxunimodal.models.widths import choose_frame
from jaxunimodal.samplers import correlation, hmc
from jaxunimodal.samplers.adaptation import PERIOD, Tuning
from jaxunimodal.samplers.correlation import Correlation
from jaxunimodal.samplers.sampler import Inputs, Sampler, State
from jaxunimodal.samplers.trees import flatten, select

if TYPE_CHECKING:
    from blackjax.mcmc.hmc import HMCState

# For this share of the warm-up each column moves alone. Columns that agree on a wrong shape would
# otherwise hold each other to it.
_ALONE = 0.2
# Where the others leave a column 1 / q of its variance, it takes about q sweeps to go its own way.
# A step has one sweep for each so much of q, up to a limit.
_PRECISION_A_SWEEP, _MOST_SWEEPS = 4.0, 64


class Margin(NamedTuple):
    """A column of a chain. `own` is its log density, but for the terms that the others are in."""

    guided: HMCState
    scores: Scores
    of_rows: Float[Array, " n"]
    own: Scalar


class Table(NamedTuple):
    """`margins` and `tunings` have the columns on a first axis, and a step has so many `sweeps`."""

    margins: Margin
    tunings: Tuning
    correlation: Correlation
    sweeps: Array


def _put(whole: Any, number: Array, part: Any) -> Any:
    return jax.tree.map(
        lambda x, y: jax.lax.dynamic_update_index_in_dim(x, y, number, 0), whole, part
    )


def _take(whole: Any, number: Array) -> Any:
    return jax.tree.map(lambda x: jax.lax.dynamic_index_in_dim(x, number, keepdims=False), whole)


def _given(
    noise: Array, column: Columns, number: Array, margins: Margin, precision: Float[Array, " d"]
) -> Given:
    """Draw one chain's places, given all columns' scores and this one's row of the precision."""
    is_own, own = (
        jnp.arange(len(precision), dtype=number.dtype) == number,
        _take(margins.scores, number),
    )
    q = precision[number]
    slopes = jnp.where(is_own, 0.0, precision * (-1 / q))
    mean = jnp.sum(slopes[:, None] * margins.of_rows, axis=0)
    drawn = places.draw(noise, column, own.of_ends, own.log_steps, mean, jax.lax.rsqrt(q))
    pull = None
    if column.pooled is not None:
        knots = jnp.where(
            is_own[:, None], -column.rough[None], slopes[:, None] * margins.scores.of_ends
        )
        pull = jnp.einsum("kgh,kh->g", column.pooled.gram, knots, precision="highest")
    return conditional.given(column, drawn, mean, q, pull)


def _products(data: Columns, margins: Margin) -> Float[Array, "d d"]:
    """Return one chain's weighted sums of products of scores."""
    total, scores = dot(margins.of_rows * data.weights, margins.of_rows.T), margins.scores
    if data.pooled is None:
        return total
    by_knot = jnp.einsum("jkgh,kh->jkg", data.pooled.gram, scores.of_ends, precision="highest")
    return total + jnp.sum(by_knot * scores.of_ends[:, None], axis=-1)


@dataclasses.dataclass(frozen=True)
class ByColumn(Sampler):
    """Its inputs' data is `Columns`."""

    reads_columns: ClassVar[bool] = True

    def _target(self, column: Columns, prior: Prior, frame: Any) -> Target:
        return shares.learning(conditional.target)(column, prior, self.truncation, frame)

    def _unravel(self, *own: Any) -> Callable[[Array], Any]:
        shapes = jax.eval_shape(self._target(*own).scatter, jax.random.key(0))
        return flatten(jax.tree.map(lambda x: jnp.zeros((1, *x.shape), x.dtype), shapes))[1]

    def init(self, key: PRNGKeyArray, inputs: Inputs) -> State:
        def one_column(key: PRNGKeyArray, column: Columns, prior: Prior) -> Any:
            frame = choose_frame(column.outline, prior)
            target = self._target(column, prior, frame)
            begun = hmc.hmc(target, self.chains, 0, one_start=self.one_start).init(None, key)
            unknown = jax.vmap(lambda _: Scores.unknown(column))(begun.chains.excess)
            zeros = begun.chains.excess
            of_rows = jnp.zeros((self.chains, len(column.weights)), zeros.dtype)
            return Margin(begun.chains.guided, unknown, of_rows, zeros), begun.tuning, frame

        data, d = inputs.data, len(inputs.data.rough)
        keys, priors = jax.random.split(key, d), inputs.prior.for_columns(d)
        margins, tunings, frames = jax.vmap(one_column)(keys, data, priors)
        matrices = correlation.init(self.chains, d, data.rough)
        return State(Table(margins, tunings, matrices, jnp.ones((), jnp.int32)), frames)

    def step(
        self, key: PRNGKeyArray, state: State, inputs: Inputs, number: Any, warmup: Any
    ) -> tuple[State, Draws]:
        data, prior = inputs.data, inputs.prior
        d, rows = len(data.rough), data.total_weight[0]
        is_alone = jnp.asarray(number, jnp.float32) < _ALONE * jnp.asarray(warmup, jnp.float32)

        def of_column(j: Array) -> tuple[Columns, Prior, Any]:
            return _take((data, prior.for_columns(d), state.frame), j)

        def sweep(turn: Array, last: tuple[Table, Any]) -> tuple[Table, Any]:
            table, (infos, *_) = last
            keys, time = jax.random.split(jax.random.fold_in(key, turn), (d + 1, 2)), number + turn
            precisions = jax.vmap(correlation.precision, (0, None))(
                table.correlation.partials, prior
            )
            precisions = jnp.where(is_alone, jnp.eye(d, dtype=rows.dtype)[None], precisions)

            def one_column(j: Array, carry: tuple[Margin, hmc.Info]) -> Any:
                own = _take(keys, j), of_column(j), _take(table.tunings, j)
                return _put(carry, j, self._move(*own, carry[0], j, precisions[:, j], time, warmup))

            first, last_column = jnp.zeros((), jnp.int32), jnp.asarray(d, jnp.int32)
            margins, infos = jax.lax.fori_loop(
                first, last_column, one_column, (table.margins, infos)
            )
            products = jax.vmap(_products, (None, 1))(data, margins)
            moving = keys[d, 0], table.correlation, products, rows, prior
            matrices = jax.lax.cond(
                is_alone,
                lambda: varying(correlation.guess(table.correlation, products, prior), moving[1:]),
                lambda: varying(correlation.move(*moving, is_warming=number < warmup), moving[1:]),
            )
            tightest = jnp.diagonal(precisions, axis1=1, axis2=2).mean(axis=0).max()
            return table._replace(margins=margins, correlation=matrices), (
                infos,
                products,
                tightest,
            )

        zeros = jnp.zeros_like(state.chains.margins.own)
        infos = hmc.Info(zeros, zeros > 0, zeros, zeros.astype(jnp.int32))
        blank = infos, jnp.zeros((self.chains, d, d), rows.dtype), jnp.zeros_like(rows)
        start = varying((state.chains, blank), (jax.random.key_data(key), state, inputs))
        sweeps = state.chains.sweeps
        table, (infos, products, tightest) = jax.lax.fori_loop(0 * sweeps, sweeps, sweep, start)

        of_copula = jax.vmap(correlation.logdensity, (0, 0, None, None))(
            table.correlation.partials, products, rows, prior
        )
        stats = {
            "diverging": infos.is_divergent.any(axis=0),
            "acceptance_rate": infos.acceptance_rate.mean(axis=0),
            "lp": table.margins.own.sum(axis=0) + of_copula,
        }
        # Chains are compared on each column alone, as the others differ between them.
        alone = table.margins.own - jnp.diagonal(products, axis1=1, axis2=2).T / 2
        margins, tunings = jax.vmap(hmc.adapt, (0, 0, 0, None, None, None, 0))(
            table.margins,
            infos._replace(logdensity=alone),
            table.tunings,
            continuous.ACCEPTANCE,
            number,
            warmup,
            data.inexact,
        )
        wanted = jnp.clip(jnp.round(tightest / _PRECISION_A_SWEEP), 1, _MOST_SWEEPS)
        is_due = (number < warmup) & ((number + 1) % PERIOD == 0)
        sweeps = jnp.where(is_due, wanted.astype(jnp.int32), sweeps)
        return State(Table(margins, tunings, table.correlation, sweeps), state.frame), stats

    def _move(
        self,
        keys: PRNGKeyArray,
        own: tuple[Columns, Prior, Any],
        tuning: Tuning,
        margins: Margin,
        number: Array,
        precisions: Float[Array, "chains d"],
        time: Array,
        warmup: Any,
    ) -> tuple[Margin, hmc.Info]:
        """Move the column of this number, in every chain.

        Jumps and a trajectory go by the guide alone. In a random order they are reversible under
        it, so the exact density need only judge where they end.
        """
        column, target, unravel = own[0], self._target(*own), self._unravel(*own)
        noise = open_uniform(
            keys[0], (self.chains, 2 + places.count_noise(column)), tuning.step_size.dtype
        )
        given = jax.vmap(_given, (0, None, None, 1, 0))(
            noise[:, 2:], column, number, margins, precisions
        )
        steps, before = (
            hmc.count_steps(tuning, time, warmup, hmc.MOST_STEPS),
            _take(margins, number),
        )
        jumps = hmc.count_jumps(steps, time)
        later = jnp.minimum(
            (noise[0, 0] * (jumps + 1).astype(noise.dtype)).astype(jumps.dtype), jumps
        )
        assert target.guide is not None
        rough = target._replace(log_likelihood=target.guide, guide=None)
        density = hmc.Density(rough, unravel, given=(given,))
        start, end, info = hmc.move_afresh(
            keys[1], before.guided.position, density, tuning, steps, jumps - later, later
        )

        def judge(
            uniform: Scalar, start: HMCState, end: HMCState, scores: Scores, given: Given
        ) -> Margin:
            position = unravel(end.position)
            found = target.log_likelihood(position)
            found = found._replace(log_prior=found.log_prior + target.log_prior(position))

            def weighed(guided: HMCState, scores: Scores) -> tuple[Margin, Scalar]:
                own, coupled, of_rows = conditional.weigh(scores, column, given)
                return Margin(guided, scores, of_rows, own), own + coupled - guided.logdensity

            (old, old_excess), (new, new_excess) = weighed(start, scores), weighed(end, found)
            return select(computed_once(jnp.log(uniform) < new_excess - old_excess), new, old)

        return jax.vmap(judge)(noise[:, 1], start, end, before.scores, given), info

    def describe(self, state: State, inputs: Inputs) -> Draws:
        def one_column(rows: Array, *own: Any) -> Draws:
            target, unravel = self._target(*own), self._unravel(*own)
            return jax.vmap(lambda row: target.describe(unravel(row)))(rows)

        table, prior = state.chains, inputs.prior
        priors, rows = prior.for_columns(len(inputs.data.rough)), table.margins.guided.position
        draws = jax.vmap(one_column, out_axes=-1)(rows, inputs.data, priors, state.frame)
        factors = jax.vmap(copula.cholesky, (0, None))(
            table.correlation.partials, prior.positive_correlation
        )
        return draws | {"correlation": jax.vmap(copula.correlation)(factors)}

    def default_warmup(self, rows: float, columns: int) -> int:
        return 200 if rows <= 1000 else 300

    def cost(self, state: State, inputs: Inputs) -> Scalar:
        steps = hmc.mean_steps(state.chains.tunings.leapfrogs, hmc.MOST_STEPS)
        return steps.mean() * state.chains.sweeps.astype(steps.dtype)
