"""Traced data to what the models read: its padding, its units, and whether it can be used."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar
from scipy.special import ndtri

from jaxunimodal.data import knots
from jaxunimodal.data.noise import MOST_OUTSIDE, Estimates
from jaxunimodal.data.pooling import OUTLINE_BINS, pool_cells
from jaxunimodal.distributions import triangular
from jaxunimodal.distributions.special import as_float, dot
from jaxunimodal.errors import InputError
from jaxunimodal.models.bounds import Bounds
from jaxunimodal.models.columns import Cells, Columns, Points
from jaxunimodal.models.observations import (
    EXACT,
    FARTHEST,
    FEWEST_POINTS,
    FEWEST_ROWS,
    MOST_COLUMNS,
    SPREAD_IN_SDS,
    Observations,
    padded_length,
    spread,
)
from jaxunimodal.models.widths import densest
from jaxunimodal.samplers.trees import select

# The floating-point numbers near the centre must lie this much closer together than the spread.
_FINEST = 1e-3
# Exact ties are spikes in the density. Up to this share of the rows, or five, they do not move it.
_MOST_TIED = 0.1
# A column follows from the others if they leave it less than this share of its variance.
_LEAST_LEFT = 1e-5
# Fewer rows than this can fall in the same order by chance.
_FEWEST_FOR_ORDER = 20
# A cell for noisy rows may be at most this share of its distance from the centre.
_COARSEST = 0.2


class Known(NamedTuple):
    """What `sample` is told of one column beside its values. Each may be None."""

    errors: Any
    mode: Any
    atoms: Any

    def as_arrays(self, data: Array | Observations) -> "Known":
        try:
            errors, mode, atoms = (x if x is None else as_float(jnp.asarray(x)) for x in self)
        except (TypeError, ValueError) as error:
            raise InputError(f"errors, mode and atoms must hold numbers: {error}") from error
        rows = len(data.count if isinstance(data, Observations) else data)
        if mode is not None and mode.ndim:
            raise InputError(f"mode must be one number, but has shape {mode.shape}.")
        if errors is None:
            if atoms is not None:
                raise InputError("sample takes atoms only with errors. fit takes them alone.")
            return Known(None, mode, None)
        if errors.shape not in ((), (rows,), (rows, 1)):
            raise InputError(f"errors must have shape ({rows},), but has {errors.shape}.")
        if not getattr(data, "exact", True):
            raise InputError("errors cannot go with intervals. Pass Observations with exact=True.")
        atoms = jnp.zeros(0, errors.dtype) if atoms is None else jnp.sort(atoms.ravel())
        return Known(jnp.broadcast_to(errors.ravel(), (rows,)), mode, atoms)


def as_arrays(data: Any) -> Array | Observations:
    """Return an array or `Observations` of floats, and refuse any other shape."""
    try:
        if isinstance(data, Observations):
            data = jax.tree.map(as_float, data)
        else:
            data = as_float(jnp.asarray(data))
    except (TypeError, ValueError) as error:
        raise InputError(f"data must be an array of numbers or Observations: {error}") from error
    if isinstance(data, Observations):
        shapes = [x.shape for x in (data.lower, data.upper, data.count)]
        if len(set(shapes)) > 1 or data.lower.ndim != 1 or not data.lower.size:
            raise InputError(f"lower, upper and count must all have shape (n,), but have {shapes}.")
    elif data.ndim not in (1, 2) or not data.size or data[0].size > min(len(data), MOST_COLUMNS):
        raise InputError(
            f"data must have shape (n,) or (n, d), with d at most n and {MOST_COLUMNS}, but has "
            f"{data.shape}. Use jax.vmap for a batch of data sets."
        )
    return data


def may_have_gaps(data: Array | Observations) -> bool:
    """Say whether some rows may be partly empty."""
    if isinstance(data, Observations) or data[0].size == 1:
        return False
    return isinstance(data, jax.core.Tracer) or bool(np.ptp(np.isnan(data) * 1, axis=1).any())


def to_observations(data: Array | Observations, *, gaps: bool) -> Observations:
    """Turn NaN into empty cells and padding, and pad to a length that vector units like."""

    def padded(x: Array) -> Array:
        more = padded_length(len(x), FEWEST_POINTS) - len(x)
        return jnp.pad(x, [(0, more)] + [(0, 0)] * (x.ndim - 1), constant_values=jnp.nan)

    data = jax.tree.map(lambda x: x.astype(float), data)
    if isinstance(data, Observations):
        rows = jnp.stack([padded(x) for x in (data.lower, data.upper, data.count)])
        unused = jnp.isnan(rows).any(axis=0) | jnp.isinf(rows[:2]).all(axis=0) & (rows[0] < rows[1])
        lower, upper, count = jnp.where((unused | (rows[2] == 0))[None], 0.0, rows)
        return dataclasses.replace(data, lower=lower, upper=upper, count=count)
    y = padded(data).reshape(-1, data[0].size).T
    empty = jnp.isnan(y)
    used = ~(empty.all(axis=0) if gaps else empty.any(axis=0))
    y, count = jnp.where(used[None], y, 0.0), used.astype(y.dtype)
    if len(y) == 1:
        return Observations(y[0], y[0], count, exact=True)
    lower, upper = (jnp.where(jnp.isnan(y), end, y) for end in (-jnp.inf, jnp.inf))
    return Observations.of(lower, upper, count, (EXACT,) * len(y), gaps=gaps)


def standardize(data: Observations, eps: float) -> tuple[Observations, Array, Array, Array]:
    """Return the data in standard units, its centre and scale, and whether it can be used.

    If it cannot, normal scores stand in for it. `eps` is the precision that the data came in.
    """
    if data.several:
        center, scale, usable = jax.vmap(_measure, (0, None))(
            dataclasses.replace(data.margins(), exact=True), eps
        )
        usable &= ~jnp.any(jnp.isinf(data.lower) & ~data.empty, axis=1)
    else:
        center, scale, usable = _measure(data, eps)
    ends = [(end - center[..., None]) / scale[..., None] for end in (data.lower, data.upper)]
    # Padding lies at the centre, where no density underflows.
    used = jnp.broadcast_to(data.count > 0, data.lower.shape)
    lower, upper = (jnp.where(used, end, 0.0) for end in ends)
    bounds = data.bounds and Bounds((data.bounds.ends - center) / scale, data.bounds.give / scale)
    moved = dataclasses.replace(data, lower=lower, upper=upper, bounds=bounds)
    usable = usable.all() & (_are_independent(moved) if moved.several else True)

    levels = np.random.default_rng(0).uniform(0.01, 0.99, lower.shape)
    scores, ones = jnp.asarray(ndtri(levels), lower.dtype), jnp.ones_like(data.count)
    line = bounds and Bounds(jnp.array([-9, 9], lower.dtype), ones[0])
    harmless = dataclasses.replace(data, lower=scores, upper=scores, count=ones, bounds=line)
    units = select(usable, (center, scale), (jnp.zeros_like(center), jnp.ones_like(scale)))
    return select(usable, moved, harmless), units[0], units[1], usable


def with_known(
    given: Observations, known: Known, eps: float, bins: int | None
) -> tuple[Observations, Array, Array, Array]:
    """Do as `standardize` does, and pool exact rows into `bins` or lay noisy ones over so many."""
    errors, mode, atoms = (x if x is None else x.astype(given.count.dtype) for x in known)
    # Noise smooths over ties.
    loose = given if errors is None else dataclasses.replace(given, exact=False)
    data, center, scale, usable = standardize(loose, eps)
    ends = data.bounds.ends if data.bounds else jnp.array([-jnp.inf, jnp.inf], scale.dtype)
    if mode is not None:
        mode = (mode - center) / scale
        usable &= jnp.isfinite(mode) & (mode >= ends[0]) & (mode <= ends[1])
        mode = jnp.where(usable, mode, jnp.clip(0.0, *ends))
    if errors is None:
        data = data if bins is None else pooled(data, bins)
        return dataclasses.replace(data, mode=mode), center, scale, usable

    assert bins is not None and atoms is not None
    y, atoms = data.lower, (atoms - center) / scale
    errors = jnp.where(data.count > 0, jnp.pad(errors, (0, len(y) - len(errors))) / scale, 1.0)
    usable &= jnp.all(jnp.isfinite(errors) & (jnp.abs(y - y.clip(*ends)) <= MOST_OUTSIDE * errors))
    usable &= jnp.all(jnp.isfinite(atoms) & (atoms >= ends[0]) & (atoms <= ends[1]))
    y, errors = jnp.where(usable, y, y.clip(*ends)), jnp.where(usable, errors, 1.0)
    rows = Estimates(y, errors, data.count, jnp.where(usable, atoms, 0.0), ends, mode)
    shift, factor = rows.standardized(0.0, 1.0).truths()
    rows = rows.standardized(shift, factor)
    _, low, high = rows.spacing()
    data = rows.observations(bins + 3, is_bounded=data.bounds is not None)
    usable &= high - low < _COARSEST * bins
    return dataclasses.replace(data, mode=rows.mode), center + scale * shift, scale * factor, usable


def _in_order(data: Observations) -> tuple[Array, Array]:
    """Return the rows' middles and counts in rising order, with the padding last."""
    key = jnp.where(data.count > 0, data.middle, jnp.inf)
    _, values, count = jax.lax.sort((key, data.middle, data.count), num_keys=1)
    return values, count


