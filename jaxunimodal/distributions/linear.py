"""The public distribution over several columns, with one peak."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from jaxunimodal.distributions.special import aligned, as_float, dot
from jaxunimodal.distributions.unimodal import Unimodal, parameter
from jaxunimodal.errors import InputError


@jax.tree_util.register_pytree_node_class
class LinearUnimodal:
    """The law of mode + axes @ s, where the sources s are independent, and `Unimodal` at 0.

    The density never rises along a ray from `mode`. `axes` is (d, d), `mu` and `weights` are
    (K, d), and `c` is (d,), each with the sources on its last axis.

    This is a pytree, and its methods work under `jit`, `vmap` and `grad`.

    >>> mu, weights = [[-2.0, -1.0], [1.0, 1.0]], [[1 / 3, 1 / 2], [2 / 3, 1 / 2]]
    >>> dist = LinearUnimodal([1.0, 0.0], [[2.0, 0.0], [1.0, 1.0]], mu, weights, c=[20.0, 20.0])
    >>> print(f"{dist.pdf([1.0, 0.0]):.3f}")
    0.167
    """

    def __init__(self, mode: Any, axes: Any, mu: Any, weights: Any, c: Any) -> None:
        self.mode, self.axes = parameter("mode", mode), parameter("axes", axes)
        self.mu, self.weights = parameter("mu", mu), parameter("weights", weights)
        self.c = parameter("c", c)
        _check(self)

    def tree_flatten(self) -> tuple[tuple[Array, ...], None]:
        return (self.mode, self.axes, self.mu, self.weights, self.c), None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: tuple[Array, ...]) -> Self:
        self = object.__new__(cls)
        self.mode, self.axes, self.mu, self.weights, self.c = leaves
        return self

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value}" for name, value in vars(self).items())
        return f"LinearUnimodal({fields})"

    def logpdf(self, y: ArrayLike) -> Array:
        """Return the log density at y, whose last axis holds the columns."""
        points = y if isinstance(y, jax.Array) else parameter("y", y)
        if points.shape[-1:] != self.mode.shape:
            raise InputError(f"y must have shape (..., {len(self.mode)}), but has {points.shape}.")
        # NumPy values subtract in double precision, which keeps a distant mode's digits.
        return _logpdf(self, as_float(points - aligned(self.mode, points)[0]))

    def pdf(self, y: ArrayLike) -> Array:
        """Return the density at y."""
        return jnp.exp(self.logpdf(y))

    def sample(self, key: PRNGKeyArray, shape: int | tuple[int, ...] = ()) -> Array:
        """Draw an array of the given shape, with a last axis of columns."""
        keys = jax.random.split(key, len(self.mode))
        s = jax.vmap(lambda own, key: own.sample(key, shape), out_axes=-1)(_sources(self), keys)
        return jnp.add(*aligned(self.mode, dot(s, self.axes.T)))


def _sources(dist: LinearUnimodal) -> Unimodal:
    return Unimodal.tree_unflatten(None, (0 * dist.c, dist.mu.T, dist.weights.T, dist.c, None))


@jax.jit
def _logpdf(dist: LinearUnimodal, offset: Array) -> Array:
    # Scaling the rows keeps columns in very different units from spoiling the solve.
    scales = jnp.abs(dist.axes).max(axis=1)
    axes = dist.axes / scales[:, None]
    s = dot(jnp.divide(*aligned(offset, scales)), jnp.linalg.inv(axes).T)
    log_sources = jax.vmap(Unimodal.logpdf, (0, -1))(_sources(dist), s).sum(axis=0)
    value = log_sources - jnp.linalg.slogdet(axes)[1] - jnp.log(scales).sum()
    return jnp.where(jnp.isinf(offset).any(axis=-1), -jnp.inf, value)


def _check(dist: LinearUnimodal) -> None:
    d, components = dist.mode.size, dist.mu.shape[:1]
    shapes = [leaf.shape for leaf in dist.tree_flatten()[0]]
    if not d or shapes != [(d,), (d, d), (*components, d), (*components, d), (d,)]:
        raise InputError(
            "mode, axes, mu, weights and c must have shapes (d,), (d, d), (K, d), (K, d) and (d,), "
            f"but have {', '.join(map(str, shapes))}."
        )
    for i in range(d):
        Unimodal(dist.mode[i], dist.mu[:, i], dist.weights[:, i], dist.c[i])
    axes = dist.axes
    if isinstance(axes, np.ndarray) and not (
        np.isfinite(axes).all() and np.linalg.slogdet(axes)[0]
    ):
        raise InputError(f"axes must be finite and invertible, but is {axes}.")
