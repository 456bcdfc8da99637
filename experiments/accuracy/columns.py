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
    "Kde1d": peers.local_polynomial,
    "SciPyMargin": peers.best_family,
    "Johnson SU": peers.johnson_su,
}


def split(values):
    """Return pairs of training and held-out values. A short column trains on two thirds."""
    size, rng = TRAIN if len(values) > TRAIN else 2 * len(values) // 3, np.random.default_rng(0)
    return [np.split(rng.permutation(values), [size]) for _ in range(SPLITS)]


def peer_scores(train, test, from_zero):
    center, scale = train.mean(), train.std()

    def score(peer, origin, *bound):
        fit = peer((train - origin) / scale, *bound)
        return fit.logpdf((test - origin) / scale).mean() - np.log(scale) if fit else np.nan

    found = {name: score(peer, center) for name, peer in PEERS.items()}
    if from_zero:
        found["gibbus from zero"] = score(peers.log_concave, center, (-center / scale, np.inf))
        found |= {f"{k} from zero": score(PEERS[k], 0.0, 0.0) for k in ("Kde1d", "SciPyMargin")}
    return found


@kept
def scores(values):
    """Return each tool's score, averaged over the splits."""
    splits, from_zero = split(values), values.min() >= 0
    # A point mass has a probability, which cannot be set against a peer's density.
    trains, options = [train for train, _ in splits], {"atoms": None}
    free = ju.fit_many(trains, **options)
    bounded = ju.fit_many(trains, bounds=(0, None), **options) if from_zero else free
    whole = ju.fit(values, **options)
    rows = []
    for (train, test), *fits in zip(splits, free, bounded, strict=True):
        ours = [post.logpdf(test).mean() for post in (*fits, whole)]
        rows.append(peer_scores(train, test, from_zero) | dict(zip(OURS, ours, strict=True)))
    return pd.DataFrame(rows).mean(skipna=False)


def compare(columns):
    """Return a row for each column, with its best peer, and each peer's score less ours."""
    rows = {}
    for package, name, label in columns:
        found = scores(datasets.column(package, name, label).to_numpy(float))
        others = found.drop(OURS).fillna(-np.inf)
        best = {"best peer": others.idxmax(), "its score": others.max()}
        title = f"{name} {label}".removesuffix(" dat")
        rows[title] = best | dict(found[OURS] - others.max()) | dict(found["gain"] - others)
    return pd.DataFrame.from_dict(rows, orient="index")


def signed(gains):
    return [f"{gain:+.3f}" for gain in gains]


def main():
    further = pd.read_csv(datasets.FURTHER).set_index("use")[["package", "name", "column"]]
    tuned = compare(entry[:3] for entry in datasets.ONE_COLUMN)
    unseen = compare(further.loc["report"].values)
    rows = [
        [label, len(x), (x.gain > 0).sum(), *signed([x.gain.min(), *x[OURS].median()])]
        for label, x in (("tuned on", tuned), ("not tuned on", unseen))
    ]
    header = ["columns", "number", "wins", "least gain", *(f"median {name}" for name in OURS)]
    publish("accuracy.md", "columns", table(header, rows))

    each = unseen.drop(columns=["best peer", "its score", *OURS])
    rows = [
        [name, x.count(), (x > 0).sum(), *signed([x.median(), x.min()])]
        for name, x in each[each.median().sort_values().index].items()
    ]
    header = ["peer", "columns", "our wins", "median gain", "least gain"]
    publish("accuracy.md", "each peer", table(header, rows))

    rows = [
        [title, x["best peer"], f"{x['its score']:.3f}", *signed(x[OURS])]
        for title, x in unseen.sort_values("gain").iterrows()
    ]
    header = ["column", "best peer", "its score", *OURS]
    publish("accuracy.md", "each column", table(header, rows, 2))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
