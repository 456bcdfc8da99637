"""`cluster`: from data to groups that each have one peak."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np
from jaxtyping import PRNGKeyArray

from jaxunimodal import checks
from jaxunimodal.clustering import counts
from jaxunimodal.clustering.cloud import Cloud, fewest_rows
from jaxunimodal.clustering.counts import Finding
from jaxunimodal.clustering.result import Clusters
from jaxunimodal.clustering.sampling import Mixtures
from jaxunimodal.clustering.saving import Clustering
from jaxunimodal.clustering.search import KINDS
from jaxunimodal.data.steps import Resolution
from jaxunimodal.data.table import Rows, Table
from jaxunimodal.errors import ConvergenceWarning, InputError
from jaxunimodal.fitting.dataset import observe
from jaxunimodal.fitting.options import Options
from jaxunimodal.models.anchors import MOST_POINTS
from jaxunimodal.models.observations import Observations
from jaxunimodal.models.prior import Prior
from jaxunimodal.results.lookup import rows_with_gaps
from jaxunimodal.samplers.chains import split_stats
from jaxunimodal.samplers.diagnostics import MANY_CHAINS

# A count of less probability than this is in doubt.
_SURE = 0.8
_FIXED = {
    "model": "linear",
    "sampler": "auto",
    "thin": 1,
    "standardize": True,
    "bounds": None,
    "checkpoint": None,
    "atoms": None,
    "wild": None,
    "mode": None,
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
        data: As for `fit`. A row with empty cells is not fitted, but is labelled by its others.
        clusters: Their number. "auto" takes the most probable, where every two clusters must
            have a valley between them.
        seed: A whole number or a JAX key. The same seed gives the same result.
        most_clusters: The highest count that "auto" tries.
        prior: Each cluster's prior, on the data after standardising and whitening. None takes one
            that follows what the search found. The search has a prior of its own.
        truncation: The components of each source. The default is `fit`'s for the rows of the
            largest cluster, and half of that with several columns.
        chains, warmup, draws, min_ess: As for `fit`. They apply once the count is settled.
        bins: As for `fit`, with one column. A table of over 4,000 rows is fitted to 4,000 of them,
            unless this is None.
        resolution, weights, progress: As for `fit`.

    Raises:
        InputError: The data or an option cannot be used, or the rows are too few for so many
            clusters. Each needs 5 rows, and 2 more for each column after the first.

    Warns:
        ConvergenceWarning: The search or the modes have not converged, or the count is in doubt.
        UserWarning: Some clusters have no valley between them, or there may be more than
            `most_clusters`.
    """
    options, words = Options.among(locals() | _FIXED), checks.seed_words(seed)
    if (options.chains or 0) >= MANY_CHAINS:
        raise InputError(f"cluster takes fewer than {MANY_CHAINS} chains, but got {chains}.")
    table, observations = dataset = observe(Rows(data, weights), options, as_it_stands=True)
    if table.widths is not None or any(units.coarser for units in table.units):
        raise InputError("cluster takes no intervals, limits or lists of steps. fit does.")
    is_auto = isinstance(clusters, str) and clusters == "auto"
    most = checks.whole("most_clusters", most_clusters, 1)
    most = min(most, _room(table)) if is_auto else _checked_count(clusters, table)
    mixtures, rng = Mixtures(dataset, options), np.random.default_rng(words)
    mixtures.check_memory(most)
    assert isinstance(observations, Observations)
    cloud = Cloud.of(observations, rng)
    finding = counts.find(cloud, most, rng, is_given=not is_auto)
    kept, stats = split_stats(mixtures.sample(cloud, finding.candidate, prior, words))
    center, scale = table.center_and_scale
    kept = {name: x.astype(np.float64) for name, x in kept.items()}
    kept |= {"mode": center + scale * kept["mode"], "axes": scale[..., None] * kept["axes"]}
    notes = tuple(_doubts(finding, most_clusters))
    found = Clusters(
        Clustering(
            table,
            rows_with_gaps(data),
            kept,
            stats,
            finding.trials,
            notes,
            options.min_ess,
            mixtures.sampled,
            finding.agreed >= counts.QUORUM,
        )
    )
    for warning in found.warnings:
        warnings.warn(warning, stacklevel=2)
    return found


def _room(table: Table) -> int:
    """Return the most clusters that the rows can support."""
    by_rows = int(table.weights.sum() // fewest_rows(len(table.names)))
    distinct = min(len(np.unique(table.values, axis=0)), table.bins or MOST_POINTS)
    return max(1, min(by_rows, distinct // 2))


def _checked_count(clusters: Any, table: Table) -> int:
    count = checks.whole("clusters, if not 'auto',", clusters, 1)
    if count > (room := _room(table)):
        raise InputError(
            f"These {table.weights.sum():,.10g} rows support at most {room:,} of the {count:,} "
            f"clusters: each needs {fewest_rows(len(table.names))} rows, of which two must "
            "differ. Ask for fewer clusters, or for 'auto'."
        )
    return count


def _doubts(finding: Finding, most: int) -> Iterator[UserWarning]:
    count, trials = finding.candidate.count, finding.trials
    if finding.agreed < counts.QUORUM:
        yield ConvergenceWarning(
            f"Only {finding.agreed} of the search's {len(KINDS)} chains found these {count} "
            "clusters, so better ones may have been missed. Try another seed, or fewer columns."
        )
    if trials and max(trial.probability for trial in trials) < _SURE:
        likely = (f"{t.probability:.2f} for {t.clusters}" for t in trials if t.probability >= 0.05)
        yield ConvergenceWarning(
            f"The data does not settle the count of clusters. Its probability is "
            f"{', '.join(likely)}. Compare them with clusters=."
        )
    if trials and count == most:
        yield UserWarning(f"There may be more than {most} clusters. Raise most_clusters to see.")
    if not trials and finding.apart < counts.LEAST_APART:
        yield UserWarning(
            f"The probability that a valley parts every two of the {count} clusters is only "
            f"{finding.apart:.2f}, so their boundaries may mean little. Try clusters='auto'."
        )
