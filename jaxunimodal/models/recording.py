"""How a column's values were recorded, beyond one cell each, and what that adds to a likelihood.

A value is at point mass a with probability w_a. Otherwise it comes from the density, and is rounded
to step k with probability pi_k. It is seen only if it lies in its row's window. So a row has

    P(at a) = w_a,    P(v) = w_rest sum_k pi_k P(cell k of v),    either over P(window)

where the sum is over the steps whose grid holds v. The host leaves rough logs of w and pi in
`log_shares`, and `shares.learning` puts the sampler's in their place. In a table, a share that
one column lacks and another has is `ABSENT`.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, Scalar

# The log of zero, kept finite so that gradients are.
ABSENT = -1e4


class Heaps(NamedTuple):
    """The distinct values that lie on a coarser grid than the finest, with a cell for each step.

    `log_factor` is ABSENT off a step's grid, and otherwise centres the row's term near 0. All other
    values have one cell, so their factor in pi depends only on which grids hold them: `patterns`
    has the logs of its coefficients, for `pattern_counts` rows each.
    """

    log_shares: Float[Array, " S"]
    lower: Float[Array, "S m"]
    upper: Float[Array, "S m"]
    log_factor: Float[Array, "S m"]
    counts: Float[Array, " m"]
    patterns: Float[Array, "S p"]
    pattern_counts: Float[Array, " p"]

    def log_likelihood(self, log_cells: Float[Array, "S m"]) -> Scalar:
        terms = jnp.concatenate([log_cells + self.log_factor, self.patterns], axis=1)
        rows = logsumexp(terms + self.log_shares[:, None], axis=0)
        return jnp.sum(jnp.concatenate([self.counts, self.pattern_counts]) * rows)


class Atoms(NamedTuple):
    """The rows of the density and then of each point mass.

    `origin` is the rough `log_shares`, from which sums are taken to keep their digits.
    """

    log_shares: Float[Array, " 1+A"]
    origin: Float[Array, " 1+A"]
    counts: Float[Array, " 1+A"]

    def log_likelihood(self) -> Scalar:
        return jnp.sum(self.counts * (self.log_shares - self.origin))


class Windows(NamedTuple):
    """`counts` rows would not have been seen outside these limits, which hold some point masses."""

    lower: Float[Array, " q"]
    upper: Float[Array, " q"]
    counts: Float[Array, " q"]
    holds: Float[Array, "A q"]

    def log_likelihood(self, log_masses: Float[Array, " q"], atoms: Atoms | None) -> Scalar:
        if atoms is not None:
            parts = jnp.concatenate([log_masses[None], jnp.where(self.holds > 0, 0.0, ABSENT)])
            log_masses = logsumexp(parts + atoms.log_shares[:, None], axis=0)
        return -jnp.sum(self.counts * log_masses)
