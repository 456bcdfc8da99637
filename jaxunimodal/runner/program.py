"""Compiling a sampler once, and advancing it in chunks."""

import time
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

CHUNK = 50


class Recipe(Protocol):
    """A hashable description of a sampler over many chains. `inputs` is any traced pytree."""

    def __hash__(self) -> int: ...

    def init(self, key: PRNGKeyArray, inputs: Any) -> Any: ...

    def step(self, key: PRNGKeyArray, state: Any, inputs: Any) -> Any: ...

    def record(self, state: Any, inputs: Any) -> dict[str, Array]:
        """Return what to keep of a state, with chains on the first axis."""
        ...


def advance(
    recipe: Recipe,
    key: PRNGKeyArray,
    state: Any,
    inputs: Any,
    done: Array,
    draws: Array,
    thin: Array,
) -> tuple[Any, dict[str, Array]]:
    """Take `draws` (at most CHUNK) times `thin` steps, after `done` earlier ones.

    A step's key depends on its number alone, so how a run is cut up does not change its draws.
    """

    def one_draw(state: Any, index: Array) -> tuple[Any, dict[str, Array]]:
        first = done + index * thin
        state = jax.lax.fori_loop(
            first,
            first + jnp.where(index < draws, thin, 0),
            lambda i, state: recipe.step(jax.random.fold_in(key, i), state, inputs),
            state,
        )
        return state, recipe.record(state, inputs)

    return jax.lax.scan(one_draw, state, jnp.arange(CHUNK, dtype=jnp.int32))


def compiler_options(*, runs_once: bool = False) -> dict[str, Any]:
    """Return XLA's options for one program. They change nothing outside it."""
    if jax.default_backend() != "cpu":
        return {}
    # XLA uses half of an AVX-512 register unless asked. Narrower processors ignore this.
    options = {"xla_cpu_prefer_vector_width": 512}
    return options | {"xla_backend_optimization_level": 1} if runs_once else options


class _Compiled(NamedTuple):
    init: Any
    advance: Any


@lru_cache(maxsize=32)
def _compile(recipe: Recipe, structure: Any, shapes: tuple[Any, ...], _precision: Any) -> _Compiled:
    key, inputs = jax.tree.unflatten(structure, shapes)
    count = jax.ShapeDtypeStruct((), jnp.int32)
    # Compiling releases the interpreter, so the first program builds while the second is traced.
    with ThreadPoolExecutor(1) as pool:
        first = jax.jit(recipe.init).lower(key, inputs)
        init = pool.submit(first.compile, compiler_options(runs_once=True))
        state = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), first.out_info)
        second = jax.jit(partial(advance, recipe)).lower(key, state, inputs, count, count, count)
        compiled = second.compile(compiler_options())
        return _Compiled(init.result(), compiled)


class Run:
    """A set of chains in progress, with the seconds spent on each phase."""

    def __init__(self, recipe: Recipe, inputs: Any, key: PRNGKeyArray) -> None:
        began = time.perf_counter()
        key_init, self._key = jax.random.split(key)
        self._inputs = jax.device_put(inputs)
        leaves, structure = jax.tree.flatten((key_init, self._inputs))
        shapes = tuple(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in leaves)
        self._program = _compile(recipe, structure, shapes, jnp.result_type(float))
        compiled = time.perf_counter()
        self.state = jax.block_until_ready(self._program.init(key_init, self._inputs))
        self.steps = 0
        self.seconds = {
            "compile": compiled - began,
            "warmup": time.perf_counter() - compiled,
            "sampling": 0.0,
        }

    def warm_up(self, steps: int) -> None:
        self._advance("warmup", 1, steps)

    def sample(self, draws: int, thin: int) -> dict[str, np.ndarray]:
        """Return the next draws, at most CHUNK of them, as (chain, draw, ...) arrays."""
        kept = self._advance("sampling", draws, thin)
        return {name: np.asarray(x)[:draws].swapaxes(0, 1) for name, x in kept.items()}

    def _advance(self, phase: str, draws: int, thin: int) -> dict[str, Array]:
        began = time.perf_counter()
        counts = (np.int32(n) for n in (self.steps, draws, thin))
        result = self._program.advance(self._key, self.state, self._inputs, *counts)
        self.state, kept = jax.block_until_ready(result)
        self.steps += draws * thin
        self.seconds[phase] += time.perf_counter() - began
        return kept
