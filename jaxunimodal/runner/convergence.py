"""How long chains run, and when they count as converged."""

import dataclasses
import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.runner import diagnostics
from jaxunimodal.runner.program import CHUNK

MOST_RHAT = 1.01
# From this many chains, groups of them share a start, and convergence is judged by nested R-hat.
MANY_CHAINS = 128
_FIRST_CHECK, _EARLIEST_CHECK = 200, 8
# Checks are spaced out, so that they cost little and a lucky one seldom ends a run.
_CHECK_GROWTH = 1.25


def first_check(chains: int) -> int:
    """Return the number of draws a chain at which convergence is first looked at."""
    return _FIRST_CHECK if chains < MANY_CHAINS else max(_EARLIEST_CHECK, 6400 // chains)


@dataclasses.dataclass(frozen=True)
class Pace:
    """The chains of one data set, which run in `groups` lanes, and keep at most `most` draws."""

    chains: int
    groups: int
    warmup: int
    thin: int
    most: int
    stops_early: bool

    @property
    def per_group(self) -> int:
        return math.ceil(self.chains / self.groups)

    @property
    def superchains(self) -> int | None:
        """The number of distinct starts, if chains share them. Chain i has start i modulo this."""
        return self.per_group if self.chains >= MANY_CHAINS else None

    @cached_property
    def checks(self) -> list[int]:
        """The numbers of draws at which the run may stop."""
        checks = [first_check(self.chains) if self.stops_early else self.most]
        unit = min(CHUNK, checks[0])
        while checks[-1] < self.most:
            checks.append(unit * math.ceil(checks[-1] * _CHECK_GROWTH / unit))
        return [*checks[:-1], self.most]

    def goal(self, steps: int) -> int:
        """Return the step at which the warm-up ends, or the next check falls."""
        ends = (self.warmup + draws * self.thin for draws in (0, *self.checks))
        return next((end for end in ends if end > steps), steps)

    def next_chunk(self, steps: int) -> tuple[int, int]:
        """Return the draws, and the steps a draw, of the chunk that follows `steps`."""
        left = self.goal(steps) - steps
        if steps < self.warmup:
            return 1, min(left, max(CHUNK, self.warmup // 20))
        return min(left // self.thin, CHUNK), self.thin


def diagnose(draws: NDArray, superchains: int | None = None) -> tuple[float, float]:
    """Return R-hat and the bulk ESS of a (chain, draw) array."""
    if superchains is None:
        return diagnostics.rhat(draws), diagnostics.ess(draws)
    return diagnostics.nested_rhat(draws, superchains), diagnostics.ess_across_chains(draws)


def worst(draws: NDArray, superchains: int | None = None) -> tuple[float, float]:
    """Return the highest R-hat and lowest ESS over the entries of a (chain, draw, ...) array."""
    series = np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)
    rhats, sizes = zip(*(diagnose(one, superchains) for one in series), strict=True)
    return max(rhats), min(sizes)


def has_converged(draws: NDArray, min_ess: float, superchains: int | None = None) -> bool:
    highest_rhat, lowest_ess = worst(draws, superchains)
    return highest_rhat <= MOST_RHAT and lowest_ess >= min_ess
