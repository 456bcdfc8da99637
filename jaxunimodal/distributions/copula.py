"""The Gaussian copula, and the LKJ prior on its correlation matrix.

A matrix is held as the inverse hyperbolic tangents of its d (d - 1) / 2 canonical partial
correlations, which are unconstrained, and independent under the LKJ prior.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, Scalar

from jaxunimodal.distributions import triangular
from jaxunimodal.distributions.special import dot, log_cosh
from jaxunimodal.distributions.variates import log_gamma


def count_pairs(columns: int) -> int:
    return columns * (columns - 1) // 2


def _count_columns(partials: Array) -> int:
    return (1 + math.isqrt(1 + 8 * len(partials))) // 2


def cholesky(
    partials: Float[Array, " pairs"], positive: bool | Array = False
) -> Float[Array, "d d"]:
    """Return the lower Cholesky factor. With two columns, `positive` folds rho on to [0, 1]."""
    d = _count_columns(partials)
    if d == 2:
        partials = jnp.where(positive, jnp.abs(partials), partials)
    square = jnp.zeros((d, d), partials.dtype).at[np.tril_indices(d, -1)].set(partials)
    earlier = jnp.tri(d, k=-1, dtype=square.dtype).T
    length_left = jnp.exp(-dot(log_cosh(square), earlier))
    return (jnp.tanh(square) + jnp.eye(d, dtype=square.dtype)) * length_left


def partials_of(covariance: Float[Array, "d d"]) -> Float[Array, " pairs"]:
    """Undo `cholesky`, given any matrix that has these correlations."""
    factor, d = triangular.cholesky(covariance)[0], len(covariance)
    left = dot(factor**2, jnp.tri(d, k=-1, dtype=factor.dtype))
    below = np.tril_indices(d, -1)
    return jnp.arcsinh(factor[below] * jax.lax.rsqrt(left[below]))


def correlation(factor: Float[Array, "d d"]) -> Float[Array, "d d"]:
    return jnp.fill_diagonal(dot(factor, factor.T), 1, inplace=False)


def _beta_shapes(d: int, shape: float) -> Array:
    return shape + jnp.asarray(d - 2 - np.tril_indices(d, -1)[1]) / 2


def log_prior(partials: Float[Array, " pairs"], shape: float) -> Scalar:
    """Return the log density of LKJ(shape) in these coordinates, up to a constant."""
    shapes = _beta_shapes(_count_columns(partials), shape).astype(partials.dtype)
    return -2 * jnp.sum(shapes * log_cosh(partials))


def sample_prior(key: PRNGKeyArray, columns: int, shape: float) -> Float[Array, " pairs"]:
    first, second = log_gamma(key, jnp.stack([_beta_shapes(columns, shape)] * 2))
    return (first - second) / 2


def log_density(factor: Float[Array, "d d"], scores: Float[Array, "d ..."]) -> Array:
    """Return the copula's log density at normal scores, which have columns on their first axis."""
    if len(factor) == 2:
        # Written out, this fuses with its neighbours.
        residual = (scores[1] - factor[1, 0] * scores[0]) / factor[1, 1]
        return (scores[1] ** 2 - residual**2) / 2 - jnp.log(factor[1, 1])
    white = jnp.tensordot(triangular.inverse(factor), scores, axes=1, precision="highest")
    return jnp.sum(scores**2 - white**2, axis=0) / 2 - jnp.log(jnp.diag(factor)).sum()


def log_density_with_gaps(
    factor: Float[Array, "d d"], scores: Float[Array, "d n"], empty: Bool[Array, "d n"]
) -> Float[Array, " n"]:
    """Return each row's log density under the copula of the columns that it has."""
    if len(factor) == 2:
        return jnp.where(empty.any(axis=0), 0.0, log_density(factor, scores))
    return jax.lax.cond(
        empty.any(),
        lambda: _by_row(correlation(factor), jnp.where(empty, 0.0, scores), empty),
        lambda: log_density(factor, scores),
    )


def _invert_by_row(matrix: Array, scores: Array, empty: Array) -> tuple[Array, Array, Array]:
    """Return the log density, each row's own inverse, and its product with the row's scores."""
    both = ~empty[:, None] & ~empty[None]
    own = jnp.where(both, matrix[..., None], jnp.eye(len(matrix), dtype=matrix.dtype)[..., None])
    factors, inverses = jax.vmap(triangular.cholesky, -1, -1)(own)
    precision = jnp.where(both, jnp.sum(inverses[:, :, None] * inverses[:, None], axis=0), 0.0)
    pull = jnp.sum(precision * scores[None], axis=1)
    log_volume = jnp.log(jnp.diagonal(factors)).sum(axis=-1)
    return jnp.sum(scores * (scores - pull), axis=0) / 2 - log_volume, precision, pull


@jax.custom_jvp
def _by_row(matrix: Array, scores: Array, empty: Array) -> Array:
    return _invert_by_row(matrix, scores, empty)[0]


@_by_row.defjvp
def _by_row_tangent(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[Array, Array]:
    value, precision, pull = _invert_by_row(*primals)
    slopes = (pull[:, None] * pull[None] - precision) / 2
    change = jnp.tensordot(tangents[0], slopes, axes=2, precision="highest")
    return value, change + jnp.sum((primals[1] - pull) * tangents[1], axis=0)


def draw_scores(key: PRNGKeyArray, factor: Float[Array, "d d"], shape: tuple[int, ...]) -> Array:
    """Draw correlated normal scores, of shape (d, *shape)."""
    noise = jax.random.normal(key, (len(factor), *shape), factor.dtype)
    return jnp.tensordot(factor, noise, axes=1, precision="highest")
