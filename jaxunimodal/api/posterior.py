"""The result of a fit."""

import os
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import PRNGKeyArray
from numpy.typing import NDArray
from scipy.special import expit

from jaxunimodal.api import checks, verdict
from jaxunimodal.api import record as records
from jaxunimodal.api.nearest import nearest_unimodal
from jaxunimodal.api.predictive import Margin, numpy_generator
from jaxunimodal.api.record import Record
from jaxunimodal.data.atomic import write_files
from jaxunimodal.distributions.unimodal import Unimodal
from jaxunimodal.errors import ConvergenceWarning, InputError
from jaxunimodal.report import text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Posterior:
    """Draws from a posterior, and the predictions that follow. All is in the data's units.

    `fit` and `load` make these. Densities and probabilities average over the draws, or over
    4,096 evenly spaced ones if there are more.
    """

    def __init__(self, record: Record) -> None:
        self._record = record

    @cached_property
    def draws(self) -> dict[str, NDArray[np.float64]]:
        """Arrays of shape (chain, draw, ...): "mode", "c", "concentration", "mu", "weights"."""
        draws = self._record.draws
        if not self._record.table.has_axis:
            return dict(draws)
        shared = ("concentration", "weights") if self.model == "paez-walker" else ()
        return {name: x if name in shared else x[..., None] for name, x in draws.items()}

    @property
    def model(self) -> str:
        return self._record.model

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns."""
        return self._record.table.names

    @property
    def rows(self) -> int:
        """The number of rows that were fitted."""
        return len(self._record.table.values)

    @property
    def dropped(self) -> int:
        """The number of rows that were left out because they held no value."""
        return self._record.table.dropped

    @property
    def resolution(self) -> dict[str, float | None]:
        """The step that each column was taken to be rounded to, or None."""
        return {name: u.step for name, u in zip(self.columns, self._record.units, strict=True)}

    @property
    def seconds(self) -> dict[str, float]:
        """The time spent on "compile", "warmup" and "sampling"."""
        return dict(self._record.seconds)

    @cached_property
    def warnings(self) -> tuple[UserWarning, ...]:
        """The warnings that the fit gave."""
        found = verdict.convergence_warning(self._record), verdict.truncation_warning(self._record)
        return tuple(warning for warning in found if warning is not None)

    @property
    def converged(self) -> bool:
        """Whether the mode has R-hat <= 1.01 and a bulk ESS of at least `min_ess`."""
        return not any(isinstance(warning, ConvergenceWarning) for warning in self.warnings)

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Return each parameter's median, central interval (low, high), R-hat and bulk ESS."""
        return text.summarize(self._record.draws, self.columns, checks.interval_ends(level))

    def __repr__(self) -> str:
        return text.describe(self._record, self.summary(), self.warnings)

    def logpdf(self, x: Any) -> NDArray[np.float64]:
        """Return the log of the posterior predictive density at each point."""
        return self._margin.logpdf(self._points(x))

    def pdf(self, x: Any) -> NDArray[np.float64]:
        """Return the posterior predictive density at each point."""
        return np.exp(self.logpdf(x))

    def cdf(self, x: Any) -> NDArray[np.float64]:
        """Return the predictive probability of a value at or below each point."""
        return expit(self._margin.log_odds(self._points(x)))

    def quantile(self, q: Any) -> NDArray[np.float64]:
        """Return the predictive quantiles at probabilities q."""
        levels = checks.numbers_in("q", q)
        if not np.all((levels >= 0) & (levels <= 1)):
            raise InputError(f"q must hold probabilities from 0 to 1, but is {q!r}.")
        return self._margin.quantile(levels)

    def band(self, x: Any, level: float = 0.9) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the ends of a central credible interval for the density at each point."""
        low, high = self._margin.band(self._points(x), checks.interval_ends(level))
        return low, high

    def sample(self, n: int, seed: int | PRNGKeyArray = 0) -> NDArray[np.float64]:
        """Draw n new values from the posterior predictive. They are not rounded."""
        values = self._margin.sample(checks.whole("n", n, 0), numpy_generator(checks.as_key(seed)))
        return values[:, None] if self._record.table.has_axis else values

    def distribution(self) -> Unimodal:
        """Return the one `Unimodal` nearest to the predictive, for use inside JAX code.

        The predictive averages densities with different modes, so it can have more than one
        peak. This cannot.
        """
        return nearest_unimodal(self._margin)

    def plot(self, level: float = 0.9) -> "Figure":
        """Draw the data, the density with its band, and the mode's posterior."""
        from jaxunimodal.report.plots import plot_column

        checks.interval_ends(level)
        return plot_column(self, self._record, level)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the posterior and its data to exactly this path. `load` reads it back."""
        write_files({Path(path): partial(records.write, self._record)})

    @cached_property
    def _margin(self) -> Margin:
        flat = {name: x.reshape(-1, *x.shape[2:]) for name, x in self._record.draws.items()}
        return Margin(flat["mode"], flat["mu"], flat["weights"], flat["c"], self._record.units[0])

    def _points(self, x: Any) -> NDArray[np.float64]:
        points = checks.numbers_in("x", x)
        with_axis = self._record.table.has_axis and points.ndim == 2 and points.shape[1] == 1
        return points[:, 0] if with_axis else points


def load(path: str | os.PathLike[str]) -> Posterior:
    """Read a posterior that `Posterior.save` wrote."""
    return Posterior(records.read(Path(path)))
