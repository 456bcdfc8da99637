"""Runs of `cluster`, and of its search alone."""

import sys
from typing import NamedTuple

import numpy as np

import jaxunimodal as ju
from experiments.checkpoints import kept
from experiments.clustering.peers import standardised
from jaxunimodal.clustering import counts
from jaxunimodal.clustering.candidates import Fitter
from jaxunimodal.clustering.cloud import Cloud
from jaxunimodal.clustering.search import MANY_STEPS

# The count is settled before the final run, so a short one is enough where only that is scored.
BRIEF = {"chains": 4, "warmup": 0, "draws": 4}


class Run(NamedTuple):
    """`probability` is that of the chosen count."""

    labels: np.ndarray
    count: int
    probability: float
    converged: bool
    intervals: tuple


@kept
def run(data, **options):
    found = ju.cluster(data, progress=False, **options)
    facts = found.n_clusters, found.evidence.probability.max(), found.converged
    print(np.shape(data), *facts, file=sys.stderr, flush=True)
    return Run(found.labels, *facts, found.intervals())


@kept
def searched(x, truth):
    """Return the smooth parts' labels: after the search, and from a start at the truth."""
    y, rng, count = standardised(x), np.random.default_rng(0), truth.max() + 1
    cloud = Cloud.of(ju.Observations.of(y.T, y.T, np.ones(len(y)), ("exact",) * len(y.T)), rng)
    fitter = Fitter(cloud, counts.USUAL_MOST + 2)
    (from_truth,) = fitter.fit([fitter.start(truth)], MANY_STEPS)
    return counts.find(cloud, count, rng, is_given=True).candidate.labels, from_truth.labels
