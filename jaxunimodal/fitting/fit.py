"""`fit`: from data to a posterior."""

import os
import warnings
from collections.abc import Mapping
from typing import Any, Literal

from jaxtyping import PRNGKeyArray

from jaxunimodal.data.measure import AtomChoice
from jaxunimodal.data.steps import Resolution
from jaxunimodal.data.table import Rows
from jaxunimodal.fitting.dataset import observe
from jaxunimodal.fitting.options import Options
from jaxunimodal.fitting.sampling import sample_sets
from jaxunimodal.models.prior import Prior
from jaxunimodal.results.posterior import Posterior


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
    bins: int | Literal["auto"] | None = "auto",
    bounds: Any = None,
    weights: Any = None,
    censored: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | Literal["auto"] = "auto",
    upper: Any = None,
    truncated: Any = None,
    sampling_weights: Any = None,
    atoms: AtomChoice | Mapping[str | int, AtomChoice] = "auto",
    wild: Literal["auto"] | None = "auto",
    errors: Any = None,
    mode: float | None = None,
) -> Posterior:
    """Fit a density with one peak.

    Args:
        data: A list, array, Series or DataFrame, of shape (n,) or (n, d). Empty rows are dropped
            and counted. The default model uses rows with some empty cells; the others drop them.
            A value may be a pandas interval, a duration, or text such as "<0.5" or "10-20".
        model: "continuous"; "linear", whose joint density over several columns has one peak; or
            "paez-walker" for the paper's model, which jumps at its mode.
        prior: None means `Prior()`.
        sampler: "auto". The paper's model also has its own "gibbs" and "bridge", which are slower.
            "paper-gibbs" and "paper-bridge" make no moves between basins, and seldom converge.
        truncation: The number of mixture components. The default is 16. The continuous model
            takes 32 or 64 for many rows or a very sharp peak.
        chains: The number of chains. The default depends on the sampler and the device. From
            128, convergence is judged by nested R-hat, which suits many short chains.
        warmup: The number of steps in which the sampler tunes itself. They are discarded.
        thin: Keep one draw in this many.
        draws: The draws to keep per chain. None runs until converged, within a budget.
        min_ess: The bulk ESS that the mode needs to count as converged, beside R-hat <= 1.01.
        seed: A whole number or a JAX key. The same seed gives the same draws.
        standardize: Whether the prior applies to the standardised data, or to the data as given.
        resolution: The step that values were rounded to, or a list if each was rounded to one of
            several. "auto" detects them, and None takes the values as exact. A dict sets it by
            column, with "auto" for the others.
        bins: For the continuous model, "auto" pools one column of over 1,000 distinct values, or a
            table of over 4,000 rows, into a few hundred intervals a column. A number asks for that
            many, and None never pools. With `errors`, a number sets the cells of the truth's grid.
        bounds: (low, high), where either may be None, or a dict of such pairs by column. There is
            no mass outside them, and the mode may sit on one.
        weights: How many times each row occurs.
        censored: For each value, -1 if the truth is at most that, 0 if it was observed, and 1 if
            it is at least that. With several columns, it may be a dict by column.
        checkpoint: A folder in which the run saves itself. The same call resumes from it, and
            gives the draws that an unbroken run would.
        progress: Whether to show a progress bar. "auto" does in a terminal or a notebook.
        upper: With this, each value lies between `data` and `upper`. NaN or an infinity is an open
            end. With several columns, it may be a dict by column.
        truncated: (low, high), outside which a value would not have been seen. Each is a number,
            None, or one for each row. The density is that of all values, seen or not.
        sampling_weights: A survey's weights. Only their ratios matter, and the posterior is as sure
            as their effective sample size.
        atoms: Values that hold a point mass. "auto" finds clear ones, and None allows none. A dict
            sets them by column.
        wild: "auto" keeps values that lie far beyond the rest from shaping the density, and names
            their rows in the notes. None treats them as any other.
        errors: For one column of the default model, a standard error for each value, or one for
            all. A value is then the truth plus normal noise, and the density, the bounds and the
            atoms are the truth's. An error of 0 is an exact value. See `Posterior.true_values`.
        mode: For one column of the default model, a known mode. Convergence is then judged on the
            density's quartiles.

    Raises:
        InputError: The data or an option cannot be used. This comes before any compilation.

    Warns:
        ConvergenceWarning: The draws are returned, but have not converged.
        TruncationWarning: The last component holds real weight.
        MultimodalityWarning: A column clearly has more than one peak.
        UserWarning: `weights` look like sampling weights.
    """
    options = Options.among(locals())
    rows = Rows(data, weights, censored, upper, truncated, sampling_weights, errors)
    dataset = observe(rows, options)
    (found,) = sample_sets([dataset], options, seed, alone=True)
    posterior = Posterior(found)
    for warning in posterior.warnings:
        warnings.warn(warning, stacklevel=2)
    return posterior
