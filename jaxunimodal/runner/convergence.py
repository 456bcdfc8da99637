"""Running chains, with a progress bar, until they converge or their budget is spent."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm.auto import tqdm

from jaxunimodal.runner.diagnostics import ess, rhat
from jaxunimodal.runner.program import CHUNK, Run

MOST_RHAT = 1.01
FIRST_CHECK = 200
# Checks are spaced out, so that they cost little and a lucky one seldom ends a run.
_CHECK_GROWTH = 1.25

Draws = dict[str, NDArray]


def worst(draws: NDArray) -> tuple[float, float]:
    """Return the highest R-hat and lowest ESS over the entries of a (chain, draw, ...) array."""
    series = np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)
    return max(map(rhat, series)), min(map(ess, series))


def has_converged(draws: NDArray, min_ess: float) -> bool:
    highest_rhat, lowest_ess = worst(draws)
    return highest_rhat <= MOST_RHAT and lowest_ess >= min_ess


def progress_bar(progress: Any) -> tqdm:
    """Open a bar on standard error. "auto" shows it in a terminal or a notebook."""
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    shown = interactive if progress == "auto" else bool(progress)
    return tqdm(desc="compiling", unit=" steps", disable=not shown, leave=False)


def warm_up(run: Run, steps: int, bar: tqdm) -> None:
    bar.set_description("warm-up", refresh=False)
    bar.reset(total=steps)
    stride = max(CHUNK // 2, steps // 20)
    for done in range(0, steps, stride):
        run.warm_up(min(stride, steps - done))
        bar.update(min(stride, steps - done))


def sample(
    run: Run, most: int, thin: int, enough: Callable[[Draws], bool] | None, bar: tqdm
) -> Draws:
    """Keep `most` draws a chain, or fewer once `enough` is content with them."""
    chunks: list[Draws] = []
    kept, goal = 0, most if enough is None else min(FIRST_CHECK, most)
    bar.set_description("sampling", refresh=False)
    bar.reset(total=goal * thin)
    while True:
        while kept < goal:
            size = min(CHUNK, most - kept)
            chunks.append(run.sample(size, thin))
            kept += size
            bar.update(size * thin)
        chunks = [{name: np.concatenate([c[name] for c in chunks], axis=1) for name in chunks[0]}]
        if enough is None or kept == most or enough(chunks[0]):
            return chunks[0]
        goal = min(CHUNK * int(np.ceil(kept * _CHECK_GROWTH / CHUNK)), most)
        bar.total = goal * thin
