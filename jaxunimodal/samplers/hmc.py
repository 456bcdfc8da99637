"""HMC on a few chains at once, by BlackJAX's integrator, with shared tuning and a guide."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray, Scalar

from jaxunimodal.deferred import blackjax
from jaxunimodal.distributions.special import varying
from jaxunimodal.distributions.variates import open_uniform
from jaxunimodal.models.target import Target
from jaxunimodal.samplers import adaptation, metric, starts
from jaxunimodal.samplers.adaptation import PERIOD, Tuning
from jaxunimodal.samplers.trees import flatten, select

if TYPE_CHECKING:
    from blackjax.mcmc.hmc import HMCState

MOST_STEPS = 192
# A trajectory has diverged if its energy is out by this much, as in Stan.
_DIVERGENCE = 1000.0
# A jump comes before every second trajectory, and one more for each so many leapfrog steps.
_STEPS_A_JUMP = 32
# A jump's sd in an asymmetry, and how many e-folds under a peak's width it may be in a mode.
_JUMP_SD, _SCALES = 2.0, 3.0


class Chain(NamedTuple):
    """A flat position with the guide's value and gradient, and the exact density's excess."""

    guided: HMCState
    excess: Scalar


# Any record of chains that has `guided`.
Chains = Any


class State(NamedTuple):
    position: Any
    chains: Chain
    tuning: Tuning
    iteration: Array


class Info(NamedTuple):
    """`logdensity` is that of the position after the move."""

    acceptance_rate: Float[Array, " chains"]
    is_divergent: Bool[Array, " chains"]
    logdensity: Float[Array, " chains"]
    num_integration_steps: Array


def stats(info: Info) -> dict[str, Array]:
    """Return what a result keeps of a move, under ArviZ's names."""
    rate, diverging, lp, _ = info
    return {"diverging": diverging, "acceptance_rate": rate, "lp": lp}


class Stride(Protocol):
    """What a move reads of its tuning."""

    @property
    def step_size(self) -> Scalar: ...

    @property
    def root(self) -> metric.Root: ...


class Density(NamedTuple):
    """A target over flat positions, with its likelihood raised to a power.

    A conditional target's likelihood also takes what is `given`.
    """

    target: Target
    unravel: Callable[[Array], Any]
    power: float | Array = 1.0
    given: tuple[Any, ...] = ()

    def guide(self, x: Array) -> Scalar:
        position, likelihood = self.unravel(x), self.target.guide or self.target.log_likelihood
        return self.target.log_prior(position) + self.power * likelihood(position, *self.given)

    def chain(self, guided: HMCState) -> Chain:
        if self.target.guide is None:
            return Chain(guided, jnp.zeros_like(guided.logdensity))
        position = self.unravel(guided.position)
        exact = self.target.log_prior(position) + self.power * self.target.log_likelihood(position)
        return Chain(guided, exact - guided.logdensity)

    def start(self, x: Array) -> Chain:
        return self.chain(blackjax.hmc.init(x, self.guide))


def unknown_at(rows: Float[Array, "chains D"]) -> Chain:
    """Return chains whose first move stays put, and learns their densities."""
    zeros = jnp.zeros_like(rows[:, 0])
    return Chain(blackjax.mcmc.hmc.HMCState(rows, zeros - jnp.inf, jnp.zeros_like(rows)), zeros)


def first_rows(
    position: Any, key: PRNGKeyArray, target: Target, chains: int, *, one_start: bool
) -> tuple[Float[Array, "chains D"], Callable[[Array], Any], Tuning]:
    """Flatten the given batch of positions or, for None, scatter some.

    If the target asks, Optax fits each chain's shape to the data, while its mode stays put.
    """
    rows, variance, unravel = starts.scatter(key, target, 1 if one_start else chains)
    blocks = target.blocks or (1, len(variance))
    if position is not None:
        rows = flatten(position)[0]
    elif target.climbs:
        index = jnp.arange(len(variance))
        is_mode = (index % blocks[1] == 0) & (index < blocks[0] * blocks[1])
        # A latent number's most likely value is not a typical one.
        fixed = is_mode | (index >= len(variance) - target.latent)
        rows = jax.vmap(lambda row: starts.climb(Density(target, unravel).guide, row, fixed))(rows)
    rows = jnp.broadcast_to(rows, (chains, len(variance)))
    return rows, unravel, adaptation.init(rows, variance, blocks)


