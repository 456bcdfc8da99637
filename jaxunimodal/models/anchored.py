"""Coordinates for the linear model, in which its posterior is nearly round.

They measure the location and the scatter from an anchor, which is a rough fit. An anchor sets the
starting points and the speed of sampling, and never the posterior.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxunimodal.distributions.special import dot
from jaxunimodal.models import continuous, linear
from jaxunimodal.models.observations import TYPICAL_LOG_DENSITY, Observations
from jaxunimodal.models.prior import Prior, log_normal
from jaxunimodal.models.target import Target

# A block holds its source's asymmetry, the middle, c, M and `shape`, then z, and a row of a matrix.
# The matrix has the scatter's factor up to its diagonal, which is in logs, and the angles above.
_SCALARS = 7
# A density's half-width at mid-height, in units of a rough fit's scale.
HALF_WIDTH = 1.45


class Anchor(NamedTuple):
    """A rough middle, diag(scales) L and the angles of Q, with the rows that they rest on."""

    middle: Float[Array, " d"]
    factor: Float[Array, "d d"]
    angles: Float[Array, " pairs"]
    rows: Scalar


def block_size(d: int, truncation: int) -> int:
    return _SCALARS + truncation - 2 + d


def unpack(blocks: Float[Array, "d b"], anchor: Anchor) -> tuple[linear.Position, Scalar]:
    """Return the position at a block of coordinates for each source, and the log Jacobian."""
    d = len(blocks)
    asymmetry, middle, log_c, log_concentration = blocks[:, :4].T
    matrix, below = blocks[:, -d:], np.tril_indices(d, -1)
    factor = dot(anchor.factor, jnp.tril(matrix, -1) + jnp.diag(jnp.exp(jnp.diag(matrix))))
    angles = anchor.angles + matrix[np.triu_indices(d, 1)]
    # The data fixes the middle of a source's width far better than the mode within it.
    mode = (
        anchor.middle
        + dot(dot(anchor.factor, linear.rotation(anchor.angles, d)), middle)
        - dot(dot(factor, linear.rotation(angles, d)), jnp.tanh(asymmetry / 2))
    )
    # The squared length of each row of the factor, from each column on.
    left = dot(factor**2, jnp.tri(d, dtype=factor.dtype))
    partials = jnp.arcsinh(factor[below] * jax.lax.rsqrt(left[below[0], below[1] + 1]))
    shape, z = blocks[:, 4:_SCALARS], blocks[:, _SCALARS:-d].reshape(d, 2, -1)
    center = -jnp.log(left[:, 0]) / 2
    margins = continuous.Position(mode, log_c, log_concentration, center, asymmetry, shape, z)
    log_jacobian = jnp.sum(
        jnp.arange(1, d + 1, dtype=blocks.dtype) * jnp.log(jnp.diag(anchor.factor))
    )
    return linear.Position(margins, partials, angles), log_jacobian - jnp.log(left[below]).sum() / 2


def log_prior(blocks: Float[Array, "d b"], anchor: Anchor, prior: Prior) -> Scalar:
    position, log_jacobian = unpack(blocks, anchor)
    return linear.log_prior(position, prior) + log_jacobian


def scatter(noise: Float[Array, "d b"], anchor: Anchor) -> Float[Array, "d b"]:
    """Turn uniform noise on (-1, 1) into a start, a few standard errors from the anchor."""
    d, size = noise.shape
    mean, wide = np.zeros((2, 1, size), noise.dtype)
    mean[0, 2:4] = 2.5, 0.5
    wide[0, :-d] = [0.5, 0, 1, 1, 1 / 3, 1 / 3, 1 / 3] + [1] * (size - d - _SCALARS)
    return mean + noise * jnp.where(wide > 0, wide, 2 * jax.lax.rsqrt(anchor.rows + 16))


def target(data: Observations, prior: Prior, truncation: int, anchor: Anchor) -> Target:
    """Describe the posterior to HMC. A position is the blocks, and the cells' latent numbers."""
    d, n = data.lower.shape
    size, inexact = block_size(d, truncation), len(data.inexact)

    def start(key: PRNGKeyArray) -> tuple[Array, Array]:
        noise = jax.random.uniform(key, (d * size + inexact * n,), data.lower.dtype, -1, 1)
        blocks, latent = jnp.split(noise, [d * size])
        return scatter(blocks.reshape(d, size), anchor), 1.7 * latent.reshape(inexact, n)

    def log_likelihood(x: tuple[Array, Array]) -> Scalar:
        log_rows = linear.log_rows(unpack(x[0], anchor)[0], data.values(x[1]))
        typical = d * TYPICAL_LOG_DENSITY - jnp.log(jnp.diag(anchor.factor) / HALF_WIDTH).sum()
        return jnp.sum(data.count * (log_rows - typical))

    return Target(
        scatter=start,
        log_prior=lambda x: log_prior(x[0], anchor, prior) + log_normal(x[1]).sum(),
        log_likelihood=log_likelihood,
        describe=lambda x: linear.report(unpack(x[0], anchor)[0]),
        blocks=(d, size),
        latent=inexact * n,
        climbs=False,
        jumps=True,
    )
