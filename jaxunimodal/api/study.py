"""The data sets of one call: checked, planned, run, and turned into posteriors."""

import dataclasses
import hashlib
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from jaxunimodal import checks
from jaxunimodal.api.batching import COMMON, Size, batches, size_of
from jaxunimodal.api.options import Options
from jaxunimodal.api.plan import make_plan, numbers_per_draw
from jaxunimodal.api.posterior import Posterior
from jaxunimodal.api.problem import Problem, Rows, pose
from jaxunimodal.api.recipe import Inputs
from jaxunimodal.api.record import Record
from jaxunimodal.data import anchors
from jaxunimodal.data.prepare import bucket, conform
from jaxunimodal.errors import InputError
from jaxunimodal.models.prior import Prior
from jaxunimodal.runner.convergence import Pace, has_converged
from jaxunimodal.runner.program import Draws
from jaxunimodal.runner.run import run
from jaxunimodal.runner.schedule import Job, Workload

_MOST_NAMED = 8
# So many prepared sets are held at once. The rest are prepared again when their turn comes.
_HELD = 256


class Study:
    """Making one checks every set, and compiles nothing.

    `labels` name the sets in messages. None means a single fit.
    """

    def __init__(
        self,
        options: Options,
        seed: Any,
        sets: Sequence[Rows],
        labels: Sequence[Any] | None = None,
        memory: float | None = None,
    ) -> None:
        self._options, self._seed = options, checks.seed_words(seed)
        self._problem = lru_cache(_HELD)(lambda number: pose(sets[number], options))
        self._digest = hashlib.sha256()
        self._sizes = self._check(len(sets), labels)
        self._paces: dict[int, Pace] = {}
        self._workloads = []
        for size, numbers in batches(self._sizes):
            if len(numbers) < COMMON:
                size = size._replace(length=bucket(size.length))
            recipe, pace, layout, brief = make_plan(
                options, size, len(numbers), alone=labels is None, budget=memory
            )
            inputs, enough = partial(self._inputs, size), partial(self._enough, pace)
            work = Workload(recipe, pace, layout, size.double, numbers, inputs, enough, brief)
            self._workloads.append(work)
            self._paces |= dict.fromkeys(numbers, pace)

    def kept_numbers(self) -> float:
        """Return the fewest numbers that the draws of all the sets will hold."""
        return sum(
            numbers_per_draw(size) * self._paces[i].chains * self._paces[i].checks[0]
            for i, size in enumerate(self._sizes)
        )

    def posteriors(self) -> list[Posterior]:
        kept = self._run("posterior", lambda job: {"draws": job.draws(), "seconds": job.seconds})
        return [Posterior(self._record(i, **kept.pop(i))) for i in range(len(kept))]

    def reduced(self, name: str, reduce: Callable[[Record], Any]) -> list[Any]:
        """Keep only what `reduce` makes of each set, which must be fit for JSON."""
        kept = self._run(
            name, lambda job: reduce(self._record(job.number, job.draws(), job.seconds))
        )
        return [kept[i] for i in range(len(kept))]

    def _check(self, count: int, labels: Sequence[Any] | None) -> list[Size]:
        sizes, faults = [], []
        for number in range(count):
            try:
                problem = self._problem(number)
            except InputError as error:
                if labels is None:
                    raise
                faults.append((labels[number], error))
                continue
            sizes.append(size_of(problem, self._options))
            self._absorb(problem)
        if faults:
            lines = [f"Data set {label!r}: {error}" for label, error in faults[:_MOST_NAMED]]
            if rest := [repr(label) for label, _ in faults[_MOST_NAMED:]]:
                lines.append(
                    f"The others are {', '.join(rest[:200])}{' and more' * (len(rest) > 200)}."
                )
            heading = f"{len(faults):,} of the {count:,} data sets cannot be fitted, so none was."
            raise InputError("\n".join([heading, *lines]))
        return sizes

    def _absorb(self, problem: Problem) -> None:
        table = problem.table
        self._digest.update(repr((table.names, table.values.shape)).encode())
        for array in (table.values, table.weights, table.censored, table.bounds):
            self._digest.update(array.tobytes())
        self._digest.update(repr([units.step for units in problem.units]).encode())

    def _inputs(self, size: Size, number: int) -> Inputs:
        problem = self._problem(number)
        data = conform(problem.observations, size.length, size.forms)
        if self._options.model != "linear" or len(size.forms) == 1:
            return Inputs(data, problem.prior)
        points = anchors.points(data, np.random.default_rng(0))
        return Inputs(data, problem.prior, anchors.anchor(points, data.count.sum()))

    def _enough(self, pace: Pace, draws: Draws) -> bool:
        return has_converged(draws["mode"], self._options.min_ess, pace.superchains)

    def _run(self, kept: str, keep: Callable[[Job], Any]) -> dict[int, Any]:
        options, works = self._options, self._workloads
        named = ("model", "sampler", "thin", "draws", "bins")
        identity = {name: getattr(options, name) for name in named} | {
            "data, bounds or resolution": self._digest.hexdigest(),
            "seed": self._seed.tolist(),
            "prior": dataclasses.asdict(options.prior or Prior()),
            "standardize": bool(options.standardize),
            "min_ess": float(options.min_ess),
            "truncation": [self._sizes[work.sets[0]].truncation for work in works],
            "chains": [(work.pace.chains, work.pace.groups) for work in works],
            "warmup": [work.pace.warmup for work in works],
            "precision": [work.double for work in works],
            "keep": kept,
        }
        settings = {
            "identity": identity,
            "folder": options.checkpoint,
            "progress": options.progress,
        }
        return run(works, self._seed, keep, **settings)

    def _record(self, number: int, draws: Draws, seconds: dict[str, float]) -> Record:
        problem, options, pace = self._problem(number), self._options, self._paces[number]
        return Record(
            draws=problem.in_data_units(draws),
            table=problem.table,
            units=problem.units,
            model=options.model,
            sampler=options.sampler,
            prior=options.prior or Prior(),
            standardize=bool(options.standardize),
            warmup=pace.warmup,
            thin=pace.thin,
            min_ess=float(options.min_ess),
            seconds=seconds,
            bins=problem.bins,
            superchains=pace.superchains,
        )
