"""What a user must be told about a fit."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.api.recipe import SWEEPS
from jaxunimodal.api.record import Record
from jaxunimodal.data import peaks
from jaxunimodal.errors import ConvergenceWarning, MultimodalityWarning, TruncationWarning
from jaxunimodal.report.text import rounded
from jaxunimodal.runner.convergence import MOST_RHAT, has_converged, worst

MOST_LAST_WEIGHT = 0.2


def shortfall(modes: NDArray, min_ess: float, superchains: int | None = None) -> str | None:
    """Say how far (chain, draw, ...) draws of modes are from convergence, if they are."""
    if has_converged(modes, min_ess, superchains):
        return None
    rhat, ess = worst(modes, superchains)
    which = "the mode" if modes[0, 0].size == 1 else "the slowest mode"
    return (
        f"The chains have not converged after {modes.shape[1]:,} draws each: {which} has R-hat "
        f"{rhat:.3f} (at most {MOST_RHAT} is needed) and ESS {math.floor(ess)} (at least "
        f"{min_ess:g})."
    )


def convergence_warning(record: Record) -> ConvergenceWarning | None:
    if not all(np.isfinite(values).all() for values in record.draws.values()):
        return ConvergenceWarning(
            "Some draws are not finite. The prior may not suit the data's units: try the default "
            "prior with standardize=True."
        )
    if (found := shortfall(record.draws["mode"], record.min_ess, record.superchains)) is None:
        return None
    advice = "Ask for more draws or a longer warmup"
    if record.superchains:
        advice = "Many short chains must each forget their start, so ask for a longer warmup"
    if record.sampler in SWEEPS:
        advice = "This sampler mixes slowly: use sampler='auto', or raise thin"
    elif record.model == "paez-walker":
        advice += ", or use the default model, which mixes far better"
    return ConvergenceWarning(f"{found} {advice}.")


def truncation_warning(record: Record) -> TruncationWarning | None:
    weights = record.draws["weights"].mean(axis=(0, 1))
    last = weights[-1] + (weights[len(weights) // 2 - 1] if record.model != "paez-walker" else 0)
    if not np.max(last) > MOST_LAST_WEIGHT:
        return None
    return TruncationWarning(
        f"The truncation at {len(weights)} components leaves {np.max(last):.0%} of the weight on "
        f"the last of them, so it may shape the result. Try truncation={2 * len(weights)}."
    )


def peak_warnings(record: Record) -> Iterator[MultimodalityWarning]:
    table = record.table
    for i, (name, units) in enumerate(zip(table.names, record.units, strict=True)):
        evidence, place = peaks.strongest_dip(table.tally(i, with_censored=False), units)
        # Each further column is another chance of a false alarm.
        if evidence > peaks.THRESHOLD + 0.25 * math.log(len(table.names)):
            yield MultimodalityWarning(
                f"Column {name!r} has more than one peak, with a dip near "
                f"{rounded(place, 10 * units.scale)}. A density with one peak cannot show that, "
                "and its mode may mean little. To fit each group a density of its own, use "
                "jaxunimodal.cluster or the cluster command."
            )


def all_warnings(record: Record) -> tuple[UserWarning, ...]:
    found = (*peak_warnings(record), convergence_warning(record), truncation_warning(record))
    return tuple(warning for warning in found if warning is not None)
