"""The progress bar."""

import sys
from typing import Any

import jax
from tqdm.auto import tqdm

from jaxunimodal.runner.plan import Plan


class Progress:
    """Counts the steps of one data set, or the finished ones of many, on standard error.

    "auto" shows it in a terminal or a notebook.
    """

    def __init__(self, wanted: Any, sets: int) -> None:
        terminal = sys.stderr is not None and sys.stderr.isatty()
        shown = ("ipykernel" in sys.modules or terminal) if wanted == "auto" else bool(wanted)
        self._sets, self._phase = sets, "compiling"
        self._bar = tqdm(
            desc=self._phase,
            unit=" steps" if sets == 1 else " sets",
            disable=not shown or jax.process_index() > 0,
            leave=False,
        )

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()

    def show(self, plan: Plan, steps: int, finished: int) -> None:
        if self._sets > 1:
            phase, done, self._bar.total = "fitting", finished, self._sets
        else:
            phase = "sampling" if steps > plan.settings.warmup else "warm-up"
            done, self._bar.total = steps, plan.goal(steps)
        self._bar.set_description(phase, refresh=phase != self._phase)
        self._phase = phase
        self._bar.update(done - self._bar.n)
