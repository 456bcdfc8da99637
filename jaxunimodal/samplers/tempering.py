"""Parallel tempering: HMC at each power of the likelihood, with even and odd swaps in turn.

Each chain has a ladder of its own, so the chains exchange no states and R-hat keeps its meaning.
"""

import math
from typing import Any, NamedTuple

import blackjax
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxunimodal.distributions.variates import open_uniform
from jaxunimodal.models.target import Target
from jaxunimodal.samplers import adaptation, hmc
from jaxunimodal.samplers.adaptation import Tuning
from jaxunimodal.samplers.trees import flatten

# The hottest rung sees the data with the weight of this many rows.
_HOTTEST_ROWS = 16
_RATIO = 0.65
# Swaps free a stalled chain, so short, bold trajectories with many swaps between them do best.
_MOST_STEPS = 24
_ACCEPTANCE = 0.75


class State(NamedTuple):
    """`position` is the coldest rung, which follows the posterior."""

    position: Any
    rows: Float[Array, "rungs chains D"]
    tuning: Tuning
    iteration: Array


class Info(NamedTuple):
    hmc: hmc.Info
    swapped: Array


def count_rungs(rows: float) -> int:
    return 1 + max(2, round(math.log(_HOTTEST_ROWS / rows) / math.log(_RATIO)))


def swap(
    key: PRNGKeyArray,
    log_likelihood: Float[Array, "rungs chains"],
    powers: Float[Array, " rungs"],
    iteration: Array,
) -> Array:
    """Return, for each rung and chain, the rung whose state it takes."""
    rung = jnp.arange(len(powers))
    partner = jnp.clip(rung + jnp.where((rung + iteration) % 2 == 0, 1, -1), 0, len(powers) - 1)
    log_ratio = (powers - powers[partner])[:, None] * (log_likelihood[partner] - log_likelihood)
    # Both members of a pair read the same random number.
    level = open_uniform(key, log_ratio.shape, log_ratio.dtype)[jnp.minimum(rung, partner)]
    return jnp.where(jnp.log(level) < log_ratio, partner[:, None], rung[:, None])


def tempering(
    target: Target, chains: int, warmup: int | Array, rungs: int
) -> blackjax.SamplingAlgorithm:
    """Build tempered HMC over `chains` ladders, which adapts for its first `warmup` steps."""

    def init(position: Any, rng_key: PRNGKeyArray) -> State:
        guided, density, tuning = hmc.first_states(position, rng_key, target, chains)
        ladder, tuning = jax.tree.map(lambda x: jnp.stack([x] * rungs), (guided.position, tuning))
        position = jax.vmap(density.unravel)(guided.position)
        return State(position, ladder, tuning, jnp.zeros((), jnp.int32))

    def step(rng_key: PRNGKeyArray, state: State) -> tuple[State, Info]:
        key_move, key_swap = jax.random.split(rng_key)
        _, unravel = flatten(state.position)
        powers = _RATIO ** jnp.arange(rungs, dtype=state.rows.dtype)
        steps = hmc.count_steps(state.tuning.step_size[0], state.iteration, warmup, _MOST_STEPS)

        def move_rung(key: PRNGKeyArray, rows: Array, power: Array, tuning: Tuning) -> Any:
            density = hmc.Density(target, unravel, power)
            moved, info = hmc.move_all(key, jax.vmap(density.start)(rows), density, tuning, steps)
            rows, shortfall = moved.guided.position, _ACCEPTANCE - info.acceptance_rate.mean()
            tuning = adaptation.update(tuning, rows, shortfall, state.iteration, warmup)
            log_prior = jax.vmap(lambda x: target.log_prior(unravel(x)))(rows)
            return rows, (moved.guided.logdensity + moved.excess - log_prior) / power, tuning, info

        keys = jax.random.split(key_move, rungs)
        rows, log_likelihood, tuning, info = jax.vmap(move_rung)(
            keys, state.rows, powers, state.tuning
        )
        source = swap(key_swap, log_likelihood, powers, state.iteration)
        rows = jnp.take_along_axis(rows, source[..., None], axis=0)
        swapped = source != jnp.arange(rungs)[:, None]
        position = jax.vmap(unravel)(rows[0])
        return State(position, rows, tuning, state.iteration + 1), Info(info, swapped)

    return blackjax.SamplingAlgorithm(init, step)
