"""The posterior predictive distribution of one column."""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray
from scipy.special import logit

from jaxunimodal.api.prediction.blocks import BLOCK, in_blocks, log_mean
from jaxunimodal.data.prepare import Units
from jaxunimodal.distributions import mixture, scores, truncation
from jaxunimodal.distributions.mixture import Mixture
from jaxunimodal.distributions.truncation import Cut
from jaxunimodal.models.likelihood import log_intervals

# Densities and probabilities average over at most this many evenly spaced draws.
MOST_DRAWS = 4096
_FARTHEST = 1e37

# A function of one draw, its cut, and standardised distances from its mode, compiled for a block.
Evaluate = Callable[..., tuple[Array, ...]]


def over_draws(function: Evaluate) -> Evaluate:
    return jax.jit(jax.vmap(function))


@over_draws
def _log_density(parts: Mixture, cut: Cut | None, x: Array) -> tuple[Array]:
    return (truncation.rescaled(cut, mixture.log_value(parts, x)),)


@over_draws
def _log_tails(parts: Mixture, cut: Cut | None, x: Array) -> tuple[Array, Array]:
    below, above = mixture.log_tails(parts, x)
    return truncation.tail(cut, below, False), truncation.tail(cut, above, True)


@over_draws
def _log_cells(parts: Mixture, cut: Cut | None, *cells: Array) -> tuple[Array]:
    return (truncation.rescaled(cut, log_intervals(parts, *cells)),)


@over_draws
def _score(parts: Mixture, cut: Cut | None, x: Array) -> tuple[Array]:
    return (scores.at_points(parts, x, cut),)


_cuts = over_draws(truncation.cut_at)
_invert = jax.jit(scores.invert)


