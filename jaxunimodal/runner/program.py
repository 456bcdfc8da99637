"""Calling a compiled sampler on any number of groups."""

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxunimodal.models.target import Draws
from jaxunimodal.runner import compiling
from jaxunimodal.runner.groups import Batch, Group, groups_of, regroup, stack
from jaxunimodal.runner.layout import Layout, gather
from jaxunimodal.runner.plan import Plan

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
    """Yield each call's layout and groups. They wait for the costliest, so like goes with like."""
    order = np.argsort(costs, kind="stable") if layout.width > 1 else np.arange(len(costs))
    ordered, done = np.asarray(costs)[order], 0
    while done < len(order):
        for chosen in layout.narrowing():
            own = ordered[done : done + chosen.places]
            if own.sum() >= _LEAST_USE * chosen.places * own[-1]:
                break
        yield chosen, sorted(order[done : done + len(own)].tolist())
        done += len(own)


class Program:
    """A plan's sampler, compiled. Use it as a context, which holds its threads.

    `compiling` counts the seconds spent on that.
    """

    def __init__(self, plan: Plan) -> None:
        inputs, layout, double = plan.inputs(plan.sets[0]), plan.layout, plan.double
        shapes = (jax.ShapeDtypeStruct(x.shape, x.dtype) for x in as_leaves(inputs, double=double))
        self._what = plan.settings.sampler, jax.tree.structure(inputs), tuple(shapes)
        self._layout, self._double, self._effort = layout, double, 1 if plan.fast_compile else 3
        self._programs: dict[int, tuple[Any, Any]] = {}
        self.compiling = 0.0
        self.compiled(layout)
        self._pool = ThreadPoolExecutor(layout.threads)

    def __enter__(self) -> "Program":
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def compiled(self, layout: Layout) -> tuple[Any, Any]:
        """Return the start and the loop."""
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

    def start(self, groups: Sequence[tuple[NDArray, NDArray, list[NDArray]]]) -> list[Group]:
        """Begin groups, given each one's key for its start, key for its steps, and inputs."""
        layout = self._layout

        def one_call(some: Sequence[Any]) -> list[Group]:
            with jax.enable_x64(self._double):
                first_keys, keys, inputs = stack(some, layout)
                states, costs = self.compiled(layout)[0]((first_keys, inputs), ())
                return groups_of(Batch((keys, inputs, states), len(some)), gather(costs))

        calls = self._pool.map(one_call, in_pieces(groups, layout.places))
        return [group for call in calls for group in call]

    def restore(
        self, groups: Sequence[tuple[NDArray, list[NDArray], dict[str, Any]]]
    ) -> list[Group]:
        """Put groups back on the devices, given each one's key, inputs, and what `to_host` gave."""
        found = []
        for some in in_pieces(groups, self._layout.places):
            with jax.enable_x64(self._double):
                arrays = stack([(*own, saved["state"]) for *own, saved in some], self._layout)
            found += groups_of(Batch(arrays, len(some)), [saved["cost"] for *_, saved in some])
        return found

    def advance(
        self, groups: Sequence[Group], steps: Sequence[int], warmup: int, draws: int, thin: int
    ) -> list[tuple[Group, Draws]]:
        """Take groups on from these `steps`. Return each, with (chain, draw, ...) draws if warm."""
        counts = np.array([steps[0], warmup, draws, thin], np.int32)
        ahead = np.array(steps) - steps[0]
        calls = list(into_calls([group.cost for group in groups], self._layout))
        programs = [self.compiled(layout)[1] for layout, _ in calls]

        def one_call(program: Any, call: tuple[Layout, list[int]]) -> list[tuple[Group, Draws]]:
            layout, own = call
            with jax.enable_x64(self._double):
                arrays = regroup([groups[i] for i in own], layout)
                offsets = np.resize(ahead[own], layout.places).astype(np.int32)
                states, costs, kept = program(
                    (*arrays, layout.place(offsets, by_group=True)),
                    layout.place(counts, by_group=False),
                )
                costs, kept = gather((costs, kept if steps[0] >= warmup else {}))
            kept = {name: x[:, :, :draws] for name, x in kept.items()}
            moved = groups_of(Batch((*arrays[:2], states), len(own)), costs)
            return [(group, {k: x[group.place] for k, x in kept.items()}) for group in moved]

        found: list[Any] = [None] * len(groups)
        for (_, own), results in zip(calls, self._pool.map(one_call, programs, calls), strict=True):
            for i, result in zip(own, results, strict=True):
                found[i] = result
        return found
