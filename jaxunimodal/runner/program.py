"""Compiling a sampler once, and calling it on any number of lanes."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from numpy.typing import NDArray

from jaxunimodal.runner import traces
from jaxunimodal.runner.layout import Layout, on_cpu

CHUNK = 50

Draws = dict[str, NDArray]


class Clock(NamedTuple):
    """A step's number, and the warm-up's length.

    All lanes of a call share it, so a branch on it stays a branch under `vmap`.
    """

    step: Any
    warmup: Any


class Recipe(Protocol):
    """A hashable description of a sampler over one lane. `inputs` is any traced pytree."""

    def __hash__(self) -> int: ...

    def init(self, key: PRNGKeyArray, inputs: Any) -> Any: ...

    def step(self, key: PRNGKeyArray, state: Any, inputs: Any, clock: Clock) -> Any: ...

    def record(self, state: Any, inputs: Any) -> dict[str, Array]:
        """Return what to keep of a state, with chains on the first axis."""
        ...


class Lane(NamedTuple):
    """The two words of a key, the leaves of the inputs, and those of the sampler's state."""

    key: Any
    inputs: Any
    state: Any = ()


def _key(words: Array) -> PRNGKeyArray:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def start(recipe: Recipe, lane: Lane) -> Any:
    return recipe.init(_key(lane.key), lane.inputs)


def advance(recipe: Recipe, lane: Lane, counts: Array) -> tuple[Any, dict[str, Array]]:
    """With counts = (done, draws, thin, warmup), take `draws` (at most CHUNK) times `thin` steps.

    A step's key depends on its number alone, so how a run is cut up does not change its draws.
    """
    key, (done, draws, thin, warmup) = _key(lane.key), counts

    def one_draw(index: Array, carry: tuple[Any, Any]) -> tuple[Any, Any]:
        state = jax.lax.fori_loop(
            done + index * thin,
            done + (index + 1) * thin,
            lambda i, state: recipe.step(
                jax.random.fold_in(key, i), state, lane.inputs, Clock(i, warmup)
            ),
            carry[0],
        )
        put = partial(jax.lax.dynamic_update_index_in_dim, index=index, axis=0)
        return state, jax.tree.map(put, carry[1], recipe.record(state, lane.inputs))

    shapes = jax.eval_shape(recipe.record, lane.state, lane.inputs)
    blank = jax.tree.map(lambda x: jnp.zeros((CHUNK, *x.shape), x.dtype), shapes)
    return jax.lax.fori_loop(jnp.zeros_like(draws), draws, one_draw, (lane.state, blank))


def compiler_options(effort: int = 3) -> dict[str, Any]:
    """Return XLA's options for one program. They change nothing outside it."""
    if not on_cpu():
        return {}
    return {
        # XLA uses half of an AVX-512 register unless asked. Narrower processors ignore this.
        "xla_cpu_prefer_vector_width": 512,
        # Each core has a lane of its own, so splitting an operation would only add waiting.
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
        "xla_backend_optimization_level": effort,
    }


class Compiled(NamedTuple):
    start: Any
    advance: Any


