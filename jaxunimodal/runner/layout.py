"""How lanes of work are laid over devices, cores and vector units.

A lane is a small group of chains on one data set. Lanes exchange nothing, so they can be cut up
in any way without changing what they compute.
"""

import math
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding, make_single_device_sharding

_AXIS = "lanes"


def on_cpu() -> bool:
    return visible_devices()[0].platform == "cpu"


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def visible_devices() -> list[Any]:
    """Return every host's devices, or only the one that `jax.default_device` names."""
    chosen = jax.config.values["jax_default_device"]
    if chosen is None:
        return jax.devices()
    return jax.devices(chosen) if isinstance(chosen, str) else [chosen]


class Layout(NamedTuple):
    """One call of a program gives `width` lanes to each device. `threads` calls run at once."""

    devices: tuple[Any, ...]
    width: int
    threads: int

    @property
    def lanes(self) -> int:
        return len(self.devices) * self.width

    @property
    def mesh(self) -> Mesh:
        return Mesh(np.array(self.devices), (_AXIS,))

    def sharding(self, *, by_lane: bool) -> Sharding:
        if len(self.devices) == 1:
            return make_single_device_sharding(self.devices[0])
        return NamedSharding(self.mesh, PartitionSpec(_AXIS) if by_lane else PartitionSpec())

    def over_lanes(self, function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
        """Map a function of (one lane's arguments, shared arguments) over a first axis."""

        def local(own: Any, shared: Any) -> Any:
            if self.width > 1:
                return jax.vmap(function, (0, None))(own, shared)
            result = function(jax.tree.map(lambda x: x[0], own), shared)
            return jax.tree.map(lambda x: x[None], result)

        if len(self.devices) == 1:
            return local
        by_lane = PartitionSpec(_AXIS)
        specs = (by_lane, PartitionSpec())
        return jax.shard_map(
            local, mesh=self.mesh, in_specs=specs, out_specs=by_lane, check_vma=False
        )

    def place(self, tree: Any, *, by_lane: bool) -> Any:
        """Spread arrays that every host holds whole. A call does that itself for one device."""
        if len(self.devices) == 1:
            return tree
        sharding = self.sharding(by_lane=by_lane)
        return jax.tree.map(
            lambda x: jax.make_array_from_callback(x.shape, sharding, x.__getitem__), tree
        )

    def gather(self, tree: Any) -> Any:
        """Bring results to every host, as NumPy arrays."""
        if any(device.process_index != jax.process_index() for device in self.devices):
            return multihost_utils.process_allgather(tree, tiled=True)
        return jax.tree.map(np.asarray, tree)


def choose_layout(lanes: int, most_at_once: int) -> Layout:
    """Lay out this many lanes, of which one device has memory for `most_at_once`.

    An accelerator takes all that it can under `vmap`. A CPU core is fastest on one lane, which
    then stays in its cache.
    """
    devices = visible_devices()
    devices = devices if jax.process_count() > 1 else devices[:lanes]
    if on_cpu():
        return Layout(tuple(devices), 1, min(cores(), most_at_once) if len(devices) == 1 else 1)
    each = math.ceil(lanes / len(devices))
    return Layout(tuple(devices), math.ceil(each / math.ceil(each / most_at_once)), 1)
