"""Refusing work that cannot fit in memory, before any of it is done."""

import math
import os
from pathlib import Path

import jax

from jaxunimodal.errors import InputError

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
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit") or host_bytes()


def check_fits(needed: float, what: str, remedy: str, available: float | None = None) -> None:
    available = host_bytes() if available is None else available
    if needed > available:
        raise InputError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and there is "
            f"{available / 1e9:,.1f} GB. {remedy}"
        )
