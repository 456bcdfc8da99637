"""Simulated effects and their noisy estimates."""

import numpy as np
from scipy import stats

# Each shape is a mixture of normals, as rows of weight, mean and sd. Every mode is at or near 0.
SHAPES = {
    "spiky": [(0.4, 0, 0.25), (0.2, 0, 0.5), (0.2, 0, 1), (0.2, 0, 2)],
    "near normal": [(2 / 3, 0, 1), (1 / 3, 0, 2)],
    "flat top": [(1 / 7, mean / 2, 0.5) for mean in range(-3, 4)],
    "skewed": [(0.4, -0.1, 0.6), (0.35, 1, 1.2), (0.25, 2.5, 2)],
    "half null": [(0.5, 0, 0), (0.3, 0, 1.5), (0.2, 0, 3)],
}


def has_nulls(shape):
    return any(sd == 0 for *_, sd in SHAPES[shape])


def drawn(shape, n, number):
    """Return n true effects, their estimates, and standard errors that lie between 0.5 and 2."""
    rng = np.random.default_rng([2023, list(SHAPES).index(shape), n, number])
    weights, means, sds = np.transpose(SHAPES[shape])
    part, errors = rng.choice(len(weights), n, p=weights), 2 ** rng.uniform(-1, 1, n)
    truth = rng.normal(means[part], sds[part])
    return truth, rng.normal(truth, errors), errors


def ideal(shape, y, errors):
    """Return the posterior means under the true density, which no method can beat on average."""
    weights, means, sds = np.transpose(SHAPES[shape])[..., None]
    totals = sds**2 + errors**2
    chances = weights * stats.norm.pdf(y, means, np.sqrt(totals))
    return np.average(means + sds**2 / totals * (y - means), axis=0, weights=chances)
