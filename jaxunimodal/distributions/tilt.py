"""Independent normal laws of the scores, multiplied by a Gaussian copula: again a normal law.

Every entry is an array over pairs of component and row. The linear algebra is written out entry by
entry, so that XLA fuses it, and compiling grows as the cube of the number of columns.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxunimodal.distributions import triangular
from jaxunimodal.distributions.special import dot

Entries = Sequence[Array]


def excess_precision(factor: Float[Array, "d d"]) -> Float[Array, "d d"]:
    """Return A, for which the copula's density is exp(-z'Az / 2) / det(factor)."""
    inverse = triangular.inverse(factor)
    return dot(inverse.T, inverse) - jnp.eye(len(factor), dtype=factor.dtype)


def times(excess: Float[Array, "d d"], scores: Entries) -> list[Array]:
    return [_total([row[k] * z for k, z in enumerate(scores)]) for row in excess]


def _total(terms: Entries) -> Array:
    return sum(terms[1:], terms[0])


class Tilted(NamedTuple):
    """The product's mean, and its precision in units of `sd`, which is L diag(1 / spreads) L'.

    `lower` holds L below its diagonal of ones. `log_mass` is that of the mean of exp(-z'Az / 2).
    """

    center: Entries
    sd: Entries
    lower: Sequence[Entries]
    spreads: Entries
    log_mass: Array

    def scores(self, noise: Entries) -> list[Array]:
        """Turn standard normal noise into draws."""
        scaled = [e * jnp.sqrt(spread) for e, spread in zip(noise, self.spreads, strict=True)]
        steps = _solve_upper(self.lower, scaled)
        return [z + s * step for z, s, step in zip(self.center, self.sd, steps, strict=True)]

    def noise(self, scores: Entries) -> list[Array]:
        """Undo `scores`."""
        d = len(scores)
        steps = [(scores[i] - self.center[i]) / self.sd[i] for i in range(d)]
        later = [[self.lower[k][i] * steps[k] for k in range(i + 1, d)] for i in range(d)]
        return [sum(later[i], steps[i]) / jnp.sqrt(self.spreads[i]) for i in range(d)]

    def log_volume(self) -> Array:
        """Return the log of the Jacobian of `scores`."""
        parts = [s * s * spread for s, spread in zip(self.sd, self.spreads, strict=True)]
        return _total([jnp.log(part) for part in parts]) / 2

    def covariance(self) -> list[list[Array]]:
        """Return the covariance, in units of `sd`."""
        d, found = len(self.sd), dict[tuple[int, int], Any]()
        for i in reversed(range(d)):
            for j in reversed(range(i + 1)):
                later = (self.lower[k][j] * found[i, k] for k in range(j + 1, d))
                found[i, j] = found[j, i] = (self.spreads[i] if i == j else 0) - sum(later)
        return [[found[i, j] for j in range(d)] for i in range(d)]


def _solve_upper(lower: Sequence[Entries], right: Entries) -> list[Array]:
    found = list(right)
    for i in reversed(range(len(found))):
        for k in range(i + 1, len(found)):
            found[i] -= lower[k][i] * found[k]
    return found


def tilt(excess: Float[Array, "d d"], mean: Entries, sd: Entries) -> Tilted:
    """Multiply these laws by exp(-z'Az / 2). No sd may exceed 1, or the mass may be infinite."""
    d, slopes = len(excess), times(excess, mean)
    pull = [s * slope for s, slope in zip(sd, slopes, strict=True)]
    left = [[float(i == k) + excess[i, k] * sd[i] * sd[k] for k in range(i + 1)] for i in range(d)]
    lower: list[list[Array]] = [[] for _ in range(d)]
    spreads = []
    for k in range(d):
        spreads.append(1 / left[k][k])
        for i in range(k + 1, d):
            lower[i].append(left[i][k] * spreads[k])
            pull[i] -= lower[i][k] * pull[k]
            for j in range(k + 1, i + 1):
                left[i][j] -= lower[i][k] * left[j][k]
    steps = _solve_upper(lower, [p * spread for p, spread in zip(pull, spreads, strict=True)])
    center = [m - s * step for m, s, step in zip(mean, sd, steps, strict=True)]
    fall = _total([z * slope for z, slope in zip(center, slopes, strict=True)])
    return Tilted(center, sd, lower, spreads, (jnp.log(math.prod(spreads)) - fall) / 2)
