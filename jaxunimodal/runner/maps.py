"""Linux's limit on a process's memory maps, usually 65,530.

On the CPU a compiled sampler holds thousands of them, and XLA crashes when none is left.
"""

from pathlib import Path

_HELD, _LIMIT = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")


def held() -> int:
    return _HELD.read_bytes().count(b"\n")


def are_scarce() -> bool:
    """Say whether over half are taken. Other systems have neither file."""
    try:
        return held() > int(_LIMIT.read_text()) // 2
    except (OSError, ValueError):
        return False
