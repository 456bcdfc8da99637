"""Parallel tempering on a smooth stand-in for a likelihood, under one rung that is exact.

Each smooth rung has a power and a blur. It takes moves between basins and a trajectory, and then
swaps with a neighbour, odd and even in turn. The exact rung swaps with the coldest of them,
and its states are the draws. So the stand-in sets the speed, and never the posterior.

A lower power empties the basins that need many parameters, and no state then carries them up the
ladder. So each hotter rung also has a lift: a multiple of the target's intricacy, added to its log
density and tuned until all rungs are as intricate on average.

Each chain has a ladder of its own, so the chains exchange no states and R-hat keeps its meaning.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxunimodal.deferred import blackjax
from jaxunimodal.distributions.variates import accept
from jaxunimodal.models.target import Rugged
from jaxunimodal.samplers import exact_rung, hmc, starts, stiffness
from jaxunimodal.samplers.exact_rung import Exact
from jaxunimodal.samplers.stiffness import Tuning
from jaxunimodal.samplers.trees import flatten

# Some basins are far stiffer than the rest, so a step is sometimes up to this many e-folds shorter.
_JITTER = 2.0
# Warm-up aims at these rates of swaps: between smooth rungs, and with the exact one.
_SWAPS, _EXACT_SWAPS = 0.35, 0.42
# The decay keeps a lift finite where the rungs cannot be made alike.
_LIFT_GAIN, _LIFT_DECAY = 1.0, 0.05
# The hottest rung's blur is 1. The coldest's is tuned, down to this.
_LEAST_BLUR = 0.3


class Ladder(NamedTuple):
    """The number of smooth rungs, a floor for their powers, and the most leapfrog steps a turn."""

    rungs: int
    hottest: float
    most_steps: int


class Spacing(NamedTuple):
    """The logs of the gaps between log powers and of the coldest blur, and the steps in lift."""

    log_gaps: Float[Array, " rungs-1"]
    log_blur: Scalar
    rises: Float[Array, " rungs-1"]

    def powers(self) -> Float[Array, " rungs"]:
        return jnp.exp(-jnp.pad(jnp.cumsum(jnp.exp(self.log_gaps)), (1, 0)))

    def easings(self) -> Float[Array, "rungs 2"]:
        """Return each rung's blur, and its lift over its power."""
        blurs = jnp.exp(jnp.linspace(self.log_blur, 0, len(self.log_gaps) + 1))
        return jnp.stack([blurs, jnp.pad(jnp.cumsum(self.rises), (1, 0)) / self.powers()], 1)


class State(NamedTuple):
    """`position` is the exact rung's, and `rows` are the smooth rungs', the coldest first."""

    position: Any
    exact: Exact
    rows: Float[Array, "rungs chains D"]
    tuning: Tuning
    spacing: Spacing
    iteration: Array


def choose_ladder(rows: float, columns: int) -> Ladder:
    """Allow for powers from 1 down to where the data weighs as much as a few rows."""
    # The spread of the log likelihood grows as the root of the number of parameters. With a copula
    # the basins stay apart down to lower powers.
    per_fold = 1.6 if columns == 1 else 3.9 * math.sqrt(columns - 1)
    steps_down = round(per_fold * max(math.log(rows / 25), 0.5))
    return Ladder(1 + steps_down, min(8 / rows, 0.5), 15 if columns == 1 else 18)


def partners(rungs: int, iteration: Array) -> Array:
    """Return the rung with which each may swap in this turn. One at an end may have only itself."""
    own = jnp.arange(rungs, dtype=iteration.dtype)
    return jnp.clip(own + 1 - 2 * ((own + iteration) % 2), 0, rungs - 1)


def swap(key: PRNGKeyArray, log_ratio: Float[Array, "rungs chains"], partner: Array) -> Array:
    """Return, for each rung and chain, the rung whose state it takes. Partners share a ratio."""
    own = jnp.arange(len(partner), dtype=partner.dtype)
    swapped = accept(key, log_ratio)[jnp.minimum(own, partner)]
    return jnp.where(swapped, partner[:, None], own[:, None])


def _rate(log_ratio: Array) -> Array:
    return jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0)))