def mean_steps(wanted: Scalar, most: int | Array) -> Scalar:
    return jnp.fmin(wanted, jnp.asarray(most, wanted.dtype) / 1.5)


def count_steps(tuning: Tuning, iteration: Array, warmup: int | Array, most: int) -> Array:
    """Choose the number of leapfrog steps, varied so that no direction's period resonates."""
    # Each period visits evenly spaced values, in strides of about its golden section.
    turn = (iteration - warmup) % PERIOD * 19 % PERIOD
    jitter = 0.5 + (turn.astype(tuning.leapfrogs.dtype) + 0.5) / PERIOD
    return jnp.ceil(jitter * mean_steps(tuning.leapfrogs, most)).astype(jnp.int32)


def count_jumps(steps: Array, iteration: Array) -> Array:
    return steps // _STEPS_A_JUMP + iteration % 2


def _jump(pick: Scalar, normal: Float[Array, " D"], target: Target, tuning: Stride) -> Array:
    """Return a random walk's offset in one block, for the places where trajectories stall.

    At a cliff one side is many times shorter than the other, and most trajectories hit its edge,
    yet the likelihood hardly depends on just how short. Past a bound or on a sharp peak, the mode
    has far to go in steps that the nearest rows keep short.
    """
    blocks, length, _ = tuning.root.blocks.shape
    block, scale = jnp.minimum((pick * blocks).astype(jnp.int32), blocks - 1), pick * blocks % 1
    width = jnp.broadcast_to(target.peak_widths, blocks)[block]
    index = block * length + (width > 0).astype(block.dtype)
    sd = jnp.where(width > 0, width * jnp.exp(-_SCALES * scale), _JUMP_SD)
    return jnp.where(jnp.arange(len(normal), dtype=index.dtype) == index, sd * normal, 0.0)


def move(
    noise: Float[Array, " D+2"],
    chain: Chain,
    density: Density,
    tuning: Stride,
    steps: Array,
    jumps: Any,
) -> tuple[Chain, Info]:
    """Follow the guide's forces or jump, and accept on the exact density. `noise` is uniform.

    The rate reported is the guide's own. It tends to 1 with the step size, as adaptation needs.
    """
    normal = math.sqrt(2) * jax.lax.erf_inv(2 * noise[2:] - 1)
    # An occasional short step lets a chain out of a region of high curvature.
    size = tuning.step_size * jnp.exp(-2 * noise[0] ** 6)
    # A step of size zero gives the density after a jump, or of a chain that has yet to learn it.
    unknown = jnp.isneginf(chain.guided.logdensity)
    position, *known = chain.guided
    if density.target.jumps:
        position += jnp.where(jumps & ~unknown, _jump(noise[0], normal, density.target, tuning), 0)
    mcmc = blackjax.mcmc
    leap = mcmc.integrators.velocity_verlet(density.guide, metric.drift(tuning.root))
    end = mcmc.trajectory.static_integration(leap)(
        mcmc.integrators.IntegratorState(position, metric.momentum(tuning.root, normal), *known),
        jnp.where(unknown | jumps, 0.0, size),
        jnp.where(jumps, 1, steps),
    )
    proposal = density.chain(mcmc.hmc.HMCState(end.position, end.logdensity, end.logdensity_grad))
    gain = (
        end.logdensity
        - chain.guided.logdensity
        + (jnp.sum(normal**2) / 2 - metric.kinetic_energy(tuning.root, end.momentum))
    )
    accepted = jnp.log(noise[1]) < gain + (proposal.excess - chain.excess)
    rate = jnp.where(jnp.isnan(gain), 0.0, jnp.exp(jnp.minimum(gain, 0)))
    moved = select(accepted, proposal, chain)
    return moved, Info(rate, ~(gain > -_DIVERGENCE), moved.guided.logdensity + moved.excess, steps)


def move_all(
    key: PRNGKeyArray,
    chains: Chain,
    density: Density,
    tuning: Tuning,
    steps: Array,
    jumps: Any = 0,
) -> tuple[Chain, Info]:
    """Take every chain through so many jumps, if the target has them, and then one trajectory."""
    if not density.target.jumps:
        return _once(key, chains, density, tuning, steps, jumps=False)

    # One loop holds both kinds of move, so that the density compiles once.
    def in_turn(turn: Array, last: tuple[Chain, Info]) -> tuple[Chain, Info]:
        return _once(jax.random.fold_in(key, turn), last[0], density, tuning, steps, turn < jumps)

    first = varying((chains, _blank(chains, steps)), (jax.random.key_data(key), chains, tuning))
    return jax.lax.fori_loop(jnp.zeros_like(jumps), jumps + 1, in_turn, first)


