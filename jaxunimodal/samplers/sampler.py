"""Samplers: each takes one group of chains, which tune themselves together, a step at a time."""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray, Scalar

from jaxunimodal.deferred import blackjax
from jaxunimodal.models.observations import Observations
from jaxunimodal.models.prior import Prior
from jaxunimodal.models.target import Draws, Target
from jaxunimodal.samplers import hmc
from jaxunimodal.samplers.tempering import Ladder, choose_ladder, tempering

# Past this many rows the posterior is so narrow that learning its shape takes a long warm-up.
HUGE = 2_000_000


def is_small(rows: float, columns: int) -> bool:
    return columns == 1 and rows <= 1000


class Inputs(NamedTuple):
    """What may change without a new compilation. A `frame` replaces the sampler's own choice.

    `data` is `Observations`, or `Columns` for a sampler that reads those.
    """

    data: Any
    prior: Prior
    frame: Any = None


class State(NamedTuple):
    """`frame` is what HMC's coordinates took from the data. It never changes the posterior."""

    chains: Any
    frame: Any = None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Sampler(abc.ABC):
    """What fixes a compiled program. Its `repr` tells programs apart on disk, by `name`.

    With `one_start` the chains begin at one point, as the groups of nested R-hat must.
    """

    # Whether each value has a label of its own, so that rows cannot be merged, pooled or censored.
    labels_rows: ClassVar[bool] = False
    # Whether its data is laid out as `Columns`.
    reads_columns: ClassVar[bool] = False

    name: str = ""
    truncation: int = 16
    chains: int = 1
    one_start: bool = False

    @abc.abstractmethod
    def init(self, key: PRNGKeyArray, inputs: Inputs) -> State: ...

    @abc.abstractmethod
    def step(
        self, key: PRNGKeyArray, state: State, inputs: Inputs, number: Any, warmup: Any
    ) -> tuple[State, Draws]:
        """Take the step of this number. Return the next state, and `chains.STATS` of the move."""

    @abc.abstractmethod
    def describe(self, state: State, inputs: Inputs) -> Draws:
        """Return what to keep of a state."""

    @abc.abstractmethod
    def default_warmup(self, rows: float, columns: int) -> int: ...

    def default_thin(self, columns: int) -> int:
        """Return the steps a draw, for a run of a few hundred draws that cannot go on."""
        return 4

    def cost(self, state: State, inputs: Inputs) -> Scalar:
        """Return the mean gradients a step, which hold until the next `adaptation.PERIOD`."""
        return jnp.ones(())

    def suited_to(self, rows: float, columns: int) -> Self:
        return self

    @property
    def rungs(self) -> int:
        """The number of positions that each chain holds."""
        return 1


@dataclasses.dataclass(frozen=True)
class HMC(Sampler):
    """HMC on a model's `target`, which takes the data, the prior, the truncation and a frame.

    `choose_frame` takes the data and the prior.
    """

    target: Callable[..., Any] = dataclasses.field(repr=False)
    choose_frame: Any = dataclasses.field(default=lambda *_: None, repr=False)

    def init(self, key: PRNGKeyArray, inputs: Inputs) -> State:
        frame = inputs.frame
        frame = self.choose_frame(inputs.data, inputs.prior) if frame is None else frame
        return State(self._algorithm(inputs, frame, 0).init(None, key), frame)

    def step(
        self, key: PRNGKeyArray, state: State, inputs: Inputs, number: Any, warmup: Any
    ) -> tuple[State, Draws]:
        algorithm = self._algorithm(inputs, state.frame, warmup)
        chains, info = algorithm.step(key, state.chains._replace(iteration=number))
        return State(chains, state.frame), hmc.stats(info)

    def describe(self, state: State, inputs: Inputs) -> Draws:
        return jax.vmap(self.posterior(inputs, state.frame).describe)(state.chains.position)

    def default_warmup(self, rows: float, columns: int) -> int:
        return 200 if is_small(rows, columns) else 2000 if rows > HUGE else 300

    def cost(self, state: State, inputs: Inputs) -> Scalar:
        return hmc.mean_steps(state.chains.tuning.leapfrogs, hmc.MOST_STEPS)

    def posterior(self, inputs: Inputs, frame: Any) -> Target:
        return self.target(inputs.data, inputs.prior, self.truncation, frame)

    def _algorithm(self, inputs: Inputs, frame: Any, warmup: Any) -> blackjax.SamplingAlgorithm:
        return hmc.hmc(self.posterior(inputs, frame), self.chains, warmup, one_start=self.one_start)


@dataclasses.dataclass(frozen=True)
class TemperedHMC(HMC):
    """Parallel tempering, for a posterior with several basins. Its `target` gives a `Rugged`."""

    ladder: Ladder = dataclasses.field(default_factory=lambda: choose_ladder(100, 1))

    def default_warmup(self, rows: float, columns: int) -> int:
        return 400 if columns == 1 else 600

    def default_thin(self, columns: int) -> int:
        return 8 if columns == 1 else 48

    def cost(self, state: State, inputs: Inputs) -> Scalar:
        return jnp.full((), self.ladder.most_steps / 1.5)

    def suited_to(self, rows: float, columns: int) -> Self:
        return dataclasses.replace(self, ladder=choose_ladder(rows, columns))

    @property
    def rungs(self) -> int:
        return self.ladder.rungs + 1

    def posterior(self, inputs: Inputs, frame: Any) -> Target:
        return self.target(inputs.data, inputs.prior, self.truncation, frame).smooth

    def _algorithm(self, inputs: Inputs, frame: Any, warmup: Any) -> blackjax.SamplingAlgorithm:
        target = self.target(inputs.data, inputs.prior, self.truncation, frame)
        return tempering(target, self.chains, warmup, self.ladder, one_start=self.one_start)


@dataclasses.dataclass(frozen=True)
class Sweep(Sampler):
    """A Gibbs sweep of one chain, such as `gibbs`, mapped over the chains.

    `report` gives a state's draw with its "lp". A sweep has no use for its log density, so only the
    draws that are kept pay for it.
    """

    labels_rows: ClassVar[bool] = True

    build: Callable[..., blackjax.SamplingAlgorithm] = dataclasses.field(repr=False)
    report: Callable[[Any, Observations, Prior], Draws] = dataclasses.field(repr=False)

    def init(self, key: PRNGKeyArray, inputs: Inputs) -> State:
        keys = jax.random.split(key, self.chains)
        keys = keys[jnp.zeros(self.chains, int)] if self.one_start else keys
        algorithm = self.build(inputs.data, inputs.prior, self.truncation)
        return State(jax.vmap(algorithm.init, (None, 0))(None, keys))

    def step(
        self, key: PRNGKeyArray, state: State, inputs: Inputs, number: Any, warmup: Any
    ) -> tuple[State, Draws]:
        algorithm = self.build(inputs.data, inputs.prior, self.truncation, warmup=warmup)
        chains, info = jax.vmap(algorithm.step)(jax.random.split(key, self.chains), state.chains)
        rate = info.acceptance_rate.mode
        stats = {"diverging": jnp.zeros(rate.shape, bool), "acceptance_rate": rate}
        return State(chains, state.frame), stats

    def describe(self, state: State, inputs: Inputs) -> Draws:
        return jax.vmap(self.report, (0, None, None))(state.chains, inputs.data, inputs.prior)

    def default_warmup(self, rows: float, columns: int) -> int:
        return 2000
