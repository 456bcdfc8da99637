"""What a column with known errors predicts: each row's true value, and new noisy values."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from jaxunimodal.data.noise import REACH, between, normal_pdf
from jaxunimodal.data.table import Table
from jaxunimodal.models.target import Draws
from jaxunimodal.predictive.atoms import MarginWithAtoms
from jaxunimodal.predictive.blocks import BLOCK, in_blocks
from jaxunimodal.runner.layout import cores

# A cell is this share of its distance from the mode.
_STEP = 0.03
# Beyond the rows' reach, a few cells that grow quickly hold the tails.
_FAR = 0.4 * np.arange(1, 16)
# So many quantiles stand for the rows' errors.
_ERRORS = 64


class Measured:
    """Draws of the truth's distribution, as (draw, cell) `masses`. A point mass is a cell too."""

    def __init__(self, draws: Draws, table: Table, most: int | None) -> None:
        assert table.errors is not None
        margin = MarginWithAtoms.of(draws, table, most)
        self._table, self._errors, values = table, table.errors, table.values[:, 0]
        center, widths = np.median(margin.mode), 1 / np.sum(margin.weights * abs(margin.mu), axis=1)
        unit = np.hypot(np.quantile(widths, 0.1), np.ptp(np.quantile(margin.mode, [0.25, 0.75])))
        inside, reach = values.clip(*margin.bounds), REACH * self._errors + unit
        ends = np.clip([(inside - reach).min(), (inside + reach).max()], *margin.bounds)
        low, high = np.arcsinh((ends - center) / unit)
        arcs = [*np.arange(low + _STEP / 2, high - _STEP / 2, _STEP), *low - _FAR, *high + _FAR]
        atoms = np.array(margin.units.atoms)
        inner = center + unit * np.sinh(arcs)
        edges = np.unique(np.clip([*ends, 0, *atoms, *inner], *margin.bounds))
        cells = np.array([[*edges[:-1], *atoms], [*edges[1:], *atoms]])
        self.lower, self.upper = cells[:, np.lexsort(cells[::-1])]
        self._margin, self._widths = margin, self.upper - self.lower
        self.masses = np.exp(margin.log_cells(np.column_stack([self.lower, self.upper])[:, None]))

    def _from_cells(self, rows: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """Return the (row, cell) ends in errors from the value, and the noise's mean density."""
        y, sd = self._table.values[rows], self._errors[rows, None]
        lower, upper = (self.lower - y) / sd, (self.upper - y) / sd
        found, at = between(lower, upper), self._widths == 0
        found[:, at] = normal_pdf(lower[:, at]) / sd
        return lower, upper, found / np.where(at, 1, self._widths)

    def log_likelihoods(self) -> NDArray:
        """Return the (draw, row) log density of each value as it was measured."""
        found, is_exact = np.empty((len(self.masses), len(self._errors))), self._errors == 0
        noisy = in_blocks(
            lambda i: self._from_cells(i)[2] @ self.masses.T, np.flatnonzero(~is_exact)
        )
        found[:, ~is_exact] = np.log(noisy).T
        if is_exact.any():
            found[:, is_exact] = self._margin.log_cells(self._table.values[is_exact][:, [[0, 0]]])
        return found

    def true_values(self, rows: NDArray, levels: NDArray) -> NDArray:
        """Return noisy rows' means, quantiles, and chances of being positive and negative."""

        def block(own: NDArray) -> NDArray:
            lower, upper, noise = self._from_cells(own)
            chances = noise * (1 / (noise @ self.masses.T) @ self.masses)
            chances /= chances.sum(axis=1, keepdims=True)
            y, sd = self._table.values[own], self._errors[own, None]
            # Within a cell the truth is normal about the value, and cut off at the cell's ends.
            shift = (normal_pdf(lower) - normal_pdf(upper)) / (noise * self._widths).clip(1e-300)
            mean = np.sum(chances * (y + sd * shift).clip(self.lower, self.upper), axis=1)

            passed, row = np.cumsum(chances, axis=1), np.arange(len(own))[:, None]
            cell = np.sum(passed[:, None, :-1] < levels[:, None], axis=2)
            left = (passed[row, cell] - levels) / chances[row, cell].clip(1e-300)
            low, high = lower[row, cell], upper[row, cell]
            side = np.where(low > 0, -1, 1)
            score = side * ndtri(left * ndtr(side * low) + (1 - left) * ndtr(side * high))
            quantiles = (y + sd * score).clip(self.lower[cell], self.upper[cell])
            signs = (chances @ (self.upper > 0), chances @ (self.lower < 0))
            return np.column_stack([mean, quantiles, *np.minimum(signs, 1)])

        return in_blocks(block, rows, 4 * BLOCK, cores())

    @cached_property
    def _usual_errors(self) -> NDArray:
        levels, weights = (np.arange(_ERRORS) + 0.5) / _ERRORS, self._table.weights
        return np.quantile(self._errors, levels, method="inverted_cdf", weights=weights)

    def each_tails(self, x: NDArray) -> NDArray:
        """Return (draw, 2, point) tails of a new value, whose error is that of a random row."""
        offsets = x - (self.lower + self.upper)[:, None] / 2
        sds = np.hypot(self._usual_errors[:, None], self._widths / math.sqrt(12))[..., None]
        with np.errstate(over="ignore"):
            below = self.masses @ np.mean([ndtr(offsets / (sd + 1e-300)) for sd in sds], axis=0)
        return np.stack([below, 1 - below], axis=1)

    def quantile(self, q: NDArray) -> NDArray:
        """Return the predictive quantiles of such a value."""
        values = self._table.values[:, 0]
        beyond = np.quantile(values, np.linspace(0, 1, BLOCK)), np.linspace(-4, 4, BLOCK)
        x = np.unique([*self.lower, *beyond[0], *(beyond[0] + beyond[1] * self._usual_errors[-1])])
        return np.asarray(np.interp(q, self.each_tails(x)[:, 0].mean(axis=0), x))
