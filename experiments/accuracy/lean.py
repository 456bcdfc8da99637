"""Whether the mode's lean toward the steep side fades. It writes into docs/accuracy.md.

python -m experiments.accuracy.lean
"""

import warnings

import numpy as np

import jaxunimodal as ju
from experiments.accuracy.mode import RUN
from experiments.accuracy.shapes import SHAPES
from experiments.publish import publish, table

# Each size with its number of samples.
SIZES = {200: 30, 2000: 12, 20_000: 8, 200_000: 4}


def cell(shape, n):
    rng = np.random.default_rng(n)
    fits = ju.fit_many([shape.law.rvs(n, random_state=rng) for _ in range(SIZES[n])], **RUN)
    width = np.ptp(shape.law.ppf([0.25, 0.75]))
    errors = (fits.mode_median - shape.mode) / width
    half = (fits.mode_high - fits.mode_low).mean() / 2 / width
    return f"{errors.mean():+.3f} ± {errors.sem():.3f} ({half:.2f})"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    names = "gamma, 3", "log-normal, 0.8", "Weibull, 1.5"
    rows = [[name, *(cell(SHAPES[name], n) for n in SIZES)] for name in names]
    publish("accuracy.md", "lean", table(["shape", *(f"n = {n:,}" for n in SIZES)], rows))
