"""Taking many data sets through warm-up and sampling, a chunk at a time.

The sets in a round all need the same kind of chunk. One that has converged leaves, and new sets
warm up whenever too few are left to fill a round. The order depends on the draws alone, so every
host, and a resumed run, follows the same one.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.runner.convergence import Pace
from jaxunimodal.runner.layout import Layout
from jaxunimodal.runner.program import Program, as_leaves, in_pieces
from jaxunimodal.samplers.chains import Clock, Draws, Kernel

# A round gives each thread about this many calls, so that few wait long for the last.
_CALLS_PER_THREAD = 12
# Wide calls are so many to a round, which lets lanes of like cost go together.
_WIDE_CALLS = 4


class Job(NamedTuple):
    """One data set in progress: its lanes, and its chunks of draws, which hold `kept` a chain.

    From a checkpoint, `lanes` are as `to_host` gave them. With none, the chains begin afresh.
    """

    number: int
    steps: int
    lanes: list[Any]
    chunks: list[Draws]
    kept: int
    seconds: dict[str, float]

    def draws_of(self, name: str) -> NDArray:
        return np.concatenate([chunk[name] for chunk in self.chunks], axis=1)

    def draws(self) -> Draws:
        return {name: self.draws_of(name) for name in self.chunks[0]}


class Workload(NamedTuple):
    """Data sets that share a compiled program.

    Attributes:
        sets: Their numbers, which also set their random streams.
        inputs: Gives the inputs of a set, when its turn comes.
        enough: Says of jobs with as many draws each whether they have converged.
        brief: Whether compiling will take longer than sampling.
    """

    kernel: Kernel
    pace: Pace
    layout: Layout
    double: bool
    sets: Sequence[int]
    inputs: Callable[[int], Any]
    enough: Callable[[Sequence[Job]], Sequence[bool]]
    brief: bool = False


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
    calls = layout.threads * _CALLS_PER_THREAD if layout.width == 1 else _WIDE_CALLS
    size = max(1, calls * layout.lanes // pace.groups)

    def on_devices(jobs: Sequence[Job]) -> list[Job]:
        fresh, saved = [], []
        for job in jobs:
            inputs = as_leaves(work.inputs(job.number), double=work.double)
            keys = np.random.SeedSequence(seed.tolist(), spawn_key=[job.number]).generate_state(
                4 * pace.groups
            )
            for group, (first_key, key) in enumerate(keys.reshape(-1, 2, 2)):
                if job.lanes:
                    saved.append((key, inputs, job.lanes[group]))
                else:
                    fresh.append((first_key, key, inputs))
        started, restored = (
            iter(in_pieces(lanes, pace.groups))
            for lanes in (program.start(fresh), program.restore(saved))
        )
        return [job._replace(lanes=next(restored if job.lanes else started)) for job in jobs]

    example = work.inputs(work.sets[0])
    with Program(work.kernel, example, layout, double=work.double, brief=work.brief) as program:
        seconds = {"compile": program.compiling / len(work.sets), "warmup": 0.0, "sampling": 0.0}
        active = on_devices(active)
        while active or waiting:
            began, compiling = time.perf_counter(), program.compiling
            batch = _choose(active, pace, size, more_to_come=bool(waiting)) or on_devices(
                [Job(waiting.pop(), 0, [], [], 0, seconds) for _ in range(min(size, len(waiting)))]
            )
            moved = _advance(program, pace, batch)
            compiling = (program.compiling - compiling) / len(batch)
            running = (time.perf_counter() - began) / len(batch) - compiling
            phase = "warmup" if batch[0].steps < pace.warmup else "sampling"
            numbers, finished = {job.number for job in batch}, list[Job]()
            active = [job for job in active if job.number not in numbers]
            checked = _check(work, moved) if phase == "sampling" else {}
            for job in moved:
                job.seconds["compile"] += compiling
                job.seconds[phase] += running
                is_done = job.kept == pace.most or checked.get(job.number)
                if job.number in checked and not is_done:
                    # A chunk is a view of a whole call's draws, which a slow set must not keep.
                    job = job._replace(chunks=[job.draws()])
                (finished if is_done else active).append(job)
            yield Round(active, finished)


def _check(work: Workload, jobs: Sequence[Job]) -> dict[int, bool]:
    """Say which of the jobs that are due for a check have converged."""
    found: dict[int, bool] = {}
    for kept in {job.kept for job in jobs}.intersection(work.pace.checks[:-1]):
        due = [job for job in jobs if job.kept == kept]
        found |= zip((job.number for job in due), work.enough(due), strict=True)
    return found


def _choose(active: Sequence[Job], pace: Pace, size: int, *, more_to_come: bool) -> list[Job]:
    """Return a full round if there is one. Otherwise new sets begin, or the rearmost catch up."""
    alike = defaultdict(list)
    for job in active:
        alike[pace.next_chunk(job.steps)].append(job)
    full = [chunk for chunk, jobs in alike.items() if len(jobs) >= size]
    if full:
        return alike[max(full)]
    return [] if more_to_come else alike[min(alike)]


def _advance(program: Program, pace: Pace, batch: Sequence[Job]) -> list[Job]:
    _, draws, thin = pace.next_chunk(batch[0].steps)
    lanes = [lane for job in batch for lane in job.lanes]
    steps = [job.steps for job in batch for _ in job.lanes]
    results = program.advance(lanes, steps, Clock(steps[0], pace.warmup), draws, thin)
    moved = []
    for job, own in zip(batch, in_pieces(results, pace.groups), strict=True):
        lanes, chunk = [lane for lane, _ in own], own[0][1]
        if pace.groups > 1:
            chunk = {k: np.concatenate([kept[k] for _, kept in own])[: pace.chains] for k in chunk}
        chunks, kept = ([*job.chunks, chunk], job.kept + draws) if chunk else (job.chunks, job.kept)
        done = job.steps + draws * thin
        # Chains that have warmed up again go on from the draws that they had.
        done = done if done < pace.warmup else pace.warmup + kept * pace.thin
        moved.append(Job(job.number, done, lanes, chunks, kept, dict(job.seconds)))
    return moved
