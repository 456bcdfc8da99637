"""Noisy estimates from cold, beside ashr. It writes into docs/speed.md.

python -m experiments.benchmarks.errors
"""

import resource
import time
import warnings

import numpy as np

from experiments.benchmarks.contest import OURS, call
from experiments.benchmarks.harness import age, peak_gigabytes, run_sections
from experiments.publish import table
from experiments.shrinkage.effects import drawn

ROWS, SHAPES = 20_000, ("spiky", "skewed")


def time_ours(shape, n, mode):
    import jaxunimodal as ju

    warnings.simplefilter("ignore")
    _, y, errors = drawn(shape, n, 0)
    post = ju.fit(y, errors=errors, mode=mode)
    assert np.isfinite(post.true_values().high).all()
    return {"whole": age(), "converged": post.converged}


def time_ashr(shape, n, mode, intervals):
    """Count only R's process."""
    from experiments.shrinkage.peer import ashr

    sets, began = [drawn(shape, n, 0)[1:]], time.perf_counter()
    ashr(sets, mode, False, intervals)
    whole = time.perf_counter() - began
    return {"whole": whole, "gigabytes": peak_gigabytes(resource.RUSAGE_CHILDREN)}


def errors():
    rows, converged = [], []
    for shape in SHAPES:
        for name, mode in {"estimated": None, "known": 0.0}.items():
            ours, more = (call(OURS, "errors", "time_ours", shape, k * ROWS, mode) for k in (1, 10))
            theirs = (
                call("ashr", "errors", "time_ashr", shape, ROWS, mode, intervals)
                for intervals in ("ashci", "sample")
            )
            ratios = (f"{run['whole'] / ours['whole']:.1f}" for run in (*theirs, more))
            rows.append([shape, name, f"{ours['whole']:.0f}", f"{ours['gigabytes']:.2f}", *ratios])
            converged += [ours["converged"], more["converged"]]
            print(*rows[-1], flush=True)
    header = ["shape", "mode", "whole process, s", "peak GB"]
    header += ["ashr with `ashci`", "ashr with 1,000 draws", "ten times the estimates"]
    return f"{table(header, rows, 2)}\n\n{sum(converged)} of our {len(converged)} fits converge."


if __name__ == "__main__":
    run_sections({"errors": errors})
