"""The public distribution: a mixture of kernels with one mode."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from jaxunimodal.distributions import kernel, mixture, roots, truncation
from jaxunimodal.distributions.mixture import Mixture
from jaxunimodal.distributions.special import as_float
from jaxunimodal.distributions.variates import open_uniform
from jaxunimodal.errors import InputError

LARGEST_C = 1e10


@jax.tree_util.register_pytree_node_class
class Unimodal:
    """The law of mode + X / Z, with X ~ U(0, 1) and Z ~ sum_j weights[j] N(mu[j], mu[j]^2 / c).

    Component j is close to a box from `mode` to `mode + 1 / mu[j]`, and a larger `c` makes its
    far edge sharper. The tails fall as 1 / y^2, so there is no mean. The density can jump at the
    mode, where it takes the higher of its two limits.

    With `bounds`, a pair (low, high) around the mode, the density is cut off there and scaled back
    to mass 1. Either may be None or infinite.

    This is a pytree, and its methods work under `jit`, `vmap` and `grad`. Parameters are checked
    when they are concrete. The weights are normalised.

    >>> dist = Unimodal(mode=1.0, mu=[-2.0, 1.0], weights=[1 / 3, 2 / 3], c=20.0)
    >>> print(f"{dist.pdf(1.0):.3f} {dist.cdf(1.0):.3f} {dist.quantile(0.5):.3f}")
    0.667 0.333 1.250
    """

    def __init__(
        self, mode: ArrayLike, mu: Any, weights: Any, c: ArrayLike, bounds: Any = None
    ) -> None:
        self.mode, self.c = parameter("mode", mode), parameter("c", c)
        self.mu, self.weights = parameter("mu", mu), parameter("weights", weights)
        self.bounds = None if bounds is None else _to_bounds(bounds)
        _check(self)

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        return (self.mode, self.mu, self.weights, self.c, self.bounds), None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: tuple[Any, ...]) -> Self:
        self = object.__new__(cls)
        self.mode, self.mu, self.weights, self.c, self.bounds = leaves
        return self

    def __repr__(self) -> str:
        shape = f"mu={self.mu}, weights={self.weights}, c={self.c}"
        bounds = "" if self.bounds is None else f", bounds={self.bounds}"
        return f"Unimodal(mode={self.mode}, {shape}{bounds})"

    def logpdf(self, y: ArrayLike) -> Array:
        """Return the log density at y, of any shape."""
        return _logpdf(self._centered(), self._offset(y, closed=True))

    def pdf(self, y: ArrayLike) -> Array:
        """Return the density at y."""
        return jnp.exp(self.logpdf(y))

    def logcdf(self, y: ArrayLike) -> Array:
        """Return log P(Y <= y)."""
        return _log_tails(self._centered(), self._offset(y))[0]

    def logsf(self, y: ArrayLike) -> Array:
        """Return log P(Y > y)."""
        return _log_tails(self._centered(), self._offset(y))[1]

    def cdf(self, y: ArrayLike) -> Array:
        """Return P(Y <= y)."""
        return jnp.exp(self.logcdf(y))

    def quantile(self, q: ArrayLike) -> Array:
        """Return the y with P(Y <= y) = q. The ends 0 and 1 give the bounds, or -inf and inf."""
        level = parameter("q", q)
        if isinstance(level, np.ndarray) and not np.all((level >= 0) & (level <= 1)):
            raise InputError(f"quantile needs probabilities from 0 to 1, but got {q}.")
        offset = _quantile(self._centered(), as_float(level), as_float(1 - level))
        y = as_float(self.mode).astype(offset.dtype) + offset
        return y if self.bounds is None else _held(y, as_float(self.bounds).astype(y.dtype))

    def sample(self, key: PRNGKeyArray, shape: int | tuple[int, ...] = ()) -> Array:
        """Draw an array of the given shape. Draws are differentiable in every parameter."""
        shape = (shape,) if isinstance(shape, int) else tuple(shape)
        parts = _as_mixture(self)
        if self.bounds is not None:
            return self.quantile(open_uniform(key, shape, parts.mu.dtype))
        offset = mixture.simulate(key, parts._replace(mode=jnp.zeros_like(parts.mode)), shape)
        return parts.mode + _following_weights(offset, parts)

    def _centered(self) -> "Unimodal":
        """Return the distribution of Y - mode."""
        ends = None if self.bounds is None else self.bounds - self.mode
        return self.tree_unflatten(None, (0 * self.mode, self.mu, self.weights, self.c, ends))

    def _offset(self, y: ArrayLike, *, closed: bool = False) -> Array:
        """Return y - mode. It is infinite beyond a bound, and unless `closed`, on one too."""
        values = y if isinstance(y, jax.Array) else parameter("y", y)
        # NumPy values subtract in double precision, which keeps a distant mode's digits.
        offset = as_float(values - self.mode)
        if self.bounds is None:
            return offset
        low, high = self.bounds
        below, above = (values < low, values > high) if closed else (values <= low, values >= high)
        return jnp.where(below, -jnp.inf, jnp.where(above, jnp.inf, offset))


def _to_bounds(given: Any) -> Any:
    if isinstance(given, list | tuple) and len(given) == 2:
        low, high = given
        given = [-np.inf if low is None else low, np.inf if high is None else high]
    bounds = parameter("bounds", given)
    if bounds.shape != (2,):
        raise InputError(f"bounds must be a pair (low, high), but is {given!r}.")
    return bounds


def _held(x: Array, ends: Array) -> Array:
    """Clip values to the ends. Unlike with `jnp.clip`, one on an end keeps its whole slope."""
    return jnp.where(x < ends[0], ends[0], jnp.where(x > ends[1], ends[1], x))


def parameter(name: str, value: Any) -> Any:
    """Return a floating array: NumPy for concrete values, and JAX for traced ones."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in _leaves(value)):
        return as_float(value)
    try:
        array = np.asarray(value)
        return array if array.dtype == np.float32 else array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers, but is {value!r}.") from error


