"""Taking many data sets through warm-up and sampling, a chunk at a time.

The sets in a round have all taken the same number of steps. One that has converged leaves, and the
rest wait until enough others reach their step to fill a round. The order depends on the draws
alone, so every host, and a resumed run, follows the same one.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.runner.convergence import Pace
from jaxunimodal.runner.layout import Layout
from jaxunimodal.runner.program import Draws, Lane, Program, Recipe, as_leaves, in_pieces

# A round gives each thread about this many calls, so that few wait long for the last.
_CALLS_PER_THREAD = 12


class Workload(NamedTuple):
    """Data sets that share a compiled program.

    Attributes:
        sets: Their numbers, which also set their random streams.
        inputs: Gives the inputs of a set, when its turn comes.
        enough: Says whether draws have converged.
        brief: Whether compiling will take longer than sampling.
    """

    recipe: Recipe
    pace: Pace
    layout: Layout
    double: bool
    sets: Sequence[int]
    inputs: Callable[[int], Any]
    enough: Callable[[Draws], bool]
    brief: bool = False


class Job(NamedTuple):
    """One data set in progress: each lane's state, and the chunks of draws so far."""

    number: int
    steps: int
    states: list[list[NDArray]]
    chunks: list[Draws]
    seconds: dict[str, float]

    def draws(self) -> Draws:
        return {k: np.concatenate([c[k] for c in self.chunks], axis=1) for k in self.chunks[0]}


class Round(NamedTuple):
    """The jobs that are under way after a round, and those that it finished."""

    active: list[Job]
    finished: list[Job]


def rounds(
    work: Workload, seed: NDArray, active: Sequence[Job] = ()
) -> Generator[Round, None, None]:
    """Run every set of `work` to its end, going on from the jobs that are `active`."""
    pace, layout, begun = work.pace, work.layout, {job.number for job in active}
    waiting = [number for number in work.sets if number not in begun][::-1]
    lanes = layout.lanes * (layout.threads * _CALLS_PER_THREAD if layout.width == 1 else 1)
    size = max(1, lanes // pace.groups)
    held: dict[int, list[Lane]] = {}

    def lanes_of(number: int) -> list[Lane]:
        if number not in held:
            leaves = as_leaves(work.inputs(number), double=work.double)
            held[number] = [Lane(_words(seed, number, 0, g), leaves) for g in range(pace.groups)]
        return held[number]

    def begin(numbers: list[int]) -> list[Job]:
        # Nested R-hat needs chains that share a start, so one lane's start then serves all.
        distinct = 1 if pace.superchains else pace.groups
        firsts = [
            Lane(_words(seed, number, 1, g), lanes_of(number)[0].inputs)
            for number in numbers
            for g in range(distinct)
        ]
        seconds = {"compile": compiling / len(work.sets), "warmup": 0.0, "sampling": 0.0}
        states = in_pieces(program.start(firsts), distinct)
        return [
            Job(number, 0, own * (pace.groups // distinct), [], seconds)
            for number, own in zip(numbers, states, strict=True)
        ]

    began = time.perf_counter()
    example = work.inputs(work.sets[0])
    with Program(work.recipe, example, layout, double=work.double, brief=work.brief) as program:
        compiling, active = time.perf_counter() - began, list(active)
        while active or waiting:
            began, batch = time.perf_counter(), _choose(active, size, more_to_come=bool(waiting))
            batch = batch or begin([waiting.pop() for _ in range(min(size, len(waiting)))])
            moved = _advance(program, pace, batch, lanes_of)
            share = (time.perf_counter() - began) / len(batch)
            phase = "warmup" if batch[0].steps < pace.warmup else "sampling"
            moved = [
                j._replace(seconds=j.seconds | {phase: j.seconds[phase] + share}) for j in moved
            ]
            finished = [job for job in moved if _is_finished(job, work)]
            numbers, gone = ({job.number for job in jobs} for jobs in (moved, finished))
            active = [job for job in active if job.number not in numbers]
            active += [job for job in moved if job.number not in gone]
            for number in gone:
                del held[number]
            yield Round(active, finished)


def _words(seed: NDArray, *path: int) -> NDArray:
    return np.random.SeedSequence(seed.tolist(), spawn_key=path).generate_state(2)


def _choose(active: Sequence[Job], size: int, *, more_to_come: bool) -> list[Job]:
    """Return a full round if there is one. Otherwise new sets begin, or the rearmost catch up."""
    by_step = defaultdict(list)
    for job in active:
        by_step[job.steps].append(job)
    full = [steps for steps, jobs in by_step.items() if len(jobs) >= size]
    if full:
        return by_step[max(full)][:size]
    return [] if more_to_come else by_step[min(by_step)]


def _advance(
    program: Program, pace: Pace, batch: Sequence[Job], lanes_of: Callable[[int], list[Lane]]
) -> list[Job]:
    steps, (draws, thin) = batch[0].steps, pace.next_chunk(batch[0].steps)
    lanes = [
        lane._replace(state=state)
        for job in batch
        for lane, state in zip(lanes_of(job.number), job.states, strict=True)
    ]
    moved = []
    results = in_pieces(program.advance(lanes, steps, draws, thin, pace.warmup), pace.groups)
    for job, own in zip(batch, results, strict=True):
        states, kept = zip(*own, strict=True)
        chunk = {name: np.concatenate([k[name] for k in kept])[: pace.chains] for name in kept[0]}
        chunks = [*job.chunks, chunk] if steps >= pace.warmup else []
        moved.append(job._replace(steps=steps + draws * thin, states=list(states), chunks=chunks))
    return moved


def _is_finished(job: Job, work: Workload) -> bool:
    kept = (job.steps - work.pace.warmup) // work.pace.thin
    return kept == work.pace.most or (kept in work.pace.checks and work.enough(job.draws()))
