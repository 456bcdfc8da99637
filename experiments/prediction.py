"""Held-out log scores on real tables beside other tools, and the coverage of predictions.

python -m experiments.prediction [continuous|paez-walker] [splits]

Each split trains on 100 rows and scores up to 400 others. The peers see standardised columns,
and their scores are put back in the data's units.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import pyvinecopulib as pv
from scipy.special import ndtr
from scipy.stats import gaussian_kde
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture

import jaxunimodal as ju
from experiments import datasets

# Tempering would take hours on these tables, so the paper's model gets its own, unconverged, sweep.
OPTIONS = {"continuous": {}, "paez-walker": {"sampler": "bridge", "draws": 500, "thin": 8}}


def vine(train, test):
    """Fit a vine copula, with its families chosen by BIC, over KDE margins."""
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
    }
    return {name: score - np.log(scale).sum() for name, score in scores.items()}


def coverage(post, test):
    """Return the share of cells within their 90% interval, given the rest of their row."""
    bands = {name: post.predict(name, test.drop(columns=name)) for name in test}
    return np.mean([test[name].between(band.low, band.high) for name, band in bands.items()])


def main(model="continuous", splits=3):
    warnings.simplefilter("ignore", ju.ConvergenceWarning)
    warnings.simplefilter("ignore", ju.MultimodalityWarning)
    results = []
    for label, table in datasets.tables().items():
        for seed in range(int(splits)):
            shuffled = table.sample(frac=1, random_state=seed)
            train, test = shuffled[:100], shuffled[100:500]
            post = ju.fit(train, model=model, seed=seed, **OPTIONS[model])
            ours = {model: post.logpdf(test).mean(), "coverage": coverage(post, test)}
            checks = {"R-hat": post.summary().rhat[: test.shape[1]].max()}
            peers = peer_scores(train.to_numpy(float), test.to_numpy(float))
            results.append({"data": label} | peers | ours | checks)
            print(results[-1], file=sys.stderr, flush=True)
    groups = pd.DataFrame(results).groupby("data", sort=False)
    means = groups.mean().assign(**{"R-hat": groups["R-hat"].max()})
    means["gain"] = means[model] - means[list(peers)].max(axis=1)
    print(means.round(3).to_string())
    print(f"Median gain over the best peer: {means.gain.median():.3f} nats a row.")


if __name__ == "__main__":
    main(*sys.argv[1:])
