"""The progress bar, and the notice of a long wait."""

import logging
import sys
from collections.abc import Sequence
from typing import Any

import jax
from tqdm.auto import tqdm

from jaxunimodal.runner.plan import Chains, Plan

# A usual fit samples for a few seconds.
LONG_SECONDS = 15.0
# A notice is no fault of the result, so it is logged: a filter that turns warnings into errors
# would end the run. With no logging set up, Python prints it on standard error.
_LOG = logging.getLogger("jaxunimodal")


def _about(seconds: float) -> str:
    return f"{round(seconds, -1):.0f} seconds" if seconds < 90 else f"{seconds / 60:,.0f} minutes"


def _seconds(plan: Plan, own: Chains) -> float:
    """Return the time that a set will have taken at its next check, at its pace so far."""
    goal = plan.goal(max(own.steps, plan.settings.warmup))
    return (own.seconds["warmup"] + own.seconds["sampling"]) * goal / max(own.steps, 1)


class Progress:
    """Counts the steps of one data set, or the finished ones of many, on standard error.

    "auto" shows it in a terminal or a notebook. With or without it, a long run says so once.
    """

    def __init__(self, wanted: Any, sets: int) -> None:
        terminal = sys.stderr is not None and sys.stderr.isatty()
        shown = ("ipykernel" in sys.modules or terminal) if wanted == "auto" else bool(wanted)
        self._sets, self._phase, self._told = sets, "compiling", jax.process_index() > 0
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

    def begin(self, plan: Plan) -> None:
        if plan.is_huge:
            self._tell("far longer than usual", plan, None)

    def _tell(self, how_long: str, plan: Plan, own: Chains | None) -> None:
        if self._told or plan.why_slow is None:
            return
        self._told, cause = True, plan.why_slow(own.number if own else plan.sets[0], own)
        what = "This fit" if self._sets == 1 else f"These {self._sets:,} fits"
        if len(plan.sets) > 1 and own and _seconds(plan, own) < LONG_SECONDS / 4:
            cause = "there are many data sets."
        self._bar.clear()
        _LOG.warning("%s will take %s. The likely cause: %s", what, how_long, cause)

    def show(
        self, plan: Plan, active: Sequence[Chains], done: Sequence[Chains], finished: int
    ) -> None:
        if active and not self._told:
            own = active[-1]
            seconds = _seconds(plan, own) * min(len(plan.sets), self._sets - finished)
            if seconds > LONG_SECONDS:
                self._tell(f"{_about(seconds)} or more", plan, own)
        steps = [*active, *done][0].steps
        if self._sets > 1:
            phase, count, self._bar.total = "fitting", finished, self._sets
        else:
            phase = "sampling" if steps > plan.settings.warmup else "warm-up"
            count, self._bar.total = steps, plan.goal(steps)
        self._bar.set_description(phase, refresh=phase != self._phase)
        self._phase = phase
        self._bar.update(count - self._bar.n)
