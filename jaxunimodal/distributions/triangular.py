"""Cholesky factors and their inverses, for small matrices, in plain array operations.

JAX's own call LAPACK on a CPU, which waits on XLA's thread pool. That deadlocks when as many
programs run at once as the pool has threads, and the runner does just that.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxunimodal.distributions.special import dot


def cholesky(matrix: Float[Array, "b b"]) -> tuple[Float[Array, "b b"], Float[Array, "b b"]]:
    """Return the lower factor and its inverse, by Gaussian elimination beside the identity."""
    size = len(matrix)
    index = jnp.arange(size)[:, None]

    def eliminate(both: Array, k: Array) -> tuple[Array, Array]:
        row = both[k] * jax.lax.rsqrt(both[k, k])
        return both - jnp.where(index > k, row[:size, None], 0.0) * row[None], row

    start = jnp.hstack([matrix, jnp.eye(size, dtype=matrix.dtype)])
    _, rows = jax.lax.scan(eliminate, start, index[:, 0])
    return jnp.tril(rows[:, :size].T), rows[:, size:]


def general_inverse(matrix: Float[Array, "b b"]) -> tuple[Float[Array, "b b"], Scalar]:
    """Return any square matrix's inverse, and the log of its determinant's size."""
    lengths = jnp.abs(matrix).max(axis=1)
    turn, found, log_size = matrix / lengths[:, None], jnp.diag(1 / lengths), jnp.log(lengths).sum()
    # Each pass makes the rows more nearly orthonormal. One alone would square the condition number.
    for _ in range(2):
        factor, undo = cholesky(dot(turn, turn.T))
        turn, found = (dot(undo, x) for x in (turn, found))
        log_size += jnp.log(jnp.diag(factor)).sum()
    return dot(turn.T, found), log_size


def inverse(lower: Float[Array, "b b"]) -> Float[Array, "b b"]:
    """Invert a lower triangular matrix by Newton's iteration, which ends exactly."""
    identity = jnp.eye(len(lower), dtype=lower.dtype)
    found = jnp.diag(1 / jnp.diag(lower))
    # Each pass doubles the number of diagonals that are right.
    for _ in range((len(lower) - 1).bit_length()):
        residual = identity - dot(lower, found)
        found += dot(found, residual)
    return found
