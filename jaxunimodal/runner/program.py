"""Calling a compiled sampler on any number of lanes."""

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxunimodal.runner import compiling
from jaxunimodal.runner.lanes import Batch, Lane, lanes_of, regroup, stack
from jaxunimodal.runner.layout import Layout, gather
from jaxunimodal.samplers.chains import Clock, Draws, Kernel

# A call is as wide as it can be while this share of its gradients is of use.
_LEAST_USE = 0.8


def as_leaves(inputs: Any, *, double: bool) -> list[NDArray]:
    """Flatten inputs into NumPy arrays of the precision to sample in."""
    leaves = map(np.asarray, jax.tree.leaves(inputs))
    real = np.float64 if double else np.float32
    return [x.astype(real) if x.dtype.kind == "f" else x for x in leaves]


def in_pieces(items: Sequence[Any], size: int) -> list[list[Any]]:
    return [list(items[i : i + size]) for i in range(0, len(items), size)]


def into_calls(costs: Sequence[float], layout: Layout) -> Iterator[tuple[Layout, list[int]]]:
    """Yield each call's layout and lanes. They wait for the costliest, so like goes with like."""
    order = np.argsort(costs, kind="stable") if layout.width > 1 else np.arange(len(costs))
    ordered, done = np.asarray(costs)[order], 0
    while done < len(order):
        for chosen in layout.narrowing():
            own = ordered[done : done + chosen.lanes]
            if own.sum() >= _LEAST_USE * chosen.lanes * own[-1]:
                break
        yield chosen, sorted(order[done : done + len(own)].tolist())
        done += len(own)


class Program:
    """A sampler, compiled for inputs of one shape. Use it as a context, which holds its threads.

    A `brief` one compiles in two thirds of the time, and may run a third slower. `compiling` counts
    the seconds spent on that.
    """

    def __init__(
        self, kernel: Kernel, inputs: Any, layout: Layout, *, double: bool, brief: bool
    ) -> None:
        shapes = (jax.ShapeDtypeStruct(x.shape, x.dtype) for x in as_leaves(inputs, double=double))
        self._what = kernel, jax.tree.structure(inputs), tuple(shapes)
        self._layout, self._double, self._effort = layout, double, 1 if brief else 3
        self._programs: dict[int, compiling.Programs] = {}
        self.compiling = 0.0
        self.compiled(layout)
        self._pool = ThreadPoolExecutor(layout.threads)

    def __enter__(self) -> "Program":
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def compiled(self, layout: Layout) -> compiling.Programs:
        if layout.width not in self._programs:
            began, starts = time.perf_counter(), layout.width == self._layout.width
            self._programs[layout.width] = compiling.compiled(
                *self._what,
                Layout(layout.devices, layout.width),
                self._effort,
                self._double,
                starts,
            )
            self.compiling += time.perf_counter() - began
        return self._programs[layout.width]

    def start(self, lanes: Sequence[tuple[NDArray, NDArray, list[NDArray]]]) -> list[Lane]:
        """Begin lanes, given each one's key for its start, key for its steps, and inputs."""
        layout = self._layout

        def one_call(some: Sequence[Any]) -> list[Lane]:
            with jax.enable_x64(self._double):
                first_keys, keys, inputs = stack(some, layout)
                states, costs = self.compiled(layout).start((first_keys, inputs), ())
                return lanes_of(Batch((keys, inputs, states), len(some)), gather(costs))

        calls = self._pool.map(one_call, in_pieces(lanes, layout.lanes))
        return [lane for call in calls for lane in call]

    def restore(self, lanes: Sequence[tuple[NDArray, list[NDArray], dict[str, Any]]]) -> list[Lane]:
        """Put lanes back on the devices, given each one's key, inputs, and what `to_host` gave."""
        found = []
        for some in in_pieces(lanes, self._layout.lanes):
            with jax.enable_x64(self._double):
                arrays = stack([(*own, saved["state"]) for *own, saved in some], self._layout)
            found += lanes_of(Batch(arrays, len(some)), [saved["cost"] for *_, saved in some])
        return found

    def advance(
        self, lanes: Sequence[Lane], steps: Sequence[int], clock: Clock, draws: int, thin: int
    ) -> list[tuple[Lane, Draws]]:
        """Take lanes on from these `steps`. Return each, with (chain, draw, ...) draws if warm."""
        counts, ahead = np.array([*clock, draws, thin], np.int32), np.array(steps) - clock.step
        calls = list(into_calls([lane.cost for lane in lanes], self._layout))
        programs = [self.compiled(layout).advance for layout, _ in calls]

        def one_call(program: Any, call: tuple[Layout, list[int]]) -> list[tuple[Lane, Draws]]:
            layout, own = call
            with jax.enable_x64(self._double):
                arrays = regroup([lanes[i] for i in own], layout)
                offsets = np.resize(ahead[own], layout.lanes).astype(np.int32)
                states, costs, kept = program(
                    (*arrays, layout.place(offsets, by_lane=True)),
                    layout.place(counts, by_lane=False),
                )
                costs, kept = gather((costs, kept if clock.step >= clock.warmup else {}))
            kept = {name: x[:, :, :draws] for name, x in kept.items()}
            moved = lanes_of(Batch((*arrays[:2], states), len(own)), costs)
            return [(lane, {k: x[lane.place] for k, x in kept.items()}) for lane in moved]

        found: list[Any] = [None] * len(lanes)
        for (_, own), results in zip(calls, self._pool.map(one_call, programs, calls), strict=True):
            for i, result in zip(own, results, strict=True):
                found[i] = result
        return found
