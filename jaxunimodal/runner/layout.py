"""How groups of chains are laid over devices, cores and vector units.

A group's chains are on one data set. Groups exchange nothing, so they can be shared out
in any way without changing what they compute.
"""

import math
import os
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding

# The oldest JAX that we support lacks the first name, and the newest deprecates the second.
_on_one_device: Any = getattr(jax.sharding, "make_single_device_sharding", None)
_on_one_device = _on_one_device or jax.sharding.SingleDeviceSharding

_AXIS = "groups"
# The chains that fill an accelerator, by the estimate in docs/speed.md. More add only waiting.
FULL_CHAINS = 4096
# A study's calls narrow by this factor, up to twice, as each width is another compilation.
_NARROWING, _NARROWINGS = 4, 2
# Up to so many chains are too few to be worth cutting into calls of like cost.
_FEW_CHAINS = 256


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
    """One call of a program gives `width` groups to each device. `threads` calls run at once.

    With `narrows`, a call that would waste much of that width may take less.
    """

    devices: tuple[Any, ...]
    width: int
    threads: int = 1
    narrows: bool = False

    @property
    def places(self) -> int:
        return len(self.devices) * self.width

    @property
    def mesh(self) -> Mesh:
        return Mesh(np.array(self.devices), (_AXIS,))

    def narrowing(self) -> Iterator["Layout"]:
        """Yield the layouts that a call may have, from the widest."""
        for times in range(1 + _NARROWINGS * self.narrows):
            yield self._replace(width=math.ceil(self.width / _NARROWING**times))

    def sharding(self, *, by_group: bool) -> Sharding:
        if len(self.devices) == 1:
            return _on_one_device(self.devices[0])
        return NamedSharding(self.mesh, PartitionSpec(_AXIS) if by_group else PartitionSpec())

    def over_groups(self, function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
        """Map a function of (one group's arguments, shared arguments) over a first axis."""

        def local(own: Any, shared: Any) -> Any:
            if self.width > 1:
                return jax.vmap(function, (0, None))(own, shared)
            result = function(jax.tree.map(lambda x: x[0], own), shared)
            return jax.tree.map(lambda x: x[None], result)

        if len(self.devices) == 1:
            return local
        by_group = PartitionSpec(_AXIS)
        specs = (by_group, PartitionSpec())
        return jax.shard_map(
            local, mesh=self.mesh, in_specs=specs, out_specs=by_group, check_vma=False
        )

    def place(self, tree: Any, *, by_group: bool) -> Any:
        """Put on the devices arrays that every host holds whole."""
        sharding = self.sharding(by_group=by_group)
        if len(self.devices) == 1:
            return jax.device_put(tree, sharding)
        return jax.tree.map(
            lambda x: jax.make_array_from_callback(x.shape, sharding, x.__getitem__), tree
        )


def gather(tree: Any) -> Any:
    """Bring results to every host, as NumPy arrays."""
    if all(x.is_fully_addressable for x in jax.tree.leaves(tree)):
        return jax.tree.map(np.asarray, tree)
    return multihost_utils.process_allgather(tree, tiled=True)


def choose_layout(sets: int, groups: int, chains: int, most_at_once: int) -> Layout:
    """Lay out sets of so many groups of `chains` each. A device has memory for `most_at_once`.

    A CPU core is fastest on one group, which then stays in its cache. An accelerator takes a single
    set whole under `vmap`, and a study in about four calls, or more once those would fill it.
    """
    devices, total = visible_devices(), sets * groups
    devices = devices if jax.process_count() > 1 else devices[:total]
    if on_cpu():
        threads = min(cores(), most_at_once, total) if len(devices) == 1 else 1
        return Layout(tuple(devices), 1, threads)
    each = math.ceil(total / len(devices))
    narrows = sets > 1 and each * chains > _FEW_CHAINS
    if narrows:
        wanted = min(max(each * chains / _NARROWING, _FEW_CHAINS), FULL_CHAINS)
        most_at_once = min(most_at_once, math.ceil(wanted / chains))
    return Layout(tuple(devices), math.ceil(each / math.ceil(each / most_at_once)), 1, narrows)
