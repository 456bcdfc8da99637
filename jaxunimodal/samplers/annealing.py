"""HMC that can go on to measure the evidence, by annealing to a normal density and back.

The normal density is the one that warm-up fitted. Each way is annealed importance sampling (Neal,
2001). The way down errs high and the way up errs low, so together they bracket the log evidence.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxunimodal.deferred import blackjax
from jaxunimodal.models.target import Target
from jaxunimodal.samplers import adaptation, hmc, metric
from jaxunimodal.samplers.adaptation import Tuning
from jaxunimodal.samplers.trees import flatten

# A rung takes one step to learn the density at its power, and one to move.
STEPS_PER_RUNG = 2


class Schedule(NamedTuple):
    """From step `begin`, go down `rungs` powers and up again. All three may be traced."""

    begin: Any
    rungs: Any
    most_leapfrogs: Any


class State(NamedTuple):
    """`log_weights` are those of the way down and of the way up, so far."""

    position: Any
    chains: hmc.Chain
    tuning: Tuning
    iteration: Array
    log_weights: Float[Array, "chains 2"]


def _reference(tuning: Tuning, latent: int) -> tuple[Array, metric.Root]:
    """Return the normal density's mean and root. Latent numbers keep their prior, at no error."""
    mean, root = adaptation.window_mean(tuning), tuning.root
    mean = mean.at[len(mean) - latent :].set(0)
    return mean, root._replace(rest=root.rest.at[len(root.rest) - latent :].set(1))


def annealing(
    target: Target, chains: int, warmup: int | Array, schedule: Schedule
) -> blackjax.SamplingAlgorithm:
    """Build HMC over `chains` chains. The target's densities must be normalised."""

    def init(position: Any, rng_key: PRNGKeyArray) -> State:
        state = hmc.hmc(target, chains, warmup).init(position, rng_key)
        log_weights = jnp.zeros((chains, 2), state.tuning.step_size.dtype)
        return State(**state._asdict(), log_weights=log_weights)

    def step(rng_key: PRNGKeyArray, state: State) -> tuple[State, hmc.Info]:
        key_move, key_fresh = jax.random.split(rng_key)
        since, before = state.iteration - schedule.begin, state.chains.guided
        rung = jnp.maximum(since // STEPS_PER_RUNG + 1, 0)
        power = (
            jnp.cos(jnp.pi / 2 * jnp.divide(rung, schedule.rungs).astype(before.position.dtype))
            ** 2
        )
        learns = (since >= 0) & (since % STEPS_PER_RUNG == 0)
        mean, root = _reference(state.tuning, target.latent)

        def log_prior(position: Any) -> Scalar:
            offset = ravel_pytree(position)[0] - mean
            return power * target.log_prior(position) + (1 - power) * metric.log_normal(
                root, offset
            )

        def fresh() -> tuple[Array, Array]:
            noise = jax.random.normal(key_fresh, before.position.shape, mean.dtype)
            offsets = jax.vmap(metric.displace, (None, 0))(root, noise)
            return mean[None] + offsets, jax.vmap(metric.log_normal, (None, 0))(root, offsets)

        # The way up starts from exact draws of the normal density.
        rows, known = jax.lax.cond(
            learns & (rung == schedule.rungs + 1),
            fresh,
            lambda: (before.position, before.logdensity + state.chains.excess),
        )
        logdensity = jnp.where(learns, -jnp.inf, before.logdensity)
        start = state.chains._replace(guided=before._replace(position=rows, logdensity=logdensity))

        unravel = flatten(state.position)[1]
        density = hmc.Density(target._replace(log_prior=log_prior), unravel, power)
        steps = hmc.count_steps(state.tuning, state.iteration, warmup, schedule.most_leapfrogs)
        steps, jumps = jnp.where(learns, 1, steps), hmc.count_jumps(steps, state.iteration)
        moved, info = hmc.move_all(
            key_move, start, density, state.tuning, steps, jnp.where(learns, 0, jumps)
        )
        gain = info.logdensity - known
        way = learns & (jnp.array([[False, True]]) == (rung > schedule.rungs))
        log_weights = state.log_weights + jnp.where(way, gain[:, None], 0.0)

        moved, tuning = hmc.adapt(
            moved, info, state.tuning, target.acceptance, state.iteration, warmup
        )
        position = jax.vmap(unravel)(moved.guided.position)
        return State(position, moved, tuning, state.iteration + 1, log_weights), info

    return blackjax.SamplingAlgorithm(init, step)
