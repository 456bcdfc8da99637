"""The densities of a mixture's clusters, and how far they overlap."""

import dataclasses
from itertools import combinations
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logsumexp, softmax

from jaxunimodal.models.target import Draws
from jaxunimodal.predictive.blocks import BLOCK, in_blocks, log_mean, thin
from jaxunimodal.predictive.linear import LinearPredictive

MOST_DRAWS = 2 * BLOCK
# In one column, two clusters are apart if the pass between them is at most this share of the lower
# peak. In logs that is half the sd of a normal's log density, which grows as the root of d.
MOST_PASS = 0.7
# The points on a path, and the rounds of random search that improve on the best of them.
_ALONG, _ROUNDS = 32, 12
_MOST_ROWS = 512


@dataclasses.dataclass(frozen=True)
class Members:
    """Some draws of each cluster's density, and the (cluster, draw) logs of their shares."""

    densities: list[LinearPredictive]
    log_shares: NDArray[np.float64]

    @classmethod
    def of(cls, draws: Draws) -> Self:
        shares = thin(draws["share"], MOST_DRAWS).astype(float).T
        each = (
            {name: x[:, :, i].astype(float) for name, x in draws.items()}
            for i in range(len(shares))
        )
        return cls(
            [LinearPredictive.of(own, None, MOST_DRAWS) for own in each], np.log(shares + 1e-300)
        )

    def log_terms(self, x: NDArray) -> NDArray:
        """Return the (cluster, draw, row) logs of share times density."""
        return (
            np.stack([own.log_densities(x) for own in self.densities]) + self.log_shares[..., None]
        )

    def probabilities(self, x: NDArray) -> NDArray:
        """Return (row, cluster) probabilities, averaged over the draws."""
        return in_blocks(lambda rows: softmax(self.log_terms(rows), 0).mean(axis=1).T, x, 4 * BLOCK)

    def log_parts(self, x: NDArray) -> NDArray:
        """Return the (row, cluster) logs of each cluster's part of the predictive density."""
        return in_blocks(lambda rows: log_mean(self.log_terms(rows).swapaxes(0, 1)).T, x, 4 * BLOCK)

    def logpdf(self, x: NDArray) -> NDArray:
        return logsumexp(self.log_parts(x), axis=1)

    def passes(self, rows: NDArray) -> NDArray:
        """Return, for each draw, the height of the highest pass over that of its lower peak.

        A cluster's density falls along every ray from its mode. So the best way from one mode to
        another crosses where the lesser of their two terms is greatest, and the pass is twice
        that. It is sought among the rows and along two paths between the modes, and then nearby.
        """
        peaks = self.log_shares + [
            own.log_densities(own.mode[:, None])[:, 0] for own in self.densities
        ]
        rows = rows[:: -(-len(rows) // _MOST_ROWS)]
        at_rows, highest = self.log_terms(rows), np.full(peaks.shape[1], -np.inf)
        for pair in map(list, combinations(range(len(peaks)), 2)):
            both = Members([self.densities[i] for i in pair], self.log_shares[pair])
            start = rows[at_rows[pair].min(axis=0).argmax(axis=1)]
            highest = np.maximum(highest, both._crossing(start) - peaks[pair].min(axis=0))
        return 2 * np.exp(highest)

    def _crossing(self, start: NDArray) -> NDArray:
        """Return each draw's greatest lesser log term of two clusters, as far as can be found."""
        rng, draw = np.random.default_rng(0), np.arange(len(start))
        x = np.concatenate([start[:, None], _paths(*self.densities)], axis=1)
        for turn in range(_ROUNDS):
            lesser = self.log_terms(x).min(axis=0)
            steps = 0.2 * 0.85**turn * rng.normal(size=(BLOCK, start.shape[1]))
            steps[0] = 0
            x = x[draw, lesser.argmax(axis=1), None] + steps @ self.densities[turn % 2].axes.mT
        return lesser.max(axis=1)

    def apart(self, rows: NDArray) -> float:
        """Return the probability that a dip parts every two clusters."""
        return float(np.mean(self.passes(rows) <= MOST_PASS ** np.sqrt(rows.shape[1])))


def _paths(first: LinearPredictive, second: LinearPredictive) -> NDArray:
    """Return (draw, point, column) points between two modes.

    They lie on the straight line, and on the ridge that two normal densities with these axes
    would have (Ray and Lindsay, 2005).
    """
    gap = (second.mode - first.mode)[:, None]
    straight = np.linspace(0, 1, 2 * _ALONG)[:, None] * gap
    share = expit(np.linspace(-6, 6, _ALONG))[:, None, None]
    own, other = ((x.axes @ x.axes.mT)[:, None] for x in (first, second))
    ridge = share * own @ np.linalg.solve(share * own + (1 - share) * other, gap[..., None])
    return first.mode[:, None] + np.concatenate([straight, ridge[..., 0]], axis=1)
