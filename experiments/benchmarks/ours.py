"""jaxunimodal as a contender. An earlier release runs this file too."""

import warnings
from functools import partial

import numpy as np

import jaxunimodal as ju
from experiments.benchmarks.harness import age, best_time
from experiments.benchmarks.problems import sample, scored


def _scored(post):
    modes = post.draws["mode"]
    return scored(modes, post.seconds, post.summary()[: modes[0, 0].size])


def contend(shape, n, seeds, min_ess, draws, options):
    """Fit the first sample to `min_ess` from cold, then each sample for `draws` draws."""
    warnings.simplefilter("ignore", ju.ConvergenceWarning)
    post = ju.fit(sample(shape, n, seeds[0]), min_ess=min_ess, seed=seeds[0], **options)
    cold, runs = age() if post.converged else None, [_scored(post)]
    if draws:
        fits = [ju.fit(sample(shape, n, seed), draws=draws, seed=seed, **options) for seed in seeds]
        runs = [_scored(each) for each in fits]
    return {"cold": cold, "whole": age(), "compile": post.seconds["compile"], "runs": runs}


def predictions():
    """Time each call's first use, with its compiling and its table, and then a second."""
    from scipy.stats import gaussian_kde

    y, x = sample("gamma", 100, 0), np.random.default_rng(0).uniform(-5, 5, 10**6)
    post, joint = ju.fit(y), ju.fit(sample("columns 2", 100, 0))
    calls = {
        "`logpdf` at a million points": (post.logpdf, x),
        "`quantile` at 1,000 levels": (post.quantile, x[:1000] / 10 + 0.5),
        "`predict` for 1,000 rows": (lambda at: joint.predict(0, {1: at}), x[:1000] / 2.5),
    }
    seconds, errors = {}, {}
    for label, (function, at) in calls.items():
        seconds[label] = [best_time(partial(function, at), 1) for _ in range(2)]
        # Calls of 100 points take the exact sum.
        exact = np.concatenate([function(few) for few in np.split(at[:1000], 10)])
        errors[label] = np.abs(np.asarray(function(at))[:1000] - exact).max()
    kde = best_time(partial(gaussian_kde(y).logpdf, x), 2)
    return {"seconds": seconds, "errors": errors, "kde": kde}
