"""Why a fit is likely to take far longer than usual."""

from collections.abc import Iterator

import numpy as np

from jaxunimodal.catalog.model import Model
from jaxunimodal.data import peaks
from jaxunimodal.data.frames import listing
from jaxunimodal.data.table import Table
from jaxunimodal.data.weights import look_like_sampling
from jaxunimodal.fitting.sizes import Size
from jaxunimodal.models.observations import EXACT
from jaxunimodal.runner.plan import Chains, first_check
from jaxunimodal.samplers.chains import Settings

# The evaluations of the kernel in a gradient of 16 chains on 100 values, and the gradients a step.
_USUAL_ROWS = 128
_USUAL_WORK, _USUAL_COST = 16 * _USUAL_ROWS * 16, 12
# So many times the usual is a cause, and so many is worth saying before any step is timed.
_MANY, _FAR_TOO_MANY = 4, 500


def _work(size: Size, settings: Settings) -> float:
    points = size.length * sum(1 if form == EXACT else 2 for form in size.forms)
    if cells := size.extras.cells:
        points = cells + size.length // 4
    if knots := size.extras.knots:
        # The gradients see only the knots, and the rows come once a step.
        points = size.columns * (knots + size.length // _USUAL_COST)
    return settings.chains * settings.sampler.rungs * points * size.truncation / _USUAL_WORK


def is_huge(size: Size, settings: Settings) -> bool:
    return _work(size, settings) > _FAR_TOO_MANY


def cause(model: Model, table: Table, size: Size, settings: Settings, own: Chains | None) -> str:
    """Name the likeliest cause, given a data set's chains so far if it has begun."""
    return next(_causes(model, table, size, settings, own))


def _causes(
    model: Model, table: Table, size: Size, settings: Settings, own: Chains | None
) -> Iterator[str]:
    if look_like_sampling(table):
        yield "its weights look like sampling weights, which belong in sampling_weights."
    if model.mixes_slowly:
        yield f"the {model.name} model mixes slowly. The default model is far quicker."
    is_curved = own is not None and max(group.cost for group in own.groups) > _MANY * _USUAL_COST
    is_late = own is not None and own.kept >= first_check(settings.chains)
    if (is_curved or is_late) and (names := [table.names[i] for i, _ in peaks.dips(table)]):
        yield f"{listing(names)} has more than one peak."
    if _work(size, settings) > _MANY * size.columns:
        could_pool = size.columns == 1 or size.extras.knots
        can_pool = could_pool and not table.bins and size.length > _MANY * _USUAL_ROWS
        pooled = " Pool them with bins." * can_pool
        yield (
            f"each step takes {settings.chains:,} chains over {size.length * size.columns:,} cells "
            f"and {size.truncation} components.{pooled}"
        )
    if size.columns > 1:
        latent = set(size.forms) != {EXACT} and not size.extras.knots
        yield f"it has {size.columns} columns{', with rounded or empty cells' * latent}."
    if is_curved:
        bound = "" if np.isfinite(table.bounds).any() else " Give any hard limit as a bound."
        yield f"a spike or a steep edge in the data keeps the sampler's steps short.{bound}"
    if is_late:
        yield f"the chains have not converged in {own.kept if own else 0:,} draws."
    yield f"it asks for {settings.warmup:,} steps of warm-up and up to {settings.draws:,} draws."