def move_afresh(
    key: PRNGKeyArray,
    rows: Float[Array, "chains D"],
    density: Density,
    tuning: Stride,
    steps: Array,
    earlier: Array,
    later: Array,
) -> tuple[HMCState, HMCState, Info]:
    """Learn the density at these rows, and take one trajectory between so many jumps.

    Return the states before and after. What the density is `given` has an entry for each chain.
    """

    def in_turn(turn: Array, last: tuple[Chain, Chain, Info]) -> tuple[Chain, Chain, Info]:
        is_jump = turn != earlier + 1
        moved, info = _once(jax.random.fold_in(key, turn), last[1], density, tuning, steps, is_jump)
        return select(turn == 0, moved, last[0]), moved, select(is_jump, last[2], info)

    chains = unknown_at(rows)
    first = chains, chains, _blank(chains, steps)
    first = varying(first, (jax.random.key_data(key), rows, tuning, density.given))
    start, end, info = jax.lax.fori_loop(0 * later, earlier + later + 2, in_turn, first)
    return start.guided, end.guided, info


def _once(
    key: PRNGKeyArray, chains: Chain, density: Density, tuning: Stride, steps: Array, jumps: Any
) -> tuple[Chain, Info]:
    count, size = chains.guided.position.shape
    # One draw serves everything, as each call of the generator is slow to compile and to run.
    noise = open_uniform(key, (count, size + 2), tuning.step_size.dtype)
    return jax.vmap(
        lambda u, x, given: move(u, x, density._replace(given=given), tuning, steps, jumps)
    )(noise, chains, density.given)


def _blank(chains: Chain, steps: Array) -> Info:
    zeros = jnp.zeros_like(chains.excess)
    return Info(zeros, zeros > 0, zeros, jnp.broadcast_to(steps, len(zeros)))


def adapt(
    chains: Chains,
    info: Info,
    tuning: Tuning,
    wanted: float,
    iteration: Array,
    warmup: int | Array,
    latent: Any = 0,
) -> tuple[Chains, Tuning]:
    """During warm-up, tune toward the wanted rate of acceptance, and restart lost chains.

    The log density may also depend on so many `latent` numbers, which are not in the position.
    """

    def learn() -> tuple[Chains, Tuning]:
        rows = chains.guided.position
        shortfall = wanted - info.acceptance_rate.mean()
        behind = adaptation.find_behind(info.logdensity, rows.shape[1] + latent)
        source = adaptation.restart_from(behind, iteration, warmup)
        gradients = chains.guided.logdensity_grad
        tuned = adaptation.update(tuning, rows, gradients, behind, shortfall, iteration, warmup)
        return jax.tree.map(lambda x: x[source], chains), tuned

    return jax.lax.cond(iteration < warmup, learn, lambda: (chains, tuning))


def hmc(
    target: Target, chains: int, warmup: int | Array, *, one_start: bool = False
) -> blackjax.SamplingAlgorithm:
    """Build HMC over `chains` chains, which adapts for its first `warmup` steps."""

    def init(position: Any, rng_key: PRNGKeyArray) -> State:
        rows, unravel, tuning = first_rows(position, rng_key, target, chains, one_start=one_start)
        # Leaving the densities to the first step spares compiling them twice.
        return State(jax.vmap(unravel)(rows), unknown_at(rows), tuning, jnp.zeros((), jnp.int32))

    def step(rng_key: PRNGKeyArray, state: State) -> tuple[State, Info]:
        density = Density(target, flatten(state.position)[1])
        steps = count_steps(state.tuning, state.iteration, warmup, MOST_STEPS)
        jumps = count_jumps(steps, state.iteration)
        moved, info = move_all(rng_key, state.chains, density, state.tuning, steps, jumps)
        moved, tuning = adapt(moved, info, state.tuning, target.acceptance, state.iteration, warmup)
        position = jax.vmap(density.unravel)(moved.guided.position)
        return State(position, moved, tuning, state.iteration + 1), info

    return blackjax.SamplingAlgorithm(init, step)
