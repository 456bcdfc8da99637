"""The options of a fit: checked, and with their defaults filled in."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxunimodal.api import checks, memory
from jaxunimodal.api.recipe import SAMPLERS, SWEEPS, Recipe
from jaxunimodal.data.frames import position
from jaxunimodal.data.prepare import Resolution
from jaxunimodal.data.table import Table
from jaxunimodal.errors import InputError
from jaxunimodal.models.columns import Columns
from jaxunimodal.models.observations import Observations
from jaxunimodal.models.prior import Prior
from jaxunimodal.runner.convergence import FIRST_CHECK
from jaxunimodal.runner.program import CHUNK
from jaxunimodal.samplers.tempering import choose_ladder

DEFAULT_TRUNCATION = 16
# A gradient holds about eight arrays with an entry for each chain, component and cell.
_BYTES_PER_TERM = 32
# The runner counts steps in 32 bits.
_MOST_STEPS = 2**31 - 1


@dataclasses.dataclass(frozen=True)
class Options:
    """The arguments of `fit`, other than the data and the seed. None asks for a default."""

    model: str
    prior: Prior | None
    sampler: str
    truncation: int | None
    chains: int | None
    warmup: int | None
    thin: int
    draws: int | None
    min_ess: float
    standardize: bool
    progress: Any

    def __post_init__(self) -> None:
        checks.one_of("model", self.model, SAMPLERS)
        checks.one_of(f"The {self.model} model's sampler", self.sampler, SAMPLERS[self.model])
        checks.one_of("standardize", self.standardize, (True, False))
        checks.one_of("progress", self.progress, ("auto", True, False))
        if not isinstance(self.prior, Prior | None):
            raise InputError(f"prior must be a jaxunimodal.Prior or None, but is {self.prior!r}.")
        for name, least in {"truncation": 2, "chains": 1, "warmup": 0, "draws": 1}.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, checks.whole(name, getattr(self, name), least))
        object.__setattr__(self, "thin", checks.whole("thin", self.thin, 1))
        if self.model == "continuous" and (self.truncation or 0) % 2:
            raise InputError(
                "The continuous model gives each side half of its components, so truncation must "
                f"be even, but is {self.truncation}."
            )
        if not (checks.is_number(self.min_ess) and self.min_ess >= 0):
            raise InputError(f"min_ess must be a number of at least 0, but is {self.min_ess!r}.")


def resolutions(resolution: Any, names: Sequence[str]) -> list[Resolution]:
    """Return each column's resolution."""
    if not isinstance(resolution, Mapping):
        return [_resolution(resolution)] * len(names)
    chosen = {position(name, names): _resolution(v) for name, v in resolution.items()}
    return [chosen.get(i, "auto") for i in range(len(names))]


def _resolution(step: Any) -> Resolution:
    if checks.is_number(step) and step > 0:
        return float(step)
    if step is None or (isinstance(step, str) and step == "auto"):
        return None if step is None else "auto"
    raise InputError(f"resolution must be 'auto', None or a positive step, but is {step!r}.")


def check_supported(options: Options, table: Table) -> None:
    """Refuse data that the model or the sampler cannot take, and say which can."""
    several, sweeps = len(table.names) > 1, options.sampler in SWEEPS
    if options.sampler == "gibbs" and several:
        raise InputError(
            "The gibbs sampler takes one column, as x cannot be integrated out of several. Use "
            "sampler='auto' or 'bridge'."
        )
    used = {"bounds": np.isfinite(table.bounds).any(), "censored values": table.censored.any()}
    for feature in (name for name, is_used in used.items() if is_used):
        if several and options.model == "paez-walker":
            raise InputError(
                f"With several columns the paez-walker model cannot take {feature}. The "
                "continuous model can."
            )
        if sweeps:
            raise InputError(
                f"The {options.sampler} sampler cannot take {feature}. sampler='auto' can, with "
                "either model."
            )
    if several or sweeps:
        if np.any(table.weights % 1):
            raise InputError(
                "weights must be whole numbers here, as each row is repeated. One column with "
                "sampler='auto' can take fractions."
            )
        remedy = "One column with sampler='auto' takes weights without repeating rows."
        memory.check_fits(100 * table.weights.sum() * len(table.names), "These rows", remedy)


@dataclasses.dataclass(frozen=True)
class Plan:
    """What to run. `draws` is the most to keep per chain, and `stops_early` allows fewer."""

    recipe: Recipe
    warmup: int
    thin: int
    draws: int
    stops_early: bool
    min_ess: float


def make_plan(options: Options, data: Observations | Columns) -> Plan:
    """Fill in the defaults.

    R-hat falls to 1.01 at about 100 effective draws a chain, so on a CPU a run's cost grows with
    its number of chains. An accelerator runs many for the price of a few.
    """
    ladder = None
    if options.sampler in SWEEPS:
        chains, warmup, budget = 8, 2000, 20_000
    elif options.model == "paez-walker":
        chains, warmup, budget = 4, 400, 20_000
        ladder = choose_ladder(float(data.count.sum()), data.lower.size // len(data.count))
    else:
        chains, warmup, budget = 16 if data.lower.size <= 128 else 8, 300, 4000
    if jax.default_backend() != "cpu":
        chains *= 16
    chains = options.chains or chains
    if options.draws is None:
        # A high min_ess raises the budget with it.
        budget = max(budget, int(budget * options.min_ess / 100 / max(chains, 4) / 4))
    truncation, columns = (
        options.truncation or DEFAULT_TRUNCATION,
        data.lower.size // len(data.count),
    )
    states = chains * (ladder.rungs if ladder else 1)
    memory.check_fits(
        states
        * truncation
        * data.lower.size
        * (_BYTES_PER_TERM if data.exact else 2 * _BYTES_PER_TERM)
        + columns * (2 * truncation) ** 2 * _BYTES_PER_TERM,
        f"{chains:,} chains with {truncation:,} components on {len(data.count):,} rows",
        "Lower chains or truncation, or round the values with resolution so that rows merge.",
        memory.device_bytes(),
    )
    per_draw = chains * columns * (2 * truncation + 3 + columns) * memory.BYTES_PER_DRAWN_NUMBER
    fewest = max(options.draws or FIRST_CHECK, CHUNK)
    memory.check_fits(
        fewest * per_draw,
        f"{chains:,} chains of {options.draws or fewest:,} draws",
        "Lower chains or draws. To run longer and keep less, raise thin.",
    )
    budget = max(int(min(budget, memory.host_bytes() / 2 / per_draw)), FIRST_CHECK)
    plan = Plan(
        recipe=Recipe(options.model, options.sampler, truncation, chains, ladder),
        warmup=warmup if options.warmup is None else options.warmup,
        thin=options.thin,
        draws=options.draws or budget,
        stops_early=options.draws is None,
        min_ess=float(options.min_ess),
    )
    if plan.warmup + plan.draws * plan.thin > _MOST_STEPS:
        raise InputError(
            f"warmup + draws * thin may be at most {_MOST_STEPS:,}. Lower one of them or min_ess."
        )
    return plan
