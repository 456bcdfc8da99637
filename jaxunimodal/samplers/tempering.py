"""Parallel tempering: HMC at each power of the likelihood, with even and odd swaps in turn.

Each chain has a ladder of its own, so the chains exchange no states and R-hat keeps its meaning.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxunimodal.deferred import blackjax
from jaxunimodal.distributions.variates import accept
from jaxunimodal.models.target import Target
from jaxunimodal.samplers import hmc
from jaxunimodal.samplers.adaptation import Tuning
from jaxunimodal.samplers.trees import flatten

# Swaps free a stalled chain, so bolder steps pay here than in plain HMC.
_ACCEPTANCE = 0.75


class Ladder(NamedTuple):
    """The number of powers, the least of them, and the most leapfrog steps between swaps."""

    rungs: int
    hottest: float
    most_steps: int


class State(NamedTuple):
    """`position` is the coldest rung. `spacing` holds logits of the gaps between log powers."""

    position: Any
    rows: Float[Array, "rungs chains D"]
    tuning: Tuning
    spacing: Float[Array, " rungs-1"]
    iteration: Array


def choose_ladder(rows: float, columns: int) -> Ladder:
    """Span powers from 1 down to where the data weighs as much as 16 rows."""
    # The spread of the log likelihood grows as the root of the number of parameters.
    steps_down = max(2, round(math.log(16 / rows) / math.log(0.65)))
    rungs = 1 + round(steps_down * math.sqrt(columns))
    return Ladder(rungs, 0.65**steps_down, 24 if columns == 1 else 48)


def swap(key: PRNGKeyArray, log_ratio: Float[Array, "rungs-1 chains"], iteration: Array) -> Array:
    """Return, for each rung and chain, the rung whose state it takes."""
    in_turn = (jnp.arange(len(log_ratio), dtype=iteration.dtype) + iteration) % 2 == 0
    swapped = (accept(key, log_ratio) & in_turn[:, None]).astype(jnp.int32)
    shift = jnp.pad(swapped, ((0, 1), (0, 0))) - jnp.pad(swapped, ((1, 0), (0, 0)))
    return jnp.arange(len(shift), dtype=shift.dtype)[:, None] + shift


def tempering(
    target: Target, chains: int, warmup: int | Array, ladder: Ladder, *, one_start: bool = False
) -> blackjax.SamplingAlgorithm:
    """Build tempered HMC over `chains` ladders.

    For the first `warmup` steps each rung tunes itself, and the powers move so that all
    neighbours swap equally often. A step's info is the coldest rung's.
    """

    def init(position: Any, rng_key: PRNGKeyArray) -> State:
        rows, unravel, tuning = hmc.first_rows(
            position, rng_key, target, chains, one_start=one_start
        )
        rows, tuning = jax.tree.map(lambda x: jnp.stack([x] * ladder.rungs), (rows, tuning))
        position, spacing = jax.vmap(unravel)(rows[0]), jnp.zeros_like(rows[1:, 0, 0])
        return State(position, rows, tuning, spacing, jnp.zeros((), jnp.int32))

    def step(rng_key: PRNGKeyArray, state: State) -> tuple[State, hmc.Info]:
        keys, iteration = jax.random.split(rng_key, ladder.rungs + 1), state.iteration
        _, unravel = flatten(state.position)
        powers = ladder.hottest ** jnp.pad(jnp.cumsum(jax.nn.softmax(state.spacing)), (1, 0))
        coldest = jax.tree.map(lambda x: x[0], state.tuning)
        steps = hmc.count_steps(coldest, iteration, warmup, ladder.most_steps)

        def move_rung(key: PRNGKeyArray, rows: Array, power: Array, tuning: Tuning) -> Any:
            density = hmc.Density(target, unravel, power)
            moved, info = hmc.move_all(key, jax.vmap(density.start)(rows), density, tuning, steps)
            moved, tuning = hmc.adapt(moved, info, tuning, _ACCEPTANCE, iteration, warmup)
            rows = moved.guided.position
            log_prior = jax.vmap(lambda x: target.log_prior(unravel(x)))(rows)
            log_likelihood = (info.logdensity - log_prior) / power
            return rows, log_prior, log_likelihood, tuning, info

        rows, log_prior, log_likelihood, tuning, info = jax.vmap(move_rung)(
            keys[1:], state.rows, powers, state.tuning
        )
        log_ratio = -jnp.diff(powers)[:, None] * jnp.diff(log_likelihood, axis=0)
        source = swap(keys[0], log_ratio, iteration)
        rows = jnp.take_along_axis(rows, source[..., None], axis=0)
        lp = jnp.take_along_axis(log_prior + log_likelihood, source[:1], axis=0)[0]
        info = jax.tree.map(lambda x: x[0], info)._replace(logdensity=lp)

        rate = jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0))).mean(axis=1)
        gain = jnp.where(iteration < warmup, (iteration.astype(rate.dtype) + 50) ** -0.6, 0)
        spacing = state.spacing + gain * (rate - rate.mean())
        position = jax.vmap(unravel)(rows[0])
        return State(position, rows, tuning, spacing, iteration + 1), info

    return blackjax.SamplingAlgorithm(init, step)
