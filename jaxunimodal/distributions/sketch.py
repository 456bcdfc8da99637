"""A cheap, smooth stand-in for the likelihood of the paper's model in several columns.

Each cell's x is taken to have a normal score, of the mean and sd in `sketch_curves`. The copula's
mean then has a closed form, and no latent number is left. The gradient is written out, as a few
fused passes over the pairs of component and row, and products of matrices with vectors.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxunimodal.distributions.joint import Joint
from jaxunimodal.distributions.sketch_curves import LOG_C, Curves, table, warp
from jaxunimodal.distributions.special import computed_once, dot, horner
from jaxunimodal.distributions.tilt import excess_precision, tilt, times

_LOG_C_STEP = float(LOG_C[1] - LOG_C[0])
# The least height on the far side of a mode, which single precision can still divide by.
_LEAST_STRAY = 1e-15


class _Column(NamedTuple):
    """The gradient is taken in the first three, and has None for the others."""

    log_mu: Float[Array, " K"]
    offset: Float[Array, " n"]
    log_c: Scalar
    is_up: Any
    blur: Any


def _curves_at(log_c: Scalar) -> Curves:
    at = (log_c - float(LOG_C[0])) * (1 / _LOG_C_STEP)
    rows, below = jnp.asarray(table(), log_c.dtype), jnp.floor(at)
    low, high = (rows[below.astype(jnp.int32) + k] for k in (0, 1))
    return Curves.of(low + (high - low) * (at - below))


def _places(column: _Column) -> tuple[Array, Array]:
    """Return the place on the curves, and the log share of the height, by component and row."""
    curves, offset, blur = _curves_at(column.log_c), column.offset, column.blur
    log_distance = jnp.log(jnp.clip(offset, -1e15, 1e15) ** 2 + blur**2) / 2
    above, below = (jax.nn.sigmoid(side * offset * (1 / blur)) for side in (1, -1))

    def facing(own: Array, other: Array) -> tuple[Array, Array]:
        strayed = other * (jnp.exp(curves.stray) + _LEAST_STRAY)
        shift = curves.shift * (strayed * (1 / (own + strayed)))
        return curves.stretch * log_distance - curves.knee + shift, jnp.log(own + strayed)

    sides = computed_once((facing(above, below), facing(below, above)))
    place, log_share = (
        jnp.where(column.is_up[:, None], up[None], down[None])
        for up, down in zip(*sides, strict=True)
    )
    return place + (curves.stretch * column.log_mu)[:, None], log_share


def _cells(log_c: Scalar, place: Array, v: Array) -> tuple[Array, Array, Array]:
    """Return the log height, and the score's mean and sd."""
    curves = _curves_at(log_c)
    return (
        horner(curves.height, v) + curves.fall * place * (1 + v),
        horner(curves.mean, v) + curves.rise * jax.lax.rsqrt(1 + v),
        # Far out the curve may pass 1, which could make the copula's mean infinite.
        jnp.minimum(horner(curves.sd, v), 1),
    )


def _slope(function: Callable[[Array], Any], x: Array) -> Any:
    return jax.jvp(function, (x,), (jnp.ones_like(x),))[1]


@jax.custom_vjp
def _total(log_heights: Array, excess: Array, columns: Sequence[_Column], count: Array) -> Scalar:
    return _forward(log_heights, excess, columns, count)[0]


def _forward(
    log_heights: Array, excess: Array, columns: Sequence[_Column], count: Array
) -> tuple[Scalar, Any]:
    places, log_shares = zip(*map(_places, columns), strict=True)
    points = [
        (column.log_c, place, computed_once(warp(place)))
        for column, place in zip(columns, places, strict=True)
    ]
    heights, *scores = zip(*(_cells(*point) for point in points), strict=True)
    law = tilt(excess, *computed_once(scores))
    pairs = computed_once(sum(heights + log_shares, law.log_mass) + log_heights[:, None])
    top = computed_once(functools.reduce(jnp.maximum, pairs))
    table = computed_once(jnp.exp(pairs - top[None]))
    # Under vmap each chain must have ones of its own, or XLA transposes the whole table.
    ones = 1 + 0 * columns[0].log_mu
    sums = dot(ones, table)
    return dot(count, top + jnp.log(sums)), (
        excess,
        columns,
        points,
        law,
        table,
        ones,
        count / sums,
    )


def _backward(saved: Any, seed: Scalar) -> tuple[Any, ...]:
    excess, columns, points, law, table, ones, by_row = saved
    by_row, center, covariance = by_row * seed, computed_once(law.center), law.covariance()
    d, pulls = len(columns), times(excess, center)

    def total(terms: Array) -> Scalar:
        return dot(dot(ones, terms), by_row)

    def of_column(i: int) -> _Column:
        column, (log_c, place, v) = columns[i], points[i]
        leaning = times(excess, [s * x for s, x in zip(law.sd, covariance[i], strict=True)])[i]
        by_sd = computed_once(law.sd[i] * pulls[i] ** 2 - leaning)

        def effect(height: Array, mean: Array, sd: Array) -> Array:
            return height - mean * pulls[i] + sd * by_sd

        along = jnp.ones_like(v), (1 - v * v) ** 2 / (2 + 2 * v * v)
        by_place = effect(*jax.jvp(functools.partial(_cells, log_c), (place, v), along)[1])
        by_place = computed_once(table * by_place)

        def through_places(name: str) -> Array:
            moved = _slope(lambda x: _places(column._replace(**{name: x})), getattr(column, name))
            return by_place * moved[0] + table * moved[1]

        by_curves = table * effect(*_slope(lambda x: _cells(x, place, v), log_c))
        return _Column(
            dot(by_place, by_row) * _curves_at(log_c).stretch,
            dot(ones, through_places("offset")) * by_row,
            total(by_curves + through_places("log_c")),
            None,
            None,
        )

    @functools.cache
    def moment(i: int, k: int) -> Scalar:
        return total(table * (center[i] * center[k] + law.sd[i] * law.sd[k] * covariance[i][k]))

    moments = jnp.array([[moment(*sorted((i, k))) for k in range(d)] for i in range(d)])
    return dot(table, by_row), -moments / 2, [of_column(i) for i in range(d)], None


_total.defvjp(_forward, _backward)


def log_likelihood(
    joint: Joint, y: Float[Array, "d n"], count: Float[Array, " n"], blur: Float[Array, " d"]
) -> Scalar:
    """Return about the log likelihood, smoothed over `blur` where a value crosses its mode."""
    log_c = jnp.clip(jnp.log(joint.c), float(LOG_C[0]), float(LOG_C[-1]) - 1e-3)
    # As c tends to 0 a kernel keeps its shape, and has the length sqrt(c) / |mu|.
    stretch = jnp.maximum(log_c - jnp.log(joint.c), 0) / 2
    log_mu, offset = jnp.log(jnp.abs(joint.mu)) + stretch[:, None], y - joint.mode[:, None]
    log_heights = joint.log_weights + log_mu.sum(axis=0) - jnp.log(jnp.diag(joint.factor)).sum()
    columns = [_Column(*x) for x in zip(log_mu, offset, log_c, joint.mu > 0, blur, strict=True)]
    return _total(log_heights, excess_precision(joint.factor), columns, count)
