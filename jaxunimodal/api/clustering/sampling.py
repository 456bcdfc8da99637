"""Running the sampler for one count of clusters."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import blackjax
import jax
import numpy as np
from jaxtyping import PRNGKeyArray, Scalar
from numpy.typing import NDArray

from jaxunimodal.api import memory
from jaxunimodal.api.batching import size_of
from jaxunimodal.api.clustering.switching import relabel
from jaxunimodal.api.options import Options
from jaxunimodal.api.plan import bytes_per_draw, is_double, lane_bytes
from jaxunimodal.api.problem import Problem
from jaxunimodal.data.anchors import anchor, whitener
from jaxunimodal.data.prepare import bucket, conform
from jaxunimodal.models import clusters
from jaxunimodal.models.anchored import Anchor
from jaxunimodal.models.columns import Columns
from jaxunimodal.models.observations import Observations
from jaxunimodal.models.prior import Prior
from jaxunimodal.models.target import Target
from jaxunimodal.runner.convergence import Pace
from jaxunimodal.runner.layout import choose_layout
from jaxunimodal.runner.run import run
from jaxunimodal.runner.schedule import Job, Workload
from jaxunimodal.samplers import hmc, sampler
from jaxunimodal.samplers.annealing import STEPS_PER_RUNG, Schedule, annealing
from jaxunimodal.samplers.chains import Clock, Draws, split_stats
from jaxunimodal.samplers.diagnostics import have_converged

_LANE = 4
# A trial warms up, keeps a few draws, and then anneals.
_TRIAL_WARMUP, _TRIAL_DRAWS, _TRIAL_LEAPFROGS = 150, 32, 32
_CHAINS, _WARMUP, _MOST_DRAWS, _LEAPFROGS = 8, 300, 2000, 96
_NEVER = 2**31 - 1


class Inputs(NamedTuple):
    data: Observations | Columns
    prior: Prior
    anchors: Anchor
    whitener: Any
    schedule: Schedule


@dataclasses.dataclass(frozen=True)
class MixtureKernel:
    """The sampler of a mixture. Its inputs say how many clusters it has, and if it anneals."""

    truncation: int
    chains: int

    def init(self, key: PRNGKeyArray, inputs: Inputs) -> Any:
        return self._algorithm(inputs, 0).init(None, key)

    def step(
        self, key: PRNGKeyArray, state: Any, inputs: Inputs, clock: Clock
    ) -> tuple[Any, Draws]:
        algorithm = self._algorithm(inputs, clock.warmup)
        state, info = algorithm.step(key, state._replace(iteration=clock.step))
        return state, hmc.stats(info)

    def cost(self, state: Any, inputs: Inputs) -> Scalar:
        return hmc.mean_steps(state.tuning.leapfrogs, inputs.schedule.most_leapfrogs)

    def describe(self, state: Any, inputs: Inputs) -> Draws:
        target = self._target(inputs)
        return jax.vmap(target.describe)(state.position) | {"log_weights": state.log_weights}

    def _target(self, inputs: Inputs) -> Target:
        data, prior, anchors, whitener, _ = inputs
        return clusters.target(data, prior, self.truncation, anchors, whitener)

    def _algorithm(self, inputs: Inputs, warmup: Any) -> blackjax.SamplingAlgorithm:
        target = self._target(inputs)
        return annealing(target, self.chains, warmup, inputs.schedule)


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


class Sampler:
    """Samples mixtures for one data set, each from a partition of `points` that stand for it.

    Draws are in standard units, with the clusters on the axis after the chains and the draws.
    """

    def __init__(self, problem: Problem, options: Options, seed: NDArray, points: NDArray) -> None:
        size = size_of(problem, options)
        # Each cluster has only a part of the rows, and its sources have no margins to mimic.
        halved = not options.truncation and len(size.forms) > 1
        self._size = size._replace(
            length=bucket(size.length), truncation=size.truncation // (1 + halved)
        )
        self._data = conform(problem.observations, self._size.length, size.forms)
        self._prior, self._options, self._seed = problem.prior, options, seed
        self.points, self._whitener = points, whitener(points)

    def check_memory(self, count: int) -> None:
        chains = self._options.chains or _CHAINS
        memory.check_fits(
            self._lane_bytes(count)
            + count * chains * (self._options.draws or _MOST_DRAWS) * bytes_per_draw(self._size),
            f"{count} clusters on this data",
            "Lower the clusters, chains or draws, or cluster a sample of the rows.",
        )

    def trial(self, labels: NDArray, rungs: int) -> tuple[Draws, float, float]:
        """Return a few draws, and the log evidence with its error."""
        steps = _TRIAL_DRAWS + 2 * rungs * STEPS_PER_RUNG
        pace = Pace(_LANE, 1, _TRIAL_WARMUP, 1, steps, stops_early=False)
        schedule = Schedule(_TRIAL_WARMUP + _TRIAL_DRAWS, rungs, _TRIAL_LEAPFROGS)
        draws, _ = split_stats(self._run(labels, pace, schedule))
        log_evidence, error = bracket(draws.pop("log_weights")[:, -1])
        # The chains stay with one of the orders in which the clusters can be numbered.
        log_evidence += math.lgamma(draws["share"].shape[2] + 1)
        return {name: x[:, :_TRIAL_DRAWS] for name, x in draws.items()}, log_evidence, error

    def sample(self, labels: NDArray) -> Draws:
        """Run until every cluster's mode has converged. Each cluster keeps one number."""
        options = self._options
        chains, warmup = options.chains or _CHAINS, options.warmup
        most = int(_MOST_DRAWS * max(1, options.min_ess / 400))
        pace = Pace(
            chains,
            math.ceil(chains / _LANE),
            _WARMUP if warmup is None else warmup,
            1,
            options.draws or most,
            stops_early=options.draws is None,
        )
        return _relabelled(self._run(labels, pace, Schedule(_NEVER, 1, _LEAPFROGS)))

    def _lane_bytes(self, count: int) -> int:
        one = sampler.Sampler("linear", "auto", self._size.truncation, _LANE)
        return count * lane_bytes(one, self._size, double=is_double(self._size))

    def _run(self, labels: NDArray, pace: Pace, schedule: Schedule) -> Draws:
        def enough(jobs: Sequence[Job]) -> list[bool]:
            modes = (_relabelled(self._unwhitened(job.draws()))["mode"] for job in jobs)
            return [have_converged(own, self._options.min_ess) for own in modes]

        white, each = self.points @ self._whitener.T, self._size.rows / len(labels)
        groups = [labels == label for label in np.unique(labels)]
        found = [anchor(white, group, each * group.sum()) for group in groups]
        anchors = jax.tree.map(lambda *leaves: np.stack(leaves), *found)
        schedule = Schedule._make(np.array(schedule, np.int32))
        inputs = Inputs(self._data, self._prior, anchors, self._whitener, schedule)
        at_once = max(1, int(memory.device_bytes() / 2 / self._lane_bytes(len(anchors.rows))))
        work = Workload(
            MixtureKernel(self._size.truncation, pace.per_group),
            pace,
            choose_layout(1, pace.groups, pace.per_group, at_once),
            is_double(self._size),
            [0],
            lambda _: inputs,
            enough,
        )
        kept = run([work], self._seed, Job.draws, progress=self._options.progress)
        return self._unwhitened(kept[0])

    def _unwhitened(self, draws: Draws) -> Draws:
        undo = np.linalg.inv(self._whitener)
        kept = {name: x for name, x in draws.items() if name != "correlation"}
        return kept | {"mode": draws["mode"] @ undo.T, "axes": undo @ draws["axes"]}
