"""Held-out log scores on real columns, beside other tools. It writes into docs/accuracy.md.

python -m experiments.accuracy.columns
"""

import warnings

import numpy as np
import pandas as pd

import jaxunimodal as ju
from experiments import datasets
from experiments.accuracy import peers
from experiments.publish import publish, table

SPLITS, TRAIN = 10, 100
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


def scores(values):
    """Return each tool's score, averaged over the splits. A short column trains on two thirds."""
    size, rng = TRAIN if len(values) > TRAIN else 2 * len(values) // 3, np.random.default_rng(0)
    splits = [np.split(rng.permutation(values), [size]) for _ in range(SPLITS)]
    fits = ju.fit_many([train for train, _ in splits])
    rows = [
        peer_scores(train, test, values.min() > 0) | {"ours": post.logpdf(test).mean()}
        for post, (train, test) in zip(fits, splits, strict=True)
    ]
    return pd.DataFrame(rows).mean(skipna=False)


def main():
    rows, gains = [], []
    for package, name, label, _ in datasets.ONE_COLUMN:
        found = scores(datasets.column(package, name, label).to_numpy(float))
        others = found.drop("ours")
        gains.append(found.ours - others.max())
        shown = (f"{x:.3f}" for x in (found.ours, others.max()))
        rows.append(
            [f"{name} {label}".removesuffix(" dat"), others.idxmax(), *shown, f"{gains[-1]:+.3f}"]
        )
    header = ["column", "best peer", "our score", "its score", "gain"]
    note = (
        f"The median gain is {np.median(gains):+.3f}, and the least {min(gains):+.3f}. It is "
        f"positive on {np.sum(np.greater(gains, 0))} of the {len(gains)} columns."
    )
    publish("accuracy.md", "columns", f"{table(header, rows, 2)}\n\n{note}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
