"""Held-out log scores on real tables, beside other tools. It writes into docs/accuracy.md.

python -m experiments.accuracy.tables [tables|paper-tables]...

Each split trains on 100 rows and scores up to 400 others. The peers see standardised columns,
and their scores are put back in the data's units.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import pyvinecopulib as pv
from pyvinecopulib.sklearn import VineDensity
from scipy.special import ndtr
from scipy.stats import gaussian_kde
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture

import jaxunimodal as ju
from experiments import datasets
from experiments.checkpoints import kept
from experiments.publish import publish, table


def vine(train, test):
    """Fit a vine copula, with its families chosen by AIC, over KDE margins."""
    margins = [gaussian_kde(column) for column in train.T]

    def uniforms(rows):
        cdfs = [
            ndtr((x[:, None] - kde.dataset) / np.sqrt(kde.covariance[0, 0])).mean(axis=1)
            for kde, x in zip(margins, rows.T, strict=True)
        ]
        return np.asfortranarray(np.clip(np.column_stack(cdfs), 1e-6, 1 - 1e-6))

    copula = pv.Vinecop.from_data(np.asfortranarray(pv.to_pseudo_obs(train)))
    log_margins = sum(kde.logpdf(x) for kde, x in zip(margins, test.T, strict=True))
    return log_margins + np.log(np.maximum(copula.pdf(uniforms(test)), 1e-300))


def peer_scores(train, test):
    center, scale = train.mean(axis=0), train.std(axis=0)
    train, test = (train - center) / scale, (test - center) / scale
    mixtures = [GaussianMixture(k, n_init=5, random_state=0).fit(train) for k in range(1, 7)]
    dirichlet = BayesianGaussianMixture(n_components=10, max_iter=2000, n_init=3, random_state=0)
    scores = {
        "KDE": gaussian_kde(train.T).logpdf(test.T).mean(),
        "mixture by BIC": min(mixtures, key=lambda m: m.bic(train)).score(test),
        "Dirichlet mixture": dirichlet.fit(train).score(test),
        "vine": vine(train, test).mean(),
        "`VineDensity`": VineDensity(random_state=0).fit(train).score_samples(test).mean(),
    }
    return {name: score - np.log(scale).sum() for name, score in scores.items()}


def coverage(post, test):
    """Return the share of cells within their 90% interval, given the rest of their row."""
    bands = {name: post.predict(name, test.drop(columns=name)) for name in test}
    return np.mean([test[name].between(band.low, band.high) for name, band in bands.items()])


@kept
def measure(data, models, splits):
    """Return the peers' scores, and each model's score, coverage and highest R-hat."""
    shuffled = [data.sample(frac=1, random_state=seed) for seed in range(splits)]
    trains, tests = [rows[:100] for rows in shuffled], [rows[100:500] for rows in shuffled]
    pairs = [(a.to_numpy(float), b.to_numpy(float)) for a, b in zip(trains, tests, strict=True)]
    found = []
    for model in models:
        # The peers give densities, which the probability of a point mass cannot be set against.
        fits = ju.fit_many(trains, model=model, atoms=None)
        score = np.mean([post.logpdf(test).mean() for post, test in zip(fits, tests, strict=True)])
        rhat = max(post.summary().rhat.filter(regex="^(mode|correlation)").max() for post in fits)
        found.append((score, coverage(fits[0], tests[0][:100]), rhat))
    return pd.DataFrame([peer_scores(*pair) for pair in pairs]).mean(), *np.transpose(found)


def compare(models, splits):
    rows, gains, covered, rhats = [], [], [], []
    for label, data in datasets.tables().items():
        peers, scores, shares, highest = measure(data, models, splits)
        gains.append(scores - peers.max())
        covered.append(shares)
        rhats.append(highest)
        rows.append(
            [label, peers.idxmax(), f"{peers.max():.3f}", *(f"{g:+.3f}" for g in gains[-1])]
        )
    rows.append(["median gain", "", "", *(f"{g:+.3f}" for g in np.median(gains, axis=0))])
    rows.append(["coverage", "", "", *(f"{c:.0%}" for c in np.mean(covered, axis=0))])
    rows.append(["highest R-hat", "", "", *(f"{r:.2f}" for r in np.max(rhats, axis=0))])
    header = ["table", "best peer", "its score", *(f"`{model}`" for model in models)]
    return table(header, rows, 2)


def papers_model():
    """Each of its fits takes minutes, so it has the first split alone."""
    rows = []
    for label, data in datasets.tables().items():
        peers, scores, shares, rhats = measure(data, ("continuous", "paez-walker"), 1)
        gains = (f"{gain:+.3f}" for gain in scores - peers.max())
        rows.append([label, data.shape[1], *gains, f"{shares[1]:.0%}", f"{rhats[1]:.3f}"])
        print(*rows[-1], flush=True)
    header = ["table", "columns", "`continuous`", "`paez-walker`", "its coverage", "its R-hat"]
    return table(header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"tables": lambda: compare(("continuous", "linear"), 3), "paper-tables": papers_model}
    for name in sys.argv[1:] or parts:
        publish("accuracy.md", name, parts[name]())