def _measure(data: Observations, eps: float) -> tuple[Scalar, Scalar, Array]:
    values, count = _in_order(data)
    passed = jnp.cumsum(count)
    rank = jnp.array([0.1, 0.5, 0.9], values.dtype) * (passed[-1] - 1)
    before, after = (
        values[jnp.searchsorted(passed, r, "right", method="compare_all")]
        for r in (jnp.floor(rank), jnp.ceil(rank))
    )
    low, center, high = before + rank % 1 * (after - before)
    scale = jnp.where(high > low, (high - low) / SPREAD_IN_SDS, spread(data))

    is_new = jnp.append(True, values[1:] != values[:-1])
    tied = (passed - jax.lax.cummax(jnp.where(is_new, passed - count, 0.0))).max()
    one_side = [jnp.isinf(end).all(where=data.count > 0) for end in (data.lower, data.upper)]
    conditions = [
        passed[-1] >= FEWEST_ROWS,
        tied < passed[-1],
        (tied <= jnp.maximum(_MOST_TIED * passed[-1], 5)) | (not data.exact),
        jnp.all((data.lower <= data.upper) & (data.count >= 0) & jnp.isfinite(data.count)),
        ~(one_side[0] | one_side[1]),
        jnp.all(jnp.abs(values - center) / scale < FARTHEST, where=count > 0),
        jnp.isfinite(scale) & (eps * jnp.abs(center) < _FINEST * scale),
    ]
    return center, scale, jnp.stack(conditions).all()


