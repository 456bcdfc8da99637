"""HMC's coordinate for the steep end of a density, where the data stops short.

At a cliff the outermost value is a wall that the mode cannot pass, far thinner than the gaps
between values. Measured from that value, in a unit that follows the short side's length, the mode
has about the same spread at a cliff as on a gentle slope.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Scalar

from jaxunimodal.models.observations import Observations, quantiles

# The data stops short if its outer tenth is at least this dense, as a share of its densest fifth.
_DENSE = 1 / 3
# In a small sample that stretch grows to so many values.
_FEWEST = 2.5
# A side's edge is blurred over about this share of its length.
_BLUR = 0.25
# With many values on the short side, its edge has this times gap x length for a variance.
_VARIANCE = 0.1


class Edge(NamedTuple):
    """Where the data stops, below and above. `lengths` are those of the density's two sides.

    Attributes:
        found: Whether the data stops short there.
        cell: The width of the outermost row.
        gap: The mean distance between values at the peak.
    """

    found: Bool[Array, " 2"]
    at: Float[Array, " 2"]
    cell: Float[Array, " 2"]
    gap: Scalar

    def _units(self, lengths: Array) -> tuple[Array, Array]:
        """Return the coordinate's unit outside the data, and inside."""
        blur = _BLUR * (lengths + self.cell)
        inside = blur * jax.lax.rsqrt(1 + blur * (_BLUR / _VARIANCE / self.gap))
        return jnp.sqrt(self.gap * (self.gap + _VARIANCE * lengths)), inside

    def _blended(self, each: Array, asymmetry: Scalar) -> Scalar:
        """Take the value of the one end that was found or, of two, mostly the shorter side's."""
        both = jax.nn.sigmoid(2 * inward(each) * asymmetry)
        return jnp.sum(jnp.where(self.found.all(), both, self.found.astype(each.dtype)) * each)

    def mode(self, x: Scalar, lengths: Array, asymmetry: Scalar) -> tuple[Scalar, Scalar]:
        """Return the mode at a coordinate, and its slope."""
        (outside, inside), signs = self._units(lengths), inward(lengths)
        inset = lengths + (inside - outside) * jax.nn.softplus(-signs * x)
        slopes = inside + (outside - inside) * jax.nn.sigmoid(-signs * x)
        modes = self.at + signs * inset + inside * x
        return self._blended(modes, asymmetry), self._blended(slopes, asymmetry)

    def roughly(self, mode: Scalar, lengths: Array, asymmetry: Scalar) -> Scalar:
        """Return a coordinate whose mode is near this one."""
        each = (mode - self.at - inward(lengths) * lengths) / self._units(lengths)[0]
        return self._blended(each, asymmetry)


def inward(like: Array) -> Float[Array, " 2"]:
    return jnp.array([1, -1], like.dtype)


def find_edge(data: Observations, fifth: Scalar, allowed: Array) -> Edge:
    """Find the ends at which the data stops short, given the width of its densest fifth."""
    signs = inward(fifth)
    outer = jnp.where(data.count[None] > 0, jnp.stack([data.lower, -data.upper]), jnp.inf)
    share = jnp.clip(_FEWEST / data.count.sum(), 0.1, 0.5)
    stretches = signs * quantiles(data, 0.5 + (share - 0.5) * signs) - outer.min(axis=1)
    found = allowed & (_DENSE * stretches < 5 * share * fifth)
    parts = signs * outer.min(axis=1), (data.upper - data.lower)[outer.argmin(axis=1)]
    at, cell = (jnp.where(found, x, 0.0) for x in parts)
    return Edge(found, at, jnp.minimum(cell, fifth), 5 * fifth / data.count.sum())