def _leaves(value: Any) -> list[Any]:
    return jax.tree.leaves(value) if isinstance(value, list | tuple) else [value]


def _check(dist: Unimodal) -> None:
    if dist.mode.ndim or dist.c.ndim:
        raise InputError("mode and c must be scalars. Use jax.vmap for a batch of distributions.")
    if dist.mu.ndim != 1 or dist.mu.shape != dist.weights.shape or not dist.mu.size:
        raise InputError(
            "mu and weights must both have shape (K,), with K at least 1, but have "
            f"{dist.mu.shape} and {dist.weights.shape}."
        )
    rules = (
        ("mode", "finite", np.isfinite),
        ("mu", "finite and not zero", lambda v: np.isfinite(v) & (v != 0)),
        (
            "weights",
            "non-negative with a positive sum",
            lambda v: (v >= 0) & (0 < v.sum() < np.inf),
        ),
        ("c", f"above 0 and at most {LARGEST_C:g}", lambda v: (v > 0) & (v <= LARGEST_C)),
    )
    for name, rule, holds in rules:
        value = getattr(dist, name)
        if isinstance(value, np.ndarray) and not np.all(holds(value)):
            raise InputError(f"{name} must be {rule}, but is {value}.")
    if isinstance(dist.bounds, np.ndarray) and isinstance(dist.mode, np.ndarray):
        low, high = dist.bounds
        if not (low < high and low <= dist.mode <= high):
            raise InputError(
                f"bounds must rise and hold the mode, {dist.mode}, but are {low:g} and {high:g}."
            )