def _are_independent(data: Observations) -> Array:
    """Say whether no column is a linear function of the others, in its values or in its ranks."""
    whole = (data.count > 0) & ~data.empty.any(axis=0)
    rows, values = whole.sum(dtype=data.count.dtype), jnp.where(whole[None], data.lower, jnp.inf)
    ranks = values.argsort(axis=1).argsort(axis=1).astype(rows.dtype) / rows - 0.5

    def has_full_rank(columns: Float[Array, "d n"]) -> Array:
        design = jnp.vstack([jnp.ones_like(columns[0]), columns])
        # Scaling the rows keeps an exact relation, and stops an outlier from faking one.
        design = jnp.where(whole[None], design / jnp.abs(design).max(axis=0, keepdims=True), 0.0)
        products = dot(design, design.T)
        left = jnp.diag(triangular.cholesky(products)[0]) ** 2
        return jnp.all(left > _LEAST_LEFT * jnp.diag(products))

    too_few = rows <= len(values) + 1
    return too_few | has_full_rank(values) & ((rows < _FEWEST_FOR_ORDER) | has_full_rank(ranks))


def to_columns(data: Observations) -> Columns:
    """Lay out a table of exact values and empty cells. Each value is a point of its own."""
    count, rows = knots.count_for(len(data.count)), jnp.arange(len(data.count), dtype=jnp.int32)
    line = jnp.array([-jnp.inf, jnp.inf], data.count.dtype)

    def one_column(own: Observations, empty: Array) -> Columns:
        values, weights = _in_order(own)
        at = knots.choose(values, weights, jnp.zeros_like(empty), line, count)
        start, width, _ = densest(own)
        at = knots.moved_apart(at, start + width / 2, width)
        span = knots.holding(at, own.lower).astype(rows.dtype)
        place, zeros = knots.share_of(own.lower - at[span], jnp.diff(at)[span]), 0 * data.count
        below = jnp.cumsum(jax.ops.segment_sum(own.count, span + 1, count + 2))
        first = np.arange(count + 2, dtype=np.int32).clip(max=count - 2)
        fields = span, place, zeros, zeros, zeros > 0, empty, empty
        return Columns(
            Observations(*pool_cells(values, values, weights, OUTLINE_BINS), bounds=bounds),
            _points(jnp.append(at, line), jnp.stack([first, first + 1])),
            knots.rough_scores(below, below[-1]),
            Cells(*(x[None] for x in fields)),
            data.count,
            _points(own.lower, jnp.stack([rows, rows])[:, None]),
            None,
            {},
            jnp.sum(data.count, where=empty),
        )

    bounds = Bounds(line, jnp.ones_like(line[0]))
    return jax.vmap(one_column)(data.margins(), data.empty)


def _points(at: Array, ends: Array) -> Points:
    return Points(at, jnp.zeros((0, len(at)), bool), ends)


def pooled(data: Observations, bins: int) -> Observations:
    """Pool exact values into intervals."""
    values, count = _in_order(data)
    return Observations(*pool_cells(values, values, count, bins), bounds=data.bounds)
