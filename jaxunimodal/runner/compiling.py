"""A sampler's start and its loop, compiled once for a layout."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxunimodal import collector
from jaxunimodal.models.target import Draws
from jaxunimodal.runner import maps, store
from jaxunimodal.runner.layout import Layout, on_cpu, visible_devices
from jaxunimodal.samplers.adaptation import PERIOD
from jaxunimodal.samplers.chains import advance
from jaxunimodal.samplers.sampler import Sampler

# The most draws that one call keeps.
CHUNK = PERIOD
# XLA's older emitters, while it has them, compile in half the time, for half the speed.
_FOR_ONE_USE = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}


def compiler_options(effort: int = 3) -> dict[str, Any]:
    """Return XLA's options for one program. They change nothing outside it."""
    if not on_cpu():
        return {}
    return {
        # XLA uses half of an AVX-512 register unless asked. Narrower processors ignore this.
        "xla_cpu_prefer_vector_width": 512,
        # Each core has a group of its own, so splitting an operation would only add waiting.
        # The second pass would drop the barriers of `computed_once` before they can act.
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
        "xla_backend_optimization_level": effort,
    } | ({} if effort else _FOR_ONE_USE)


def stored(function: Callable[..., Any], name: str = "", effort: int = 1) -> Callable[..., Any]:
    """Compile a function for calls from the host, and keep its programs on disk.

    `name` tells it apart from any other function of the same module and name.
    """
    programs: dict[Any, Any] = {}
    title = function.__module__, function.__qualname__, name, effort

    def build(key: Any, device: Any, arguments: Any) -> Any:
        jitted = jax.jit(function, compiler_options=compiler_options(effort))
        if (path := store.place_for((title, key), device)) is None:
            return jitted
        with collector.paused():
            return store.load(path, device) or store.save(path, jitted.lower(*arguments).compile())

    def call(*arguments: Any) -> Any:
        (leaves, structure), device = jax.tree.flatten(arguments), visible_devices()[0]
        key = structure, tuple(map(jax.typeof, leaves)), jax.config.values["jax_enable_x64"]
        if (key, device) not in programs:
            programs[key, device] = build(key, device, arguments)
        return programs[key, device](*arguments)

    return call


def _key(words: Array) -> PRNGKeyArray:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def for_one_group(sampler: Sampler, structure: Any) -> tuple[Any, Any]:
    """Return the two functions to compile, for inputs of this tree structure.

    Both take (each group's arguments, shared ones), and flat lists, which a file can store.
    The start takes ((key, inputs), ()), and gives (state, cost). A key is two words.
    The loop takes ((key, inputs, state, steps ahead), counts), and gives (state, cost, draws).
    """

    @jax.jit
    def init(words: Array, leaves: list[Array]) -> Any:
        return sampler.init(_key(words), structure.unflatten(leaves))

    def start(group: Any, _: Any) -> tuple[list[Array], Array]:
        state = init(*group)
        return jax.tree.leaves(state), sampler.cost(state, structure.unflatten(group[1]))

    def go_on(group: Any, counts: Array) -> tuple[list[Array], Array, Draws]:
        words, leaves, flat, ahead = group
        state = jax.tree.unflatten(jax.tree.structure(init.eval_shape(words, leaves)), flat)
        inputs = structure.unflatten(leaves)
        state, kept = advance(sampler, _key(words), state, inputs, counts, room=CHUNK, ahead=ahead)
        return jax.tree.leaves(state), sampler.cost(state, inputs), kept

    return start, go_on


@lru_cache(maxsize=32)
def compiled(
    sampler: Sampler,
    structure: Any,
    inputs: tuple[Any, ...],
    layout: Layout,
    effort: int,
    double: bool,
    starts: bool,
) -> tuple[Any, Any]:
    """Compile for inputs of these shapes. Without `starts`, that program is left out."""
    if maps.are_scarce():
        compiled.cache_clear()

    def stacked(x: Any) -> jax.ShapeDtypeStruct:
        sharding = layout.sharding(by_group=True)
        return jax.ShapeDtypeStruct((layout.places, *x.shape), x.dtype, sharding=sharding)

    def lower(function: Any, *arguments: Any) -> Any:
        return jax.jit(layout.over_groups(function)).lower(*arguments)

    start, go_on = for_one_group(sampler, structure)
    *group, ahead = jax.tree.map(stacked, (np.zeros(2, np.uint32), list(inputs), np.int32(0)))
    counts = jax.ShapeDtypeStruct((4,), np.int32, sharding=layout.sharding(by_group=False))
    with jax.enable_x64(double), collector.paused(), ThreadPoolExecutor(1) as pool:
        (device, *others), name = layout.devices, (sampler, structure, inputs, layout.width)
        paths = [None if others else store.place_for((name, x), device) for x in ("start", effort)]
        first, second = (store.load(path, device) for path in paths)
        if second and (first or not starts):
            return first, second
        # Compiling releases the interpreter, so the start builds while the loop is traced.
        lowered = lower(start, tuple(group), ())
        building = pool.submit(lowered.compile, compiler_options(effort=0)) if starts else None
        state = [stacked(jax.ShapeDtypeStruct(x.shape[1:], x.dtype)) for x in lowered.out_info[0]]
        second = second or store.save(
            paths[1], lower(go_on, (*group, state, ahead), counts).compile(compiler_options(effort))
        )
        return building and store.save(paths[0], building.result()), second
