"""A whole run: its plans in turn, with progress and checkpoints."""

import json
import zlib
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from numpy.typing import NDArray

from jaxunimodal.errors import InputError
from jaxunimodal.runner.checkpoint import Checkpoint
from jaxunimodal.runner.plan import Chains, Plan
from jaxunimodal.runner.progress import Progress
from jaxunimodal.runner.schedule import rounds


def run(
    plans: Sequence[Plan],
    seed: NDArray,
    keep: Callable[[Chains], Any] = Chains.draws,
    *,
    identity: Any = None,
    folder: Any = None,
    progress: Any = False,
) -> dict[int, Any]:
    """Run every set, and return what `keep` makes of each, by its number.

    `identity` names what the draws depend on. With a `folder`, the run saves itself there, and
    resumes from it.
    """
    with ExitStack() as stack:
        checkpoint = None if folder is None else stack.enter_context(Checkpoint(folder, identity))
        active, results = checkpoint.load() if checkpoint else ([], [])
        done = {number for number, _ in results}
        active = [own for own in active if own.number not in done]
        sizes = [(plan.layout.places, plan.settings.draws) for plan in plans]
        _check_hosts_agree([identity, sizes, [own[:2] for own in active], len(results)])
        bar = stack.enter_context(Progress(progress, sum(len(plan.sets) for plan in plans)))
        # This is assigned in one step, so an interruption always finds it consistent.
        reached = loaded = active, len(results)
        try:
            for plan in plans:
                if not (left := [number for number in plan.sets if number not in done]):
                    continue
                bar.begin(plan)
                each_round = stack.enter_context(closing(rounds(plan, seed, left, reached[0])))
                for active, finished in each_round:
                    results += [(own.number, keep(own)) for own in finished]
                    reached = active, len(results)
                    bar.show(plan, active, finished, len(results))
                    if checkpoint and _as_first_host(checkpoint.is_due()):
                        checkpoint.save(active, results)
        finally:
            # Fetching states takes every host, and an interruption may have reached only this one.
            can_save = jax.process_count() == 1 or not reached[0]
            if checkpoint and reached is not loaded and can_save:
                checkpoint.save(reached[0], results[: reached[1]])
    return dict(results)


def _as_first_host(answer: bool) -> bool:
    if jax.process_count() == 1:
        return answer
    return bool(multihost_utils.broadcast_one_to_all(np.int32(answer)))


def _check_hosts_agree(content: Any) -> None:
    if jax.process_count() == 1:
        return
    digest = np.uint32(zlib.crc32(json.dumps(content).encode()))
    if len(np.unique(multihost_utils.process_allgather(digest))) > 1:
        raise InputError(
            "The hosts differ in their data, settings, memory or checkpoint. Every host must make "
            "the same call, and a checkpoint folder must be on a disk that they share."
        )
