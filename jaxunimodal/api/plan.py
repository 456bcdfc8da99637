"""What a fit will run: its options with the defaults filled in, within the memory there is."""

import dataclasses

import jax
import jax.numpy as jnp

from jaxunimodal.api import memory
from jaxunimodal.api.options import Options
from jaxunimodal.api.recipe import SWEEPS, Recipe
from jaxunimodal.errors import InputError
from jaxunimodal.models.columns import Columns
from jaxunimodal.models.observations import Observations
from jaxunimodal.runner.convergence import FIRST_CHECK
from jaxunimodal.runner.program import CHUNK
from jaxunimodal.samplers.tempering import choose_ladder

DEFAULT_TRUNCATION = 16
# A gradient holds about eight arrays with an entry for each chain, component and point.
_BYTES_PER_TERM = 32
# A kept number is held in single and in double precision, and copied once on the way.
_BYTES_PER_KEPT_NUMBER = 24
# Past this many rows, single precision's error in the log likelihood starts to stall a chain.
_MOST_SINGLE = 100_000
# The runner counts steps in 32 bits.
_MOST_STEPS = 2**31 - 1


@dataclasses.dataclass(frozen=True)
class Plan:
    """`draws` is the most to keep per chain, and `stops_early` allows fewer.

    `double` says whether to sample in double precision.
    """

    recipe: Recipe
    warmup: int
    thin: int
    draws: int
    stops_early: bool
    min_ess: float
    double: bool


def make_plan(options: Options, data: Observations | Columns) -> Plan:
    """Fill in the defaults.

    R-hat falls to 1.01 at about 100 effective draws a chain, so on a CPU a run's cost grows with
    its number of chains. An accelerator runs many for the price of a few.
    """
    ladder, columns = None, data.lower.size // len(data.count)
    if options.sampler in SWEEPS:
        chains, warmup, budget = 8, 2000, 20_000
    elif options.model == "paez-walker":
        chains, warmup, budget = 4, 400, 20_000
        ladder = choose_ladder(float(data.count.sum()), columns)
    else:
        chains, warmup, budget = 16 if data.lower.size <= 128 else 8, 300, 4000
    on_cpu = jax.default_backend() == "cpu"
    chains = options.chains or chains * (1 if on_cpu else 16)
    truncation = options.truncation or DEFAULT_TRUNCATION
    recipe = Recipe(options.model, options.sampler, truncation, chains, ladder)
    _check_working_memory(recipe, data, columns)

    per_draw = chains * columns * (2 * truncation + 3 + columns) * _BYTES_PER_KEPT_NUMBER
    fewest = options.draws or FIRST_CHECK
    memory.check_fits(
        max(fewest, CHUNK) * per_draw,
        f"{chains:,} chains of {fewest:,} draws",
        "Lower chains or draws. To run longer and keep less, raise thin.",
    )
    # A high min_ess raises the budget with it, as far as memory allows.
    wanted = budget * max(1, options.min_ess / 400 / max(chains, 4))
    draws = options.draws or max(int(min(wanted, memory.host_bytes() / 2 / per_draw)), fewest)
    warmup = warmup if options.warmup is None else options.warmup
    if warmup + draws * options.thin > _MOST_STEPS:
        raise InputError(
            f"warmup + draws * thin may be at most {_MOST_STEPS:,}. Lower one of them or min_ess."
        )
    double = jnp.result_type(float) == jnp.float64 or (on_cpu and data.count.sum() > _MOST_SINGLE)
    stops_early, min_ess = options.draws is None, float(options.min_ess)
    return Plan(recipe, warmup, options.thin, draws, stops_early, min_ess, bool(double))


def _check_working_memory(recipe: Recipe, data: Observations | Columns, columns: int) -> None:
    states = recipe.chains * (recipe.ladder.rungs if recipe.ladder else 1)
    points = data.lower.size * (1 if data.exact else 2)
    metric = columns * (2 * recipe.truncation) ** 2
    memory.check_fits(
        (states * recipe.truncation * points + metric) * _BYTES_PER_TERM,
        f"{recipe.chains:,} chains of {recipe.truncation:,} components on this data",
        "Lower chains or truncation, or round the values so that equal ones merge.",
        memory.device_bytes(),
    )
