"""The one record that every model reads its data from."""

import dataclasses
import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Scalar

from jaxunimodal.distributions.special import as_float, normal_cdf
from jaxunimodal.errors import InputError
from jaxunimodal.models.bounds import Bounds
from jaxunimodal.models.noise import Noise
from jaxunimodal.models.recording import Atoms, Heaps, Windows

# How a column's cells are treated.
EXACT, NARROW, WIDE = "exact", "narrow", "wide"
FEWEST_ROWS, MOST_COLUMNS = 5, 64
# A normal's 10% and 90% quantiles are so many standard deviations apart.
SPREAD_IN_SDS = 2.563
TYPICAL_LOG_DENSITY = -1.4
# Standardised values must be nearer than this.
FARTHEST = 1e30
# XLA unrolls a CPU loop of up to 64 trips and then fails to vectorise it, at ten times the cost.
FEWEST_POINTS = 80
# A difference of tails keeps its digits in a cell this wide, as a share of its distance from the
# mode plus the peak's width.
LEAST_WIDTH = 2e-3


def padded_length(rows: int, fewest: int) -> int:
    """Round up to a whole number of vector registers."""
    return 16 * math.ceil(max(rows, fewest) / 16)


class Edges(NamedTuple):
    """The distinct ends of `Observations.cells`, and the numbers of each cell's lower and upper."""

    points: Float[Array, " m"]
    ends: Int[Array, "2 cells"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Observations:
    """Rows that each say: `count` values lie between `lower` and `upper`.

    An exact value has lower == upper, a censored one has an infinite end, and padding has count 0.
    `exact` promises that every row is exact, which compiles a cheaper likelihood. `fine` says
    that the intervals are so narrow that their middles can steer HMC; it affects speed, and never
    the posterior. With `bounds` the density is cut off there.

    The package keeps several columns in this record too, on a first axis of `lower` and `upper`.
    An empty cell spans the line, `count` is 0 or 1, and `by_column` has each column's form. With
    `gaps`, exact columns may have empty cells, which the copula integrates out. To one
    column `fit` adds `heaps`, `atoms` and `windows`, whose values are not among its rows, and may
    add a `guide` to steer HMC: the same data in fewer cells, which share their `edges`. With
    `noise` the rows are measurements of the truth, and a `mode` is known and not sampled.
    """

    lower: Float[Array, "*d n"]
    upper: Float[Array, "*d n"]
    count: Float[Array, " n"]
    exact: bool = dataclasses.field(default=False, metadata={"static": True})
    fine: bool = dataclasses.field(default=False, metadata={"static": True})
    bounds: Bounds | None = None
    by_column: tuple[str, ...] = dataclasses.field(default=(), metadata={"static": True})
    gaps: bool = dataclasses.field(default=False, metadata={"static": True})
    heaps: Heaps | None = None
    atoms: Atoms | None = None
    windows: Windows | None = None
    guide: "Observations | None" = None
    edges: Edges | None = None
    noise: Noise | None = None
    mode: Scalar | None = None

    @classmethod
    def of(cls, lower: Any, upper: Any, count: Any, forms: tuple[str, ...], **rest: Any) -> Self:
        """Return cells whose columns have these forms."""
        exact, fine = set(forms) == {EXACT}, forms == (NARROW,)
        by_column = forms if len(forms) > 1 else ()
        return cls(lower, upper, count, exact, fine, by_column=by_column, **rest)

    @property
    def several(self) -> bool:
        return bool(self.by_column)

    @property
    def forms(self) -> tuple[str, ...]:
        return self.by_column or (EXACT if self.exact else NARROW if self.fine else WIDE,)

    @property
    def inexact(self) -> np.ndarray:
        """The columns that have a latent normal number for each row. A single one needs none."""
        return np.flatnonzero([form != EXACT for form in self.by_column])

    @property
    def empty(self) -> Array:
        return jnp.isneginf(self.lower) & jnp.isposinf(self.upper)

    @property
    def finite_ends(self) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
        """The rows' ends, with a half-line shrunk to the point at which it starts."""
        lower = jnp.where(jnp.isinf(self.lower), self.upper, self.lower)
        return lower, jnp.where(jnp.isinf(self.upper), lower, self.upper)

    @property
    def middle(self) -> Float[Array, " n"]:
        return self.lower if self.exact else jnp.add(*self.finite_ends) / 2

    @property
    def typical(self) -> Float[Array, " n"]:
        """About each row's log likelihood under a fair fit to standardised data.

        Sums are taken from here, as single precision cannot hold that of a million rows to a nat.
        """
        if self.exact:
            return jnp.full_like(self.count, TYPICAL_LOG_DENSITY)
        share = jnp.where(self.count > 0, self.count / self.count.sum(), 1.0)
        return jnp.where(self.upper > self.lower, jnp.log(share), TYPICAL_LOG_DENSITY)

    @property
    def is_plain(self) -> bool:
        """Whether every term of the likelihood is a density at an exact value."""
        return self.exact and self.heaps is None and self.windows is None

    @property
    def shares(self) -> dict[str, Array]:
        """The logs of those of the rounding steps and of the point masses, if any."""
        parts = {"heaps": self.heaps, "atoms": self.atoms}
        return {name: part.log_shares for name, part in parts.items() if part is not None}

    def with_shares(self, shares: dict[str, Array]) -> Self:
        fields = {k: getattr(self, k)._replace(log_shares=x) for k, x in shares.items()}
        guide = self.guide and self.guide.with_shares(shares)
        return dataclasses.replace(self, guide=guide, **fields)

    def cells(self) -> dict[str, tuple[Array, Array]]:
        """Return the ends of all the intervals whose masses one column's likelihood needs."""
        parts = {"rows": not self.exact and self, "heaps": self.heaps, "windows": self.windows}
        found = {name: (part.lower, part.upper) for name, part in parts.items() if part}
        return found | (
            {"bounds": (self.bounds.ends[0], self.bounds.ends[1])} if self.bounds else {}
        )

    def outline(self) -> "Observations":
        """Return plain rows that say roughly where one column's density lies.

        A heaped value is in its widest cell, and a noisy one is at a guess of the truth.
        """
        if (noise := self.noise) is not None:
            count = self.count * noise.worth
            return Observations(noise.rough, noise.rough, count, exact=True, bounds=self.bounds)
        if self.heaps is None:
            return self
        heaped = self.heaps.lower.min(axis=0), self.heaps.upper.max(axis=0), self.heaps.counts
        lower, upper, count = map(jnp.append, (self.lower, self.upper, self.count), heaped)
        return Observations(lower, upper, count, bounds=self.bounds)

    def at_middles(self) -> "Observations":
        return dataclasses.replace(self, lower=self.middle, upper=self.middle, exact=True)

    def margins(self) -> "Observations":
        """Return several columns as a batch of single ones. Empty cells count as padding."""
        lower, upper = (jnp.where(self.empty, 0.0, end) for end in (self.lower, self.upper))
        return Observations(lower, upper, jnp.where(self.empty, 0.0, self.count[None]))

    def spread_out(self, latent: Float[Array, "inexact n"]) -> Float[Array, "d n"]:
        """Give every cell a latent number, with 0 for the exact columns."""
        if len(latent) == len(self.forms):
            return latent
        blank = jnp.zeros_like(self.lower)
        return blank.at[self.inexact].set(latent) if len(latent) else blank

    def values(self, latent: Float[Array, "inexact n"]) -> Float[Array, "d n"]:
        """Return the unrounded values, uniform over their cells when `latent` is normal."""
        if self.exact:
            return self.lower
        lower, upper = self.margins().finite_ends
        return lower + (upper - lower) * normal_cdf(self.spread_out(latent))


def as_observations(y: Any, *, several: bool = False) -> Observations:
    """Take an (n,) array, or for `several` an (n, d) one, as exact. `Observations` pass through."""
    if isinstance(y, Observations) and y.several == several:
        return y
    y = as_float(y.lower.T if isinstance(y, Observations) else y)
    if y.ndim != 1 + several or not y.size or y.shape[1:] == (1,):
        wanted = "(n, d) with d at least 2" if several else "(n,) with n at least 1"
        raise InputError(f"y must have shape {wanted}, but has {y.shape}.")
    if not isinstance(y, jax.core.Tracer) and not np.isfinite(y).all():
        raise InputError("y holds NaN or infinite values. Remove them first.")
    return Observations.of(y.T, y.T, jnp.ones(len(y), y.dtype), (EXACT,) * (y.size // len(y)))


def quantiles(data: Observations, levels: Array) -> Array:
    """Return rough quantiles of the data, for starting points and proposal scales."""
    order = jnp.argsort(jnp.where(data.count > 0, data.middle, jnp.inf))
    lower, upper, count = (x[order] for x in (*data.finite_ends, data.count))
    passed = jnp.cumsum(count)
    rank = levels * passed[-1]
    row = jnp.searchsorted(passed, rank, method="compare_all")
    return upper[row] - (upper[row] - lower[row]) * (passed[row] - rank) / count[row]


@jax.jit
def spread(data: Observations) -> Scalar:
    """Return a robust standard deviation, which is positive even if all values are equal."""
    least, low, high, most = quantiles(data, jnp.array([1e-6, 0.1, 0.9, 1], data.lower.dtype))
    return jnp.where(
        high > low, (high - low) / SPREAD_IN_SDS, jnp.where(most > least, most - least, 1.0)
    )


def in_bulk(data: Observations, level: Array) -> Array:
    """Return about the quantile at `level` of the shortest stretch that holds 80% of the data.

    The point avoids the values themselves, at which a joint density can be unbounded.
    """
    starts = jnp.linspace(0.005, 0.195, 8, dtype=data.lower.dtype)
    shares = jnp.linspace(0, 1, 5, dtype=starts.dtype)
    candidates = quantiles(data, starts[:, None] + 0.8 * shares[None])
    knots = candidates[jnp.argmin(candidates[:, -1] - candidates[:, 0])]
    gap = jnp.min(jnp.diff(knots), where=jnp.diff(knots) > 0, initial=jnp.inf)
    jitter = (level * 97 % 1 - 0.5) * jnp.minimum(gap, spread(data)) / 2
    return jnp.interp(level, shares, knots) + jitter
