"""A metric for HMC that is dense within blocks of coordinates, and diagonal for the rest.

A block is one column's parameters. They are strongly correlated, while a full matrix over many
columns would cost too much to estimate and to apply.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxunimodal.distributions import triangular
from jaxunimodal.distributions.special import dot, varying


class Root(NamedTuple):
    """The covariance's Cholesky factor: its blocks, their inverses, and the remaining diagonal."""

    blocks: Float[Array, "B b b"]
    inverses: Float[Array, "B b b"]
    rest: Float[Array, " F"]


def split(x: Array, blocks: tuple[int, ...]) -> tuple[Array, Array]:
    """Cut the last axis into (B, b) and the rest."""
    dense = blocks[0] * blocks[1]
    return x[..., :dense].reshape(*x.shape[:-1], *blocks[:2]), x[..., dense:]


def diagonal(variance: Float[Array, " D"], blocks: tuple[int, int]) -> Root:
    sd, rest = split(jnp.sqrt(variance), blocks)
    return Root(jax.vmap(jnp.diag)(sd), jax.vmap(jnp.diag)(1 / sd), rest)


def whiten(root: Root, positions: Array, gradients: Array) -> tuple[Array, Array]:
    """Restate (chain, D) positions and gradients where the metric is the identity.

    Return their dense part and the rest, each with positions and gradients on a first axis.
    """
    dense, rest = split(jnp.stack([positions, gradients]), root.blocks.shape)
    matrices = jnp.stack([root.inverses.mT, root.blocks])
    dense = jnp.einsum("kcni,knij->kcnj", dense, matrices, precision="highest")
    return dense, rest * jnp.stack([1 / root.rest, root.rest])[:, None]


def refine(
    root: Root, covariances: Float[Array, "2 B b b"], variances: Float[Array, "2 F"]
) -> Root:
    """Improve a metric, given the covariances of whitened positions and of their gradients.

    The result is the geometric mean of the first and the inverse of the second. For a normal
    posterior that is exact from any b + 1 points, however badly they have mixed.
    """

    def one_block(spread: Array, curvature: Array) -> tuple[Array, Array]:
        factor, inverse = triangular.cholesky(curvature)
        middle = _square_root(_product(factor.T, spread, factor))
        return triangular.cholesky(_product(inverse.T, middle, inverse))

    factors, inverses = jax.vmap(one_block)(*covariances)
    rest = root.rest * (variances[0] / variances[1]) ** 0.25
    return Root(_product(root.blocks, factors), _product(inverses, root.inverses), rest)


def _product(*matrices: Array) -> Array:
    return reduce(dot, matrices)


def _square_root(matrix: Float[Array, "b b"]) -> Float[Array, "b b"]:
    """Take the root of a positive definite matrix by the Newton-Schulz iteration."""
    identity, size = jnp.eye(len(matrix), dtype=matrix.dtype), jnp.trace(matrix)

    def improve(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        step = 1.5 * identity - _product(pair[1], pair[0]) / 2
        return (_product(pair[0], step), _product(step, pair[1])), None

    return jax.lax.scan(improve, (matrix / size, varying(identity, matrix)), length=20)[0][
        0
    ] * jnp.sqrt(size)


def _times(x: Float[Array, "B b"], matrices: Float[Array, "B b b"]) -> Float[Array, "B b"]:
    # Accelerators would otherwise multiply in reduced precision.
    return jnp.einsum("ni,nij->nj", x, matrices, precision="highest")


def momentum(root: Root, noise: Float[Array, " D"]) -> Float[Array, " D"]:
    """Turn standard normal noise into a momentum."""
    dense, rest = split(noise, root.blocks.shape)
    return jnp.concatenate([_times(dense, root.inverses).ravel(), rest / root.rest])


def kinetic_energy(root: Root, momentum: Float[Array, " D"]) -> Scalar:
    dense, rest = split(momentum, root.blocks.shape)
    return (jnp.sum(_times(dense, root.blocks) ** 2) + jnp.sum((rest * root.rest) ** 2)) / 2


def drift(root: Root) -> Callable[[Array], Scalar]:
    """Return a function with the kinetic energy's gradient, at the cost of one product, not two."""
    covariance = _product(root.blocks, root.blocks.mT)

    def function(momentum: Array) -> Scalar:
        dense, rest = split(jax.lax.stop_gradient(momentum), root.blocks.shape)
        velocity = jnp.concatenate([_times(dense, covariance).ravel(), rest * root.rest**2])
        return jnp.sum(momentum * velocity)

    return function
