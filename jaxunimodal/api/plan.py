"""What a fit will run: its options with the defaults filled in, within the memory there is."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxunimodal.api import memory
from jaxunimodal.api.batching import Size
from jaxunimodal.api.options import Options
from jaxunimodal.errors import InputError
from jaxunimodal.models.columns import EXACT
from jaxunimodal.models.pooling import AUTO_ABOVE
from jaxunimodal.runner import layout
from jaxunimodal.runner.compiling import CHUNK
from jaxunimodal.runner.convergence import Pace, first_check
from jaxunimodal.samplers.chains import STATS
from jaxunimodal.samplers.diagnostics import MANY_CHAINS
from jaxunimodal.samplers.sampler import (
    HUGE,
    Sampler,
    count_groups,
    default_warmup,
    is_small,
)

# A kept number is held in single and in double precision, and copied once on the way.
_BYTES_PER_KEPT_NUMBER = 24
# The runner counts steps in 32 bits.
_MOST_STEPS = 2**31 - 1


class Plan(NamedTuple):
    sampler: Sampler
    pace: Pace
    layout: layout.Layout
    double: bool
    brief: bool


def numbers_per_draw(size: Size) -> int:
    return len(size.forms) * (2 * size.truncation + 3 + 2 * len(size.forms)) + len(STATS)


def bytes_per_draw(size: Size) -> int:
    return numbers_per_draw(size) * _BYTES_PER_KEPT_NUMBER


def is_double(size: Size) -> bool:
    """Say whether to sample in double precision: where the user or the data asks, and it exists."""
    is_pooled = len(size.forms) == 1 and size.length <= AUTO_ABOVE
    wanted = size.large and (size.rows > HUGE or not is_pooled)
    has_double = layout.visible_devices()[0].platform != "tpu"
    return bool(jnp.result_type(float) == jnp.float64 or (wanted and has_double))


def lane_bytes(sampler: Sampler, size: Size, *, double: bool) -> int:
    """Return a bound on the device memory that one lane needs."""
    columns, states = (
        len(size.forms),
        sampler.chains * (sampler.ladder.rungs if sampler.ladder else 1),
    )
    points = size.length * sum(1 if form == EXACT else 2 for form in size.forms)
    # Tempering in several columns also holds each component's latent x and its scores.
    points *= 4 if sampler.ladder and columns > 1 else 1
    numbers = (
        states * (12 * sampler.truncation + 64) * points
        + 16 * states // sampler.chains * columns * (2 * sampler.truncation + 8) ** 2
        + 2 * CHUNK * sampler.chains * numbers_per_draw(size)
    )
    return numbers * (8 if double else 4)


def _usual_chains(options: Options, size: Size, *, alone: bool) -> int:
    """Return the default number of chains.

    R-hat falls to 1.01 at about 100 effective draws a chain, so on a CPU a run's cost grows with
    its number of chains. An accelerator runs many for the price of a few, and fewer the more rows
    each has. A fit that is not `alone` needs no more chains to fill the machine.
    """
    if not alone:
        return 4
    if not layout.on_cpu():
        # The estimate is for a gradient over 128 rows of 16 components. A quarter is nearly free.
        work = size.length * len(size.forms) * size.truncation / (128 * 16)
        free = layout.FULL_CHAINS / 4 / max(work, 1) / (8 if options.model == "paez-walker" else 1)
        return max(16, 2 ** int(math.log2(free)))
    return 16 if options.model != "paez-walker" and is_small(size.rows, len(size.forms)) else 8


def _pace(options: Options, size: Size, named: Mapping[str, Any], *, alone: bool) -> Pace:
    """Fill in the number of chains and the length of their run."""
    chains = options.chains or _usual_chains(options, size, alone=alone)
    # Two lanes of four chains keep two cores busy.
    groups = max(count_groups(chains), 2 if alone and chains >= 8 else 1)
    if "chains" in named and options.chains in (None, named["chains"][0]):
        chains, groups = named["chains"]
    warmup = default_warmup(options.model, options.sampler, size.rows, len(size.forms))
    warmup, most = named.get("warmup", warmup), 20_000 if options.model == "paez-walker" else 4000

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
    options: Options,
    size: Size,
    sets: int,
    named: Mapping[str, Any],
    *,
    alone: bool,
    budget: float | None,
) -> Plan:
    """Plan `sets` data sets of one size, within `budget` bytes of each device's memory.

    The "chains", "warmup" and "precision" that a checkpoint has `named` replace the defaults.
    """
    pace, double = _pace(options, size, named, alone=alone), named.get("precision", is_double(size))
    shape = size.rows, len(size.forms)
    sampler = Sampler.choose(
        options.model, options.sampler, size.truncation, pace.chains, pace.groups, shape
    )
    needed, available = (
        lane_bytes(sampler, size, double=double),
        budget or memory.device_bytes() / 2,
    )
    memory.check_fits(
        needed,
        f"{sampler.chains:,} chains of {sampler.truncation:,} components on this data",
        "Lower chains or truncation, or pool the values with bins.",
        available,
    )
    chosen = layout.choose_layout(sets, pace.groups, pace.per_group, int(available / needed))
    is_quick = is_small(*shape) and options.model != "paez-walker"
    return Plan(sampler, pace, chosen, double, brief=is_quick and sets * pace.groups <= 8)
