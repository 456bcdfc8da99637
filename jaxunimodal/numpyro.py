"""`Unimodal` as a NumPyro distribution. This module needs NumPyro."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from jaxunimodal.distributions import unimodal
from jaxunimodal.distributions.special import as_float
from jaxunimodal.extras import require

_numpyro = require("numpyro.distributions", "numpyro", "jaxunimodal.numpyro")
_Distribution: Any = _numpyro.Distribution
_constraints = _numpyro.constraints

__all__ = ["Unimodal"]


class Unimodal(_Distribution):
    """`jaxunimodal.Unimodal`, with parameters that broadcast over a batch.

    `mu` and `weights` end in the axis of components. In a modal regression `mode` has an entry
    for each row, and the others are shared.
    """

    arg_constraints: ClassVar = {
        "mode": _constraints.real,
        "mu": _constraints.real_vector,
        "weights": _constraints.independent(_constraints.nonnegative, 1),
        "c": _constraints.positive,
    }
    support = _constraints.real
    reparametrized_params: ClassVar = ["mode", "mu", "c"]
    # This hides the base class's property, so that the parameter can have its name.
    mode: Any = None

    def __init__(
        self, mode: ArrayLike, mu: Any, weights: Any, c: ArrayLike, *, validate_args: Any = None
    ) -> None:
        self.mode, self.mu, self.weights, self.c = map(as_float, (mode, mu, weights, c))
        batch_shape = jnp.broadcast_shapes(self.mode.shape, self._shapes_batch())
        super().__init__(batch_shape, validate_args=validate_args)

    def _shapes_batch(self) -> tuple[int, ...]:
        return jnp.broadcast_shapes(self.mu.shape[:-1], self.weights.shape[:-1], self.c.shape)

    def _apply(self, method: Callable[[unimodal.Unimodal, Array], Array], x: Array) -> Array:
        """Call a method of the distribution with its mode at 0."""

        def centered(mu: Array, weights: Array, c: Array, x: Array) -> Array:
            return method(unimodal.Unimodal(0.0, mu, weights, c), x)

        if self._shapes_batch():
            return jnp.vectorize(centered, signature="(k),(k),(),()->()")(
                self.mu, self.weights, self.c, x
            )
        return centered(self.mu, self.weights, self.c, x)

    def log_prob(self, value: ArrayLike) -> Array:
        return self._apply(unimodal.Unimodal.logpdf, value - self.mode)

    def cdf(self, value: ArrayLike) -> Array:
        return self._apply(unimodal.Unimodal.cdf, value - self.mode)

    def icdf(self, q: ArrayLike) -> Array:
        return self.mode + self._apply(unimodal.Unimodal.quantile, as_float(q))

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:
        shape = sample_shape + self.batch_shape
        if not self._shapes_batch():
            return self.mode + unimodal.Unimodal(0.0, self.mu, self.weights, self.c).sample(
                key, shape
            )

        def one(key: Array, mu: Array, weights: Array, c: Array) -> Array:
            return unimodal.Unimodal(0.0, mu, weights, c).sample(jax.random.wrap_key_data(key))

        keys = jax.random.key_data(jax.random.split(key, shape))
        draw = jnp.vectorize(one, signature="(b),(k),(k),()->()")
        return self.mode + draw(keys, self.mu, self.weights, self.c)
