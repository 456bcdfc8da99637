"""What the runner is asked to do, and when it looks at convergence."""

import dataclasses
import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.models.target import Draws
from jaxunimodal.runner.compiling import CHUNK
from jaxunimodal.runner.layout import Layout, choose_layout
from jaxunimodal.samplers.chains import Settings
from jaxunimodal.samplers.diagnostics import MANY_CHAINS
from jaxunimodal.samplers.sampler import Inputs

_FIRST_CHECK, _EARLIEST_CHECK = 200, 8
# Checks are spaced out, so that they cost little and a lucky one seldom ends a run.
_CHECK_GROWTH = 1.25


def first_check(chains: int) -> int:
    """Return the number of draws a chain at which convergence is first looked at."""
    return _FIRST_CHECK if chains < MANY_CHAINS else max(_EARLIEST_CHECK, 6400 // chains)


class Chains(NamedTuple):
    """The chains of one data set, after so many steps. Their chunks hold `kept` draws a chain.

    From a checkpoint, `groups` are as `to_host` gave them. With none, the chains begin afresh.
    """

    number: int
    steps: int
    groups: list[Any]
    chunks: list[Draws]
    kept: int
    seconds: dict[str, float]

    def draws_of(self, name: str) -> NDArray:
        return np.concatenate([chunk[name] for chunk in self.chunks], axis=1)

    def draws(self) -> Draws:
        return {name: self.draws_of(name) for name in self.chunks[0]}


@dataclasses.dataclass(frozen=True)
class Plan:
    """The data sets that share a compiled sampler.

    Attributes:
        inputs: Gives the inputs of a set, when its turn comes.
        sets: Their numbers, which also set their random streams.
        may_stop: Says which of some sets, with as many draws each, may stop short of
            `settings.draws`. With None, none does.
        double: Whether to sample in double precision.
        room: How many groups a device has memory for.
        fast_compile: Compile in two thirds of the time, for a program that may be a third slower.
        why_slow: Names the likely cause of a long run, given a set's number and any chains so far.
        is_huge: Whether even the first steps will take long.
    """

    settings: Settings
    inputs: Callable[[int], Inputs]
    sets: Sequence[int] = (0,)
    may_stop: Callable[[Sequence[Chains]], Sequence[bool]] | None = None
    double: bool = False
    room: int = 2**31
    fast_compile: bool = False
    why_slow: Callable[[int, Chains | None], str] | None = None
    is_huge: bool = False

    @cached_property
    def layout(self) -> Layout:
        settings = self.settings
        return choose_layout(len(self.sets), settings.groups, settings.sampler.chains, self.room)

    @cached_property
    def checks(self) -> list[int]:
        """The numbers of draws at which a set may stop."""
        most = self.settings.draws
        checks = [first_check(self.settings.chains) if self.may_stop else most]
        unit = min(CHUNK, checks[0])
        while checks[-1] < most:
            checks.append(unit * math.ceil(checks[-1] * _CHECK_GROWTH / unit))
        return [*checks[:-1], most]

    def goal(self, steps: int) -> int:
        """Return the step at which the warm-up ends, or the next check falls."""
        warmup, thin = self.settings.warmup, self.settings.thin
        if steps < warmup:
            return warmup
        passed = bisect_right(self.checks, (steps - warmup) // thin)
        return warmup + self.checks[min(passed, len(self.checks) - 1)] * thin

    def next_chunk(self, steps: int) -> tuple[int, int, int]:
        """Return the phase, the draws, and the steps a draw, of the chunk that follows `steps`.

        After warm-up a sampler's schedule repeats, so sets in one phase can share a call.
        """
        warmup, thin, left = self.settings.warmup, self.settings.thin, self.goal(steps) - steps
        if steps < warmup:
            return steps, 1, min(left, CHUNK * max(1, warmup // 20 // CHUNK))
        return warmup + (steps - warmup) % CHUNK, min(left // thin, CHUNK), thin
