"""HMC's coordinate for the steep end of a density, where the data stops short.

At a cliff the outermost value is a wall that the mode cannot pass, far thinner than the gaps
between values. Measured from that value, in a unit that follows the short side's length, the mode
has about the same spread at a cliff as on a gentle slope.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Scalar

from jaxunimodal.models.observations import Observations, quantiles

# The data stops short if its outer tenth is at least this dense, as a share of its densest fifth.
_DENSE = 1 / 3
# A side's edge lies at about so many of its lengths, and is blurred over about this share of one.
_REACH, _BLUR = 1.0, 0.25
# With many values on the short side, its edge has this times gap x length for a variance.
_VARIANCE = 0.1


class Edge(NamedTuple):
    """Where the data stops. Each method takes the length of the density's side there.

    Attributes:
        inward: 1 for the lower end, -1 for the upper, and 0 if the data tails off at both.
        gap: The mean distance between values at the peak.
        cell: The width of the outermost row.
    """

    inward: Any
    at: Any
    gap: Any
    cell: Any

    def _units(self, length: Scalar) -> tuple[Scalar, Scalar]:
        """Return the coordinate's unit outside the data, and inside."""
        blur = _BLUR * (length + self.cell)
        inside = blur * jax.lax.rsqrt(1 + blur * (_BLUR / _VARIANCE / self.gap))
        return jnp.sqrt(self.gap * (self.gap + _VARIANCE * length)), inside

    def mode(self, x: Scalar, length: Scalar) -> tuple[Scalar, Scalar]:
        """Return the mode at a coordinate, and the size of its slope."""
        (outside, inside), past = self._units(length), jax.nn.softplus(-x)
        inset = _REACH * length + inside * x + (inside - outside) * past
        return self.at + self.inward * inset, inside + (outside - inside) * jax.nn.sigmoid(-x)

    def roughly(self, mode: Scalar, length: Scalar) -> Scalar:
        """Return a coordinate whose mode is near this one."""
        return (self.inward * (mode - self.at) - _REACH * length) / self._units(length)[0]


def find_edge(data: Observations, fifth: Scalar, allowed: Array) -> Edge:
    """Find the end at which the data stops shorter, given the width of its densest fifth."""
    signs = jnp.array([1, -1], fifth.dtype)
    outer = jnp.where(data.count[None] > 0, jnp.stack([data.lower, -data.upper]), jnp.inf)
    tenths = signs * quantiles(data, 0.5 - 0.4 * signs) - outer.min(axis=1)
    side = tenths.argmin()
    row, found = outer[side].argmin(), allowed & (2 * _DENSE * tenths[side] < fifth)
    parts = signs[side], signs[side] * outer[side, row], data.upper[row] - data.lower[row]
    inward, at, cell = (jnp.where(found, x, 0.0) for x in parts)
    return Edge(inward, at, 5 * fifth / data.count.sum(), jnp.minimum(cell, fifth))
