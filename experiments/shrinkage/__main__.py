"""Shrinking noisy estimates, beside ashr. It writes into docs/errors.md.

python -m experiments.shrinkage
"""

import warnings
from itertools import product

import numpy as np
import pandas as pd

import jaxunimodal as ju
from experiments.checkpoints import kept
from experiments.publish import publish, table
from experiments.shrinkage.effects import SHAPES, drawn, has_nulls, ideal
from experiments.shrinkage.peer import ashr

# The number of sets of each size.
SETS = {40: 200, 400: 30, 20_000: 2}
MODES = {"estimated": None, "known": 0.0}


def scores(found, truth, best):
    """Return each set's squared error over the ideal one, its coverage and its mean width."""
    mean, low, high = (found[k].to_numpy().reshape(truth.shape) for k in ("mean", "low", "high"))
    squares = (mean - truth) ** 2 / np.mean((best - truth) ** 2)
    return np.mean([squares, (low <= truth) & (truth <= high), high - low], axis=2)


@kept
def cell(shape, n, mode):
    truth, y, errors = np.stack([drawn(shape, n, i) for i in range(SETS[n])], axis=1)
    atoms, best = [0.0] if has_nulls(shape) else None, ideal(shape, y.ravel(), errors.ravel())
    fits = ju.fit_many(list(y), errors=list(errors), mode=mode, atoms=atoms, progress=False)
    ours = pd.concat(post.true_values() for post in fits)
    theirs = ashr(zip(y, errors, strict=True), mode, has_nulls(shape))
    each = [scores(found, truth, best.reshape(truth.shape)) for found in (ours, theirs)]
    print(shape, n, mode, np.mean(each, axis=2).round(3).tolist(), flush=True)
    return np.array(each), np.mean([post.converged for post in fits])


def compare(mode):
    rows, ratios, converged = [], {n: [] for n in SETS}, []
    for n, shape in product(SETS, SHAPES):
        # ashr's point mass is at its mode, so nulls need that to be known.
        if mode is None and has_nulls(shape):
            continue
        found, share = cell(shape, n, mode)
        squares, coverage, widths = found.mean(axis=2).T
        cells = *map("{:.3f}".format, np.sqrt(squares)), *map("{:.1%}".format, coverage)
        rows.append([f"{n:,}", shape, *cells, f"{widths[0] / widths[1]:.2f}"])
        ratios[n].append(np.sqrt(squares[0] / squares[1]))
        converged.append(share)
    header = ["estimates", "shape", "error", "ashr's", "coverage", "ashr's", "width over ashr's"]
    means = ", ".join(f"{np.mean(own):.3f} at {n:,}" for n, own in ratios.items())
    return (
        f"{table(header, rows, 2)}\n\nOur error over ashr's averages {means}. "
        f"The lowest share of our fits that converge, in any line, is {min(converged):.1%}."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, mode in MODES.items():
        publish("errors.md", f"mode {name}", compare(mode))
