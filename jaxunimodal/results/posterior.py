"""The result of a fit."""

import os
import warnings
from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import PRNGKeyArray
from numpy.typing import NDArray
from scipy.special import expit

from jaxunimodal import catalog, checks
from jaxunimodal.atomic import write_files
from jaxunimodal.data.frames import listing, position, to_pandas
from jaxunimodal.distributions.linear import LinearUnimodal
from jaxunimodal.distributions.unimodal import Unimodal
from jaxunimodal.errors import ConvergenceWarning, InputError
from jaxunimodal.predictive.linear import LinearPredictive
from jaxunimodal.predictive.nearest import nearest_linear, nearest_unimodal
from jaxunimodal.predictive.shortest import shortest
from jaxunimodal.results import answers, export, lookup, notes, saving, text, true_values, verdict
from jaxunimodal.results.fit import Fit
from jaxunimodal.results.questions import Questions
from jaxunimodal.runner import memory

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Posterior:
    """Draws from a posterior, and the predictions that follow. All is in the data's units.

    `fit` and `load` make these. Densities and probabilities average over the draws, or over
    evenly spaced ones if there are many: 4,096 for one column, and for several 1,024, or 512 in
    the Paez-Walker and linear models.
    """

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    @cached_property
    def draws(self) -> dict[str, NDArray[np.float64]]:
        """Arrays of shape (chain, draw, ...): "mode", "c", "concentration", "mu", "weights".

        Data with an axis of columns adds "correlation", and that axis comes last. In the
        Paez-Walker model the columns share "concentration" and "weights". The linear model adds
        "axes", of shape (chain, draw, column, source), and its "c", "concentration", "mu" and
        "weights" belong to the sources, whose order and signs mean nothing. Data with point masses
        or heaps adds "atom_shares" or "step_shares", in the order of `atoms` and `steps`.
        """
        if len(self.columns) > 1 or not self._fit.table.has_axis:
            return dict(self._fit.draws)
        return catalog.find(self.model).as_table(self._fit.draws)

    @property
    def stats(self) -> dict[str, NDArray]:
        """What the sampler says of each draw, as (chain, draw) arrays.

        "diverging" says whether the last move's energy was out by over 1,000, and "acceptance_rate"
        is that move's chance. "lp" is the log density in the sampler's own coordinates, up to a
        constant. It is empty for a file that was saved without them.
        """
        return dict(self._fit.stats)

    @property
    def model(self) -> str:
        return self._fit.model

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns."""
        return self._fit.table.names

    @property
    def rows(self) -> int:
        """The number of rows that were fitted, not counting their weights."""
        return len(self._fit.table.values)

    @property
    def dropped(self) -> int:
        """The number of rows that were left out because they held no value."""
        return self._fit.table.dropped

    @property
    def resolution(self) -> dict[str, float | None]:
        """The step that each column was rounded to, or None. Of several, the commonest."""
        steps = (u.steps[np.argmax(u.shares or 0)] for u in self._fit.table.units)
        return {name: float(step) or None for name, step in zip(self.columns, steps, strict=True)}

    @property
    def steps(self) -> pd.DataFrame:
        """The share of the values that were rounded to each step, if there are several.

        It is laid out as `atoms` is. The step 0 stands for exact values.
        """
        return notes.shares(self._fit, "step")

    @property
    def atoms(self) -> pd.DataFrame:
        """Each point mass's share: its median and 90% interval (low, high), indexed by its value.

        With several columns the index is (column, value).
        """
        return notes.shares(self._fit, "atom")

    @property
    def notes(self) -> tuple[str, ...]:
        """What was found in the data and done with it, as `print` shows it."""
        return tuple(notes.of_fit(self._fit))

    @property
    def bins(self) -> int | None:
        """The number of intervals that the values were pooled into, or None if they were not."""
        return self._fit.table.bins

    @property
    def seconds(self) -> dict[str, float]:
        """The time spent on "compile", "warmup" and "sampling". `sample` times nothing."""
        return dict(self._fit.seconds)

    @cached_property
    def warnings(self) -> tuple[UserWarning, ...]:
        """The warnings that the fit gave."""
        return verdict.all_warnings(self._fit)

    @property
    def converged(self) -> bool:
        """Whether the mode has R-hat <= 1.01 and a bulk ESS of at least `min_ess`.

        It is false, too, if over 1% of the draws followed five divergences in a row. With a
        fixed mode, the density's two quartiles are judged in its place.
        """
        return not any(isinstance(warning, ConvergenceWarning) for warning in self.warnings)

    def summary(
        self, level: float = 0.9, *, tail: bool = False, quantiles: Any = (), above: Any = ()
    ) -> pd.DataFrame:
        """Return each parameter's median, central interval (low, high), R-hat and bulk ESS.

        The frame's `attrs["warnings"]` holds the text of the fit's warnings, and `attrs["notes"]`
        its notes.

        Args:
            level: The probability of the intervals.
            tail: Add ess_tail, the lesser ESS of the 5% and the 95% quantile.
            quantiles: Probabilities. Each adds a row like "quantile 0.05", for that quantile of
                the population. With several columns it is "quantile 0.05[name]", and a dict gives
                each column its own.
            above: Limits, given in the same way. Each adds a row like "above 70", for the share of
                the population that is strictly above it.

        Warns:
            ConvergenceWarning: An added row, or a correlation of a fit that has converged, has
                R-hat over 1.05 or under a quarter of `min_ess`.
        """
        ends, asked = (
            checks.interval_ends(level),
            Questions.of(quantiles, above).about(self.columns),
        )
        rows = text.of_answers(self._fit, asked, ends, tail=tail)
        shown = text.statistics(self._fit, ends, tail=tail)
        table = text.as_frame(shown | rows, tail=tail)
        table.attrs["warnings"] = [str(warning) for warning in self.warnings]
        if slow := verdict.answers_warning(self._fit, rows, shown):
            warnings.warn(slow, stacklevel=2)
            table.attrs["warnings"].append(str(slow))
        table.attrs["notes"] = list(self.notes)
        return table

    def __repr__(self) -> str:
        return text.describe(self._fit, self.summary(tail=True), self.converged)

    def _repr_html_(self) -> str:
        return text.describe_html(self._fit, self.summary(tail=True), self.converged)

    def logpdf(self, x: Any) -> NDArray[np.float64]:
        """Return the log of the posterior predictive density at each point.

        At a point mass it is the log of that value's probability, and elsewhere the density holds
        what the point masses leave.

        With several columns, x has shape (m, d), or is a DataFrame that has their names.
        """
        return self._logpdf_and_error(x)[0]

    def logpdf_error(self, x: Any) -> NDArray[np.float64]:
        """Return the standard error that numerical integration adds to `logpdf`.

        It is zero except for the Paez-Walker model with several columns, and for a `subset` of
        the linear model.
        """
        return self._logpdf_and_error(x)[1]

    def pdf(self, x: Any) -> NDArray[np.float64]:
        """Return the posterior predictive density at each point."""
        return np.exp(self.logpdf(x))

    def cdf(self, x: Any, draws: bool = False) -> NDArray[np.float64]:
        """Return the predictive probability of a value at or below each point.

        With `draws`, return that of each draw's distribution, as (chain, draw, ...).
        """
        margin = self._one_column
        if draws:
            return answers.tail(margin, self._points(x), above=False)
        return expit(margin.predictive.margin.log_odds(self._points(x)))

    def quantile(self, q: Any, draws: bool = False) -> NDArray[np.float64]:
        """Return the predictive quantiles at probabilities q.

        With `draws`, return those of each draw's distribution, as (chain, draw, ...).
        """
        levels = checks.numbers_in("q", q)
        if not np.all((levels >= 0) & (levels <= 1)):
            raise InputError(f"q must hold probabilities from 0 to 1, but is {q!r}.")
        if draws:
            return answers.quantiles(self._one_column, levels)
        return self._one_column.predictive.margin.quantile(levels)

    def shortest(self, level: float = 0.9) -> tuple[float, float]:
        """Return the shortest interval that holds a new value with at least this probability."""
        checks.interval_ends(level)
        return shortest(self._one_column.predictive.margin, level)

    def peak(self) -> NDArray[np.float64]:
        """Return where the predictive density is highest, as () or (d,). Point masses are left out.

        With several columns this is the top of the joint density, which need not be at the modes
        of the margins. It is found by a search from the best of 512 starts.
        """
        return np.array(self._fit.peak if self._fit.table.has_axis else self._fit.peak[0])[()]

    def band(self, x: Any, level: float = 0.9) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the ends of a central credible interval for the density at each point."""
        points, ends = self._points(x), checks.interval_ends(level)
        found = self._one_column.predictive.band_and_mean(points, ends)
        return found[0], found[1]

    def sample(self, n: int, seed: int | PRNGKeyArray = 0) -> NDArray[np.float64]:
        """Draw n new values from the posterior predictive. They are not rounded."""
        n, rng = checks.whole("n", n, 0), checks.generator(seed)
        memory.check_fits(64 * n * len(self.columns), f"{n:,} rows", "Draw fewer at a time.")
        values = self._fit.sample(n, rng)
        return values if self._fit.table.has_axis else values[:, 0]

    def true_values(self, level: float = 0.9) -> pd.DataFrame:
        """Return the posterior of the true value behind each row of a fit with `errors`.

        It allows for the doubt about the density. It averages over 1,024 evenly spaced draws, or
        256 for over 2,000 rows.

        Returns:
            A row for each that was given, under its label, with NaN if it had no value or no
            weight. The columns are mean, median, the central interval's low and high, and the
            chances of being positive and negative. Those two leave the chance of exactly zero.
        """
        return true_values.of_inputs(self._fit, checks.interval_ends(level))

    def marginal(self, column: str | int) -> "Posterior":
        """Return the posterior of one column, given by name or position.

        In the linear model its "mode" stays that column's entry of the joint mode.
        """
        return self.subset([column])

    def subset(self, columns: Sequence[str | int]) -> "Posterior":
        """Return the posterior of some of the columns, in the order given."""
        return Posterior(self._fit.subset(lookup.positions(columns, self.columns)))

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
        index = position(target, self.columns)
        known = lookup.known(given, index, self._fit.table)
        result = np.empty((len(known), 3))
        for rows, columns, x in lookup.patterns(known):
            if columns:
                result[rows] = self._fit.predictive.quantiles(index, columns, x, q)
            else:
                result[rows] = self.marginal(target).quantile(q)
        return pd.DataFrame(result, index=known.index, columns=["median", "low", "high"])

    def sample_conditional(
        self, target: str | int, given: Any, n: int, seed: int | PRNGKeyArray = 0
    ) -> NDArray[np.float64]:
        """Draw from the distribution that `predict` summarises: n values a row, as (rows, n)."""
        n, rng = checks.whole("n", n, 0), checks.generator(seed)
        index = position(target, self.columns)
        known = lookup.known(given, index, self._fit.table)
        memory.check_fits(64 * n * len(known), f"{n:,} values a row", "Draw fewer at a time.")
        result = np.empty((len(known), n))
        for rows, columns, x in lookup.patterns(known):
            if columns:
                result[rows] = self._fit.predictive.sample_given(index, columns, x, n, rng)
            else:
                values = self._fit.subset([index]).sample(len(x) * n, rng)
                result[rows] = values.reshape(len(x), n)
        return result

    def distribution(self) -> Unimodal | LinearUnimodal:
        """Return the one `Unimodal` nearest to the predictive, for use inside JAX code.

        The predictive averages densities with different modes, so it can have more than one
        peak. This cannot. Its mode is `peak()`, and it has the fit's bounds. The linear model gives
        a `LinearUnimodal` over all of its columns.
        """
        if isinstance(self._fit.predictive, LinearPredictive) and len(self.columns) > 1:
            return nearest_linear(self._fit.predictive)
        return nearest_unimodal(self._one_column.predictive.margin, self._fit.peak[0])

    def plot(
        self, level: float = 0.9, columns: Sequence[str | int] | None = None, kind: str = "density"
    ) -> "Figure":
        """Draw the data, the density with its band, and the mode.

        Several columns give a grid, with contours and predictions for each pair. It shows the
        first five, unless `columns` names others. The kind "cdf" draws each column's CDF with its
        band over the data's steps, and "qq" the data's quantiles against the fit's. With `errors`
        those two add the noise to the fit, and "true_values" draws each estimate beside its
        shrunken value.
        """
        from jaxunimodal.results import check_plots, pairs, plots, shrinkage_plot

        checks.interval_ends(level)
        checks.one_of("kind", kind, ("density", "cdf", "qq", "true_values"))
        shown = lookup.to_plot(columns, self.columns)
        if kind == "true_values":
            return shrinkage_plot.plot_shrinkage(self._fit, level, self.warnings)
        if kind != "density":
            return check_plots.plot_checks(self._fit, shown, kind, level, self.warnings)
        if len(shown) > 1:
            return pairs.plot_pairs(self._fit, shown, level, self.warnings)
        return plots.plot_column(self._fit.subset(shown), level)

    def to_arviz(self, *, log_likelihood: bool = True, posterior_predictive: bool = True) -> Any:
        """Return the draws, the stats and the data, for ArviZ 0.x or 1.x.

        `log_likelihood` adds each row's, and `posterior_predictive` an unrounded copy of the data
        from each draw. A weighted row appears as often as it occurs, so that LOO leaves out one
        value at a time. If R-hat is nested, the coordinate "superchain" holds each chain's group.
        """
        wanted = {"log_likelihood": log_likelihood, "posterior_predictive": posterior_predictive}
        return export.to_arviz(self._fit, self.draws, **wanted)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the posterior and its data to exactly this path. `load` reads it back."""
        write_files({Path(path): partial(saving.write, self._fit)})

    @property
    def _one_column(self) -> Fit:
        if len(self.columns) > 1:
            raise InputError(
                f"This method needs one column, but the posterior has {listing(self.columns)}. "
                "Call it on marginal(column)."
            )
        return self._fit

    def _logpdf_and_error(self, x: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        d, (low, high) = len(self.columns), self._fit.table.bounds.T
        points = lookup.points(x, self.columns) if d > 1 else self._points(x)[..., None]
        both = self._fit.predictive.logpdf_and_error(points.reshape(-1, d))
        values, errors = both.T.reshape(2, *points.shape[:-1])
        outside = np.any((points < low) | (points > high) | np.isinf(points), axis=-1)
        return np.where(outside, -np.inf, values), np.asarray(errors)

    def _points(self, x: Any) -> NDArray[np.float64]:
        if isinstance(x := to_pandas(x), pd.DataFrame):
            return lookup.points(x, self.columns)[:, 0]
        points = checks.numbers_in("x", x)
        with_axis = self._fit.table.has_axis and points.ndim == 2 and points.shape[1] == 1
        return points[:, 0] if with_axis else points


def load(path: str | os.PathLike[str]) -> Posterior:
    """Read a posterior that `Posterior.save` wrote."""
    return Posterior(saving.read(Path(path)))
