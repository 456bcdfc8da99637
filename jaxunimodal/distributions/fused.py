"""A mixture's log density and tail at many points, arranged for speed: the samplers' inner loop.

The formulas are those in `kernel`, with s = d sign(u). They are arranged apart because the two have
different jobs. `kernel.terms` gives every pair of component and point an exponent of its own, so it
keeps its digits at any weight, as `Unimodal` and the labels need. Here a point has one exponent,
known beforehand from the longest component on its side. What is left is one exponential and one
division a pair, and products of matrices with vectors for the sums and the gradient. That is what
makes a leapfrog step cheap. The tests hold the two together.

Components of weight below 1e-22, or 1e-184 in double precision, are left out.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxunimodal.distributions.kernel import NEGLIGIBLE, SERIES_BELOW
from jaxunimodal.distributions.special import (
    INV_SQRT_2PI,
    dot,
    horner,
    is_double,
    mills,
    mills_parts,
)


class _Table(NamedTuple):
    """Entries are scaled by exp(lead^2 / 2). Those of two axes have components on the first.

    A point beyond `distance` is evaluated there, and `log_ratio` is the log of their ratio.
    `factors` turn a column of `height` into the density.
    """

    a: Scalar
    factors: Float[Array, " K"]
    distance: Float[Array, " n"]
    log_ratio: Float[Array, " n"]
    lead: Float[Array, " n"]
    phi_a: Float[Array, "1 n"]
    s: Float[Array, "K n"]
    phi_b: Float[Array, "K n"]

    def either(self, coefficients: Sequence[Array], factor: Array, closed: Array) -> Array:
        """Take a series in s, times phi(a) and `factor`, where the closed form would cancel."""
        series = self.phi_a * factor * horner(coefficients, self.s)
        return jnp.where(jnp.abs(self.s) < SERIES_BELOW / (1 + self.a), series, closed)

    def hermite(self, first: int) -> list[Scalar]:
        """Return coefficients of phi(s - a) / phi(a) as a series in s, from the power `first`."""
        terms = [jnp.ones_like(self.a), self.a]
        for k in range(2, first + (16 if is_double(self.a) else 6)):
            terms.append((self.a * terms[-1] - terms[-2]) * (1 / k))
        return terms[first:]

    def height(self) -> Float[Array, "K n"]:
        s, b = self.s, self.s - self.a
        top, bottom = mills_parts(jnp.abs(b))
        edge = self.phi_b * (jnp.where(b >= 0, -s, s) * bottom - top) / (jnp.abs(b) * bottom + top)
        closed = jnp.where(b >= 0, self.a, 0.0) + edge + self.phi_a * mills(self.a)[1]
        series = [term * (1 / (k + 2)) for k, term in enumerate(self.hermite(0))]
        return self.either(series, s * s, closed)

    def tail(self, inverse: Float[Array, "K n"]) -> Float[Array, "K n"]:
        """Return each component's mass beyond each point, given 1 / |s| before its clipping."""
        s, b, (ratio_a, loss_a) = self.s, self.s - self.a, mills(self.a)
        top, bottom = mills_parts(jnp.abs(b))
        gap = self.phi_b * top / (jnp.abs(b) * bottom + top) - self.phi_a * loss_a
        closed = jnp.where(b >= 0, 1 - self.a * inverse, 0.0) + gap * inverse
        closed += self.phi_a * jnp.where(s > 0, -ratio_a, ratio_a)
        series = [term * (1 / ((k + 1) * (k + 2))) for k, term in enumerate(self.hermite(0))]
        return self.either(series, jnp.abs(s), closed)

    def log_of(self, total: Float[Array, " n"], power: int) -> Float[Array, " n"]:
        """Undo the scaling of a quantity that falls as this power of a great distance."""
        return jnp.log(total) + (power * self.log_ratio - self.lead * self.lead / 2)