@lru_cache(maxsize=32)
def _compile(
    recipe: Recipe,
    structure: Any,
    inputs: tuple[Any, ...],
    layout: Layout,
    effort: int,
    _precision: Any,
) -> Compiled:
    """Compile both programs. They take and give flat lists, which a checkpoint can store."""

    def stacked(x: Any) -> jax.ShapeDtypeStruct:
        sharding = layout.sharding(by_lane=True)
        return jax.ShapeDtypeStruct((layout.lanes, *x.shape), x.dtype, sharding=sharding)

    @jax.jit
    def one_start(key: Array, leaves: list[Array]) -> Any:
        return start(recipe, Lane(key, structure.unflatten(leaves)))

    def flat_start(lane: Any, _: Any) -> list[Array]:
        return jax.tree.leaves(one_start(*lane[:2]))

    def flat_advance(lane: Any, counts: Array) -> tuple[list[Array], dict[str, Array]]:
        key, leaves, state = lane
        state = jax.tree.unflatten(jax.tree.structure(one_start.eval_shape(key, leaves)), state)
        state, kept = advance(recipe, Lane(key, structure.unflatten(leaves), state), counts)
        return jax.tree.leaves(state), kept

    def lower(function: Any, *arguments: Any) -> Any:
        name = repr((function.__name__, recipe, structure, layout.width))
        alone = len(layout.devices) == 1
        return traces.lower(layout.over_lanes(function), arguments, name if alone else None)

    lane = jax.tree.map(stacked, (np.zeros(2, np.uint32), list(inputs), ()))
    counts = jax.ShapeDtypeStruct((4,), np.int32, sharding=layout.sharding(by_lane=False))
    # Compiling releases the interpreter, so the first program builds while the second is traced.
    with ThreadPoolExecutor(1) as pool:
        lowered = lower(flat_start, lane, ())
        first = pool.submit(lowered.compile, compiler_options(effort=0))
        state = [stacked(jax.ShapeDtypeStruct(x.shape[1:], x.dtype)) for x in lowered.out_info]
        second = lower(flat_advance, (*lane[:2], state), counts).compile(compiler_options(effort))
        return Compiled(first.result(), second)


def as_leaves(inputs: Any, *, double: bool) -> list[NDArray]:
    """Flatten inputs into NumPy arrays of the precision to sample in."""
    leaves = map(np.asarray, jax.tree.leaves(inputs))
    real = np.float64 if double else np.float32
    return [x.astype(real) if x.dtype.kind == "f" else x for x in leaves]


def in_pieces(items: Sequence[Any], size: int) -> list[list[Any]]:
    return [list(items[i : i + size]) for i in range(0, len(items), size)]


class Program:
    """A recipe, compiled for inputs of one shape. Use it as a context, which holds its threads.

    A `brief` one compiles in two thirds of the time, and may run a third slower.
    """

    def __init__(
        self, recipe: Recipe, inputs: Any, layout: Layout, *, double: bool, brief: bool
    ) -> None:
        shapes = (jax.ShapeDtypeStruct(x.shape, x.dtype) for x in as_leaves(inputs, double=double))
        arguments = jax.tree.structure(inputs), tuple(shapes), layout._replace(threads=1)
        with jax.enable_x64(double):
            self.compiled = _compile(recipe, *arguments, 1 if brief else 3, double)
        self._layout, self._double = layout, double
        self._pool = ThreadPoolExecutor(layout.threads)

    def __enter__(self) -> "Program":
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def start(self, lanes: Sequence[Lane]) -> list[list[NDArray]]:
        """Return each lane's first state."""
        return self._call(self.compiled.start, lanes, ())

    def advance(
        self, lanes: Sequence[Lane], done: int, draws: int, thin: int, warmup: int
    ) -> list[tuple[list[NDArray], Draws]]:
        """Return each lane's new state, and its draws as (chain, draw, ...) arrays."""
        counts = np.array([done, draws, thin, warmup], np.int32)
        results = self._call(self.compiled.advance, lanes, counts)
        return [
            (state, {name: x[:draws].swapaxes(0, 1) for name, x in kept.items()})
            for state, kept in results
        ]

    def _call(self, compiled: Any, lanes: Sequence[Lane], shared: Any) -> list[Any]:
        layout = self._layout

        def one_call(some: Sequence[Lane]) -> list[Any]:
            # Spare places are filled with copies, whose results are dropped.
            full = [*some, *[some[-1]] * (layout.lanes - len(some))]
            stacked = jax.tree.map(lambda *leaves: np.array(leaves), *map(tuple, full))
            with jax.enable_x64(self._double):
                own = layout.place(stacked, by_lane=True)
                result = layout.gather(compiled(own, layout.place(shared, by_lane=False)))
            return [jax.tree.map(lambda x, i=i: x[i].copy(), result) for i in range(len(some))]

        calls = in_pieces(lanes, layout.lanes)
        return [lane for results in self._pool.map(one_call, calls) for lane in results]
