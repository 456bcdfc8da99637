"""Joint and conditional predictions of the Paez-Walker model, by quasi-Monte Carlo over x."""

from collections.abc import Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri, softmax

from jaxunimodal.distributions.joint import Joint, log_components
from jaxunimodal.errors import InputError
from jaxunimodal.models.target import Draws
from jaxunimodal.predictive.blocks import (
    BLOCK,
    in_blocks,
    log_mean,
    log_mean_and_error,
    pick,
    sobol,
)
from jaxunimodal.predictive.copula import Correlated, regression

# Each replicate gives every draw one point of its own scrambled Sobol sequence.
_REPLICATES = 8
# Noise a little wider than normal keeps the weights' tails light.
_WIDENING = 1.2
# Conditional quantiles are read from this many quasi-random values.
_VALUES = 8192


@jax.jit
@jax.vmap
def _particles(joint: Joint, offset: Array, noise: Array, slopes: Array) -> tuple[Array, ...]:
    """Return a draw's log weight by row and by label, and the mean of a further column's score."""
    log_weights, scores = log_components(joint, offset, noise[:, None])
    return logsumexp(log_weights, 0), log_weights, (slopes[:, None, None] * scores).sum(axis=0)


class LatentPredictive(Correlated):
    MOST_DRAWS: ClassVar[int] = 512

    @staticmethod
    def traced_logpdf(draw: Draws, x: Array, bounds: Array | None) -> Array:
        raise InputError(
            "With several columns the paez-walker model's density needs an integral. Use "
            "posterior().logpdf, outside jit."
        )

    def _replicates(
        self, columns: Sequence[int], x: NDArray, slopes: NDArray
    ) -> Sequence[tuple[NDArray, ...]]:
        """Evaluate `_particles` on a block of rows, with weights in the data's units."""
        margins, draws = [self.margins[i] for i in columns], np.arange(len(self.correlation))
        parts = [margin.standardized(draws) for margin in margins]
        joint = Joint(
            jnp.zeros((len(draws), len(columns))),
            jnp.stack([p.mu for p in parts], axis=1),
            jnp.asarray(parts[0].log_weights),
            jnp.stack([p.c for p in parts], axis=1),
            jnp.asarray(np.linalg.cholesky(self.correlation[:, columns][:, :, columns])),
        )
        offset = jnp.stack([m.offsets(x[:, k]) for k, m in enumerate(margins)], axis=1)
        log_scale = sum(np.log(margin.units.scale) for margin in margins)
        replicates = []
        for seed in range(_REPLICATES):
            normal = ndtri(sobol(len(columns), len(draws), seed))
            shift = (
                np.sum(np.log(_WIDENING) + (1 - _WIDENING**2) * normal**2 / 2, axis=1) - log_scale
            )
            total, by_label, mean = (
                np.asarray(v)[..., : len(x)]
                for v in _particles(joint, offset, _WIDENING * normal, slopes)
            )
            replicates.append((total + shift[:, None], by_label, shift, mean))
        return replicates

    def logpdf_and_error(self, x: NDArray) -> NDArray:
        columns = range(len(self.margins))
        no_slopes = np.zeros((len(self.correlation), len(columns)))

        def block(rows: NDArray) -> NDArray:
            replicates = self._replicates(columns, rows, no_slopes)
            return log_mean_and_error(np.stack([log_mean(r[0]) for r in replicates]))

        return in_blocks(block, x)

    def log_cells(self, cells: NDArray) -> NDArray:
        """Return (draw, row) logs of the density amid (row, column, 2) cells, times their size."""
        columns, widths = range(len(self.margins)), cells[..., 1] - cells[..., 0]
        no_slopes = np.zeros((len(self.correlation), len(columns)))
        estimates = [r[0] for r in self._replicates(columns, cells.mean(axis=-1), no_slopes)]
        return log_mean(np.stack(estimates)) + np.log(np.where(widths > 0, widths, 1)).sum(axis=1)

    def _values_given(
        self, target: int, given: Sequence[int], rows: NDArray, uniforms: NDArray
    ) -> NDArray:
        """Turn (3, row, n) uniforms into values of the target, by resampling draw, label and x."""
        slopes, sd = regression(self.correlation, target, given)
        replicates = self._replicates(given, rows, slopes)
        log_weights = np.stack([w + shift[:, None, None] for _, w, shift, _ in replicates])
        means = np.stack([mean for *_, mean in replicates])
        chosen = pick(softmax(log_weights.reshape(-1, len(rows)), axis=0), uniforms[0])
        replicate, draw, label = np.unravel_index(chosen, means.shape[:3])
        mean = means[replicate, draw, label, np.arange(len(rows))[:, None]]
        x = ndtr(mean + sd[draw] * ndtri(uniforms[1]))
        return self.margins[target].values(draw, label, x, ndtri(uniforms[2]))

    def quantiles(self, target: int, given: Sequence[int], x: NDArray, q: NDArray) -> NDArray:
        """Return (row, level) quantiles of the target, given the values x of other columns."""
        uniforms = sobol(3, _VALUES, 0).T[:, None]

        def block(rows: NDArray) -> NDArray:
            shared = np.broadcast_to(uniforms, (3, len(rows), _VALUES))
            return np.quantile(self._values_given(target, given, rows, shared), q, axis=1).T

        return in_blocks(block, x)

    def sample_given(
        self, target: int, given: Sequence[int], x: NDArray, n: int, rng: np.random.Generator
    ) -> NDArray:
        return in_blocks(
            lambda rows: self._values_given(target, given, rows, rng.random((3, len(rows), n))), x
        )

    def sample(self, draws: NDArray, rng: np.random.Generator) -> NDArray:
        factors = np.linalg.cholesky(self.correlation)

        def block(draw: NDArray) -> NDArray:
            label = self.margins[0].labels(draw, rng)
            for_x, for_z = rng.normal(size=(2, len(self.margins), len(draw)))
            x = ndtr(np.einsum("nij,jn->in", factors[draw], for_x))
            columns = zip(self.margins, x, for_z, strict=True)
            return np.stack([m.values(draw, label, *noise) for m, *noise in columns], axis=1)

        return in_blocks(block, draws, 64 * BLOCK)
