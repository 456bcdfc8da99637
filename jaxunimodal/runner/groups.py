"""Where each group's state lies on the devices, and moving it there from one call to the next."""

import dataclasses
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jaxunimodal.runner.layout import Layout, gather


@dataclasses.dataclass(frozen=True, eq=False)
class Batch:
    """The (keys, inputs, states) of one call, on its devices. Places past `used` hold copies."""

    arrays: Any
    used: int


class Group(NamedTuple):
    """A group of chains, at its place in a batch. `cost` is the gradients that a step takes."""

    batch: Batch
    place: int
    cost: float


def groups_of(batch: Batch, costs: Any) -> list[Group]:
    return [Group(batch, *each) for each in enumerate(np.asarray(costs)[: batch.used].tolist())]


def stack(trees: Sequence[Any], layout: Layout) -> Any:
    """Put a tree of NumPy arrays for each group on the devices. Spare places get copies."""
    full = [*trees, *[trees[-1]] * (layout.places - len(trees))]
    return layout.place(jax.tree.map(lambda *leaves: np.array(leaves), *full), by_group=True)


def regroup(groups: Sequence[Group], layout: Layout) -> Any:
    """Return the arrays of a batch that holds these groups. Nothing passes through the host."""
    first = groups[0].batch
    in_place = all(group.batch is first and group.place == i for i, group in enumerate(groups))
    # Over several devices a program gives empty arrays another sharding than it takes.
    if (
        in_place
        and len(layout.devices) == 1
        and first.used == len(groups)
        and len(first.arrays[0]) == layout.places
    ):
        return first.arrays
    full = [*groups, *[groups[-1]] * (layout.places - len(groups))]
    places = np.array([group.place for group in full], np.int32)
    sources: dict[Batch, NDArray] = defaultdict(lambda: np.zeros(len(full), bool))
    for i, group in enumerate(full):
        sources[group.batch][i] = True
    arrays, copy = None, _copier(layout.sharding(by_group=True))
    for batch, wanted in sources.items():
        arrays = copy(arrays, batch.arrays, places, wanted)
    return arrays


@cache
def _copier(sharding: Any) -> Any:
    def copy(so_far: Any, source: Any, places: Any, wanted: Any) -> Any:
        taken = jax.tree.map(lambda x: jnp.take(x, places, axis=0, mode="clip"), source)
        if so_far is None:
            return taken
        return jax.tree.map(
            lambda new, old: jnp.where(wanted.reshape(-1, *[1] * (new.ndim - 1)), new, old),
            taken,
            so_far,
        )

    return jax.jit(copy, out_shardings=sharding)


def to_host(groups: Sequence[Group]) -> list[dict[str, Any]]:
    """Return each group's state and cost, for a checkpoint. Every host must call this."""
    states = {batch: gather(batch.arrays[2]) for batch in dict.fromkeys(x.batch for x in groups)}
    return [
        {"state": [x[i, ...] for x in states[batch]], "cost": cost} for batch, i, cost in groups
    ]
