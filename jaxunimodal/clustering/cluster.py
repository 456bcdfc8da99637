"""`cluster`: from data to groups that each have one peak."""

import dataclasses
import warnings
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, Literal

import numpy as np
from jaxtyping import PRNGKeyArray

from jaxunimodal import checks
from jaxunimodal.clustering import anchors, counts
from jaxunimodal.clustering.counts import Trial
from jaxunimodal.clustering.members import Members
from jaxunimodal.clustering.partition import partitions
from jaxunimodal.clustering.priors import default_prior
from jaxunimodal.clustering.result import Clusters
from jaxunimodal.clustering.sampling import Mixtures
from jaxunimodal.data.steps import Resolution
from jaxunimodal.data.table import Rows, Table
from jaxunimodal.errors import ConvergenceWarning, InputError
from jaxunimodal.fitting.dataset import observe
from jaxunimodal.fitting.options import Options
from jaxunimodal.fitting.sizes import size_of
from jaxunimodal.models.anchors import MOST_POINTS
from jaxunimodal.models.observations import Observations
from jaxunimodal.models.prior import Prior
from jaxunimodal.samplers.chains import split_stats
from jaxunimodal.samplers.diagnostics import MANY_CHAINS

_FIXED = {
    "model": "linear",
    "sampler": "auto",
    "thin": 1,
    "standardize": True,
    "bounds": None,
    "checkpoint": None,
    "atoms": None,
    "wild": None,
}


def cluster(
    data: Any,
    clusters: int | Literal["auto"] = "auto",
    seed: int | PRNGKeyArray = 0,
    *,
    most_clusters: int = 8,
    prior: Prior | None = None,
    truncation: int | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    draws: int | None = None,
    min_ess: float = 400,
    resolution: Resolution | Mapping[str | int, Resolution] = "auto",
    bins: int | Literal["auto"] | None = "auto",
    weights: Any = None,
    progress: bool | Literal["auto"] = "auto",
) -> Clusters:
    """Split rows into clusters, each of which is a density with one peak and a shape of its own.

    Args:
        data: As for `fit`. A row with an empty cell is left out, and gets the label -1.
        clusters: Their number. "auto" takes the fewest that explain the data, among the counts
            whose every two clusters have a dip between them.
        seed: A whole number or a JAX key. The same seed gives the same result.
        most_clusters: The highest count that "auto" tries.
        prior: Each cluster's prior, on the data after standardising and whitening. None takes one
            that allows narrow clusters.
        truncation: The components of each source. With several columns the default is half of
            `fit`'s.
        chains, warmup, draws, min_ess: As for `fit`. They apply once the count is settled.
        resolution, bins, weights, progress: As for `fit`.

    Raises:
        InputError: The data or an option cannot be used, or the rows are too few for so many
            clusters. Each needs 5 rows, and 2 more for each column after the first.

    Warns:
        ConvergenceWarning: The modes have not converged, or the count is in doubt.
        UserWarning: Some clusters have no dip between them, or there may be more than
            `most_clusters`.
    """
    options, words = Options.among(locals() | _FIXED), checks.seed_words(seed)
    if (options.chains or 0) >= MANY_CHAINS:
        raise InputError(f"cluster takes fewer than {MANY_CHAINS} chains, but got {chains}.")
    table, observations = dataset = observe(Rows(data, weights), options, as_it_stands=True)
    if table.widths is not None or any(units.coarser for units in table.units):
        raise InputError("cluster takes no intervals, limits or lists of steps. fit does.")
    if prior is None:
        options = dataclasses.replace(options, prior=default_prior(size_of(dataset, options)))
    is_auto = isinstance(clusters, str) and clusters == "auto"
    most = checks.whole("most_clusters", most_clusters, 1)
    most = min(most, _room(table)) if is_auto else _checked_count(clusters, table)
    rng, rows = np.random.default_rng(words), float(table.weights.sum())
    assert isinstance(observations, Observations)
    points = anchors.points(observations, rng)
    mixtures = Mixtures(dataset, options, words, points)
    mixtures.check_memory(most)

    fewest = counts.fewest_rows(points.shape[1]) * len(points) / rows
    starts = islice(partitions(points, fewest, rng), most)
    tried = counts.search(mixtures, starts, rows) if is_auto else {}
    trials = list(tried)
    kept = mixtures.sample(tried[counts.choose(trials)] if is_auto else list(starts)[-1])

    notes = list(_doubts(trials, most_clusters)) if is_auto else []
    if (
        not is_auto
        and (apart := Members.of(split_stats(kept)[0]).apart(points)) < counts.LEAST_APART
    ):
        notes.append(
            UserWarning(
                f"The probability that a dip parts every two of the {most} clusters is only "
                f"{apart:.2f}, so their boundaries may mean little. Try clusters='auto'."
            )
        )
    found = Clusters(data, table, kept, trials, options.min_ess, notes)
    for warning in found.warnings:
        warnings.warn(warning, stacklevel=2)
    return found


def _room(table: Table) -> int:
    """Return the most clusters that the rows can support."""
    by_rows = int(table.weights.sum() // counts.fewest_rows(len(table.names)))
    distinct = min(len(np.unique(table.values, axis=0)), table.bins or MOST_POINTS)
    return max(1, min(by_rows, distinct // 2))


def _checked_count(clusters: Any, table: Table) -> int:
    count = checks.whole("clusters, if not 'auto',", clusters, 1)
    if count > (room := _room(table)):
        raise InputError(
            f"These {table.weights.sum():,.10g} rows support at most {room:,} of the {count:,} "
            f"clusters: each needs {counts.fewest_rows(len(table.names))} rows, of which two must "
            "differ. Ask for fewer clusters, or for 'auto'."
        )
    return count


def _doubts(trials: Sequence[Trial], most: int) -> Iterator[UserWarning]:
    chosen = counts.choose(trials).clusters
    if others := counts.rivals(trials):
        yield ConvergenceWarning(
            f"The evidence is too rough to settle the count between {chosen} and "
            f"{' or '.join(map(str, others))}. Compare them with clusters=, or try another seed."
        )
    if chosen == most:
        yield UserWarning(f"There may be more than {most} clusters. Raise most_clusters to see.")
