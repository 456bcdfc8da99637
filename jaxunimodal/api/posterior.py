"""The result of a fit."""

import os
from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import PRNGKeyArray
from numpy.typing import NDArray
from scipy.special import expit

from jaxunimodal.api import checks, lookup, verdict
from jaxunimodal.api import record as records
from jaxunimodal.api.copula_predictive import CopulaPredictive
from jaxunimodal.api.latent_predictive import LatentPredictive
from jaxunimodal.api.nearest import nearest_unimodal
from jaxunimodal.api.predictive import MOST_DRAWS, Margin, numpy_generator, thin
from jaxunimodal.api.record import Record
from jaxunimodal.data.atomic import write_files
from jaxunimodal.data.dependence import listing
from jaxunimodal.distributions.unimodal import Unimodal
from jaxunimodal.errors import ConvergenceWarning, InputError
from jaxunimodal.report import text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Posterior:
    """Draws from a posterior, and the predictions that follow. All is in the data's units.

    `fit` and `load` make these. Densities and probabilities average over the draws, or over
    evenly spaced ones if there are many: 4,096 for one column, and for several 1,024, or 512 in
    the Paez-Walker model.
    """

    def __init__(self, record: Record) -> None:
        self._record = record

    @cached_property
    def draws(self) -> dict[str, NDArray[np.float64]]:
        """Arrays of shape (chain, draw, ...): "mode", "c", "concentration", "mu", "weights".

        Data with an axis of columns adds "correlation", and that axis comes last. In the
        Paez-Walker model the columns share "concentration" and "weights".
        """
        record = self._record
        if len(self.columns) > 1 or not record.table.has_axis:
            return dict(record.draws)
        draws = {
            k: x[..., None] if record.has_column_axis(k) else x for k, x in record.draws.items()
        }
        return draws | {"correlation": np.ones_like(draws["mode"])[..., None]}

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
        """Return the log of the posterior predictive density at each point.

        With several columns, x has shape (m, d), or is a DataFrame that has their names.
        """
        return self._logpdf_and_error(x)[0]

    def logpdf_error(self, x: Any) -> NDArray[np.float64]:
        """Return the standard error that numerical integration adds to `logpdf`.

        It is zero except for the Paez-Walker model with several columns.
        """
        return self._logpdf_and_error(x)[1]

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
        n, rng = checks.whole("n", n, 0), numpy_generator(checks.as_key(seed))
        if len(self.columns) > 1:
            return self._joint(None).sample(n, rng)
        values = self._margins(None)[0].sample(n, rng)
        return values[:, None] if self._record.table.has_axis else values

    def marginal(self, column: str | int) -> "Posterior":
        """Return the posterior of one column, given by name or position."""
        return self.subset([column])

    def subset(self, columns: Sequence[str | int]) -> "Posterior":
        """Return the posterior of some of the columns, in the order given."""
        return Posterior(self._record.subset(lookup.positions(columns, self.columns)))

    def predict(self, target: str | int, given: Any, level: float = 0.9) -> pd.DataFrame:
        """Predict one column from known values of others, with the posterior's uncertainty.

        Args:
            target: The column to predict, by name or position.
            given: A DataFrame, or a dict from columns to values. It may hold any of the other
                columns, and an empty cell counts as unknown.
            level: The probability of the central interval.

        Returns:
            The columns median, low and high, with the index of `given`.
        """
        q = np.array([0.5, *checks.interval_ends(level)])
        index = lookup.position(target, self.columns)
        known = lookup.known(given, index, self.columns)
        result = np.empty((len(known), 3))
        for rows, columns, x in lookup.patterns(known):
            if columns:
                result[rows] = self._thinned_joint.quantiles(index, columns, x, q)
            else:
                result[rows] = self.marginal(target).quantile(q)
        return pd.DataFrame(result, index=known.index, columns=["median", "low", "high"])

    def sample_conditional(
        self, target: str | int, given: Any, n: int, seed: int | PRNGKeyArray = 0
    ) -> NDArray[np.float64]:
        """Draw from the distribution that `predict` summarises: n values a row, as (rows, n)."""
        n, rng = checks.whole("n", n, 0), numpy_generator(checks.as_key(seed))
        index = lookup.position(target, self.columns)
        known = lookup.known(given, index, self.columns)
        result = np.empty((len(known), n))
        for rows, columns, x in lookup.patterns(known):
            if columns:
                result[rows] = self._thinned_joint.sample_given(index, columns, x, n, rng)
            else:
                result[rows] = self._margins(None)[index].sample(len(x) * n, rng).reshape(len(x), n)
        return result

    def distribution(self) -> Unimodal:
        """Return the one `Unimodal` nearest to the predictive, for use inside JAX code.

        The predictive averages densities with different modes, so it can have more than one
        peak. This cannot.
        """
        return nearest_unimodal(self._margin)

    def plot(self, level: float = 0.9, columns: Sequence[str | int] | None = None) -> "Figure":
        """Draw the data, the density with its band, and the mode.

        Several columns give a grid, with contours and predictions for each pair. It shows the
        first five, unless `columns` names others.
        """
        from jaxunimodal.report import pairs, plots

        checks.interval_ends(level)
        first = self.columns[: pairs.MOST_COLUMNS]
        shown = lookup.positions(first if columns is None else columns, self.columns)
        if len(shown) > 1:
            return pairs.plot_pairs(self, self._record, shown, level)
        margin = self.marginal(self.columns[shown[0]])
        return plots.plot_column(margin, margin._record, level)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the posterior and its data to exactly this path. `load` reads it back."""
        write_files({Path(path): partial(records.write, self._record)})

    def _margins(self, most: int | None) -> list[Margin]:
        """Return each column's draws: all of them, or at most `most`."""
        records = [self._record.subset([i]) for i in range(len(self.columns))]
        fields = ("mode", "mu", "weights", "c")
        return [
            Margin(**{k: thin(r.draws[k], most) for k in fields}, units=r.units[0]) for r in records
        ]

    @cached_property
    def _margin(self) -> Margin:
        if len(self.columns) > 1:
            raise InputError(
                f"This method needs one column, but the posterior has {listing(self.columns)}. "
                "Call it on marginal(column)."
            )
        return self._margins(MOST_DRAWS)[0]

    @property
    def _joint_type(self) -> type[CopulaPredictive | LatentPredictive]:
        return CopulaPredictive if self.model == "continuous" else LatentPredictive

    def _joint(self, most: int | None) -> CopulaPredictive | LatentPredictive:
        return self._joint_type(self._margins(most), thin(self._record.draws["correlation"], most))

    @cached_property
    def _thinned_joint(self) -> CopulaPredictive | LatentPredictive:
        return self._joint(self._joint_type.MOST_DRAWS)

    def _logpdf_and_error(self, x: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        if len(self.columns) == 1:
            values = self._margin.logpdf(self._points(x))
            return values, np.zeros_like(values)
        points = lookup.points(x, self.columns)
        both = self._thinned_joint.logpdf(points.reshape(-1, len(self.columns)))
        values, errors = both.T.reshape(2, *points.shape[:-1])
        return np.where(np.isinf(points).any(axis=-1), -np.inf, values), np.asarray(errors)

    def _points(self, x: Any) -> NDArray[np.float64]:
        if isinstance(x, pd.DataFrame):
            return lookup.points(x, self.columns)[:, 0]
        points = checks.numbers_in("x", x)
        with_axis = self._record.table.has_axis and points.ndim == 2 and points.shape[1] == 1
        return points[:, 0] if with_axis else points


def load(path: str | os.PathLike[str]) -> Posterior:
    """Read a posterior that `Posterior.save` wrote."""
    return Posterior(records.read(Path(path)))
