"""The likelihood of exact values and intervals under a mixture."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Scalar

from jaxunimodal.distributions import kernel
from jaxunimodal.distributions.mixture import (
    Mixture,
    distance_range,
    log_density,
    log_tail,
    log_value,
    nudged,
)
from jaxunimodal.distributions.special import is_double, log_difference
from jaxunimodal.distributions.truncation import log_within
from jaxunimodal.models.bounds import confine, log_overshoot
from jaxunimodal.models.observations import LEAST_WIDTH, Edges, Observations, padded_length

# XLA joins arrays of fewer ends in scalar code on a CPU, which costs more than the kernel.
_FEWEST_ENDS = 128

_Intervals = Callable[[Mixture, Array, Array], Array]


def log_likelihood(mixture: Mixture, data: Observations, *, centered: bool = False) -> Scalar:
    """Return the log density of the exact rows plus the log probability of the intervals.

    If `centered`, each row's is taken from `data.typical`. With heaps, windows or noise it is.
    """
    if data.heaps is not None or data.windows is not None:
        return _as_recorded(log_intervals, mixture, data)
    if data.noise is not None:
        overshoot = 0.0 if data.bounds is None else log_overshoot(mixture, data.bounds)
        rows = data.noise.log_rows(confine(mixture, data.bounds), data.atoms)
        return jnp.sum(data.count * rows) + overshoot
    origin, overshoot = data.typical if centered else 0.0, jnp.zeros_like(mixture.mode)
    if data.bounds is not None:
        overshoot, mixture = log_overshoot(mixture, data.bounds), confine(mixture, data.bounds)
        origin += log_within(mixture, data.bounds.ends)
    return jnp.sum(data.count * (log_rows(mixture, data) - origin)) + overshoot + _of_atoms(data)


def _of_atoms(data: Observations) -> Scalar | float:
    return 0.0 if data.atoms is None else data.atoms.log_likelihood()


def _as_recorded(intervals: _Intervals, mixture: Mixture, data: Observations) -> Scalar:
    """Return the centred log likelihood. All of its intervals go through the kernel at once."""
    total = _of_atoms(data)
    if data.bounds is not None:
        total, mixture = total + log_overshoot(mixture, data.bounds), confine(mixture, data.bounds)

    logs = _of_cells(intervals, mixture, data)
    within = logs.get("bounds", 0.0)
    rows = log_rows(mixture, data) if data.exact else logs["rows"]
    total += jnp.sum(data.count * (rows - within - data.typical))
    if data.heaps is not None:
        total += data.heaps.log_likelihood(logs["heaps"] - within)
    if data.windows is not None:
        total += data.windows.log_likelihood(logs["windows"] - within, data.atoms)
    return jnp.asarray(total)


def _of_cells(intervals: _Intervals, mixture: Mixture, data: Observations) -> dict[str, Array]:
    cells = data.cells()
    lower, unravel = ravel_pytree({name: ends[0] for name, ends in cells.items()})
    if data.edges is not None:
        return unravel(_between_edges(mixture, data.edges))
    upper, _ = ravel_pytree({name: ends[1] for name, ends in cells.items()})
    more = padded_length(2 * len(lower), _FEWEST_ENDS) // 2 - len(lower)
    padded = (jnp.pad(end, (0, more), constant_values=v) for end, v in ((lower, 0), (upper, 1)))
    return unravel(intervals(mixture, *padded)[: len(lower)])


def log_rows(mixture: Mixture, data: Observations) -> Float[Array, " n"]:
    """Return each row's log density or log probability, ignoring any bounds."""
    if data.exact:
        return log_density(mixture, data.lower - mixture.mode)
    return log_intervals(mixture, data.lower, data.upper)


def rough_log_rows(mixture: Mixture, data: Observations) -> Float[Array, " n"]:
    """Return a cheaper stand-in for `log_rows`, up to a constant for each row."""
    if data.exact or data.fine:
        return log_rows(mixture, data.at_middles())
    return _rough_intervals(mixture, data.lower, data.upper)


def rough_log_likelihood(mixture: Mixture, data: Observations) -> Scalar:
    """Return a cheaper stand-in for `log_likelihood`, up to a constant, for HMC's forces."""
    data = data.guide or data
    data = data.at_middles() if data.fine else data
    if data.is_plain:
        return log_likelihood(mixture, data, centered=True)
    return _as_recorded(_rough_intervals, mixture, data)


