"""The prior that a mixture of `parts` shares, and the mixture's evidence.

The prior's scales are learnt with the parts. Each precision matrix is Wishart about a multiple of a
common one, and skews and tails are normal about zero. So parts that are alike, or nearly normal,
cost little evidence.

The evidence is the posterior's height at its peak, times its volume there. That volume is exact for
the shares and the matrices of normal parts that lie apart, and is Laplace's estimate for the rest.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, Scalar

from jaxunimodal.distributions import triangular
from jaxunimodal.distributions.special import dot
from jaxunimodal.models.parts import Parts

# The shares are Dirichlet with this shape, and the middles normal with this sd.
SHARE_SHAPE, _MIDDLE_SD = 2.0, 1.5
# The log of a part's degrees of freedom is normal.
LOG_FREEDOM, LOG_FREEDOM_SD = 3.0, 1.2
# The sds of skews and of tails are about these, on the evidence of one draw each.
_SHAPE_SD = np.array([0.3, 0.2], np.float32)
# The log of a part's multiple of the common scatter has this sd.
_SIZE_SD = 0.8
# The precision of an angle between two sources, for each column.
TURNING = 2.0
# The Wishart's degrees of freedom for each column: as expected, and at most.
_USUAL_STRENGTH, _MOST_STRENGTH = 4.0, 50.0


class Shared(NamedTuple):
    """`strength` is the Wishart's degrees of freedom: the rows that the common scatter is worth."""

    scatter: Float[Array, "d d"]
    log_sizes: Float[Array, " k"]
    strength: Scalar
    shape_sd: Float[Array, " 2"]


class Standing(NamedTuple):
    """The parts beside their prior.

    `expected` is the prior's scatter of each part's sources, and `gaps` are twice the divergence
    of that from the identity.
    """

    parts: Parts
    shared: Shared
    inverses: Float[Array, "k d d"]
    log_volumes: Float[Array, " k"]
    expected: Float[Array, "k d d"]
    gaps: Float[Array, " k"]

    @classmethod
    def of(cls, parts: Parts, shared: Shared, inverses: Array, log_volumes: Array) -> "Standing":
        d, sizes = len(shared.scatter), jnp.exp(shared.log_sizes)[:, None, None]
        expected = sizes * dot(dot(inverses, shared.scatter), inverses.mT)
        log_root = jnp.log(jnp.diag(triangular.cholesky(shared.scatter)[0])).sum()
        gaps = jnp.trace(expected, axis1=1, axis2=2) - d * (1 + shared.log_sizes)
        return cls(
            parts, shared, inverses, log_volumes, expected, gaps + 2 * (log_volumes - log_root)
        )

    def total(self, each: Array) -> Array:
        """Sum over the parts that are not masked."""
        live = (self.parts.share > 0).reshape(-1, *[1] * (each.ndim - 1))
        return jnp.where(live, each, 0).sum(axis=0)


class Information(NamedTuple):
    """What the rows and the prior say of each part.

    Attributes:
        roots: Of the precisions of each source's place, scale, skew and tail, each with those
            before it unknown.
        freedom: The precision of the log degrees of freedom.
        turns: The rows' information on the angle between each two sources.
    """

    rows: Float[Array, " k"]
    roots: Float[Array, "k d 4"]
    freedom: Float[Array, " k"]
    turns: Float[Array, "k d d"]


def _wishart_peak(freedom: Array, d: int) -> Array:
    """Return the log height of a Wishart density, over the measure that no linear map changes."""
    half = freedom / 2
    gammas = gammaln(half[:, None] - np.arange(d, dtype=np.float32)[None] / 2).sum(axis=1)
    return d * half * (jnp.log(half) - 1) - gammas


def _learnt_shapes(standing: Standing, known: Information) -> tuple[Array, Float[Array, " 2"]]:
    """Return each shape's prior sd over its posterior sd, and how many of each kind are learnt."""
    gains = known.roots[..., 2:] * standing.shared.shape_sd[None, None]
    return gains, standing.total(jnp.sum(1 - gains**-2, axis=1))