@dataclasses.dataclass(frozen=True)
class Margin:
    """Draws of one column's mixture in the data's units, with chains and draws on one axis.

    `inner_ends` stand in for values on the bounds, whose normal scores would be infinite.
    """

    mode: NDArray[np.float64]
    mu: NDArray[np.float64]
    weights: NDArray[np.float64]
    c: NDArray[np.float64]
    units: Units
    bounds: NDArray[np.float64]
    inner_ends: NDArray[np.float64]

    def standardized(self, chosen: NDArray[np.intp]) -> Mixture:
        """Return the chosen draws in standard units, each with its mode at zero."""
        with np.errstate(divide="ignore"):
            log_weights = np.log(self.weights[chosen])
        c, mu = self.c[chosen], self.mu[chosen] * self.units.scale
        return Mixture._make((np.zeros_like(c), mu, log_weights, c))

    def offsets(self, x: NDArray) -> NDArray:
        """Return (draw, BLOCK) standardised distances of x from the mode, padded by repeating x.

        They are taken in double precision, so that a distant centre costs no digits.
        """
        with np.errstate(over="ignore"):
            offsets = (np.resize(x, BLOCK) - self.mode[:, None]) / self.units.scale
        return np.clip(offsets, -_FARTHEST, _FARTHEST)

    def outside(self, x: NDArray) -> NDArray[np.bool_]:
        return (x < self.bounds[0]) | (x > self.bounds[1]) | np.isinf(x)

    @cached_property
    def _blocks(self) -> list[tuple[NDArray, Mixture, Any]]:
        blocks = []
        for draws in np.resize(np.arange(len(self.mode)), (-(-len(self.mode) // BLOCK), BLOCK)):
            parts = jax.device_put(self.standardized(draws))
            ends = (self.bounds - self.mode[draws, None]) / self.units.scale
            blocks.append((draws, parts, _cuts(parts, ends) if np.isfinite(ends).any() else None))
        return blocks

    def per_draw(self, evaluate: Evaluate, *x: NDArray) -> NDArray:
        """Return (draw, output, point) values at points, or in cells given by their two ends."""

        def block(points: NDArray) -> NDArray:
            given = [self.offsets(column) for column in points.T]
            if len(x) == 2:
                width = np.resize(points[:, 1] - points[:, 0], BLOCK) / self.units.scale
                given.append(np.broadcast_to(width, given[0].shape))
            values = [
                evaluate(parts, cut, *(g[draws] for g in given))
                for draws, parts, cut in self._blocks
            ]
            stacked = np.concatenate([np.stack(v, axis=1) for v in values], dtype=np.float64)
            return stacked[: len(self.mode), :, : len(points)].T

        return in_blocks(block, np.stack(x, axis=1)).T

    def log_densities(self, x: NDArray) -> NDArray:
        """Return the (draw, point) log density at points within the bounds."""
        return self.per_draw(_log_density, x)[:, 0] - np.log(self.units.scale)

    def log_cells(self, lower: NDArray, upper: NDArray) -> NDArray:
        """Return the (draw, cell) log probability, or the log density where a cell is a point."""
        values = self.per_draw(_log_cells, lower, upper)[:, 0]
        return values - (lower == upper) * np.log(self.units.scale)

    def scores(self, x: NDArray) -> NDArray:
        """Return the (draw, point) normal scores."""
        return self.per_draw(_score, np.clip(x, *self.bounds))[:, 0]

    def off_bounds(self, x: NDArray) -> NDArray:
        return np.select([x == end for end in self.bounds], list(self.inner_ends), x)

    def at_scores(self, draw: NDArray, normal: NDArray) -> NDArray:
        """Return the values that have these normal scores, each under its own draw."""
        cuts = [cut for *_, cut in self._blocks]
        joined = jax.tree.map(lambda *pieces: np.concatenate(pieces), *cuts)

        def block(index: NDArray) -> NDArray:
            padded = np.resize(index, 8 * BLOCK)
            parts = jax.tree.map(np.transpose, self.standardized(draw[padded]))
            cut = jax.tree.map(lambda values: values[draw[padded]], joined)
            return np.asarray(_invert(parts, normal[padded], cut), float)[: len(index)]

        offsets = in_blocks(block, np.arange(len(draw)), 8 * BLOCK) if len(draw) else normal
        return np.clip(self.mode[draw] + self.units.scale * offsets, *self.bounds)

    def _reduced(
        self, evaluate: Evaluate, reduce: Callable[[NDArray], NDArray], x: NDArray
    ) -> NDArray:
        """Reduce `per_draw` over the draws. The result has shape (output, *x.shape)."""
        joined = in_blocks(lambda points: reduce(self.per_draw(evaluate, points)).T, x.ravel()).T
        return joined.reshape(len(joined), *x.shape)

    def logpdf(self, x: NDArray) -> NDArray:
        (values,) = self._reduced(_log_density, log_mean, x)
        return np.where(self.outside(x), -np.inf, values - np.log(self.units.scale))

    def band(self, x: NDArray, ends: tuple[float, float]) -> NDArray:
        def quantiles(log_values: NDArray) -> NDArray:
            return np.quantile(np.exp(log_values[:, 0]), ends, axis=0)

        values = self._reduced(_log_density, quantiles, x)
        return np.where(self.outside(x), 0.0, values / self.units.scale)

    def log_odds(self, x: NDArray) -> NDArray:
        """Return log(P(Y <= x) / P(Y > x)), which is accurate in both tails."""
        below, above = self._reduced(_log_tails, log_mean, x)
        beyond = [x <= self.bounds[0], x >= self.bounds[1]]
        return np.select(beyond, [-np.inf, np.inf], below - above)

    def quantile(self, q: NDArray) -> NDArray:
        from scipy.optimize.elementwise import find_root

        def log_odds(t: NDArray) -> NDArray:
            return np.clip(self.log_odds(self.units.place(t)), -1e9, 1e9)

        grid = 0.1 * np.sinh(np.linspace(-1, 1, BLOCK) * np.arcsinh(840))
        known = np.maximum.accumulate(log_odds(grid))
        wanted = logit(q.ravel())
        # Beyond the grid the tails fall as 1 / x, so the log odds are linear in t.
        t = np.where(wanted < 0, grid[0] + wanted - known[0], grid[-1] + wanted - known[-1])
        inside = (wanted > known[0]) & (wanted < known[-1])
        if inside.any():
            cell = np.searchsorted(known, wanted[inside])
            # One more cell on each side keeps the root bracketed despite rounding.
            bracket = grid[np.maximum(cell - 2, 0)], grid[np.minimum(cell + 1, len(grid) - 1)]
            t[inside] = find_root(
                lambda t, goal: log_odds(t) - goal,
                bracket,
                args=(wanted[inside],),
                tolerances={"xatol": 1e-12, "xrtol": 1e-12, "fatol": 1e-6},
            ).x
        return np.clip(self.units.place(t), *self.bounds).reshape(q.shape)

    def components(self, n: int, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
        """Choose n draws, and a label within each."""
        chosen = rng.choice(self.weights.size, n, p=self.weights.ravel() / self.weights.sum())
        return np.divmod(chosen, self.weights.shape[1])

    def values(self, draw: NDArray, label: NDArray, x: NDArray, noise: NDArray) -> NDArray:
        """Return mode + x / z, where z is made from standard normal noise."""
        return self.mode[draw] + x / (self.mu[draw, label] * (1 + noise / np.sqrt(self.c[draw])))

    def sample(self, n: int, rng: np.random.Generator) -> NDArray:
        if np.isfinite(self.bounds).any():
            return self.at_scores(rng.integers(len(self.mode), size=n), rng.standard_normal(n))
        return self.values(*self.components(n, rng), rng.random(n), rng.standard_normal(n))
