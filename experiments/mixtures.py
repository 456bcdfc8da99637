"""Simulated groups that are skewed or heavy-tailed."""

import numpy as np
from scipy import stats

# Each law is centred on its median, and scaled to the width of a normal's middle 80%.
LAWS = [stats.gamma(2), stats.lognorm(0.6), stats.gumbel_l(), stats.t(3)]
MODES = [1.0, np.exp(-0.36), 0.0, 0.0]
# Single groups also come with flat tops, cliffs and longer tails.
HARDER_LAWS = [
    *LAWS,
    stats.uniform(),
    stats.expon(),
    stats.lognorm(1.2),
    stats.t(1.5),
    stats.beta(2, 2),
]


def _scaled(law, x):
    return (x - law.median()) * 2.563 / np.ptp(law.ppf([0.1, 0.9]))


def group(rng, n, d, laws=LAWS):
    """Draw a group: sums of independent sources, margins under a copula, or a multivariate t."""
    kind, turn = rng.integers(3), np.linalg.qr(rng.normal(size=(d, d)))[0]
    stretch = rng.uniform(0.6, 1.4, d)[:, None] * turn
    normal = rng.normal(size=(n, d))
    if kind == 2:
        return 0.8 * (normal / np.sqrt(rng.chisquare(3, (n, 1)) / 3)) @ stretch
    if kind == 1:
        normal = normal @ (stretch / np.linalg.norm(stretch, axis=0))
    chosen = [laws[i] for i in rng.integers(len(laws), size=d)]
    columns = [
        _scaled(law, law.ppf(u)) for law, u in zip(chosen, stats.norm.cdf(normal).T, strict=True)
    ]
    return np.column_stack(columns) @ (stretch if kind == 0 else np.eye(d))


def mixture(rng, groups, d, n=500, gap=10, unequal=2):
    """Draw rows and their labels. Each group is `gap` from the nearest of those before it.

    One group may be up to `unequal` times the size of another.
    """
    centers = np.zeros((1, d))
    while len(centers) < groups:
        step = rng.normal(size=d)
        new = rng.choice(centers) + gap * step / np.linalg.norm(step)
        if np.linalg.norm(centers - new, axis=1).min() > 0.999 * gap:
            centers = np.vstack([centers, new])
    shares = rng.uniform(1, unequal, groups)
    sizes = rng.multinomial(n, shares / shares.sum())
    rows = np.vstack([c + group(rng, size, d) for c, size in zip(centers, sizes, strict=True)])
    return rows, np.repeat(np.arange(groups), sizes)


def with_known_modes(rng, d, n=200, gap=6):
    """Draw two groups of n rows, each a sum of independent sources. Return rows and modes."""
    rows, modes = [], []
    for center in np.outer([0, gap], np.eye(d)[0]):
        stretch = rng.uniform(0.6, 1.4, d)[:, None] * np.linalg.qr(rng.normal(size=(d, d)))[0]
        sources = [
            _scaled(LAWS[i], np.append(MODES[i], LAWS[i].rvs(n, random_state=rng)))
            for i in rng.integers(len(LAWS), size=d)
        ]
        own = center + np.column_stack(sources) @ stretch
        modes.append(own[0])
        rows.append(own[1:])
    return np.vstack(rows), np.array(modes)
