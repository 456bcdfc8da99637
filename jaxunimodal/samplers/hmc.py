"""BlackJAX's HMC on many chains at once, with shared tuning and an optional guide."""

from collections.abc import Callable
from typing import Any, NamedTuple

import blackjax
import jax
import jax.numpy as jnp
from blackjax.mcmc.hmc import HMCState
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxunimodal.distributions.variates import accept
from jaxunimodal.models.target import Target
from jaxunimodal.samplers import adaptation, starts
from jaxunimodal.samplers.adaptation import Tuning
from jaxunimodal.samplers.metric import as_metric
from jaxunimodal.samplers.trees import flatten, select

# Curvature varies across these posteriors, and at a lower rate chains stall where it is high.
_ACCEPTANCE = 0.87
# The mean trajectory length, in posterior standard deviations.
_LENGTH = 2.5
_MOST_STEPS = 192
# Long trajectories are wasted while the metric is still a guess.
_MOST_EARLY_STEPS = 24


class Chain(NamedTuple):
    """A flat position with the guide's value and gradient, and the exact density's excess."""

    guided: HMCState
    excess: Scalar


class State(NamedTuple):
    position: Any
    chains: Chain
    tuning: Tuning
    iteration: Array


class Info(NamedTuple):
    acceptance_rate: Float[Array, " chains"]
    is_divergent: Array
    num_integration_steps: Array


class Density(NamedTuple):
    """A target over flat positions, with its likelihood raised to a power."""

    target: Target
    unravel: Callable[[Array], Any]
    power: float | Array = 1.0

    def guide(self, x: Array) -> Scalar:
        position, likelihood = self.unravel(x), self.target.guide or self.target.log_likelihood
        return self.target.log_prior(position) + self.power * likelihood(position)

    def chain(self, guided: HMCState) -> Chain:
        if self.target.guide is None:
            return Chain(guided, jnp.zeros_like(guided.logdensity))
        position = self.unravel(guided.position)
        exact = self.target.log_prior(position) + self.power * self.target.log_likelihood(position)
        return Chain(guided, exact - guided.logdensity)

    def start(self, x: Array) -> Chain:
        return self.chain(blackjax.hmc.init(x, self.guide))


def first_states(
    position: Any, key: PRNGKeyArray, target: Target, chains: int
) -> tuple[HMCState, Density, Tuning]:
    """Start at the given batch of positions or, for None, at scattered ones.

    Optax fits each chain's shape to the data, while its mode stays where it was scattered.
    """
    rows, variance, unravel = starts.scatter(key, target, chains)
    density, blocks = Density(target, unravel), target.blocks or (1, len(variance))
    if position is None:
        index = jnp.arange(len(variance))
        is_mode = (index % blocks[1] == 0) & (index < blocks[0] * blocks[1])
        # A latent number's most likely value is not a typical one.
        fixed = is_mode | (index >= len(variance) - target.latent)
        guided = jax.vmap(lambda row: starts.climb(density.guide, row, fixed))(rows)
    else:
        guided = jax.vmap(lambda row: blackjax.hmc.init(row, density.guide))(flatten(position)[0])
    return guided, density, adaptation.init(guided.position, variance, blocks)


def count_steps(step_size: Scalar, iteration: Array, warmup: int | Array, most: int) -> Array:
    """Choose the number of leapfrog steps, varied so that no direction's period resonates."""
    # Multiples of the golden ratio, in 16 bits, cover (0, 1) evenly.
    jitter = 0.5 + (iteration % 65536 * 25033 % 65536) / 65536
    most_now = jnp.where(iteration < warmup // 5, jnp.minimum(most, _MOST_EARLY_STEPS), most)
    return jnp.ceil(jitter * jnp.fmin(_LENGTH / step_size, most_now / 1.5)).astype(jnp.int32)


def move(
    key: PRNGKeyArray, chain: Chain, density: Density, tuning: Tuning, steps: Array
) -> tuple[Chain, Info]:
    """Follow the guide's forces, and accept on the exact density.

    The rate reported is the guide's own. It tends to 1 with the step size, as adaptation needs.
    """
    key_size, key_path, key_accept = jax.random.split(key, 3)
    # An occasional short step lets a chain out of a region of high curvature.
    shrink = jnp.exp(-2 * jax.random.uniform(key_size, dtype=tuning.step_size.dtype) ** 6)
    metric = as_metric(tuning.root)
    guided, info = blackjax.hmc.build_kernel()(
        key_path, chain.guided, density.guide, shrink * tuning.step_size, metric, steps
    )
    report = Info(info.acceptance_rate, info.is_divergent, steps)
    if density.target.guide is None:
        return Chain(guided, chain.excess), report

    end = info.proposal
    proposal = density.chain(HMCState(end.position, end.logdensity, end.logdensity_grad))
    energy = metric.kinetic_energy(info.momentum) - chain.guided.logdensity
    log_ratio = energy - info.energy + proposal.excess - chain.excess
    return select(accept(key_accept, log_ratio), proposal, chain), report


def move_all(
    key: PRNGKeyArray, chains: Chain, density: Density, tuning: Tuning, steps: Array
) -> tuple[Chain, Info]:
    """Move every chain once."""
    keys = jax.random.split(key, len(chains.excess))
    return jax.vmap(lambda k, c: move(k, c, density, tuning, steps))(keys, chains)


def adapt(
    chains: Chain, info: Info, tuning: Tuning, wanted: float, iteration: Array, warmup: int | Array
) -> tuple[Chain, Tuning]:
    """During warm-up, tune toward the wanted rate of acceptance, and restart lost chains."""

    def learn() -> tuple[Chain, Tuning]:
        rows, shortfall = chains.guided.position, wanted - info.acceptance_rate.mean()
        behind = adaptation.find_behind(chains.guided.logdensity + chains.excess, rows.shape[1])
        source = adaptation.restart_from(behind, iteration, warmup)
        tuned = adaptation.update(tuning, rows, behind, shortfall, iteration, warmup)
        return jax.tree.map(lambda x: x[source], chains), tuned

    return jax.lax.cond(iteration < warmup, learn, lambda: (chains, tuning))


def hmc(target: Target, chains: int, warmup: int | Array) -> blackjax.SamplingAlgorithm:
    """Build HMC over `chains` chains, which adapts for its first `warmup` steps."""

    def init(position: Any, rng_key: PRNGKeyArray) -> State:
        guided, density, tuning = first_states(position, rng_key, target, chains)
        position = jax.vmap(density.unravel)(guided.position)
        return State(position, jax.vmap(density.chain)(guided), tuning, jnp.zeros((), jnp.int32))

    def step(rng_key: PRNGKeyArray, state: State) -> tuple[State, Info]:
        density = Density(target, flatten(state.position)[1])
        steps = count_steps(state.tuning.step_size, state.iteration, warmup, _MOST_STEPS)
        moved, info = move_all(rng_key, state.chains, density, state.tuning, steps)
        moved, tuning = adapt(moved, info, state.tuning, _ACCEPTANCE, state.iteration, warmup)
        position = jax.vmap(density.unravel)(moved.guided.position)
        return State(position, moved, tuning, state.iteration + 1), info

    return blackjax.SamplingAlgorithm(init, step)
