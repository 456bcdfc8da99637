"""The coverage of quantiles' intervals, beside two usual ones. It writes into docs/accuracy.md.

python -m experiments.accuracy.quantiles
"""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import jaxunimodal as ju
from experiments.accuracy.mode import RUN
from experiments.checkpoints import kept
from experiments.publish import publish, table

LEVELS, SIZES, SAMPLES = (0.05, 0.5, 0.95, 0.99), (30, 100, 500, 2000), 200
# The prior was tuned on none of these.
LAWS = {
    "logistic": stats.logistic(),
    "Student's t, 5": stats.t(5),
    "Gumbel": stats.gumbel_r(),
    "inverse Gaussian, 0.5": stats.invgauss(0.5),
    "Weibull, 3": stats.weibull_min(3),
}
METHODS = ["jaxunimodal", "bootstrap", "order statistics"]


def by_bootstrap(y, rng):
    """Return the ends of the 90% percentile intervals, with the levels on the last axis."""
    again = np.quantile(rng.choice(y, (1000, len(y))), LEVELS, axis=1)
    return np.quantile(again, [0.05, 0.95], axis=1)


def by_order(y):
    """Return the ends that are valid for any law. One is infinite if the sample is too small."""
    ordered = np.concatenate([[-np.inf], np.sort(y), [np.inf]])
    low, high = (stats.binom.ppf(share, len(y), LEVELS).astype(int) for share in (0.05, 0.95))
    return ordered[low], ordered[high + 1]


@kept
def measure(name, n):
    """Return each method's coverage at each level, and its median width over ours."""
    law, rng = LAWS[name], np.random.default_rng([n, *name.encode()])
    sets, truth = law.rvs((SAMPLES, n), random_state=rng), law.ppf(LEVELS)
    fits = ju.fit_many(sets, quantiles=LEVELS, **RUN)
    ours = [fits[[f"quantile {p}_{end}" for p in LEVELS]].to_numpy() for end in ("low", "high")]
    others = [by_bootstrap(y, rng) for y in sets], [by_order(y) for y in sets]
    low, high = np.stack([ours, *np.swapaxes(others, 1, 2)], axis=1)
    covered, widths = np.mean((low <= truth) & (truth <= high), 1), np.median(high - low, 1)
    found = {"covered": covered.ravel(), "width": (widths / widths[0]).ravel()}
    index = pd.MultiIndex.from_product([METHODS, LEVELS], names=["method", "level"])
    return pd.DataFrame(found, index).reset_index().assign(law=name, n=n)


def _row(level, n, cells):
    ours, *others = (cells[cells.method == method] for method in METHODS)
    ranges = [f"{x.covered.min():.0%} to {x.covered.max():.0%}" for x in (ours, *others)]
    widths = [f"{x.width.median():.2f}".replace("inf", "no end") for x in others]
    return [f"{100 * level:.0f}th", f"{n:,}", f"{ours.covered.mean():.0%}", *ranges, *widths]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    found = pd.concat([measure(name, n) for n in SIZES for name in LAWS])
    rows = [_row(*key, cells) for key, cells in found.groupby(["level", "n"])]
    header = ["percentile", "n", "our mean", *METHODS, "bootstrap's width", "their width"]
    publish("accuracy.md", "quantiles", table(header, rows))