def log_weight(standing: Standing, known: Information) -> Scalar:
    """Return the log evidence less the log likelihood, up to a constant for the data."""
    parts, shared, rows = standing.parts, standing.shared, known.rows
    d, strength, count = len(shared.scatter), shared.strength, standing.total(jnp.ones_like(rows))
    # The common scatter has a flat prior, and each part weighs on it as so many rows.
    held, (gains, learnt) = strength * rows / (strength + rows), _learnt_shapes(standing, known)
    peaks, on_size = _wishart_peak(strength + jnp.append(0, rows), d), d * held / 2 * _SIZE_SD**2
    of_scatter = peaks[0] - peaks[1:] - strength / 2 * standing.gaps
    of_scatter -= ((shared.log_sizes / _SIZE_SD) ** 2 + jnp.log1p(on_size)) / 2
    of_middle = standing.log_volumes - jnp.sum(
        (parts.middle / _MIDDLE_SD) ** 2 / 2 + jnp.log(_MIDDLE_SD * known.roots[..., 0]), axis=1
    )
    of_shapes = -jnp.sum(
        (parts.shapes.mT / shared.shape_sd[None, None]) ** 2 / 2 + jnp.log(gains), axis=(1, 2)
    )
    of_shapes -= jnp.log1p(known.turns / (TURNING * d)).sum(axis=(1, 2)) / 4
    of_shapes -= ((parts.log_freedom - LOG_FREEDOM) / LOG_FREEDOM_SD) ** 2 / 2
    of_shapes -= jnp.log(known.freedom * LOG_FREEDOM_SD**2) / 2
    of_share = gammaln(rows + SHARE_SHAPE) - math.lgamma(SHARE_SHAPE) - rows * jnp.log(parts.share)

    ratios = (_SHAPE_SD / shared.shape_sd) ** 2
    common = jnp.log(standing.total(on_size) / standing.total(on_size / (1 + on_size))) / 2
    common -= d * (d + 1) / 4 * jnp.log(standing.total(held))
    common -= jnp.sum(ratios - jnp.log(ratios) + jnp.log1p(learnt)) / 2
    common += gammaln(count * SHARE_SHAPE) - gammaln(rows.sum() + count * SHARE_SHAPE)
    # The parts can be numbered in any order.
    return (
        standing.total(of_scatter + of_middle + of_shapes + of_share) + common + gammaln(count + 1)
    )


def relearn(standing: Standing, known: Information) -> Shared:
    """Move the prior's scales toward the highest evidence, by the fixed points of MacKay (1992)."""
    parts, shared, inverses = standing[:3]
    d, strength, total = len(shared.scatter), shared.strength, standing.total
    sizes, count = jnp.exp(shared.log_sizes), total(jnp.ones_like(shared.log_sizes))
    precision = total(sizes[:, None, None] * dot(inverses.mT, inverses)) / count
    _, undo = triangular.cholesky(precision * (1 + 1e-6 * jnp.eye(d, dtype=sizes.dtype)))
    traces = sizes * jnp.sum(dot(inverses, undo.T) ** 2, axis=(1, 2))
    slopes = strength / 2 * (d - traces) - shared.log_sizes / _SIZE_SD**2
    steps = slopes / (strength / 2 * jnp.maximum(traces, d) + _SIZE_SD**-2)
    log_sizes = shared.log_sizes + jnp.clip(steps, -1, 1)
    drift = total(log_sizes) / count

    own = known.rows / (strength + known.rows)
    free = (d * (d + 1) / 2 - 1) * (total(own) - total(own**2) / total(own))
    wanted = (free + 1) / (total(standing.gaps) + 1 / (_USUAL_STRENGTH * d))
    squares = total(jnp.sum(parts.shapes**2, axis=2)) + _SHAPE_SD**2
    return Shared(
        dot(undo.T, undo) * jnp.exp(drift),
        jnp.where(parts.share > 0, log_sizes - drift, 0),
        jnp.sqrt(strength * jnp.clip(wanted, d + 1, _MOST_STRENGTH * d)),
        jnp.sqrt(squares / (_learnt_shapes(standing, known)[1] + 1)),
    )
