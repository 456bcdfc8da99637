"""How many chains to run and for how long, where the user does not say."""

import math
from collections.abc import Mapping
from typing import Any

from jaxunimodal.catalog.model import Model
from jaxunimodal.errors import InputError
from jaxunimodal.fitting.options import Options
from jaxunimodal.fitting.sizes import Size
from jaxunimodal.runner import layout, memory
from jaxunimodal.runner.plan import first_check
from jaxunimodal.samplers.chains import Settings, count_groups
from jaxunimodal.samplers.diagnostics import MANY_CHAINS
from jaxunimodal.samplers.sampler import is_small

# The runner counts steps in 32 bits.
_MOST_STEPS = 2**31 - 1
_USUAL_DRAWS, _MORE_DRAWS = 4000, 12_000
# Above this many rows, a chain passes slowly between symmetric shapes and lopsided ones.
_SLOW_TO_LEAN = 200_000
# Above this R-hat the chains are far apart, which three times the draws will not mend.
_HOPELESS_RHAT = 1.1


def is_quick(model: Model, size: Size) -> bool:
    return is_small(size.rows, size.columns) and not model.mixes_slowly


def _is_tempered_table(model: Model, options: Options, size: Size) -> bool:
    """Say whether each chain is a long ladder of states, so that fewer and longer ones pay."""
    return model.has_basins and size.columns > 1 and options.sampler == "auto"


def _budget(model: Model, options: Options, size: Size, *, apart: bool = False) -> int:
    """Return the draws a chain after which a run gives up, or one whose chains are far `apart`."""
    if _is_tempered_table(model, options, size):
        return max(960_000 // size.columns**3, 20_000)
    if model.mixes_slowly:
        return 20_000
    is_slow_to_lean = size.is_short_column and size.rows > _SLOW_TO_LEAN and not apart
    return _MORE_DRAWS if size.is_sharp or is_slow_to_lean else _USUAL_DRAWS


def is_hopeless(model: Model, options: Options, size: Size, spent: float, rhat: float) -> bool:
    """Say whether a run should give up, having `spent` this share of its draws."""
    own = _budget(model, options, size, apart=rhat > _HOPELESS_RHAT)
    return spent >= own / _budget(model, options, size)


def _usual_chains(model: Model, size: Size, fewest: int, *, alone: bool) -> int:
    """Return the default number of chains.

    R-hat falls to 1.01 at about 100 effective draws a chain, so on a CPU a run's cost grows with
    its number of chains. An accelerator runs many for the price of a few, and fewer the more rows
    each has. A fit that is not `alone` needs no more chains to fill the machine.
    """
    if not alone:
        return 4
    if not layout.on_cpu():
        # The estimate is for a gradient over 128 rows of 16 components. A quarter is nearly free.
        work = size.length * size.columns * size.truncation / (128 * 16)
        free = layout.FULL_CHAINS / 4 / max(work, 1) / (8 if model.mixes_slowly else 1)
        return max(16, 2 ** int(math.log2(free)))
    return 16 if is_quick(model, size) else fewest


def choose_settings(
    model: Model, options: Options, size: Size, named: Mapping[str, Any], *, alone: bool
) -> Settings:
    """Fill in the defaults, or the "chains" and "warmup" that a checkpoint has `named`."""
    # Two groups keep two cores busy.
    for_two = 4 if _is_tempered_table(model, options, size) else 8
    chains = options.chains or _usual_chains(model, size, for_two, alone=alone)
    groups = max(count_groups(chains), 2 if alone and chains >= for_two else 1)
    if "chains" in named and options.chains in (None, named["chains"][0]):
        chains, groups = named["chains"]
    shape = size.rows, size.columns
    sampler = model.sampler(options.sampler, size.truncation, chains, groups, shape)
    warmup = options.warmup
    if warmup is None:
        warmup = named.get("warmup", sampler.default_warmup(*shape))

    per_draw = chains * size.bytes_per_draw
    fewest = options.draws or first_check(chains)
    memory.check_fits(
        fewest * per_draw,
        f"{chains:,} chains of {fewest:,} draws",
        "Lower chains or draws. To run longer and keep less, raise thin.",
    )
    # Many chains share the budget. A high min_ess raises it, as far as memory allows.
    wanted = (
        _budget(model, options, size)
        * min(1, MANY_CHAINS / chains)
        * max(1, options.min_ess / 400 / min(max(chains, 4), MANY_CHAINS))
    )
    most = options.draws or max(int(min(wanted, memory.host_bytes() / 2 / per_draw)), fewest)
    if warmup + most * options.thin > _MOST_STEPS:
        raise InputError(
            f"warmup + draws * thin may be at most {_MOST_STEPS:,}. Lower one of them or min_ess."
        )
    return Settings(sampler, chains, warmup, most, options.thin)
