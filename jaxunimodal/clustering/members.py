"""The densities of a mixture's clusters."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, softmax

from jaxunimodal.models.target import Draws
from jaxunimodal.predictive.blocks import BLOCK, in_blocks, log_mean, thin
from jaxunimodal.predictive.linear import LinearPredictive
from jaxunimodal.runner.layout import cores


@dataclasses.dataclass(frozen=True)
class Members:
    """Some draws of each cluster's density, and the (cluster, draw) logs of their shares."""

    densities: list[LinearPredictive]
    log_shares: NDArray[np.float64]

    @classmethod
    def of(cls, draws: Draws, most: int | None) -> Self:
        shares = thin(draws["share"], most).T
        each = ({name: x[:, :, i] for name, x in draws.items()} for i in range(len(shares)))
        return cls([LinearPredictive.of(own, None, most) for own in each], np.log(shares + 1e-300))

    def log_terms(self, x: NDArray) -> NDArray:
        """Return the (cluster, draw, row) logs of share times density."""
        return (
            np.stack([own.log_densities(x) for own in self.densities]) + self.log_shares[..., None]
        )

    def probabilities(self, x: NDArray) -> NDArray:
        """Return (row, cluster) probabilities, averaged over the draws."""
        return in_blocks(
            lambda rows: softmax(self.log_terms(rows), 0).mean(axis=1).T, x, 4 * BLOCK, cores()
        )

    def log_parts(self, x: NDArray) -> NDArray:
        """Return the (row, cluster) logs of each cluster's part of the predictive density."""
        return in_blocks(lambda rows: log_mean(self.log_terms(rows).swapaxes(0, 1)).T, x, 4 * BLOCK)

    def logpdf(self, x: NDArray) -> NDArray:
        return logsumexp(self.log_parts(x), axis=1)

    def probabilities_given(self, columns: Sequence[int], x: NDArray) -> NDArray:
        """Return (row, cluster) probabilities from only these columns, with the rest summed out."""
        margins = (
            dataclasses.replace(own, mode=own.mode[:, columns], axes=own.axes[:, columns])
            for own in self.densities
        )
        logs = np.array([own.logpdf_and_error(x)[:, 0] for own in margins])
        return np.asarray(softmax(logs.T + log_mean(self.log_shares.T), axis=1))

    def sample(self, n: int, rng: np.random.Generator) -> NDArray:
        """Draw (n, column) new rows."""
        weights = softmax(self.log_shares)
        labels, draws = np.divmod(rng.choice(weights.size, n, p=weights.ravel()), weights.shape[1])
        rows = np.empty((n, self.densities[0].mode.shape[1]))
        for i, own in enumerate(self.densities):
            rows[labels == i] = own.sample(draws[labels == i], rng)
        return rows
