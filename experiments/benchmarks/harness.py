"""Running each contender in a process of its own, and writing results into the manual."""

import json
import os
import re
import resource
import subprocess
import sys
import time
from pathlib import Path

_BEGAN = "BENCHMARK_BEGAN"


def in_process(module: str, function: str, *arguments: object, seconds: float | None = None):
    """Call a function in a new, cold process. Return its dict, or None if it ran out of time."""
    command = [sys.executable, "-m", __name__, module, function, json.dumps(arguments)]
    cold = {_BEGAN: repr(time.time()), "JAX_ENABLE_COMPILATION_CACHE": "false"}
    try:
        ended = subprocess.run(
            command, check=True, stdout=subprocess.PIPE, env=os.environ | cold, timeout=seconds
        )
    except subprocess.TimeoutExpired:
        return None
    return json.loads(ended.stdout.splitlines()[-1])


def age() -> float:
    """Return the seconds since this process was asked for."""
    return time.time() - float(os.environ[_BEGAN])


def peak_gigabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e9 * (1 if sys.platform == "darwin" else 1024)


def _processor() -> str:
    """Name an x86 processor under Linux, with the width of vector that sets the kernel's speed."""
    path = Path("/proc/cpuinfo")
    text = path.read_text() if path.exists() else ""
    name = re.search(r"model name\s*: (.+)", text)
    return f" of {name[1]} with{'' if 'avx512f' in text else 'out'} AVX-512" if name else ""


def machine() -> dict:
    import jax

    devices = f"{jax.device_count()} x {jax.devices()[0].device_kind}"
    cores = f"{os.cpu_count()} cores{_processor()}"
    return {"name": f"Device: {devices}, {cores}, JAX {jax.__version__}."}


def best_time(function, repeats: int = 7) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return min(times)


def run_sections(sections: dict) -> None:
    """Run the sections named on the command line, or all, and publish what each returns."""
    from experiments.publish import publish

    device = in_process(__name__, "machine")["name"]
    for name in sys.argv[1:] or sections:
        publish("speed.md", name, f"{sections[name]()}\n\n{device}")


if __name__ == "__main__":
    import importlib

    result = getattr(importlib.import_module(sys.argv[1]), sys.argv[2])(*json.loads(sys.argv[3]))
    print(json.dumps({"gigabytes": peak_gigabytes()} | result, default=float))
