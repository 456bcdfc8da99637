"""The contenders, and the forms in which their runs are reported."""

import sys

import numpy as np

from experiments.benchmarks.harness import RELEASE, in_process, release
from experiments.publish import table

OURS, RELEASED = "jaxunimodal", f"release {RELEASE}"
CONTENDERS = {
    OURS: ("ours", {}),
    "NumPyro, diagonal": ("numpyro_peer", {"dense_mass": False}),
    "NumPyro, dense": ("numpyro_peer", {"dense_mass": True}),
    "PyMC, nutpie": ("pymc_peer", {}),
}


def call(name, module, function, *arguments, **options):
    """Call a function of this folder in a new process, which has that contender's package."""
    code = release() if name == RELEASED else None
    return in_process(f"{__package__}.{module}", function, *arguments, code=code, **options)


def contend(name, shape, n, seeds, min_ess, draws, seconds=None, store=None, **options):
    module, own = CONTENDERS[OURS if name == RELEASED else name]
    arguments = shape, n, seeds, min_ess, draws, own | options
    result = call(name, module, "contend", *arguments, store=store, seconds=seconds)
    print(name, shape, n, options, result, file=sys.stderr, flush=True)
    return result


def part(function, *arguments):
    return in_process(f"{__package__}.parts", function, *arguments)


def spread(values, digits=0):
    middle, low, high = (f"{f(values):,.{digits}f}" for f in (np.nanmedian, np.nanmin, np.nanmax))
    return f"{middle} ({low} to {high})"


def whole_runs(first, results):
    rows = [
        [
            *key,
            *(f"{r['runs'][0][k]:.1f}" for k in ("compile", "warmup", "sampling")),
            f"{r['runs'][0]['rhat']:.3f}",
            f"{r['runs'][0]['ess']:,.0f}",
            f"{r['cold']:.1f}" if r["cold"] else "not converged",
            f"{r['gigabytes']:.2f}",
        ]
        for key, r in results.items()
    ]
    header = [
        *first,
        "compile, s",
        "warm-up, s",
        "sampling, s",
        "R-hat",
        "ESS",
        "whole process, s",
        "peak GB",
    ]
    return table(header, rows, len(first))
