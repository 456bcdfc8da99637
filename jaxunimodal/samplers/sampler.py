"""A model joined to a way of sampling it, for one group of chains that tune themselves together."""

import dataclasses
import math
from typing import Any, NamedTuple

import blackjax
import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray, Scalar

from jaxunimodal import checks
from jaxunimodal.errors import InputError
from jaxunimodal.models import (
    anchored,
    anchors,
    continuous,
    continuous_joint,
    paez_walker,
    paez_walker_joint,
)
from jaxunimodal.models.columns import Columns
from jaxunimodal.models.observations import Observations, spread
from jaxunimodal.models.prior import Prior
from jaxunimodal.models.target import Target, describe
from jaxunimodal.samplers import bridge_joint, hmc
from jaxunimodal.samplers.bridge import bridge
from jaxunimodal.samplers.chains import Clock, Draws
from jaxunimodal.samplers.diagnostics import MANY_CHAINS
from jaxunimodal.samplers.gibbs import gibbs
from jaxunimodal.samplers.tempering import Ladder, choose_ladder, tempering

SWEEPS = {"gibbs": gibbs, "bridge": bridge}
SAMPLERS = {"continuous": ("auto",), "paez-walker": ("auto", *SWEEPS), "linear": ("auto",)}
# Each model's target for one column and for several. In one, the linear model is the continuous.
_TARGETS: dict[str, Any] = {
    "continuous": (continuous.target, continuous_joint.target),
    "paez-walker": (paez_walker.target, paez_walker_joint.target),
    "linear": (continuous.target, anchored.target),
}
# The most chains in a group, among few chains and among many.
_GROUP, _GROUP_OF_MANY = 8, 16
# Past this many rows the posterior is so narrow that learning its shape takes a long warm-up.
HUGE = 2_000_000


def check_model(model: Any, prior: Any, truncation: Any) -> tuple[Prior, int]:
    """Return the prior and the truncation, if all three can be used."""
    checks.one_of("model", model, SAMPLERS)
    if not isinstance(prior, Prior | None):
        raise InputError(f"prior must be a jaxunimodal.Prior or None, but is {prior!r}.")
    truncation = checks.whole("truncation", truncation, 2)
    if model != "paez-walker" and truncation % 2:
        raise InputError(
            f"The {model} model gives each side half of its components, so truncation must be "
            f"even, but is {truncation}."
        )
    return prior or Prior(), truncation


def has_column_axis(model: str, name: str) -> bool:
    """Say whether each column has a parameter of this name, unless it is a sum of sources."""
    return name in ("mode", "c", "mu") or (name != "correlation" and model != "paez-walker")


def with_column_axis(draws: Draws, model: str) -> Draws:
    """Shape one column's draws as those of a table."""
    draws = {k: x[..., None] if has_column_axis(model, k) else x for k, x in draws.items()}
    ones = draws["mode"].__array_namespace__().ones_like(draws["mode"])
    return draws | {"correlation": ones[..., None]}


def count_groups(chains: int) -> int:
    return math.ceil(chains / (_GROUP if chains < MANY_CHAINS else _GROUP_OF_MANY))


def is_small(rows: float, columns: int) -> bool:
    return columns == 1 and rows <= 1000


def default_warmup(model: str, method: str, rows: float, columns: int) -> int:
    if model == "paez-walker":
        return 2000 if method in SWEEPS else 400
    return 200 if is_small(rows, columns) else 2000 if rows > HUGE else 300


def default_truncation(model: str, rows: float, columns: int) -> int:
    """Give more components where many rows would show the steps between few."""
    if model == "paez-walker" or rows <= 1000 * columns:
        return 16
    return 64 if rows > 50_000 and columns == 1 else 32


class Inputs(NamedTuple):
    """What may change without a new compilation."""

    data: Observations | Columns
    prior: Prior


class State(NamedTuple):
    """`frame` is what HMC's coordinates took from the data. It never changes the posterior."""

    chains: Any
    frame: Any