def _rough_intervals(mixture: Mixture, lower: Array, upper: Array) -> Float[Array, " n"]:
    """Take each row as a difference of tails, after widening those in which that would cancel."""
    low, high = lower - mixture.mode, upper - mixture.mode
    width, far = upper - lower, distance_range(lower)[1]
    # At the peak a cell of width 1 / sum(w |mu|) would hold about half of the mass.
    least = 1 / jnp.sum(jnp.exp(mixture.log_weights) * jnp.abs(mixture.mu))
    least += jnp.minimum(jnp.minimum(jnp.abs(low), jnp.abs(high)), far)
    extra = jnp.maximum(LEAST_WIDTH * least - width, 0)
    mixture, low, high = _in_single(mixture, low - extra / 2, high + extra / 2)
    low, high = nudged(low, -1.0), nudged(high)
    tails = log_tail(mixture, jnp.concatenate([low, high]))
    first, second = jnp.split(tails.astype(lower.dtype), 2)
    found = _between_tails(first, second, (low < 0) & (high > 0))
    finite = jnp.minimum(width, far)
    return found - jnp.log((finite + extra) / jnp.where(finite > 0, finite, 1.0))


def _between_edges(mixture: Mixture, edges: Edges) -> Float[Array, " cells"]:
    """Take each cell as a difference of tails, with one pass of the kernel for each edge."""
    mixture, offsets = _in_single(mixture, edges.points - mixture.mode)
    tails = log_tail(mixture, nudged(offsets)).astype(edges.points.dtype)
    first, second = tails.at[edges.ends].get(mode="promise_in_bounds")
    below = jnp.sum(offsets < 0, dtype=edges.ends.dtype)
    return _between_tails(first, second, (edges.ends[0] < below) & (edges.ends[1] >= below))


def _in_single(*trees: Any) -> Any:
    """Single precision serves any sample: an edge's error is one row's gain and the next's loss."""
    return jax.tree.map(lambda x: x.astype(jnp.float32), trees)


def _between_tails(first: Array, second: Array, around: Array) -> Array:
    """Around the mode a cell is what both tails leave. To one side, it is their difference."""
    larger = jnp.where(around, 0.0, jnp.maximum(first, second))
    smaller = jnp.where(around, jnp.logaddexp(first, second), jnp.minimum(first, second))
    return log_difference(larger, smaller)


def log_intervals(
    mixture: Mixture,
    lower: Float[Array, " n"],
    upper: Float[Array, " n"],
    width: Array | None = None,
) -> Float[Array, " n"]:
    """Return log P(lower < Y < upper), or the log density where the two are equal.

    A difference of CDFs cancels, so each row takes two kernel values of the kind that suits it:

    - narrow beside its distance from the mode: the density at two Gauss-Legendre nodes;
    - near the mode, or around it: the masses between the mode and its ends;
    - otherwise: the tails beyond its ends.

    Pass `width` where it is known to more digits than the difference of the ends.
    """
    low, high = lower - mixture.mode, upper - mixture.mode
    width = upper - lower if width is None else width
    above = low >= 0
    around = ~above & (high > 0)
    near, far = jnp.where(above, low, high), jnp.where(above, high, low)
    # The density changes over no less than 4 / c of the distance. This ratio balances the
    # quadrature's error against the difference's rounding.
    ratio = jnp.minimum(1 / 16, 2 / mixture.c) / (64 if is_double(low) else 1)
    narrow = ~around & (width <= ratio * jnp.abs(near))
    inner = around | (jnp.abs(far) < jnp.where(above, _core(mixture, 1), _core(mixture, -1)))
    kind = jnp.where(narrow, kernel.DENSITY, jnp.where(inner, kernel.INNER, kernel.TAIL))

    inset = jnp.where(narrow, jnp.where(above, width, -width) * (1 - 1 / math.sqrt(3)) / 2, 0.0)
    # An end that lies on the mode belongs to its own row's side.
    near += jnp.where(near == 0, far.clip(-1, 1) * 1e-20, 0.0)
    # `jnp.tile` is four times slower on a CPU where the length is a power of two.
    both = log_value(mixture, jnp.concatenate([near + inset, far - inset]), jnp.append(kind, kind))
    at_near, at_far = jnp.split(both, 2)

    difference = log_difference(jnp.maximum(at_near, at_far), jnp.minimum(at_near, at_far))
    log_half_width = jnp.log(jnp.where(narrow & (width > 0), width, 1.0) / 2)
    total = jnp.logaddexp(at_near, at_far) + jnp.where(narrow, log_half_width, 0.0)
    return jnp.where(narrow | around, total, difference)


def _core(mixture: Mixture, side: int) -> Scalar:
    """Return a distance from the mode within which lies at most about half of a side's mass."""
    shares = jax.nn.softmax(mixture.log_weights - jnp.where(side * mixture.mu > 0, 0.0, 80.0))
    return 0.5 / jnp.sum(shares * jnp.abs(mixture.mu))
