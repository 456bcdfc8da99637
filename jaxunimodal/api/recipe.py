"""Joining a model to a sampler, as something that the runner can compile."""

import dataclasses
from typing import Any, NamedTuple

import blackjax
import jax
from jaxtyping import Array, PRNGKeyArray

from jaxunimodal.models import (
    anchored,
    continuous,
    continuous_joint,
    paez_walker,
    paez_walker_joint,
)
from jaxunimodal.models.anchored import Anchor
from jaxunimodal.models.columns import Columns
from jaxunimodal.models.observations import Observations
from jaxunimodal.models.prior import Prior
from jaxunimodal.models.target import Target, describe
from jaxunimodal.runner.program import Clock
from jaxunimodal.samplers.bridge import bridge
from jaxunimodal.samplers.gibbs import gibbs
from jaxunimodal.samplers.hmc import hmc
from jaxunimodal.samplers.tempering import Ladder, tempering

SWEEPS = {"gibbs": gibbs, "bridge": bridge}
SAMPLERS = {"continuous": ("auto",), "paez-walker": ("auto", *SWEEPS), "linear": ("auto",)}
# In one column the linear model is the continuous one.
_TARGETS = {
    "continuous": continuous.target,
    "paez-walker": paez_walker.target,
    "linear": continuous.target,
}
_JOINT_TARGETS = {"continuous": continuous_joint.target, "paez-walker": paez_walker_joint.target}


class Inputs(NamedTuple):
    """What may change without a new compilation."""

    data: Observations | Columns
    prior: Prior
    anchor: Anchor | None = None


@dataclasses.dataclass(frozen=True)
class Recipe:
    """What fixes the compiled program. With a ladder, HMC is tempered."""

    model: str
    sampler: str
    truncation: int
    chains: int
    ladder: Ladder | None = None

    def init(self, key: PRNGKeyArray, inputs: Inputs) -> Any:
        algorithm = self._algorithm(inputs, 0)
        if self.sampler in SWEEPS:
            return jax.vmap(algorithm.init, (None, 0))(None, jax.random.split(key, self.chains))
        return algorithm.init(None, key)

    def step(self, key: PRNGKeyArray, state: Any, inputs: Inputs, clock: Clock) -> Any:
        algorithm = self._algorithm(inputs, clock.warmup)
        if self.sampler in SWEEPS:
            return jax.vmap(algorithm.step)(jax.random.split(key, self.chains), state)[0]
        return algorithm.step(key, state._replace(iteration=clock.step))[0]

    def record(self, state: Any, inputs: Inputs) -> dict[str, Array]:
        if self.sampler in SWEEPS and isinstance(inputs.data, Columns):
            return jax.vmap(paez_walker_joint.report, (0, None))(state.position, inputs.prior)
        if self.sampler in SWEEPS:
            parts = jax.vmap(paez_walker.mixture)(state.position)
            return describe(parts, state.position.log_concentration)
        return jax.vmap(self._target(inputs).describe)(state.position)

    def _target(self, inputs: Inputs) -> Target:
        data, prior, anchor = inputs
        if not isinstance(data, Columns):
            return _TARGETS[self.model](data, prior, self.truncation)
        if anchor is not None:
            return anchored.target(data, prior, self.truncation, anchor)
        return _JOINT_TARGETS[self.model](data, prior, self.truncation)

    def _algorithm(self, inputs: Inputs, warmup: Any) -> blackjax.SamplingAlgorithm:
        data, prior, _ = inputs
        if self.sampler in SWEEPS:
            return SWEEPS[self.sampler](data, prior, self.truncation, warmup=warmup)
        if self.ladder is not None:
            return tempering(self._target(inputs), self.chains, warmup, self.ladder)
        return hmc(self._target(inputs), self.chains, warmup)
