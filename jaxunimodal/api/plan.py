"""What a fit will run: its options with the defaults filled in, within the memory there is."""

import math
from typing import NamedTuple

from jaxunimodal.api import memory
from jaxunimodal.api.batching import Size
from jaxunimodal.api.options import Options
from jaxunimodal.api.recipe import SWEEPS, Recipe
from jaxunimodal.errors import InputError
from jaxunimodal.models.columns import EXACT
from jaxunimodal.runner import layout
from jaxunimodal.runner.convergence import MANY_CHAINS, Pace, first_check
from jaxunimodal.runner.program import CHUNK
from jaxunimodal.samplers.tempering import choose_ladder

# The most chains in a lane, among few chains and among many. They tune themselves together.
_LANE, _LANE_OF_MANY = 8, 16
# A kept number is held in single and in double precision, and copied once on the way.
_BYTES_PER_KEPT_NUMBER = 24
# Past this many rows the posterior is so narrow that learning its shape takes a long warm-up.
_HUGE = 2_000_000
# The runner counts steps in 32 bits.
_MOST_STEPS = 2**31 - 1


class Plan(NamedTuple):
    recipe: Recipe
    pace: Pace
    layout: layout.Layout
    brief: bool


def numbers_per_draw(size: Size) -> int:
    return len(size.forms) * (2 * size.truncation + 3 + 2 * len(size.forms))


def bytes_per_draw(size: Size) -> int:
    return numbers_per_draw(size) * _BYTES_PER_KEPT_NUMBER


def lane_bytes(recipe: Recipe, size: Size) -> int:
    """Return a bound on the device memory that one lane needs."""
    columns, states = len(size.forms), recipe.chains * (recipe.ladder.rungs if recipe.ladder else 1)
    points = size.length * sum(1 if form == EXACT else 2 for form in size.forms)
    # Tempering in several columns also holds each component's latent x and its scores.
    points *= 4 if recipe.ladder and columns > 1 else 1
    numbers = (
        states * (12 * recipe.truncation + 64) * points
        + 16 * states // recipe.chains * columns * (2 * recipe.truncation + 8) ** 2
        + 2 * CHUNK * recipe.chains * numbers_per_draw(size)
    )
    return numbers * (8 if size.double else 4)


def _is_small(size: Size) -> bool:
    return len(size.forms) == 1 and size.rows <= 1000


def _pace(options: Options, size: Size, *, alone: bool) -> Pace:
    """Fill in the number of chains and the length of their run.

    R-hat falls to 1.01 at about 100 effective draws a chain, so on a CPU a run's cost grows with
    its number of chains. An accelerator runs many for the price of a few. A fit that is not
    `alone` needs no more chains to fill the machine.
    """
    if options.sampler in SWEEPS:
        chains, warmup, most = 8, 2000, 20_000
    elif options.model == "paez-walker":
        chains, warmup, most = 8, 400, 20_000
    else:
        chains, warmup, most = (16, 200, 4000) if _is_small(size) else (8, 300, 4000)
        warmup = 2000 if size.rows > _HUGE else warmup
    if not alone:
        chains = min(chains, 4)
    chains = options.chains or chains * (16 if alone and not layout.on_cpu() else 1)
    groups = math.ceil(chains / (_LANE if chains < MANY_CHAINS else _LANE_OF_MANY))
    # Two lanes of four chains keep two cores busy.
    groups = max(groups, 2) if alone and chains >= 8 else groups

    per_draw = chains * bytes_per_draw(size)
    fewest = options.draws or first_check(chains)
    memory.check_fits(
        fewest * per_draw,
        f"{chains:,} chains of {fewest:,} draws",
        "Lower chains or draws. To run longer and keep less, raise thin.",
    )
    # Many chains share the budget. A high min_ess raises it, as far as memory allows.
    wanted = (
        most
        * min(1, MANY_CHAINS / chains)
        * max(1, options.min_ess / 400 / min(max(chains, 4), MANY_CHAINS))
    )
    most = options.draws or max(int(min(wanted, memory.host_bytes() / 2 / per_draw)), fewest)
    warmup = warmup if options.warmup is None else options.warmup
    if warmup + most * options.thin > _MOST_STEPS:
        raise InputError(
            f"warmup + draws * thin may be at most {_MOST_STEPS:,}. Lower one of them or min_ess."
        )
    return Pace(chains, groups, warmup, options.thin, most, options.draws is None)


def make_plan(
    options: Options, size: Size, sets: int, *, alone: bool, budget: float | None
) -> Plan:
    """Plan `sets` data sets of one size, within `budget` bytes of each device's memory."""
    pace = _pace(options, size, alone=alone)
    tempered = options.model == "paez-walker" and options.sampler == "auto"
    ladder = choose_ladder(size.rows, len(size.forms)) if tempered else None
    recipe = Recipe(options.model, options.sampler, size.truncation, pace.per_group, ladder)
    needed, available = lane_bytes(recipe, size), budget or memory.device_bytes() / 2
    memory.check_fits(
        needed,
        f"{recipe.chains:,} chains of {recipe.truncation:,} components on this data",
        "Lower chains or truncation, or pool the values with bins.",
        available,
    )
    at_once = int(min(available / needed, sets * pace.groups))
    brief = _is_small(size) and sets * pace.groups <= 8 and options.model != "paez-walker"
    return Plan(recipe, pace, layout.choose_layout(sets * pace.groups, at_once), brief)