def tempering(
    target: Rugged, chains: int, warmup: int | Array, ladder: Ladder, *, one_start: bool = False
) -> blackjax.SamplingAlgorithm:
    """Build tempered HMC over `chains` ladders.

    For the first `warmup` steps each rung tunes itself, and the powers and the blur move so that
    neighbours swap often enough. A step's info is of the coldest trajectory and the exact density.
    """
    smooth = target.smooth._replace(
        log_prior=lambda p: target.smooth.log_prior(p) - target.log_surprise(p),
        log_likelihood=lambda p, easing: (
            target.smooth.log_likelihood(p, easing[0])
            + target.log_surprise(p)
            + easing[1] * target.intricacy(p)
        ),
    )
    widest_gap = jnp.log(-jnp.log(ladder.hottest) / (ladder.rungs - 1))

    def init(position: Any, rng_key: PRNGKeyArray) -> State:
        def start(key: PRNGKeyArray) -> tuple[Any, Array, Tuning]:
            rows, variance, unravel = starts.scatter(key, smooth, 1 if one_start else chains)
            rows = jnp.broadcast_to(rows, (chains, len(variance)))
            return jax.vmap(unravel)(rows), rows, stiffness.init(variance, smooth.latent)

        positions, rows, tuning = jax.vmap(start)(jax.random.split(rng_key, ladder.rungs))
        exact = exact_rung.init(rows[0], target)
        gaps = jnp.full(ladder.rungs - 1, jnp.minimum(widest_gap, -1.0), rows.dtype)
        spacing = Spacing(gaps, jnp.asarray(-0.5, rows.dtype), 0 * gaps)
        first = jax.tree.map(lambda x: x[0], positions)
        return State(first, exact, rows, tuning, spacing, jnp.zeros((), jnp.int32))

    def step(rng_key: PRNGKeyArray, state: State) -> tuple[State, hmc.Info]:
        keys, iteration = jax.random.split(rng_key, ladder.rungs + 2), state.iteration
        _, unravel = flatten(state.position)
        powers, easings = state.spacing.powers(), state.spacing.easings()
        turn = (iteration * 19 % 50).astype(powers.dtype) / 50
        steps = jnp.ceil((0.5 + turn) * ladder.most_steps / 1.5).astype(jnp.int32)
        shorter = jnp.exp(-_JITTER * ((iteration * 8 % 21).astype(powers.dtype) / 20) ** 3)

        def move_rung(
            key: PRNGKeyArray, rows: Array, power: Array, easing: Array, tuning: Tuning
        ) -> Any:
            def leap(key: PRNGKeyArray, row: Array) -> Any:
                def weigh(p: Any) -> Scalar:
                    return power * smooth.log_likelihood(p, easing) - target.log_surprise(p)

                return target.leap(key, unravel(row), weigh)

            own = jax.random.split(key, chains + 1)
            rows, none = flatten(jax.vmap(leap)(own[1:], rows))[0], jnp.zeros_like(steps)
            density = hmc.Density(smooth, unravel, power, (jnp.tile(easing, (chains, 1)),))
            now = tuning._replace(step_size=tuning.step_size * shorter)
            _, end, info = hmc.move_afresh(own[0], rows, density, now, steps, none, none)
            rate = info.acceptance_rate.mean()
            tuning = jax.lax.cond(
                iteration < warmup,
                lambda: stiffness.update(tuning, end.logdensity_grad, rate, iteration),
                lambda: tuning,
            )
            return end.position, end.logdensity, tuning, info

        rows, logdensity, tuning, info = jax.vmap(move_rung)(
            keys[2:], state.rows, powers, easings, state.tuning
        )
        log_prior = jax.vmap(lambda x: smooth.log_prior(unravel(x)))
        at_home = logdensity - jax.vmap(log_prior)(rows)
        partner = partners(ladder.rungs, iteration)
        weigh = jax.vmap(lambda x, easing: smooth.log_likelihood(unravel(x), easing), (0, None))
        # The exact rung's state is weighed along with the others, as a guest of the coldest.
        guests, hosts = jnp.concatenate([rows, state.exact.rows[None]]), jnp.append(partner, 0)
        away = powers[hosts, None] * jax.vmap(weigh)(guests, easings[hosts])
        log_ratio = (away[:-1] - at_home) + (away[:-1] - at_home)[partner]
        source = swap(keys[0], log_ratio, partner)
        rows = jnp.take_along_axis(rows, source[..., None], axis=0)

        smooth_gain = jnp.where(source[0] == 0, at_home[0], away[1]) - away[-1]
        surprise = jax.vmap(lambda x: target.log_surprise(unravel(x)))
        smooth_gain -= surprise(rows[0]) - surprise(state.exact.rows)
        exact, back, log_exchange = exact_rung.step(
            keys[1], state.exact, rows[0], smooth_gain, target, unravel
        )
        lp = log_prior(exact.rows) + surprise(exact.rows) + exact.terms.sum(axis=1)
        info = jax.tree.map(lambda x: x[0], info)._replace(logdensity=lp)

        gain = jnp.where(iteration < warmup, (iteration.astype(rows.dtype) + 50) ** -0.6, 0)
        in_turn = partner[:-1] > jnp.arange(ladder.rungs - 1, dtype=partner.dtype)
        surplus = jnp.where(in_turn, _rate(log_ratio[:-1]).mean(axis=1) - _SWAPS, 0)
        log_blur = state.spacing.log_blur + gain * (_rate(log_exchange).mean() - _EXACT_SWAPS)
        intricacy = jax.vmap(jax.vmap(lambda x: target.intricacy(unravel(x))))(rows).mean(axis=1)
        pull = -jnp.diff(intricacy) - _LIFT_DECAY * state.spacing.rises
        spacing = Spacing(
            jnp.minimum(state.spacing.log_gaps + gain * surplus, widest_gap),
            jnp.clip(log_blur, math.log(_LEAST_BLUR), 0),
            state.spacing.rises + gain * _LIFT_GAIN * pull,
        )
        position, rows = jax.vmap(unravel)(exact.rows), rows.at[0].set(back)
        return State(position, exact, rows, tuning, spacing, iteration + 1), info

    return blackjax.SamplingAlgorithm(init, step)
