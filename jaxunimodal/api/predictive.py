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
# Work goes in blocks of one shape, which bounds memory and compiles once.
_BLOCK_DRAWS, _BLOCK_POINTS = 128, 128

log_density_block = jax.jit(jax.vmap(lambda parts, x: (mixture.log_value(parts, x),)))
log_tails_block = jax.jit(jax.vmap(mixture.log_tails))


def evenly_spaced(total: int, most: int) -> NDArray[np.intp]:
    return np.arange(min(total, most)) * total // min(total, most)


def log_mean(log_values: NDArray) -> NDArray:
    return logsumexp(log_values, axis=0) - np.log(len(log_values))


def numpy_generator(key: PRNGKeyArray) -> np.random.Generator:
    return np.random.default_rng(np.asarray(jax.random.key_data(key)))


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
        parts = (
            0 * self.c[chosen],
            self.mu[chosen] * self.units.scale,
            log_weights,
            self.c[chosen],
        )
        return Mixture(*jax.device_put(parts))

    @cached_property
    def _blocks(self) -> list[tuple[NDArray, Mixture]]:
        chosen = evenly_spaced(len(self.mode), MOST_DRAWS)
        padded = np.resize(chosen, (-(-len(chosen) // _BLOCK_DRAWS), _BLOCK_DRAWS))
        return [(self.mode[block], self.standardized(block)) for block in padded]

    def _over_draws(
        self,
        evaluate: Callable[[Mixture, NDArray], tuple[Array, ...]],
        reduce: Callable[[NDArray], NDArray],
        x: NDArray,
    ) -> NDArray:
        """Reduce (draw, output, point) values over draws. The result ends in the shape of x."""
        reduced = []
        flat = x.ravel()
        for start in range(0, max(flat.size, 1), _BLOCK_POINTS):
            points = np.resize(flat[start : start + _BLOCK_POINTS], _BLOCK_POINTS)
            # Offsets are taken in double precision, so that a distant centre costs no digits.
            with np.errstate(over="ignore"):
                values = [
                    evaluate(
                        parts, np.clip((points - mode[:, None]) / self.units.scale, -1e37, 1e37)
                    )
                    for mode, parts in self._blocks
                ]
            stacked = np.concatenate([np.stack(v, axis=1) for v in values], dtype=np.float64)
            reduced.append(reduce(stacked[: min(len(self.mode), MOST_DRAWS)]))
        joined = np.concatenate(reduced, axis=-1)[..., : flat.size]
        return joined.reshape(joined.shape[:-1] + x.shape)

    def logpdf(self, x: NDArray) -> NDArray:
        (values,) = self._over_draws(log_density_block, log_mean, x)
        return np.where(np.isinf(x), -np.inf, values - np.log(self.units.scale))

    def band(self, x: NDArray, ends: tuple[float, float]) -> NDArray:
        def quantiles(log_values: NDArray) -> NDArray:
            return np.quantile(np.exp(log_values[:, 0]), ends, axis=0)

        values = self._over_draws(log_density_block, quantiles, x)
        return np.where(np.isinf(x), 0.0, values / self.units.scale)

    def log_odds(self, x: NDArray) -> NDArray:
        """Return log(P(Y <= x) / P(Y > x)), which is accurate in both tails."""
        below, above = self._over_draws(log_tails_block, log_mean, x)
        return np.where(np.isinf(x), x, below - above)

    def quantile(self, q: NDArray) -> NDArray:
        return invert(self.log_odds, q, self.units)

    def sample(self, n: int, rng: np.random.Generator) -> NDArray:
        """Draw n values, each from a posterior draw of its own choosing."""
        chosen = rng.choice(self.weights.size, n, p=self.weights.ravel() / self.weights.sum())
        draw = chosen // self.weights.shape[1]
        z = self.mu.ravel()[chosen] * (1 + rng.standard_normal(n) / np.sqrt(self.c[draw]))
        return self.mode[draw] + rng.random(n) / z


def invert(log_odds: Callable[[NDArray], NDArray], q: NDArray, units: Units) -> NDArray:
    """Solve for quantiles, on a scale that is linear near the centre and logarithmic far off."""
    from scipy.optimize.elementwise import find_root

    def place(t: NDArray) -> NDArray:
        return units.center + units.scale * np.sinh(t)

    grid = np.sinh(np.linspace(-1, 1, _BLOCK_POINTS) * np.arcsinh(84 / 0.1)) * 0.1
    known = np.maximum.accumulate(log_odds(place(grid)))
    wanted = logit(q.ravel())
    # Beyond the grid the tails fall as 1 / x, so the log odds are linear in t.
    t = np.where(wanted < 0, grid[0] + wanted - known[0], grid[-1] + wanted - known[-1])
    inside = (wanted > known[0]) & (wanted < known[-1])
    if inside.any():
        cell = np.searchsorted(known, wanted[inside])
        # One more cell on each side keeps the root bracketed despite rounding.
        bracket = grid[np.maximum(cell - 2, 0)], grid[np.minimum(cell + 1, len(grid) - 1)]
        t[inside] = find_root(
            lambda t, goal: log_odds(place(t)) - goal,
            bracket,
            args=(wanted[inside],),
            tolerances={"xatol": 1e-12, "xrtol": 1e-12, "fatol": 1e-6},
        ).x
    with np.errstate(over="ignore"):
        return place(t).reshape(q.shape)
