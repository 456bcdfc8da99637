"""`fit`: from data to a posterior."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import jax
import numpy as np
from jaxtyping import PRNGKeyArray
from numpy.typing import NDArray

from jaxunimodal.api import checks
from jaxunimodal.api.options import Options, check_supported, resolutions
from jaxunimodal.api.plan import make_plan
from jaxunimodal.api.posterior import Posterior
from jaxunimodal.api.recipe import SWEEPS, Inputs
from jaxunimodal.api.record import Record
from jaxunimodal.data.prepare import Resolution, Units, measure, observe, observe_columns
from jaxunimodal.data.table import to_table
from jaxunimodal.models.prior import Prior
from jaxunimodal.runner import convergence
from jaxunimodal.runner.convergence import Draws
from jaxunimodal.runner.program import Run


def fit(
    data: Any,
    model: str = "continuous",
    prior: Prior | None = None,
    sampler: str = "auto",
    truncation: int | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    thin: int = 1,
    draws: int | None = None,
    min_ess: float = 400,
    seed: int | PRNGKeyArray = 0,
    standardize: bool = True,
    resolution: Resolution | Mapping[str | int, Resolution] = "auto",
    *,
    bounds: Any = None,
    weights: Any = None,
    censored: Any = None,
    progress: bool | Literal["auto"] = "auto",
) -> Posterior:
    """Fit a density with one peak.

    Args:
        data: A list, array, Series or DataFrame, of shape (n,) or (n, d). Empty rows are dropped
            and counted. The default model uses rows with some empty cells; the paper's drops them.
        model: "continuous", or "paez-walker" for the paper's model, which jumps at its mode.
        prior: None means `Prior()`.
        sampler: "auto". The paper's model also has its own "gibbs" and "bridge", which mix slowly.
        truncation: The number of mixture components, 16 by default.
        chains: The number of chains. The default depends on the sampler and the device.
        warmup: The number of steps in which the sampler tunes itself. They are discarded.
        thin: Keep one draw in this many.
        draws: The draws to keep per chain. None runs until converged, within a budget.
        min_ess: The bulk ESS that the mode needs to count as converged, beside R-hat <= 1.01.
        seed: A whole number or a JAX key. The same seed gives the same draws.
        standardize: Whether the prior applies to the standardised data, or to the data as given.
        resolution: The step that values were rounded to. "auto" detects it, and None takes the
            values as exact. A dict sets it by column, with "auto" for the others.
        bounds: (low, high), where either may be None, or a dict of such pairs by column. There is
            no mass outside them, and the mode may sit on one.
        weights: How many times each row occurs.
        censored: For each value, -1 if the truth is at most that, 0 if it was observed, and 1 if
            it is at least that. With several columns, it may be a dict by column.
        progress: Whether to show a progress bar. "auto" does in a terminal or a notebook.

    Raises:
        InputError: The data or an option cannot be used. This comes before any compilation.

    Warns:
        ConvergenceWarning: The draws are returned, but have not converged.
        TruncationWarning: The last component holds real weight.
        MultimodalityWarning: A column clearly has more than one peak.
    """
    options = Options(
        model,
        prior,
        sampler,
        truncation,
        chains,
        warmup,
        thin,
        draws,
        min_ess,
        standardize,
        progress,
    )
    key = checks.as_key(seed)
    table = to_table(data, weights, censored, bounds, complete_rows=model == "paez-walker")
    check_supported(options, table)
    units = tuple(measure(table, *each) for each in enumerate(resolutions(resolution, table.names)))
    observations = (
        observe(table, units[0], merge_ties=sampler not in SWEEPS)
        if len(units) == 1
        else observe_columns(table, units)
    )
    plan = make_plan(options, observations)
    prior = prior or Prior()
    working_prior = prior if standardize else _standardized(prior, units)

    def enough(kept: Draws) -> bool:
        return convergence.has_converged(kept["mode"], plan.min_ess)

    with convergence.progress_bar(progress) as bar, jax.enable_x64(plan.double):
        run = Run(plan.recipe, Inputs(observations, working_prior, np.int32(plan.warmup)), key)
        convergence.warm_up(run, plan.warmup, bar)
        kept = convergence.sample(
            run, plan.draws, plan.thin, enough if plan.stops_early else None, bar
        )

    posterior = Posterior(
        Record(
            draws=_in_data_units(kept, units, table.bounds),
            table=table,
            units=units,
            model=model,
            sampler=sampler,
            prior=prior,
            standardize=bool(standardize),
            warmup=plan.warmup,
            thin=plan.thin,
            min_ess=plan.min_ess,
            seconds=run.seconds,
        )
    )
    for warning in posterior.warnings:
        warnings.warn(warning, stacklevel=2)
    return posterior


def _centers_and_scales(units: Sequence[Units]) -> NDArray[np.float64]:
    return np.array([(own.center, own.scale) for own in units]).T.squeeze()


def _standardized(prior: Prior, units: Sequence[Units]) -> Prior:
    """Restate a prior on the data as given, so that sampling can still use standard units."""
    center, scale = _centers_and_scales(units)
    return prior.by_column(
        mode_mean=(prior.mode_mean - center) / scale,
        mode_sd=prior.mode_sd / scale,
        mu_sd=prior.mu_sd * scale,
        log_mu_center=prior.log_mu_center + np.log(scale),
    )


def _in_data_units(draws: Draws, units: Sequence[Units], bounds: NDArray) -> Draws:
    center, scale = _centers_and_scales(units)
    precision = draws["mode"].dtype
    draws = {name: values.astype(np.float64) for name, values in draws.items()}
    mode = center + scale * draws["mode"]
    for bound, side in zip(bounds.T.squeeze(), (-1, 1), strict=True):
        # A mode on a bound is reported as exactly that, whatever the sampler's precision.
        edge = np.asarray((bound - center) / scale, precision)
        mode = np.where(side * draws["mode"] >= side * edge, bound, mode)
    return draws | {
        "mode": mode,
        "mu": draws["mu"] / scale,
        "weights": draws["weights"] / draws["weights"].sum(axis=2, keepdims=True),
    }
