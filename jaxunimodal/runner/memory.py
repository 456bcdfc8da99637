"""Refusing work that cannot fit in memory, before any of it is done."""

import math
import os
from pathlib import Path

import jax

from jaxunimodal.errors import InputError
from jaxunimodal.runner.layout import visible_devices

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def host_bytes() -> float:
    """Return the machine's memory, or its container's. It is infinite where that is unknown."""
    limits = [math.inf]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in map(Path, _CONTAINER_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)


def device_bytes() -> float:
    """Return the least memory among this host's devices that a run would use."""
    own = [device for device in visible_devices() if device.process_index == jax.process_index()]
    return min((device.memory_stats() or {}).get("bytes_limit") or host_bytes() for device in own)


def check_fits(needed: float, what: str, remedy: str, available: float | None = None) -> None:
    available = host_bytes() if available is None else available
    if needed > available:
        raise InputError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and there is "
            f"{available / 1e9:,.1f} GB. {remedy}"
        )
