"""The demo and predictions, beside an earlier release. It writes into docs/speed.md.

python -m experiments.benchmarks.waiting [SECTION]...
"""

import resource
import subprocess
import sys
import tempfile
import time

from experiments.benchmarks.contest import OURS, RELEASED, call
from experiments.benchmarks.harness import peak_gigabytes, run_sections
from experiments.publish import table


def time_demo():
    with tempfile.TemporaryDirectory() as folder:
        began, line = time.perf_counter(), [sys.executable, "-m", "jaxunimodal", "demo"]
        ended = subprocess.run([*line, "--out", folder], check=True, capture_output=True, text=True)
        whole = time.perf_counter() - began
    if "not converge" in (ended.stdout + ended.stderr).lower():
        raise RuntimeError(f"The demo did not converge:\n{ended.stdout}")
    return {"whole": whole, "gigabytes": peak_gigabytes(resource.RUSAGE_CHILDREN)}


def demo():
    seconds, rows = {}, []
    for name in (OURS, RELEASED):
        with tempfile.TemporaryDirectory() as store:
            runs = [call(name, "waiting", "time_demo", store=store) for _ in range(2)]
        seconds[name] = [run["whole"] for run in runs]
        rows.append([name, *(f"{s:.1f}" for s in seconds[name]), f"{runs[0]['gigabytes']:.2f}"])
    first, second = (seconds[RELEASED][0] / own for own in seconds[OURS])
    return (
        f"{table(['`jaxunimodal demo`', 'first run, s', 'second run, s', 'peak GB'], rows)}\n\n"
        f"The release's first run takes {first:.1f} times as long as our first, and {second:.1f} "
        "times as long as our second."
    )


def predictions():
    ours, theirs = (call(name, "ours", "predictions") for name in (OURS, RELEASED))
    rows = [
        [label, *(f"{s:.2f}" for s in (*own, *theirs["seconds"][label])), f"{error:.0e}"]
        for (label, own), error in zip(
            ours["seconds"].items(), ours["errors"].values(), strict=True
        )
    ]
    header = ["call", "first, s", "second, s", f"{RELEASED}: first", "second", "our largest error"]
    return (
        f"{table(header, rows)}\n\n"
        f"SciPy's KDE of the same values takes {ours['kde']:.2f} s for the million points."
    )


if __name__ == "__main__":
    run_sections({f.__name__: f for f in (demo, predictions)})