@dataclasses.dataclass(frozen=True)
class Sampler:
    """What fixes the compiled program.

    With a ladder, HMC is tempered. With `one_start` the chains begin at one point, as the groups of
    nested R-hat must.
    """

    model: str
    method: str
    truncation: int
    chains: int
    ladder: Ladder | None = None
    one_start: bool = False

    @classmethod
    def choose(
        cls,
        model: str,
        method: str,
        truncation: int,
        chains: int,
        groups: int,
        size: tuple[float, int],
    ) -> "Sampler":
        """Return the sampler for each of so many groups, on data of this (rows, columns) size."""
        tempered = model == "paez-walker" and method not in SWEEPS
        ladder = choose_ladder(*size) if tempered else None
        per_group = math.ceil(chains / groups)
        return cls(model, method, truncation, per_group, ladder, chains >= MANY_CHAINS)

    def init(self, key: PRNGKeyArray, inputs: Inputs) -> State:
        frame = self.frame(inputs.data)
        algorithm = self._algorithm(inputs, frame, 0)
        if self.method not in SWEEPS:
            return State(algorithm.init(None, key), frame)
        keys = jax.random.split(key, self.chains)
        keys = keys[jnp.zeros(self.chains, int)] if self.one_start else keys
        return State(jax.vmap(algorithm.init, (None, 0))(None, keys), frame)

    def step(
        self, key: PRNGKeyArray, state: State, inputs: Inputs, clock: Clock
    ) -> tuple[State, Draws]:
        algorithm = self._algorithm(inputs, state.frame, clock.warmup)
        if self.method not in SWEEPS:
            chains, info = algorithm.step(key, state.chains._replace(iteration=clock.step))
            return State(chains, state.frame), hmc.stats(info.coldest if self.ladder else info)
        chains, info = jax.vmap(algorithm.step)(jax.random.split(key, self.chains), state.chains)
        rate = info.acceptance_rate.mode
        stats = {"diverging": jnp.zeros(rate.shape, bool), "acceptance_rate": rate}
        return State(chains, state.frame), stats

    def describe(self, state: State, inputs: Inputs) -> Draws:
        (data, prior), position = inputs, state.chains.position
        if self.method not in SWEEPS:
            return jax.vmap(self.target(inputs, state.frame).describe)(position)
        # A sweep has no use for its log density, so only the draws that are kept pay for it.
        if isinstance(data, Columns):
            lp = jax.vmap(bridge_joint.logdensity, (0, None, None))(state.chains, data, prior)
            return jax.vmap(paez_walker_joint.report, (0, None))(position, prior) | {"lp": lp}
        lp = jax.vmap(paez_walker.logdensity, (0, None, None))(position, data, prior)
        parts = jax.vmap(paez_walker.mixture)(position)
        return describe(parts, position.log_concentration) | {"lp": lp}

    def cost(self, state: State, inputs: Inputs) -> Scalar:
        if self.method in SWEEPS:
            return jnp.ones(())
        wanted = state.chains.tuning.leapfrogs
        if self.ladder is None:
            return hmc.mean_steps(wanted, hmc.MOST_STEPS)
        return hmc.mean_steps(wanted[0], self.ladder.most_steps)

    def frame(self, data: Observations | Columns) -> Any:
        of_column = spread if self.model == "paez-walker" else continuous.choose_frame
        if not isinstance(data, Columns):
            return of_column(data)
        if self.model == "linear":
            return anchors.of_columns(data)
        return jax.vmap(of_column)(dataclasses.replace(data.margins(), bounds=data.bounds))

    def target(self, inputs: Inputs, frame: Any) -> Target:
        one, several = _TARGETS[self.model]
        build = several if isinstance(inputs.data, Columns) else one
        return build(*inputs, self.truncation, frame)

    def _algorithm(self, inputs: Inputs, frame: Any, warmup: Any) -> blackjax.SamplingAlgorithm:
        if self.method in SWEEPS:
            return SWEEPS[self.method](*inputs, self.truncation, warmup=warmup)
        target = self.target(inputs, frame)
        if self.ladder is not None:
            return tempering(target, self.chains, warmup, self.ladder, one_start=self.one_start)
        return hmc.hmc(target, self.chains, warmup, one_start=self.one_start)
