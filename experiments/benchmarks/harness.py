"""Running each contender in a process of its own, and naming the machine."""

import json
import os
import resource
import subprocess
import sys


def in_process(module: str, *arguments: object) -> dict:
    """Run `python -m module arguments`, and return what it passed to `reply`."""
    command = [sys.executable, "-m", module, *map(str, arguments)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(output.splitlines()[-1])


def reply(**results: object) -> None:
    import jax

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / 1e9 * (1 if sys.platform == "darwin" else 1024)
    machine = f"{jax.devices()[0].device_kind}, {os.cpu_count()} cores, JAX {jax.__version__}"
    print(json.dumps({**results, "gigabytes": gigabytes, "machine": machine}))
