"""Running each contender in a process of its own, and writing results into the manual."""

import io
import json
import os
import re
import resource
import subprocess
import sys
import tarfile
import tempfile
import time
from functools import cache
from pathlib import Path

RELEASE = "3af55fa"
_BEGAN, _ROOT = "BENCHMARK_BEGAN", Path(__file__).parents[2]


@cache
def _unpacked() -> tempfile.TemporaryDirectory:
    folder, line = tempfile.TemporaryDirectory(), ["git", "archive", RELEASE, "jaxunimodal"]
    packed = subprocess.run(line, check=True, stdout=subprocess.PIPE, cwd=_ROOT).stdout
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder.name, filter="data")
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder.name], check=True)
    return folder


def release() -> str:
    """Return a folder that holds the package as it was released, from the clone's history."""
    return _unpacked().name


def in_process(module: str, function: str, *arguments, seconds=None, code=None, store=None):
    """Call a function in a new process. Return its dict, or None if it ran out of time.

    The package comes from the folder `code`, if any. Compiled programs are kept only in `store`.
    """
    command = [sys.executable, "-m", __name__, module, function, json.dumps(arguments)]
    own = {name: x for name, x in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    own |= {"JAX_ENABLE_COMPILATION_CACHE": str(bool(store)), "PYTHONPATH": str(_ROOT)}
    own |= {"JAXUNIMODAL_CACHE": store, "XDG_CACHE_HOME": store} if store else {}
    own[_BEGAN] = repr(time.time())
    try:
        ended = subprocess.run(
            command, check=True, stdout=subprocess.PIPE, env=own, cwd=code or _ROOT, timeout=seconds
        )
    except subprocess.TimeoutExpired:
        return None
    return json.loads(ended.stdout.splitlines()[-1])


def age() -> float:
    """Return the seconds since this process was asked for."""
    return time.time() - float(os.environ[_BEGAN])


def peak_gigabytes(whose: int = resource.RUSAGE_SELF) -> float:
    peak = resource.getrusage(whose).ru_maxrss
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
