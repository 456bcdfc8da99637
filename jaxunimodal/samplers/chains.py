"""The one loop that takes chains forward. `sample` calls it once, and the runner chunk by chunk."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray
from numpy.typing import NDArray

from jaxunimodal.distributions.special import varying
from jaxunimodal.models.target import Draws
from jaxunimodal.samplers.diagnostics import MANY_CHAINS
from jaxunimodal.samplers.sampler import Inputs, Sampler, State

# What a sampler says of its own moves. They travel among the draws until a result is made.
STATS = ("diverging", "acceptance_rate", "lp")
# The most chains in a group, among few chains and among many.
_GROUP, _GROUP_OF_MANY = 8, 16


def count_groups(chains: int) -> int:
    return math.ceil(chains / (_GROUP if chains < MANY_CHAINS else _GROUP_OF_MANY))


class Settings(NamedTuple):
    """A run on one data set. Its `chains` go in groups of the sampler's own number."""

    sampler: Sampler
    chains: int
    warmup: int
    draws: int
    thin: int = 1

    @property
    def groups(self) -> int:
        return math.ceil(self.chains / self.sampler.chains)

    @property
    def superchains(self) -> NDArray | None:
        """Each chain's group if R-hat is to be nested, and otherwise None."""
        is_nested = self.chains >= MANY_CHAINS
        return np.arange(self.chains) // self.sampler.chains if is_nested else None


def advance(
    sampler: Sampler,
    key: PRNGKeyArray,
    state: State,
    inputs: Inputs,
    counts: Any,
    *,
    room: int,
    ahead: Any = 0,
) -> tuple[State, Draws]:
    """Take one group on. Return its state, and draws as (chain, room, ...) arrays.

    `counts` are the first step's number, the warm-up's length, the draws to keep, and the steps a
    draw. With more draws than room, the last are kept, in a ring. All groups of a call share the
    counts, so a branch on them stays a branch under `vmap`; this one may be `ahead` by some steps.
    A step's key depends on its own number alone, so how a run is cut up does not change its draws.
    """
    first, warmup, draws, thin = counts

    @jax.jit
    def step(state: Any, number: Any) -> tuple[Any, Draws]:
        own = jax.random.fold_in(key, number + ahead)
        return sampler.step(own, state, inputs, number, warmup)

    def one_step(number: Any, carry: tuple[Any, Draws]) -> tuple[Any, Draws]:
        return varying(step(carry[0], number), carry[0])

    def one_draw(index: Any, carry: tuple[Any, Draws]) -> tuple[Any, Draws]:
        begin = first + index * thin
        state, stats = jax.lax.fori_loop(begin, begin + thin, one_step, (carry[0], no_stats))
        put = partial(jax.lax.dynamic_update_index_in_dim, index=index % room, axis=1)
        return state, jax.tree.map(put, carry[1], stats | describe(state))

    describe = jax.jit(lambda state: sampler.describe(state, inputs))
    first, draws = jnp.asarray(first, jnp.int32), jnp.asarray(draws, jnp.int32)
    state = varying(state, (jax.random.key_data(key), state, inputs))
    no_stats = {k: jnp.zeros(x.shape, x.dtype) for k, x in step.eval_shape(state, first)[1].items()}
    blank = jax.tree.map(
        lambda x: jnp.zeros((x.shape[0], room, *x.shape[1:]), x.dtype),
        no_stats | describe.eval_shape(state),
    )
    no_stats, blank = varying((no_stats, blank), state)
    return jax.lax.fori_loop(jnp.zeros_like(draws), draws, one_draw, (state, blank))


def run_chains(settings: Settings, key: PRNGKeyArray, inputs: Inputs) -> Draws:
    """Start, warm up and sample every group in one pure call. Return (chain, draw, ...) arrays."""
    keys = jax.random.split(key, settings.groups)
    one_group = _in_turn_on_a_cpu(jax.jit(partial(_run_group, settings)))
    if len(keys) == 1:
        return one_group(keys[0], inputs)
    kept = jax.vmap(one_group, (0, None))(keys, inputs)
    return {name: x.reshape(-1, *x.shape[2:])[: settings.chains] for name, x in kept.items()}


def _run_group(settings: Settings, key: PRNGKeyArray, inputs: Inputs) -> Draws:
    sampler, _, warmup, draws, thin = settings
    key_start, key_steps = jax.random.split(key)
    # One loop serves the warm-up too, so that it compiles once. Its draws are written over.
    early, state = math.ceil(warmup / thin), sampler.init(key_start, inputs)
    counts = 0, warmup, early + draws, thin
    _, kept = advance(sampler, key_steps, state, inputs, counts, room=draws)
    return {name: jnp.roll(x, -early, axis=1) for name, x in kept.items()}


def _in_turn_on_a_cpu(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make `vmap` of this function a loop on a CPU, and leave it as it is elsewhere.

    Side by side, every group would wait for the longest trajectory, and leave the core's cache.
    """
    wrapped = jax.custom_batching.custom_vmap(function)

    @wrapped.def_vmap
    def rule(size: int, is_batched: Any, *arguments: Any) -> tuple[Any, Any]:
        whole = jax.tree.map(
            lambda x, has_axis: x if has_axis else jnp.broadcast_to(x, (size, *jnp.shape(x))),
            list(arguments),
            is_batched,
        )
        found = jax.lax.platform_dependent(
            whole,
            cpu=partial(jax.lax.map, lambda own: wrapped(*own)),
            default=jax.vmap(lambda own: function(*own)),
        )
        return found, jax.tree.map(lambda _: True, found)

    return wrapped


def split_stats(kept: Mapping[str, Any]) -> tuple[Draws, Draws]:
    """Return the draws of the parameters, and the STATS."""
    draws = {name: x for name, x in kept.items() if name not in STATS}
    return draws, {name: kept[name] for name in STATS if name in kept}
