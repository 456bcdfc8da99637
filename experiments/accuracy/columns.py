"""Held-out log scores on real columns, beside other tools. It writes into docs/accuracy.md.

python -m experiments.accuracy.columns
"""

import warnings

import numpy as np
import pandas as pd

import jaxunimodal as ju
from experiments import datasets
from experiments.accuracy import peers
from experiments.checkpoints import kept
from experiments.publish import publish, table

SPLITS, TRAIN = 10, 100
OURS = ["gain", "from zero", "ceiling"]
PEERS = {
    "KDE": peers.kde,
    "plug-in KDE": peers.kde_by_plug_in,
    "cross-validated KDE": peers.kde_by_cross_validation,
    "mixture by BIC": peers.mixture_by_bic,
    "Dirichlet mixture": peers.dirichlet_mixture,
    "gibbus": peers.log_concave,
}


def peer_scores(train, test, positive):
    center, scale = train.mean(), train.std()
    train, test = (train - center) / scale, (test - center) / scale
    fits = {name: peer(train) for name, peer in PEERS.items()}
    if positive:
        fits["gibbus from zero"] = peers.log_concave(train, (-center / scale, np.inf))
    return {
        name: fit.logpdf(test).mean() - np.log(scale) if fit else np.nan
        for name, fit in fits.items()
    }


@kept
def scores(values):
    """Return each tool's score, averaged over the splits. A short column trains on two thirds."""
    size, rng = TRAIN if len(values) > TRAIN else 2 * len(values) // 3, np.random.default_rng(0)
    splits = [np.split(rng.permutation(values), [size]) for _ in range(SPLITS)]
    trains, positive = [train for train, _ in splits], values.min() > 0
    free = ju.fit_many(trains)
    bounded = ju.fit_many(trains, bounds=(0, None)) if positive else free
    whole = ju.fit(values)
    rows = []
    for (train, test), *fits in zip(splits, free, bounded, strict=True):
        ours = [post.logpdf(test).mean() for post in (*fits, whole)]
        rows.append(peer_scores(train, test, positive) | dict(zip(OURS, ours, strict=True)))
    return pd.DataFrame(rows).mean(skipna=False)


def signed(gains):
    return [f"{gain:+.3f}" for gain in gains]


def main():
    rows, gains = [], []
    for package, name, label, _ in datasets.ONE_COLUMN:
        found = scores(datasets.column(package, name, label).to_numpy(float))
        others = found.drop(OURS)
        gains.append(found[OURS] - others.max())
        title = f"{name} {label}".removesuffix(" dat")
        rows.append([title, others.idxmax(), f"{others.max():.3f}", *signed(gains[-1])])
    rows += [[f.__name__, "", "", *signed(f(gains, axis=0))] for f in (np.median, np.min)]
    publish("accuracy.md", "columns", table(["column", "best peer", "its score", *OURS], rows, 2))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
