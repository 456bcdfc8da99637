"""Running the sampler for one count of clusters."""

import math
from collections.abc import Sequence

import jax
import numpy as np
from numpy.typing import NDArray

from jaxunimodal.clustering.anchors import anchor, whitener
from jaxunimodal.clustering.switching import relabel
from jaxunimodal.data.padding import bucket, conform
from jaxunimodal.fitting.dataset import Dataset
from jaxunimodal.fitting.options import Options
from jaxunimodal.fitting.sizes import size_of
from jaxunimodal.models import clusters
from jaxunimodal.models.observations import Observations
from jaxunimodal.models.target import Draws
from jaxunimodal.runner import memory
from jaxunimodal.runner.plan import Chains, Plan
from jaxunimodal.runner.run import run
from jaxunimodal.samplers.annealing import STEPS_PER_RUNG, Schedule
from jaxunimodal.samplers.chains import Settings, split_stats
from jaxunimodal.samplers.diagnostics import diagnose_each
from jaxunimodal.samplers.sampler import AnnealedHMC, Inputs

_GROUP = 4
# A trial warms up, keeps a few draws, and then anneals.
_TRIAL_WARMUP, _TRIAL_DRAWS, _TRIAL_LEAPFROGS = 150, 32, 32
_CHAINS, _WARMUP, _MOST_DRAWS, _LEAPFROGS = 8, 300, 2000, 96
_NEVER = 2**31 - 1


def bracket(log_weights: NDArray) -> tuple[float, float]:
    """Return the log evidence and its error, from (chain, 2) log weights down and up.

    The way up gives the estimate, as its weights are by far the steadier. It errs low, by about
    its gap from the way down at most.
    """
    finite = np.nan_to_num(log_weights.astype(float), nan=-1e30, posinf=-1e30, neginf=-1e30)
    down, up = np.logaddexp.reduce(finite) - math.log(len(finite))
    # The two ways can agree by chance, so the chains' own scatter counts too.
    scatter = np.exp(finite[:, 1] - up).std(ddof=1) / math.sqrt(len(finite))
    return float(up), math.hypot(up + down, scatter)


def _relabelled(draws: Draws) -> Draws:
    """Leave out the annealing's weights, which belong to no cluster."""
    draws, stats = split_stats(draws)
    return relabel({name: x for name, x in draws.items() if name != "log_weights"}) | stats


class Mixtures:
    """The mixtures of one data set, each sampled from a partition of `points` that stand for it.

    Draws are in standard units, with the clusters on the axis after the chains and the draws.
    """

    def __init__(self, dataset: Dataset, options: Options, seed: NDArray, points: NDArray) -> None:
        size = size_of(dataset, options)
        # Each cluster has only a part of the rows, and its sources have no margins to mimic.
        halved = not options.truncation and size.columns > 1
        self._size = size._replace(
            length=bucket(size.length), truncation=size.truncation // (1 + halved)
        )
        assert isinstance(dataset.observations, Observations)
        self._data = conform(dataset.observations, self._size.length, size.forms)
        self._options, self._seed = options, seed
        self.points, self._whitener = points, whitener(points)

    def check_memory(self, count: int) -> None:
        chains = self._options.chains or _CHAINS
        memory.check_fits(
            self._group_bytes(count)
            + count * chains * (self._options.draws or _MOST_DRAWS) * self._size.bytes_per_draw,
            f"{count} clusters on this data",
            "Lower the clusters, chains or draws, or cluster a sample of the rows.",
        )

    def trial(self, labels: NDArray, rungs: int) -> tuple[Draws, float, float]:
        """Return a few draws, and the log evidence with its error."""
        steps = _TRIAL_DRAWS + 2 * rungs * STEPS_PER_RUNG
        schedule = Schedule(_TRIAL_WARMUP + _TRIAL_DRAWS, rungs, _TRIAL_LEAPFROGS)
        draws, _ = split_stats(self._run(labels, _GROUP, _TRIAL_WARMUP, steps, schedule))
        log_evidence, error = bracket(draws.pop("log_weights")[:, -1])
        # The chains stay with one of the orders in which the clusters can be numbered.
        log_evidence += math.lgamma(draws["share"].shape[2] + 1)
        return {name: x[:, :_TRIAL_DRAWS] for name, x in draws.items()}, log_evidence, error

    def sample(self, labels: NDArray) -> Draws:
        """Run until every cluster's mode has converged. Each cluster keeps one number."""
        options = self._options
        chains = options.chains or _CHAINS
        warmup = _WARMUP if options.warmup is None else options.warmup
        most = options.draws or int(_MOST_DRAWS * max(1, options.min_ess / 400))
        schedule, stops = Schedule(_NEVER, 1, _LEAPFROGS), options.draws is None
        return _relabelled(self._run(labels, chains, warmup, most, schedule, stops=stops))

    def _group_bytes(self, count: int) -> int:
        return count * self._size.group_bytes(_GROUP, double=self._size.is_double())

    def _converged(self, due: Sequence[Chains]) -> list[bool]:
        modes = (_relabelled(self._unwhitened(own.draws()))["mode"] for own in due)
        return [bool(diagnose_each(own).passes(self._options.min_ess)) for own in modes]

    def _run(
        self,
        labels: NDArray,
        chains: int,
        warmup: int,
        draws: int,
        schedule: Schedule,
        *,
        stops: bool = False,
    ) -> Draws:
        white, each = self.points @ self._whitener.T, self._size.rows / len(labels)
        groups = [labels == label for label in np.unique(labels)]
        found = [anchor(white, group, each * group.sum()) for group in groups]
        anchors = jax.tree.map(lambda *leaves: np.stack(leaves), *found)
        schedule = Schedule._make(np.array(schedule, np.int32))
        inputs = Inputs(self._data, self._options.prior, (anchors, self._whitener), schedule)
        per_group = math.ceil(chains / math.ceil(chains / _GROUP))
        sampler = AnnealedHMC(clusters.target, truncation=self._size.truncation, chains=per_group)
        plan = Plan(
            Settings(sampler, chains, warmup, draws),
            lambda _: inputs,
            converged=self._converged if stops else None,
            double=self._size.is_double(),
            room=max(1, int(memory.device_bytes() / 2 / self._group_bytes(len(groups)))),
        )
        return self._unwhitened(run([plan], self._seed, progress=self._options.progress)[0])

    def _unwhitened(self, draws: Draws) -> Draws:
        undo = np.linalg.inv(self._whitener)
        kept = {name: x for name, x in draws.items() if name != "correlation"}
        return kept | {"mode": draws["mode"] @ undo.T, "axes": undo @ draws["axes"]}
