"""Each draw's CDF and quantiles of a sum of independent sources, as in the linear model's columns.

The sum is split by which term is the largest in size. That term is integrated exactly, and the
others by quasi-Monte Carlo, so a far tail keeps its relative accuracy (Asmussen and Kroese, 2006).
All draws share their points, which then add no spread between them.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit

from jaxunimodal.predictive import compiled
from jaxunimodal.predictive.blocks import BLOCK, sobol
from jaxunimodal.predictive.margin import Margin

# A term's CDF is inverted on this grid, in units of its peak's width.
_GRID = np.sinh(np.linspace(-12, 12, 2 * BLOCK))
_POINTS, _TINY = 2 * BLOCK, 1e-300


class Sums(NamedTuple):
    """`terms` has each term of each draw, with its mode at 0. Arrays end in (draw, term, point).

    `rest` is the sum of the other terms and `largest` their greatest size. `beyond` has the term's
    chance of lying below minus that size, and of lying above it.
    """

    terms: Margin
    rest: NDArray
    largest: NDArray
    beyond: NDArray

    @classmethod
    def of(cls, terms: Margin, count: int) -> Self:
        grid = _GRID / np.sum(terms.weights * np.abs(terms.mu), axis=1, keepdims=True)
        below, above = terms.at_own(compiled.log_tails, grid)
        known = np.maximum.accumulate(below - above, axis=1)
        # Each point sits in the middle of its stratum, so two terms get the midpoint rule.
        wanted = logit((np.floor(_POINTS * sobol(count, _POINTS, 0).T) + 0.5) / _POINTS)
        values = [np.interp(wanted[i % count], known[i], own) for i, own in enumerate(grid)]
        x = np.reshape(values, (-1, count, _POINTS))
        second, first = np.sort(np.abs(x), axis=1)[:, -2:, None].swapaxes(0, 1)
        largest = np.asarray(np.where(np.abs(x) == first, second, first))
        beyond = np.stack([_tails(terms, -largest)[0], _tails(terms, largest)[1]])
        return cls(terms, x.sum(axis=1, keepdims=True) - x, largest, beyond)

    def tails(self, x: NDArray) -> NDArray:
        """Return (2, draw): each sum's chance of being at most its own x, and of passing it."""
        left = x[:, None, None] - self.rest
        (low, high), (under, over) = self.beyond, _tails(self.terms, left)
        sides = [left < -self.largest, left > self.largest]
        below = np.select(sides, [under, low + high - over], low)
        above = np.select(sides, [low + high - under, over], high)
        found = np.stack([below, above]).sum(axis=(2, 3)).clip(_TINY)
        return found / found.sum(axis=0)

    def quantile(self, q: float) -> NDArray:
        from scipy.optimize.elementwise import find_root

        if q in (0, 1):
            return np.full(len(self.rest), np.copysign(np.inf, q - 0.5))

        def miss(t: NDArray, draws: NDArray) -> NDArray:
            x = np.zeros(len(self.rest))
            x[draws] = np.sinh(t)
            below, above = self.tails(x)[:, draws]
            return np.log(below / above) - logit(q)

        tolerances = {"xatol": 1e-7, "fatol": 1e-4}
        draws = np.arange(len(self.rest))
        found = find_root(miss, (-80.0, 80.0), args=(draws,), tolerances=tolerances)
        return np.where(found.success, np.sinh(found.x), np.copysign(np.inf, q - 0.5))


def _tails(terms: Margin, x: NDArray) -> NDArray:
    return np.exp(terms.at_own(compiled.log_tails, x.reshape(-1, _POINTS))).reshape(2, *x.shape)
