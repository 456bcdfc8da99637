"""The hyperparameters of every model, and the log densities that priors are built from."""

import dataclasses
import math
from typing import Any, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxunimodal import checks
from jaxunimodal.distributions.special import aligned
from jaxunimodal.errors import InputError

# The rate of c that Paez and Walker use, which is the default in their model.
_PAPERS_C_RATE = 0.1
_POSITIVE = "a positive, finite number", lambda x: x > 0
_SIGNED = "a finite number", lambda _: True
_RANGES = dict.fromkeys(("mode_mean", "log_mu_center", "tail_shift"), _SIGNED) | {
    "symmetric": ("a probability from 0 to under 1", lambda x: 0 <= x < 1),
    "cliff": ("a finite number of at least 0", lambda x: x >= 0),
}
# A saved prior that lacks one of these fields had this value for it.
IF_ABSENT = {"asymmetry_share": 1.0, "tail_shift": 0.0, "symmetric": 0.0, "cliff": 0.0}


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, kw_only=True)
class Prior:
    """Hyperparameters. They apply to the standardised data unless `standardize=False`.

    A prior is a pytree, so changing a value compiles nothing new.

    Attributes:
        mode_mean, mode_sd: The mode is normal.
        c_shape, c_rate: c, the sharpness of a component's far edge, is gamma. A rate of None
            means 0.1 in the paper's model, and 6.4 / truncation^2 in the others.
        concentration_shape, concentration_rate: M is gamma. It is the sticks' concentration in the
            paper's model. In the others it says how closely a density keeps to a regular shape.
        mu_sd: The paper's model only. Each mu is N(0, mu_sd^2).
        log_mu_center, log_mu_scale: From here to `roughness`, none is in the paper's model.
            Minus the log of the density's half-width is Student's t with 3 degrees of freedom,
            and this location and scale.
        asymmetry_scale: The scale of the t for the log ratio of the two half-widths at the peak.
        asymmetry_share: The share of that scale that is left to a plainly skewed density. At 1 the
            ratio is independent of the skew.
        sharpness_scale, tail_scale, skew_scale: The scales of the t's that make the peak sharper
            or flatter, the tails longer or shorter, and one tail longer than the other.
        tail_shift: The centre of the tail's t is this times tanh(skew^2). Below zero, the steep
            side of a skewed density closes in on an edge, as a gamma's does.
        roughness: The size of departures from those regular shapes, when M is 1.
        symmetric: The continuous model only, as is `cliff`. The probability that the density is all
            but symmetric. It may be 0.
        cliff: How readily a very lopsided density drops straight from its mode, as an exponential
            does. As the log ratio of the two half-widths goes from 1.8 to 3.8, twice this is
            added to it. It may be 0.
        correlation_shape: The correlation matrix is LKJ with this shape. At 1 it is uniform.
        positive_correlation: With two columns, keep a copula's correlation in [0, 1].
        rotation_scale: The linear model only. Its angles are normal, with this sd over the root
            of the number of columns.
    """

    # The defaults suit data of median 0 and robust sd 1. Those from `log_mu_center` to `cliff`
    # were tuned on the shapes that docs/accuracy.md names.
    mode_mean: float = 0.0
    mode_sd: float = 5.0  # nearly flat over the data
    mu_sd: float = 2.0  # a typical component is about one sd long
    c_shape: float = 2.0  # no mass at c = 0, where a component has no length
    c_rate: float | None = None
    concentration_shape: float = 2.0  # nor at M = 0, where the noise is unbounded
    concentration_rate: float = 1.0  # M is about 2
    log_mu_center: float = -0.3  # a half-width of 1.35, near a normal's
    log_mu_scale: float = 0.7  # within a factor of two, and t's tails allow a spike
    asymmetry_scale: float = 1.5  # a cusp may have one side several times the other
    asymmetry_share: float = 0.15  # a smooth, skewed top keeps nearly equal sides
    sharpness_scale: float = 1.2  # from a flat top to Laplace's cusp
    tail_scale: float = 0.3  # it multiplies x^2 / 2, so a little goes far
    tail_shift: float = -0.8  # a steep side closes in on an edge, as a gamma's does
    skew_scale: float = 0.3  # about half of the densities are plainly skewed
    roughness: float = 0.5  # smaller than the regular shapes' own range
    symmetric: float = 0.25  # more would cost mildly skewed densities their coverage
    cliff: float = 6.0  # more would pull a steep side's mode to its edge
    correlation_shape: float = 1.0  # uniform
    positive_correlation: bool = False
    rotation_scale: float = 0.7  # about one of the sources' equivalent orders

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, jax.core.Tracer) or (name == "c_rate" and value is None):
                continue
            if getattr(value, "shape", None) == ():
                value = value.item()
            if name == "positive_correlation":
                if not isinstance(value, bool):
                    raise InputError(f"Prior's {name} must be True or False, but is {value!r}.")
                object.__setattr__(self, name, value)
                continue
            wanted, allows = _RANGES.get(name, _POSITIVE)
            if not (checks.is_number(value) and allows(value)):
                raise InputError(f"Prior's {name} must be {wanted}, but is {value!r}.")
            object.__setattr__(self, name, float(value))

    @classmethod
    def paper(cls) -> Self:
        """Return Paez and Walker's prior, which they apply with `standardize=False`."""
        return cls(
            mode_sd=100.0,
            mu_sd=math.sqrt(10),
            c_shape=0.1,
            c_rate=_PAPERS_C_RATE,
            concentration_shape=0.01,
            concentration_rate=0.01,
            positive_correlation=True,
        )

    def by_column(self, **fields: Any) -> Self:
        """Return a copy in which these fields hold a value for each column, or one for all."""
        merged = vars(self) | fields
        return self.tree_unflatten(tuple(merged), tuple(merged.values()))

    def standardized(self, center: Any, scale: Any) -> Self:
        """Restate a prior on the data as given, so that sampling can still use standard units."""
        return self.by_column(
            mode_mean=(self.mode_mean - center) / scale,
            mode_sd=self.mode_sd / scale,
            mu_sd=self.mu_sd * scale,
            log_mu_center=self.log_mu_center + scale.__array_namespace__().log(scale),
        )

    def for_columns(self, columns: int) -> Self:
        """Return a copy whose every field has an axis of columns, ready for `vmap`."""
        return jax.tree.map(lambda value: jnp.broadcast_to(value, (columns,)), self)

    def rate_of_c(self, default: float = _PAPERS_C_RATE) -> float:
        return default if self.c_rate is None else self.c_rate

    def log_mode(self, mode: Array) -> Array:
        """Return the log prior density of the mode, up to a constant."""
        return log_normal(mode, self.mode_mean, self.mode_sd)

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[str, ...]]:
        return tuple(vars(self).values()), tuple(vars(self))

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], leaves: tuple[Any, ...]) -> Self:
        self = object.__new__(cls)
        vars(self).update(zip(names, leaves, strict=True))
        return self


def check_prior(prior: Any) -> Prior:
    if not isinstance(prior, Prior | None):
        raise InputError(f"prior must be a jaxunimodal.Prior or None, but is {prior!r}.")
    return prior or Prior()


# The log densities below leave out terms that are constant in x. They multiply by reciprocals,
# because XLA gives each division a kernel of its own.


def log_normal(x: Array, mean: float | Array = 0.0, sd: float | Array = 1.0) -> Array:
    x, mean, sd = aligned(x, mean, sd)
    return -(((x - mean) * (1 / sd)) ** 2) / 2


def log_student_t3(x: Array, center: float, scale: float | Array) -> Array:
    return -2 * jnp.log1p(((x - center) * (1 / scale)) ** 2 * (1 / 3))


def log_gamma_of_log(log_x: Array, shape: float, rate: float) -> Array:
    """Return the log density of log X, where X is gamma."""
    return shape * log_x - rate * jnp.exp(log_x)
