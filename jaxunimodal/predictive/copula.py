"""Joint and conditional predictions of the continuous model."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Self

import jax
import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri, softmax

from jaxunimodal.data.padding import bucket, padded
from jaxunimodal.models.target import Draws
from jaxunimodal.predictive import compiled, traced
from jaxunimodal.predictive.atoms import MarginWithAtoms
from jaxunimodal.predictive.base import Predictive
from jaxunimodal.predictive.blocks import BLOCK, in_blocks, log_mean, pick, sobol, thin
from jaxunimodal.predictive.margin import MANY_POINTS, STEPS_A_ROOT, Margin
from jaxunimodal.runner.layout import cores

if TYPE_CHECKING:
    from jaxunimodal.data.table import Table

# The places within its cells at which a rounded or censored row meets the copula.
_PLACES = 16
# The tolerance of the table of a target's normal scores, and the largest that it holds.
_SCORE_ERROR, _SCORE_REACH = 1e-3, 4.5


def regression(correlation: NDArray, target: int, given: Sequence[int]) -> tuple[NDArray, NDArray]:
    """Return, for each draw, the slopes and residual sd of one normal score on others."""
    cross = correlation[:, given, target]
    slopes = np.linalg.solve(correlation[:, given][:, :, given], cross[..., None])[..., 0]
    return slopes, np.sqrt(np.maximum(1 - np.sum(slopes * cross, axis=1), 1e-12))


@dataclasses.dataclass(frozen=True)
class Correlated(Predictive):
    """Each column's margin and the correlation matrices, all for the same draws."""

    margins: Sequence[Margin]
    correlation: NDArray[np.float64]

    @classmethod
    def of(cls, draws: Draws, table: "Table", most: int | None) -> Self:
        margins = [MarginWithAtoms.of(draws, table, most, i) for i in range(len(table.names))]
        return cls(margins, thin(draws["correlation"], most))


