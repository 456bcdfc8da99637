"""The posterior predictive distribution of one column."""

import dataclasses
from collections.abc import Callable
from functools import cached_property

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from numpy.typing import NDArray
from scipy.special import logit, logsumexp

from jaxunimodal.data.prepare import Units
from jaxunimodal.distributions import mixture
from jaxunimodal.distributions.mixture import Mixture

# Densities and probabilities average over at most this many evenly spaced draws.
MOST_DRAWS = 4096
# Work goes in blocks of this many draws by this many points, which bounds memory and compiles once.
BLOCK = 128
_FARTHEST = 1e37

_log_density = jax.jit(jax.vmap(lambda parts, x: (mixture.log_value(parts, x),)))
_log_tails = jax.jit(jax.vmap(mixture.log_tails))

Evaluate = Callable[[Mixture, NDArray], tuple[Array, ...]]


def thin(draws: NDArray, most: int | None) -> NDArray:
    """Put chains and draws on one axis, and keep at most `most`, evenly spaced."""
    total = draws.shape[0] * draws.shape[1]
    kept = min(total, most or total)
    return draws[np.divmod(np.arange(kept) * total // kept, draws.shape[1])]


def log_mean(log_values: NDArray) -> NDArray:
    return logsumexp(log_values, axis=0) - np.log(len(log_values))


def numpy_generator(key: PRNGKeyArray) -> np.random.Generator:
    return np.random.default_rng(np.asarray(jax.random.key_data(key)))


def in_blocks(function: Callable[[NDArray], NDArray], rows: NDArray, size: int = BLOCK) -> NDArray:
    """Apply a function to a few rows at a time, and join the results."""
    if not len(rows):
        return function(np.zeros((1, *rows.shape[1:]), rows.dtype))[:0]
    return np.concatenate([function(rows[i : i + size]) for i in range(0, len(rows), size)])


def pick(weights: NDArray, uniforms: NDArray) -> NDArray[np.intp]:
    """Turn (row, n) uniforms into indices that follow each row's weights, given as (index, row)."""
    totals = np.cumsum(weights.T, axis=1)
    return np.stack([np.searchsorted(t, u * t[-1]) for t, u in zip(totals, uniforms, strict=True)])


@dataclasses.dataclass(frozen=True)
class Margin:
    """Draws of one column's mixture in the data's units, with chains and draws on one axis."""

    mode: NDArray[np.float64]
    mu: NDArray[np.float64]
    weights: NDArray[np.float64]
    c: NDArray[np.float64]
    units: Units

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

    @cached_property
    def _blocks(self) -> list[tuple[NDArray, Mixture]]:
        padded = np.resize(np.arange(len(self.mode)), (-(-len(self.mode) // BLOCK), BLOCK))
        return [(block, jax.device_put(self.standardized(block))) for block in padded]

    def per_draw(self, evaluate: Evaluate, x: NDArray) -> NDArray:
        """Return (draw, output, point) values of a function of the draws, at a few points."""

        def block(points: NDArray) -> NDArray:
            offsets = self.offsets(points)
            values = [evaluate(parts, offsets[draws]) for draws, parts in self._blocks]
            stacked = np.concatenate([np.stack(v, axis=1) for v in values], dtype=np.float64)
            return stacked[: len(self.mode), :, : len(points)].T

        return in_blocks(block, x).T

    def _reduced(
        self, evaluate: Evaluate, reduce: Callable[[NDArray], NDArray], x: NDArray
    ) -> NDArray:
        """Reduce `per_draw` over the draws. The result has shape (output, *x.shape)."""
        joined = in_blocks(lambda points: reduce(self.per_draw(evaluate, points)).T, x.ravel()).T
        return joined.reshape(len(joined), *x.shape)

    def logpdf(self, x: NDArray) -> NDArray:
        (values,) = self._reduced(_log_density, log_mean, x)
        return np.where(np.isinf(x), -np.inf, values - np.log(self.units.scale))

    def band(self, x: NDArray, ends: tuple[float, float]) -> NDArray:
        def quantiles(log_values: NDArray) -> NDArray:
            return np.quantile(np.exp(log_values[:, 0]), ends, axis=0)

        values = self._reduced(_log_density, quantiles, x)
        return np.where(np.isinf(x), 0.0, values / self.units.scale)

    def log_odds(self, x: NDArray) -> NDArray:
        """Return log(P(Y <= x) / P(Y > x)), which is accurate in both tails."""
        below, above = self._reduced(_log_tails, log_mean, x)
        return np.where(np.isinf(x), x, below - above)

    def quantile(self, q: NDArray) -> NDArray:
        from scipy.optimize.elementwise import find_root

        place = self.units.place
        grid = 0.1 * np.sinh(np.linspace(-1, 1, BLOCK) * np.arcsinh(840))
        known = np.maximum.accumulate(self.log_odds(place(grid)))
        wanted = logit(q.ravel())
        # Beyond the grid the tails fall as 1 / x, so the log odds are linear in t.
        t = np.where(wanted < 0, grid[0] + wanted - known[0], grid[-1] + wanted - known[-1])
        inside = (wanted > known[0]) & (wanted < known[-1])
        if inside.any():
            cell = np.searchsorted(known, wanted[inside])
            # One more cell on each side keeps the root bracketed despite rounding.
            bracket = grid[np.maximum(cell - 2, 0)], grid[np.minimum(cell + 1, len(grid) - 1)]
            t[inside] = find_root(
                lambda t, goal: self.log_odds(place(t)) - goal,
                bracket,
                args=(wanted[inside],),
                tolerances={"xatol": 1e-12, "xrtol": 1e-12, "fatol": 1e-6},
            ).x
        return place(t).reshape(q.shape)

    def components(self, n: int, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
        """Choose n draws, and a label within each."""
        chosen = rng.choice(self.weights.size, n, p=self.weights.ravel() / self.weights.sum())
        return np.divmod(chosen, self.weights.shape[1])

    def values(self, draw: NDArray, label: NDArray, x: NDArray, noise: NDArray) -> NDArray:
        """Return mode + x / z, where z is made from standard normal noise."""
        return self.mode[draw] + x / (self.mu[draw, label] * (1 + noise / np.sqrt(self.c[draw])))

    def sample(self, n: int, rng: np.random.Generator) -> NDArray:
        return self.values(*self.components(n, rng), rng.random(n), rng.standard_normal(n))
