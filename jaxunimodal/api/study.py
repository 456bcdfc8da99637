"""The data sets of one call: checked, planned, run, and turned into posteriors."""

import dataclasses
import hashlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from jaxunimodal import checks
from jaxunimodal.api.batching import COMMON, Size, batches, size_of
from jaxunimodal.api.options import Options
from jaxunimodal.api.plan import make_plan, numbers_per_draw
from jaxunimodal.api.posterior import Posterior
from jaxunimodal.api.problem import Problem, Rows, pose
from jaxunimodal.api.record import Record
from jaxunimodal.data.prepare import bucket, conform
from jaxunimodal.errors import InputError
from jaxunimodal.runner.convergence import Pace
from jaxunimodal.runner.run import run
from jaxunimodal.runner.schedule import Job, Workload
from jaxunimodal.samplers.chains import Draws, split_stats
from jaxunimodal.samplers.diagnostics import Diagnosis, diagnose_each
from jaxunimodal.samplers.sampler import Inputs

_MOST_NAMED = 8
# Prepared sets are held up to so many cells in all. The rest are prepared again for their turn.
_HELD_CELLS = 4_000_000
# A checkpoint names these for each workload.
_NAMED = ("chains", "warmup", "precision")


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
        self._sets, self._room = sets, _HELD_CELLS
        self._held: dict[int, Problem] = {}
        self._passed: dict[int, Diagnosis] = {}
        self._digest = hashlib.sha256()
        self._sizes = self._check(len(sets), labels)
        self._paces: dict[int, Pace] = {}
        self._workloads = []
        found = batches(self._sizes)
        for (size, numbers), named in zip(found, self._named(len(found)), strict=True):
            if len(numbers) < COMMON:
                size = size._replace(length=bucket(size.length))
            sampler, pace, layout, double, brief = make_plan(
                options, size, len(numbers), named, alone=labels is None, budget=memory
            )
            inputs, enough = partial(self._inputs, size), partial(self._enough, pace)
            work = Workload(sampler, pace, layout, double, numbers, inputs, enough, brief)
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

    def _problem(self, number: int) -> Problem:
        problem = self._held.get(number) or pose(self._sets[number], self._options)
        if number not in self._held and self._room > 0:
            # A problem's records weigh as much as a hundred cells.
            self._held[number], self._room = problem, self._room - problem.table.values.size - 100
        return problem

    def _named(self, count: int) -> list[dict[str, Any]]:
        """Return, for each of so many workloads, the settings that a checkpoint names."""
        saved = {}
        if self._options.checkpoint is not None:
            from jaxunimodal.runner.checkpoint import named_settings

            saved = named_settings(self._options.checkpoint)
        usable = [name for name in _NAMED if len(saved.get(name, ())) == count]
        return [{name: saved[name][i] for name in usable} for i in range(count)]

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
        return Inputs(conform(problem.observations, size.length, size.forms), problem.prior)

    def _enough(self, pace: Pace, jobs: Sequence[Job]) -> list[bool]:
        modes = [self._problem(j.number).modes_in_data_units(j.draws_of("mode")) for j in jobs]
        each = diagnose_each(np.moveaxis(np.array(modes), 0, 2), pace.nesting)
        for job, found in zip(jobs, map(Diagnosis, *each), strict=True):
            if found.passes(self._options.min_ess):
                self._passed[job.number] = found
        return [job.number in self._passed for job in jobs]

    def _run(self, kept: str, keep: Callable[[Job], Any]) -> dict[int, Any]:
        options, works = self._options, self._workloads
        named = ("model", "sampler", "thin", "draws", "bins")
        identity = {name: getattr(options, name) for name in named} | {
            "data, bounds or resolution": self._digest.hexdigest(),
            "seed": self._seed.tolist(),
            "prior": dataclasses.asdict(options.prior),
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
        draws, stats = split_stats(draws)
        record = Record(
            draws=problem.in_data_units(draws),
            stats=stats,
            table=problem.table,
            units=problem.units,
            model=options.model,
            sampler=options.sampler,
            prior=options.prior,
            standardize=bool(options.standardize),
            warmup=pace.warmup,
            thin=pace.thin,
            min_ess=float(options.min_ess),
            seconds=seconds,
            bins=problem.bins,
            groups=pace.nesting,
        )
        if number in self._passed:
            # The stopping rule has already worked out this cached property.
            vars(record)["diagnosis"] = self._passed.pop(number)
        return record
