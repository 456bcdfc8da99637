"""Simulated groups that are skewed or heavy-tailed, and well apart."""

import numpy as np
from scipy import stats

# Each law is centred on its median, and scaled to the width of a normal's middle 80%.
LAWS = [stats.gamma(2), stats.lognorm(0.6), stats.gumbel_l(), stats.t(3)]
SEPARATION = 10


def group(rng, n, d):
    """Draw a group: sums of independent sources, margins under a copula, or a multivariate t."""
    kind, turn = rng.integers(3), np.linalg.qr(rng.normal(size=(d, d)))[0]
    stretch = rng.uniform(0.6, 1.4, d)[:, None] * turn
    normal = rng.normal(size=(n, d))
    if kind == 2:
        return 0.8 * (normal / np.sqrt(rng.chisquare(3, (n, 1)) / 3)) @ stretch
    if kind == 1:
        normal = normal @ (stretch / np.linalg.norm(stretch, axis=0))
    laws = [LAWS[i] for i in rng.integers(len(LAWS), size=d)]
    columns = [
        (law.ppf(u) - law.median()) * 2.563 / np.ptp(law.ppf([0.1, 0.9]))
        for law, u in zip(laws, stats.norm.cdf(normal).T, strict=True)
    ]
    return np.column_stack(columns) @ (stretch if kind == 0 else np.eye(d))


def mixture(rng, groups, d, n=500):
    """Draw groups of unequal sizes, each SEPARATION from the nearest of those before it."""
    centers = np.zeros((1, d))
    while len(centers) < groups:
        step = rng.normal(size=d)
        new = rng.choice(centers) + SEPARATION * step / np.linalg.norm(step)
        if np.linalg.norm(centers - new, axis=1).min() > 0.999 * SEPARATION:
            centers = np.vstack([centers, new])
    shares = rng.uniform(1, 2, groups)
    sizes = rng.multinomial(n, shares / shares.sum())
    return np.vstack([c + group(rng, size, d) for c, size in zip(centers, sizes, strict=True)])