def _tabulate(offset: Array, mu: Array, log_weights: Array, c: Scalar) -> _Table:
    a, limits = jnp.sqrt(c), jnp.finfo(offset.dtype)
    # A component too light for the precision must not set a point's exponent.
    reach = jnp.where(log_weights > 0.6 * math.log(limits.tiny), a * (1 / mu), 0.0)
    above, below = reach.max(), -reach.min()
    distance = jnp.minimum(jnp.abs(offset), jnp.maximum(above, below) * (1 + a) * (4 / limits.eps))
    inverse = jnp.where(offset > 0, 1, -1) / distance
    lead = jnp.clip(a - jnp.where(offset > 0, above, -below) * inverse, 0, a)
    s = jnp.clip(reach[:, None] * inverse[None], -NEGLIGIBLE, a + NEGLIGIBLE)
    row = lead[None]
    phi_a, phi_b = (INV_SQRT_2PI * jnp.exp((row - x) * (row + x) / 2) for x in (a, s - a))
    factors, log_ratio = (
        jnp.exp(log_weights) * jnp.abs(mu) * (1 / a),
        jnp.log(distance / jnp.abs(offset)),
    )
    return _Table(a, factors, distance, log_ratio, lead, phi_a, s, phi_b)


@jax.custom_jvp
def log_density(
    offset: Float[Array, " n"], mu: Float[Array, " K"], log_weights: Float[Array, " K"], c: Scalar
) -> Float[Array, " n"]:
    """Return the log density at offsets from the mode, which are finite and not zero."""
    table = _tabulate(offset, mu, log_weights, c)
    return table.log_of(dot(table.factors, table.height()), 2)


@log_density.defjvp
def _density_tangent(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[Array, Array]:
    (offset, mu, _, c), (d_offset, d_mu, d_log_weights, d_c) = primals, tangents
    table = _tabulate(*primals)
    factors, height, s, d_log_mu = table.factors, table.height(), table.s, d_mu * (1 / mu)
    total = dot(factors, height)
    # These are the height's slopes in -log|mu y| and in log a.
    fall = table.phi_b * s * s
    series = [-(k + 1) * term for k, term in enumerate(table.hermite(2))]
    sharpening = table.either(series, s * s, table.phi_b * (1 + (s - table.a) * s) - table.phi_a)
    change = (
        dot(factors * (d_log_weights + d_log_mu), height)
        - dot(factors * d_log_mu, fall)
        - dot(factors, fall) * (d_offset / offset)
        + dot(factors * (d_c * (0.5 / c)), sharpening)
    )
    return table.log_of(total, 2), change * (1 / total)


@jax.custom_jvp
def log_tail(
    offset: Float[Array, " n"], mu: Float[Array, " K"], log_weights: Float[Array, " K"], c: Scalar
) -> Float[Array, " n"]:
    """Return the log of the mass beyond each offset, away from the mode."""
    table = _tabulate(offset, mu, log_weights, c)
    tail = table.tail((jnp.abs(mu) * (1 / table.a))[:, None] * table.distance[None])
    return table.log_of(dot(jnp.exp(log_weights), tail), 1)


@log_tail.defjvp
def _tail_tangent(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[Array, Array]:
    (offset, mu, log_weights, c), (d_offset, d_mu, d_log_weights, d_c) = primals, tangents
    table, weights = _tabulate(*primals), jnp.exp(log_weights)
    a, s, height = table.a, table.s, table.height()
    inverse = (jnp.abs(mu) * (1 / a))[:, None] * table.distance[None]
    tail = table.tail(inverse)
    total = dot(weights, tail)
    closed = table.phi_a * jnp.where(s > 0, a, -a) - (table.phi_b - table.phi_a) * inverse
    sharpening = table.either(table.hermite(2), -jnp.abs(s), closed)
    change = (
        dot(weights * d_log_weights, tail)
        - dot(table.factors * (d_mu * (1 / mu)), height) * table.distance
        - dot(table.factors, height) * (table.distance / offset) * d_offset
        + dot(weights * (d_c * (0.5 / c)), sharpening)
    )
    return table.log_of(total, 1), change * (1 / total)
