"""jaxunimodal as a contender."""

import warnings

import jaxunimodal as ju
from experiments.benchmarks.harness import age
from experiments.benchmarks.problems import sample, scored


def contend(shape, n, seeds, min_ess, draws, options):
    """Fit the first sample to `min_ess` from cold, then each sample for `draws` draws."""
    warnings.simplefilter("ignore", ju.ConvergenceWarning)
    post = ju.fit(sample(shape, n, seeds[0]), min_ess=min_ess, seed=seeds[0], **options)
    cold, runs = age() if post.converged else None, [scored(post.draws["mode"], post.seconds)]
    if draws:
        fits = [ju.fit(sample(shape, n, seed), draws=draws, seed=seed, **options) for seed in seeds]
        runs = [scored(each.draws["mode"], each.seconds) for each in fits]
    return {"cold": cold, "whole": age(), "compile": post.seconds["compile"], "runs": runs}