class CopulaPredictive(Correlated):
    MOST_DRAWS: ClassVar[int] = 1024
    traced_logpdf = staticmethod(traced.under_copula)

    @cached_property
    def _places(self) -> NDArray:
        shape = len(self.correlation), len(self.margins)
        has_atoms = any(margin.units.atoms for margin in self.margins)
        return sobol(shape[1], shape[0], 0) if has_atoms else np.ones(shape)

    def _log_copula(self, columns: Sequence[int], normal: NDArray) -> NDArray:
        """Return the (draw, row) log density of the copula, at (draw, column, row) scores."""
        factor = np.linalg.cholesky(self.correlation[:, columns][:, :, columns])
        white = np.linalg.inv(factor) @ normal
        log_determinant = np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
        return np.sum(normal**2 - white**2, axis=1) / 2 - log_determinant

    def _log_densities(self, columns: Sequence[int], x: NDArray) -> tuple[NDArray, NDArray]:
        """Return some columns' joint log density (draw, row) and scores (draw, column, row)."""
        # Each draw takes another place within a point mass, so their mean integrates over it.
        places = self._places[:, columns].T[..., None]
        own = list(zip([self.margins[i] for i in columns], x.T, places, strict=True))
        normal = np.stack([m.scores(m.off_bounds(v), place) for m, v, place in own], axis=1)
        log_margins = np.sum([margin.log_likelihoods(v) for margin, v, _ in own], axis=0)
        return log_margins + self._log_copula(columns, normal), normal

    def log_cells(self, cells: NDArray) -> NDArray:
        present = np.isfinite(cells).any(axis=-1)
        total = np.zeros((len(self.correlation), len(cells)))
        for pattern in np.unique(present, axis=0):
            rows, columns = (present == pattern).all(axis=1), np.flatnonzero(pattern).tolist()
            own = [(self.margins[i], cells[rows, i].T) for i in columns]
            low, high = (
                np.stack([m.scores(ends[k], k) for m, ends in own], axis=1) for k in (0, 1)
            )
            # Probabilities are taken from the nearer tail.
            side = np.where(low + high > 0, -1, 1)
            first, second = ndtr(side * low), ndtr(side * high)
            places = sobol(len(columns), _PLACES if np.any(low != high) else 1, 0)[..., None]
            within = (side * ndtri(first + place * (second - first)) for place in places)
            log_copulas = [
                self._log_copula(columns, np.clip(g, np.minimum(low, high), np.maximum(low, high)))
                for g in within
            ]
            log_margins = sum(m.log_cells(ends.T[:, None]) for m, ends in own)
            total[:, rows] = log_margins + log_mean(np.array(log_copulas))
        return total

    def logpdf_and_error(self, x: NDArray) -> NDArray:
        columns = range(len(self.margins))
        values = in_blocks(lambda rows: log_mean(self._log_densities(columns, rows)[0]), x)
        return np.column_stack([values, np.zeros_like(values)])

    def _condition(
        self, target: int, given: Sequence[int], x: NDArray
    ) -> tuple[NDArray, NDArray, NDArray]:
        """Return each draw's weight, and the mean and sd of the target's score."""
        log_density, normal = self._log_densities(given, x)
        slopes, sd = regression(self.correlation, target, given)
        return softmax(log_density, axis=0), np.einsum("sg,sgm->sm", slopes, normal), sd[:, None]

    def quantiles(self, target: int, given: Sequence[int], x: NDArray, q: NDArray) -> NDArray:
        """Return (row, level) quantiles of the target, given the values x of other columns."""
        if len(x) * len(q) * STEPS_A_ROOT < MANY_POINTS:
            return self._search(target, given, x, q)
        margin = self.margins[target]

        def scores(values: NDArray) -> NDArray:
            found = margin.scores(values)
            return np.where(np.abs(found.mean(axis=0)) < _SCORE_REACH, found, np.nan)

        curve = margin.curve("scores", scores, _SCORE_ERROR)
        known = np.where(np.isnan(curve.values), np.inf, curve.values)
        known[:, : np.isfinite(known[0]).argmax()] = -np.inf
        count = np.int32(len(curve.knots))
        table = jax.device_put(padded(known, [bucket(int(count))], None).T)

        def block(rows: NDArray) -> NDArray:
            weights, mean, sd = self._condition(target, given, np.resize(rows, (BLOCK, len(given))))
            found = compiled.conditional_roots(table, count, weights.T, mean.T, sd[:, 0], ndtri(q))
            return curve.place(*map(np.asarray, found))[: len(rows)]

        found = in_blocks(block, x, threads=cores())
        if (is_left := np.isnan(found).any(axis=1)).any():
            found[is_left] = self._search(target, given, x[is_left], q)
        return found

    def _search(self, target: int, given: Sequence[int], x: NDArray, q: NDArray) -> NDArray:
        from scipy.optimize.elementwise import find_root

        margin = self.margins[target]

        def block(rows: NDArray) -> NDArray:
            weights, mean, sd = self._condition(target, given, rows)

            def miss(t: NDArray, row: NDArray, goal: NDArray) -> NDArray:
                # Measuring from the level's own tail keeps its digits.
                side = np.where(goal < 0, 1, -1)
                score = margin.scores(margin.units.place(t))
                tail = np.sum(weights[:, row] * ndtr(side * (score - mean[:, row]) / sd), axis=0)
                return side * ndtri(np.clip(tail, 1e-300, 1 - 1e-16)) - goal

            row, goal = (
                v.ravel() for v in np.meshgrid(np.arange(len(rows)), ndtri(q), indexing="ij")
            )
            tolerances = {"xatol": 1e-10, "xrtol": 1e-10, "fatol": 1e-5}
            found = find_root(miss, (-84.0, 84.0), args=(row, goal), tolerances=tolerances)
            beyond = np.where(found.f_bracket[0] > 0, -np.inf, np.inf)
            values = np.where(found.success, margin.units.place(found.x), beyond)
            return margin.snapped(values).reshape(-1, len(q))

        return in_blocks(block, x)

    def sample_given(
        self, target: int, given: Sequence[int], x: NDArray, n: int, rng: np.random.Generator
    ) -> NDArray:
        def block(rows: NDArray) -> NDArray:
            weights, mean, sd = self._condition(target, given, rows)
            draw = pick(weights, rng.random((len(rows), n)))
            normal = mean[draw, np.arange(len(rows))[:, None]] + sd[draw, 0] * rng.normal(
                size=draw.shape
            )
            return self.margins[target].at_scores(draw.ravel(), normal.ravel()).reshape(draw.shape)

        return in_blocks(block, x)

    def sample(self, draws: NDArray, rng: np.random.Generator) -> NDArray:
        factors = np.linalg.cholesky(self.correlation)

        def correlate(chosen: NDArray) -> NDArray:
            noise = rng.normal(size=(len(chosen), len(self.margins)))
            return np.einsum("nij,nj->ni", factors[chosen], noise)

        columns = zip(self.margins, in_blocks(correlate, draws, 8 * BLOCK).T, strict=True)
        return np.stack([margin.at_scores(draws, normal) for margin, normal in columns], axis=1)