def _as_mixture(dist: Unimodal, *others: Array) -> Mixture:
    leaves = [as_float(leaf) for leaf in (dist.mode, dist.mu, dist.weights, dist.c)]
    mode, mu, weights, c = (leaf.astype(jnp.result_type(*leaves, *others)) for leaf in leaves)
    used = weights != 0
    log_weights = jnp.log(jnp.where(used, weights, 1.0) / weights.sum())
    return Mixture(mode, mu, jnp.where(used, log_weights, -jnp.inf), c)


@jax.custom_jvp
def _following_weights(offset: Array, parts: Mixture) -> Array:
    """Return draws as they are. As the weights change, each keeps its place in the CDF.

    A draw's label is discrete, so the path that made it has no slope in the weights (Figurnov,
    Mohamed and Mnih, 2018).
    """
    return offset


@_following_weights.defjvp
def _following_weights_tangent(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (offset, parts), x = primals, primals[0].ravel()

    def log_outward(log_weights: Array) -> Array:
        return mixture.log_value(parts._replace(log_weights=log_weights), x, kernel.TAIL)

    log_tail, change = jax.jvp(log_outward, (parts.log_weights,), (tangents[1].log_weights,))
    run = jnp.sign(x) * jnp.exp(log_tail - mixture.log_value(parts, x))
    return offset, tangents[0] + (run * change).reshape(offset.shape)


def _inside(dist: Unimodal, offset: Array) -> tuple[Mixture, Array | None, Array]:
    """Return a centred distribution's mixture and ends, and flat offsets that lie within those."""
    parts = _as_mixture(dist, offset)
    x = offset.astype(parts.mu.dtype).ravel()
    if dist.bounds is None:
        return parts, None, x
    ends = as_float(dist.bounds).astype(x.dtype)
    # A mode on a bound has only one side.
    inward = jnp.where(ends[0] == 0, 1.0, jnp.where(ends[1] == 0, -1.0, 0.0))
    return parts, ends, mixture.nudged(_held(x, ends), inward)


@jax.jit
def _logpdf(dist: Unimodal, offset: Array) -> Array:
    parts, ends, x = _inside(dist, offset)
    value = mixture.log_value(parts, x).reshape(offset.shape)
    value -= 0.0 if ends is None else truncation.log_within(parts, ends)
    return jnp.where(jnp.isinf(offset), -jnp.inf, value)


@jax.jit
def _log_tails(dist: Unimodal, offset: Array) -> tuple[Array, Array]:
    parts, ends, x = _inside(dist, offset)
    tails = mixture.log_tails(parts, x) if ends is None else truncation.log_tails(parts, ends, x)
    below, above = (tail.reshape(offset.shape) for tail in tails)
    return (
        jnp.where(jnp.isinf(offset), jnp.minimum(offset, 0), below),
        jnp.where(jnp.isinf(offset), jnp.minimum(-offset, 0), above),
    )


@jax.jit
def _quantile(dist: Unimodal, below: Array, above: Array) -> Array:
    parts = _as_mixture(dist, below)
    inside = (below > 0) & (above > 0)
    targets = [jnp.log(jnp.where(inside, p, 0.5).astype(parts.mu.dtype)) for p in (below, above)]
    fixed, fixed_targets = jax.lax.stop_gradient((dist, targets))
    offset = roots.quantile(lambda x: _log_tails(fixed, x), *fixed_targets)
    if fixed.bounds is not None:
        offset = _held(offset, as_float(fixed.bounds).astype(offset.dtype))

    # The search has no gradient. The implicit function theorem gives it, as a term of value zero.
    log_cdf, log_sf = _log_tails(dist, offset)
    lower_half = below < above
    miss = jnp.where(lower_half, targets[0] - log_cdf, log_sf - targets[1])
    run = jnp.exp(jnp.minimum(*fixed_targets) - _logpdf(fixed, offset))
    offset += (miss - jax.lax.stop_gradient(miss)) * jnp.minimum(run, jnp.finfo(run.dtype).max)
    ends = jnp.where(below == 0, -jnp.inf, jnp.where(above == 0, jnp.inf, jnp.nan))
    return jnp.where(inside, offset, ends)
