"""Taking many data sets through warm-up and sampling, a chunk at a time.

The sets in a round all need the same kind of chunk. One that has converged leaves, and new sets
warm up whenever too few are left to fill a round. The order depends on the draws alone, so every
host, and a resumed run, follows the same one.
"""

import time
from collections import defaultdict
from collections.abc import Generator, Sequence

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.runner.plan import Chains, Plan
from jaxunimodal.runner.program import Program, as_leaves, in_pieces

# Calls per thread in one round. More calls leave less idle time at its end.
_CALLS_PER_THREAD = 12
# Wide calls in one round. With several, groups of like cost can go together.
_WIDE_CALLS = 4


def rounds(
    plan: Plan, seed: NDArray, sets: Sequence[int], active: Sequence[Chains]
) -> Generator[tuple[list[Chains], list[Chains]], None, None]:
    """Run these sets to their end, some of which may be `active` already.

    After each round, yield the chains that are under way and those that it finished.
    """
    settings, layout, begun = plan.settings, plan.layout, {own.number for own in active}
    waiting = [number for number in sets if number not in begun][::-1]
    calls = layout.threads * _CALLS_PER_THREAD if layout.width == 1 else _WIDE_CALLS
    size = max(1, calls * layout.places // settings.groups)
    with Program(plan) as program:
        seconds = {"compile": program.compiling / len(sets), "warmup": 0.0, "sampling": 0.0}
        active = _on_devices(program, plan, seed, active)
        while active or waiting:
            began, compiling = time.perf_counter(), program.compiling
            if not (chosen := _choose(active, plan, size, more_to_come=bool(waiting))):
                new = (waiting.pop() for _ in range(min(size, len(waiting))))
                fresh = [Chains(number, 0, [], [], 0, seconds) for number in new]
                chosen = _on_devices(program, plan, seed, fresh)
            moved = _advance(program, plan, chosen)
            compiling = (program.compiling - compiling) / len(chosen)
            running = (time.perf_counter() - began) / len(chosen) - compiling
            phase = "warmup" if chosen[0].steps < settings.warmup else "sampling"
            numbers, finished = {own.number for own in chosen}, list[Chains]()
            active = [own for own in active if own.number not in numbers]
            checked = _check(plan, moved) if phase == "sampling" else {}
            for own in moved:
                own.seconds["compile"] += compiling
                own.seconds[phase] += running
                is_done = own.kept == settings.draws or checked.get(own.number)
                if own.number in checked and not is_done:
                    # A chunk is a view of a whole call's draws, which a slow set must not keep.
                    own = own._replace(chunks=[own.draws()])
                (finished if is_done else active).append(own)
            yield active, finished


def _on_devices(
    program: Program, plan: Plan, seed: NDArray, sets: Sequence[Chains]
) -> list[Chains]:
    fresh, saved, count = [], [], plan.settings.groups
    for own in sets:
        inputs = as_leaves(plan.inputs(own.number), double=plan.double)
        stream = np.random.SeedSequence(seed.tolist(), spawn_key=[own.number])
        for i, (first_key, key) in enumerate(stream.generate_state(4 * count).reshape(-1, 2, 2)):
            if own.groups:
                saved.append((key, inputs, own.groups[i]))
            else:
                fresh.append((first_key, key, inputs))
    started, restored = (
        iter(in_pieces(groups, count)) for groups in (program.start(fresh), program.restore(saved))
    )
    return [own._replace(groups=next(restored if own.groups else started)) for own in sets]


def _check(plan: Plan, sets: Sequence[Chains]) -> dict[int, bool]:
    """Say which of the sets that are due for a check may stop."""
    found: dict[int, bool] = {}
    for kept in {own.kept for own in sets}.intersection(plan.checks[:-1]):
        assert plan.may_stop is not None
        due = [own for own in sets if own.kept == kept]
        found |= zip((own.number for own in due), plan.may_stop(due), strict=True)
    return found


def _choose(active: Sequence[Chains], plan: Plan, size: int, *, more_to_come: bool) -> list[Chains]:
    """Return a full round if there is one. Otherwise new sets begin, or the rearmost catch up."""
    alike = defaultdict(list)
    for own in active:
        alike[plan.next_chunk(own.steps)].append(own)
    full = [chunk for chunk, sets in alike.items() if len(sets) >= size]
    if full:
        return alike[max(full)]
    return [] if more_to_come else alike[min(alike)]


def _advance(program: Program, plan: Plan, sets: Sequence[Chains]) -> list[Chains]:
    settings, (_, draws, thin) = plan.settings, plan.next_chunk(sets[0].steps)
    groups = [group for own in sets for group in own.groups]
    steps = [own.steps for own in sets for _ in own.groups]
    results = program.advance(groups, steps, settings.warmup, draws, thin)
    moved = []
    for own, found in zip(sets, in_pieces(results, settings.groups), strict=True):
        groups, chunk = [group for group, _ in found], found[0][1]
        if settings.groups > 1:
            chunk = {k: np.concatenate([x[k] for _, x in found])[: settings.chains] for k in chunk}
        chunks, kept = ([*own.chunks, chunk], own.kept + draws) if chunk else (own.chunks, own.kept)
        done = own.steps + draws * thin
        # Chains that have warmed up again go on from the draws that they had.
        done = done if done < settings.warmup else settings.warmup + kept * settings.thin
        moved.append(Chains(own.number, done, groups, chunks, kept, dict(own.seconds)))
    return moved
