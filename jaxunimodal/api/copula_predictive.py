"""Joint and conditional predictions of the continuous model."""

import dataclasses
from collections.abc import Sequence
from typing import ClassVar

import jax
import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri, softmax

from jaxunimodal.api.predictive import BLOCK, Margin, in_blocks, log_mean, pick
from jaxunimodal.distributions import mixture, scores

_density_and_score = jax.jit(
    jax.vmap(lambda parts, x: (mixture.log_value(parts, x), scores.at_points(parts, x)))
)
_score = jax.jit(jax.vmap(lambda parts, x: (scores.at_points(parts, x),)))
_invert = jax.jit(scores.invert)


def regression(correlation: NDArray, target: int, given: Sequence[int]) -> tuple[NDArray, NDArray]:
    """Return, for each draw, the slopes and residual sd of one normal score on others."""
    cross = correlation[:, given, target]
    slopes = np.linalg.solve(correlation[:, given][:, :, given], cross[..., None])[..., 0]
    return slopes, np.sqrt(np.maximum(1 - np.sum(slopes * cross, axis=1), 1e-12))


@dataclasses.dataclass(frozen=True)
class CopulaPredictive:
    """Each column's margin and the correlation matrices, all for the same draws."""

    MOST_DRAWS: ClassVar[int] = 1024

    margins: Sequence[Margin]
    correlation: NDArray[np.float64]

    def _log_densities(self, columns: Sequence[int], x: NDArray) -> tuple[NDArray, NDArray]:
        """Return some columns' joint log density (draw, row) and scores (draw, column, row)."""
        pairs = [
            self.margins[i].per_draw(_density_and_score, x[:, k]) for k, i in enumerate(columns)
        ]
        log_margins, normal = np.stack(pairs, axis=2).swapaxes(0, 1)
        factor = np.linalg.cholesky(self.correlation[:, columns][:, :, columns])
        white = np.linalg.inv(factor) @ normal
        log_determinant = np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
        log_scale = sum(np.log(self.margins[i].units.scale) for i in columns)
        log_cells = log_margins + (normal**2 - white**2) / 2
        return log_cells.sum(axis=1) - log_determinant - log_scale, normal

    def logpdf(self, x: NDArray) -> NDArray:
        """Return (m, 2): the log density, and its error of integration, zero."""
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
        from scipy.optimize.elementwise import find_root

        margin = self.margins[target]

        def block(rows: NDArray) -> NDArray:
            weights, mean, sd = self._condition(target, given, rows)

            def miss(t: NDArray, row: NDArray, goal: NDArray) -> NDArray:
                # Measuring from the level's own tail keeps its digits.
                side = np.where(goal < 0, 1, -1)
                score = margin.per_draw(_score, margin.units.place(t))[:, 0]
                tail = np.sum(weights[:, row] * ndtr(side * (score - mean[:, row]) / sd), axis=0)
                return side * ndtri(np.clip(tail, 1e-300, 1 - 1e-16)) - goal

            row, goal = (
                v.ravel() for v in np.meshgrid(np.arange(len(rows)), ndtri(q), indexing="ij")
            )
            tolerances = {"xatol": 1e-10, "xrtol": 1e-10, "fatol": 1e-5}
            found = find_root(miss, (-84.0, 84.0), args=(row, goal), tolerances=tolerances)
            beyond = np.where(found.f_bracket[0] > 0, -np.inf, np.inf)
            return np.where(found.success, margin.units.place(found.x), beyond).reshape(-1, len(q))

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
            return self._values(target, draw.ravel(), normal.ravel()).reshape(draw.shape)

        return in_blocks(block, x)

    def sample(self, n: int, rng: np.random.Generator) -> NDArray:
        factors = np.linalg.cholesky(self.correlation)

        def block(draw: NDArray) -> NDArray:
            noise = rng.normal(size=(len(draw), len(self.margins)))
            normal = np.einsum("nij,nj->in", factors[draw], noise)
            return np.stack([self._values(i, draw, row) for i, row in enumerate(normal)], axis=1)

        return in_blocks(block, rng.integers(len(factors), size=n), 8 * BLOCK)

    def _values(self, column: int, draw: NDArray, normal: NDArray) -> NDArray:
        """Return the values that have these scores, each under its own draw."""
        margin, size = self.margins[column], 8 * BLOCK

        def block(index: NDArray) -> NDArray:
            padded = np.resize(index, size)
            parts = jax.tree.map(np.transpose, margin.standardized(draw[padded]))
            return np.asarray(_invert(parts, normal[padded]), float)[: len(index)]

        offsets = in_blocks(block, np.arange(len(draw)), size) if len(draw) else normal
        return margin.mode[draw] + margin.units.scale * offsets
