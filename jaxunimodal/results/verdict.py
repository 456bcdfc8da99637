"""What a user must be told about a fit."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.data import peaks
from jaxunimodal.data.frames import listing
from jaxunimodal.errors import ConvergenceWarning, MultimodalityWarning, TruncationWarning
from jaxunimodal.results import basins
from jaxunimodal.results.fit import Fit
from jaxunimodal.results.text import rounded
from jaxunimodal.samplers import diagnostics
from jaxunimodal.samplers.diagnostics import MOST_RHAT, Diagnosis

MOST_LAST_WEIGHT = 0.2
# A run stops when the modes just pass, so other series often fall a little short by chance. They
# are held to a higher R-hat, and to a share of the ESS.
_MOST_OTHER_RHAT, _OTHER_ESS_SHARE = 1.05, 0.25

Rows = Mapping[str, Sequence[float]]


def shortfall(
    modes: NDArray,
    found: Diagnosis,
    min_ess: float,
    groups: NDArray | None = None,
    kind: str = "mode",
) -> str | None:
    """Say how far (chain, draw, ...) draws of modes are from convergence, if they are."""
    if found.passes(min_ess):
        return None
    which = "the mode" if modes[0, 0].size == 1 else f"the slowest {kind}"
    message = (
        f"The chains have not converged after {modes.shape[1]:,} draws each: {which} has R-hat "
        f"{np.max(found.rhat):.3f} (at most {MOST_RHAT} is needed) and ESS "
        f"{math.floor(np.min(found.ess))} (at least {min_ess:g})."
    )
    if modes.shape[1] < diagnostics.FEWEST_DRAWS:
        return f"{message} Neither can be judged on fewer than {diagnostics.FEWEST_DRAWS} draws."
    series = np.moveaxis(modes.reshape(*modes.shape[:2], -1), -1, 0)
    stuck = np.flatnonzero(np.any([diagnostics.stuck(x, groups) for x in series], axis=0))
    if len(stuck):
        return (
            f"{message} {len(stuck):,} of {len(modes):,} are stuck: {listing(stuck.tolist(), 4)}."
        )
    return message


def divergence_warning(stats: Mapping[str, NDArray]) -> ConvergenceWarning | None:
    if "diverging" not in stats or not diagnostics.keeps_diverging(stats["diverging"]):
        return None
    return ConvergenceWarning(
        f"{stats['diverging'].mean():.1%} of the draws followed a divergence, many in a row, "
        "so the chains may miss a sharply curved part of the posterior. Ask for a longer warmup. "
        "If the values have a hard limit, give it as a bound."
    )


def convergence_warning(fit: Fit) -> ConvergenceWarning | None:
    if not all(np.isfinite(values).all() for values in fit.draws.values()):
        return ConvergenceWarning(
            "Some draws are not finite. The prior may not suit the data's units: try the default "
            "prior with standardize=True."
        )
    watched = fit.watched
    kind = "mode" if watched.shape == fit.draws["mode"].shape else "mode or correlation"
    kind = kind if fit.table.mode is None else "quartile"
    found = shortfall(watched, fit.diagnosis, fit.min_ess, fit.superchains, kind)
    if found is None:
        return divergence_warning(fit.stats)
    advice = "Ask for more draws or a longer warmup"
    if fit.superchains is not None:
        advice = "Many short chains must each forget their start, so ask for a longer warmup"
    if fit.sampler != "auto":
        advice = "This sampler mixes slowly: use sampler='auto', or raise thin"
    elif fit.entry.mixes_slowly:
        advice += ", or use the default model, which mixes far better"
    where = basins.describe(fit) if fit.entry.has_basins else ""
    return ConvergenceWarning(" ".join(filter(None, [found, where, f"{advice}."])))


def answers_warning(fit: Fit, rows: Rows, shown: Rows | None = None) -> ConvergenceWarning | None:
    """Judge what the stopping rule did not watch: these rows, and any correlations `shown`."""
    # A fit that fails the stopping rule has warned of all its parameters already.
    if shown and fit.diagnosis.passes(fit.min_ess):
        rows = {**rows, **{k: row for k, row in shown.items() if k.startswith("correlation")}}
    least = _OTHER_ESS_SHARE * fit.min_ess
    slow = [k for k, row in rows.items() if not (row[3] <= _MOST_OTHER_RHAT and row[4] >= least)]
    if not slow:
        return None
    rhat, ess = rows[slow[0]][3:5]
    others = f" Nor have {listing(slow[1:], 4)}." if slow[1:] else ""
    return ConvergenceWarning(
        f"{slow[0]!r} has not converged: it has R-hat {rhat:.3f} (at most {_MOST_OTHER_RHAT} is "
        f"needed) and ESS {math.floor(ess)} (at least {least:g}).{others} Ask for more draws."
    )


def truncation_warning(fit: Fit) -> TruncationWarning | None:
    weights = np.einsum("cd...->...", fit.draws["weights"]) / math.prod(fit.draws["c"].shape[:2])
    last = weights.reshape(fit.entry.sides, -1, *weights.shape[1:])[:, -1].sum(axis=0)
    if not np.max(last) > MOST_LAST_WEIGHT:
        return None
    return TruncationWarning(
        f"The truncation at {len(weights)} components leaves {np.max(last):.0%} of the weight on "
        f"the last of them, so it may shape the result. Try truncation={2 * len(weights)}."
    )


def peak_warnings(fit: Fit) -> Iterator[MultimodalityWarning]:
    for i, place in peaks.dips(fit.table):
        yield MultimodalityWarning(
            f"Column {fit.table.names[i]!r} has more than one peak, with a dip near "
            f"{rounded(place, 10 * fit.table.units[i].scale)}. A density with one peak cannot show "
            "that, and its mode may mean little. To fit each group a density of its own, use "
            "jaxunimodal.cluster or the cluster command."
        )


def all_warnings(fit: Fit) -> tuple[UserWarning, ...]:
    found = (*peak_warnings(fit), convergence_warning(fit), truncation_warning(fit))
    return tuple(warning for warning in found if warning is not None)
