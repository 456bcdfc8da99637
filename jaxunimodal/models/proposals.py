"""Proposals between the basins of the paper's model, in one column or several, with no labels.

Each takes a position that has an axis of columns. It returns another, and the log ratio of
acceptance without the likelihood.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, Scalar

from jaxunimodal.models import sticks
from jaxunimodal.models.observations import Observations, quantiles, spread
from jaxunimodal.models.prior import Prior, log_gamma_of_log, log_normal

# A position of `paez_walker`, or of `paez_walker_joint`.
Position = Any

# The sd of a mu that suits data of unit spread, whatever the prior says.
_USUAL_MU = 1.2
# The sizes of a mode's shifts, and of log M's steps, span this many e-folds.
_SCALES = 5.0
# Proposals favour the first components, which are the heaviest.
_FAVOUR = 2.0
# A restart puts a mode about so many spreads from an edge, and guesses a length to this share.
_EDGE_SD, _REACH_SD = 0.15, 0.15
# The scale of a logistic law whose sd is about 1.
_LOGISTIC = 0.6
# The quantiles that stand for a column.
PARTS = 32


class Landmarks(NamedTuple):
    """What proposals know of the data: each column's ends, median, spread and quantiles."""

    low: Float[Array, " d"]
    middle: Float[Array, " d"]
    high: Float[Array, " d"]
    spread: Float[Array, " d"]
    parts: Float[Array, "d PARTS"]
    rows: Scalar


def landmarks(data: Observations) -> Landmarks:
    def of_column(own: Observations) -> tuple[Array, ...]:
        levels = np.append([1e-6, 0.5, 1], (np.arange(PARTS) + 0.5) / PARTS)
        found = quantiles(own, jnp.asarray(levels, own.lower.dtype))
        return *found[:3], spread(own), found[3:]

    if data.several:
        return Landmarks._make([*jax.vmap(of_column)(data.margins()), data.count.sum()])
    return Landmarks._make([*(x[None] for x in of_column(data)), data.count.sum()])


class Draw(NamedTuple):
    """The random choices of a proposal. `columns` marks one of them, or sometimes all."""

    component: Array
    columns: Array
    coin: Array
    uniform: Scalar
    normal: Float[Array, " d"]
    fresh: Float[Array, " d"]
    spare: Float[Array, "6 d"]
    each: Float[Array, " K"]


def to_normal(uniform: Array) -> Array:
    return math.sqrt(2) * jax.lax.erf_inv(2 * uniform - 1)


def _log_excess(mu: Array, marks: Landmarks, prior: Prior) -> Array:
    """Return the log of mu's prior over its proposal, which is half the prior and half usual."""
    own, usual = (
        log_normal(mu, sd=sd) - jnp.log(sd) for sd in (prior.mu_sd, _USUAL_MU / marks.spread)
    )
    return -jax.nn.softplus(usual - own)


def reorder(p: Position, draw: Draw, marks: Landmarks, prior: Prior) -> Any:
    """Put the components in a size-biased order. The density of the data stays as it is.

    But for its last weight, the prior of the weights is the chance of their order under that draw.
    """
    log_m = p.log_concentration
    before = sticks.log_weights(p.sticks, log_m)
    order = jnp.argsort(jnp.log(-jnp.log(draw.each)) - before)
    after, index = before[order], jnp.arange(len(order), dtype=order.dtype)
    later = logsumexp(jnp.where(index[None] > index[:-1, None], after[None], -jnp.inf), axis=1)
    moved = p._replace(mu=p.mu[order], sticks=sticks.from_odds(after[:-1] - later, log_m))
    return moved, sticks.concentration(log_m) * (after[-1] - before[-1])


def rebalance(p: Position, draw: Draw, marks: Landmarks, prior: Prior) -> Any:
    """Redraw M with the weights held. It is then Ga(shape + K - 1, rate - log w_K).

    A logistic law stands in for that of its log.
    """
    exponentials, old = jax.nn.softplus(p.sticks), p.log_concentration
    shape = jnp.asarray(prior.concentration_shape + len(exponentials), old.dtype)
    log_rate = jnp.logaddexp(jnp.log(prior.concentration_rate), jnp.log(exponentials.sum()) - old)
    center, scale = jnp.log(shape) - log_rate, _LOGISTIC * jax.lax.rsqrt(shape)
    new = center + scale * jnp.log(draw.uniform / (1 - draw.uniform))

    def log_excess(log_m: Scalar) -> Scalar:
        off = log_m - center
        return shape * (off - jnp.exp(off)) - sticks.log_prior(off / scale)

    breaks = sticks.from_exponential(exponentials * jnp.exp(new - old))
    return p._replace(log_concentration=new, sticks=breaks), log_excess(new) - log_excess(old)


def insert_or_delete(p: Position, draw: Draw, marks: Landmarks, prior: Prior) -> Any:
    """Put a fresh component in at one place, and drop the one at the end, or the other way round.

    The pairs of a break and a mu are independent under the prior, so they may change places.
    """
    last, index = len(p.sticks) - 1, jnp.arange(len(p.mu), dtype=jnp.int32)
    at = jnp.minimum(draw.component, last)
    born, lost = jnp.where(draw.coin, at, last), jnp.where(draw.coin, last, at)
    source = jnp.where((index < at) | (index > last), index, index + jnp.where(draw.coin, -1, 1))
    mu = jnp.where((index == born)[:, None], draw.fresh[None], p.mu[source])
    stick = jnp.log(draw.uniform / (1 - draw.uniform))
    breaks = jnp.where(index[:-1] == born, stick, p.sticks[jnp.clip(source[:-1], 0, last)])
    change = _log_excess(draw.fresh, marks, prior) - _log_excess(p.mu[lost], marks, prior)
    return p._replace(mu=mu, sticks=breaks), change.sum()


def redraw(p: Position, draw: Draw, marks: Landmarks, prior: Prior) -> Any:
    """Give one component a fresh mu."""
    old = p.mu[draw.component]
    new = jnp.where(draw.columns, draw.fresh, old)
    mu = jnp.where(
        (jnp.arange(len(p.mu), dtype=jnp.int32) == draw.component)[:, None], new[None], p.mu
    )
    return p._replace(mu=mu), jnp.sum(
        _log_excess(new, marks, prior) - _log_excess(old, marks, prior)
    )


def _turned(p: Position, signs: Float[Array, " d"]) -> Position:
    """Reverse the correlations of the columns whose sign is -1. The prior is the same for both."""
    if not hasattr(p, "partials"):
        return p
    row, column = np.tril_indices(len(signs), -1)
    return p._replace(partials=p.partials * signs[row] * signs[column])


def reflect(p: Position, draw: Draw, marks: Landmarks, prior: Prior) -> Any:
    """Mirror columns about the middle of their range, or near it. That undoes itself."""
    signs = jnp.where(draw.columns, -1, 1).astype(p.mu.dtype)
    twice = marks.low + marks.high + jnp.where(draw.coin, 0, marks.spread * draw.normal / 2)
    moved = p._replace(mode=jnp.where(draw.columns, twice - p.mode, p.mode), mu=p.mu * signs[None])
    return _turned(moved, signs), jnp.sum(prior.log_mode(moved.mode) - prior.log_mode(p.mode))


def weights_of(p: Position) -> Float[Array, " K"]:
    return jnp.exp(sticks.log_weights(p.sticks, p.log_concentration))


def shifted(p: Position, step: Float[Array, " d"], held: Array, prior: Prior) -> Any:
    """Move the mode by a step, while the components that are `held` keep their far edges."""
    shrink = jnp.where(held[:, None], 1 - p.mu * step[None], 1)
    mode, mu = p.mode + step, p.mu / shrink
    change = log_normal(mu, sd=prior.mu_sd) - log_normal(p.mu, sd=prior.mu_sd)
    change = jnp.sum(change - 2 * jnp.log(jnp.abs(shrink)))
    change += jnp.sum(prior.log_mode(mode) - prior.log_mode(p.mode))
    return p._replace(mode=mode, mu=mu), change


def shift(p: Position, draw: Draw, marks: Landmarks, prior: Prior) -> Any:
    """Move the mode, while each component that weighs as much as a row keeps its far edge."""
    step = jnp.where(draw.columns, marks.spread * draw.normal * jnp.exp(-_SCALES * draw.uniform), 0)
    return shifted(p, step, weights_of(p) * marks.rows > 1, prior)


def reweigh(p: Position, draw: Draw, _: Landmarks, prior: Prior) -> Any:
    """Move log M far, with the sticks' noise held, and perhaps swap the first and the last mu.

    If one component is enough, any tiny M fits, and so does a huge one with the last component.
    """
    old = p.log_concentration
    new = old + draw.normal[0] * jnp.exp(_SCALES * draw.uniform - 1)
    swapped = p.mu.at[0].set(p.mu[-1]).at[-1].set(p.mu[0])
    shape, rate = prior.concentration_shape, prior.concentration_rate
    change = log_gamma_of_log(new, shape, rate) - log_gamma_of_log(old, shape, rate)
    mu = jnp.where(draw.coin & (draw.uniform > 0.3), swapped, p.mu)
    return p._replace(log_concentration=new, mu=mu), change


def restart(p: Position, draw: Draw, marks: Landmarks, prior: Prior) -> Any:
    """Draw the mode, the first mu and M afresh, often as one component from an edge of the data.

    A vague prior puts most of M's mass near 0, where the other components have no say.
    """
    centers = jnp.stack([marks.low, marks.high, marks.middle])
    scales = jnp.stack([_EDGE_SD * marks.spread] * 2 + [marks.spread])

    def log_excess(p: Position) -> Scalar:
        of_mode = log_normal(p.mode[None] - centers, sd=scales) - jnp.log(scales)
        # The component is about twice as long as the way to the median, or else it is any other.
        mu, reach = p.mu[0], 2 * (marks.middle - p.mode) * p.mu[0]
        fitted = log_normal(reach - 1, sd=_REACH_SD) + jnp.log(jnp.abs(reach / mu) / _REACH_SD)
        usual = log_normal(mu, sd=_USUAL_MU / marks.spread) - jnp.log(_USUAL_MU / marks.spread)
        proposed = logsumexp(of_mode, axis=0) + jnp.logaddexp(fitted, usual)
        # M is proposed in proportion to M^(shape - 1), up to 1 / rate.
        rated = prior.concentration_rate * jnp.exp(p.log_concentration)
        own = jnp.sum(prior.log_mode(p.mode) + log_normal(mu, sd=prior.mu_sd) - proposed)
        return own - rated

    place, kind = draw.spare[0], jnp.floor(3 * draw.spare[1]).astype(jnp.int32)
    mode = jax.lax.select_n(kind, *(centers + scales * to_normal(place)[None]))
    fitted = (1 + _REACH_SD * draw.normal) / (2 * (marks.middle - mode))
    mu = jnp.where(3 * draw.spare[1] % 1 < 0.5, fitted, draw.normal * _USUAL_MU / marks.spread)
    most = -jnp.log(prior.concentration_rate)
    log_m = most + jnp.log(draw.uniform) / prior.concentration_shape
    moved = p._replace(mode=mode, mu=p.mu.at[0].set(mu), log_concentration=log_m)
    # The correlation of Y within the first component keeps its sign.
    moved = _turned(moved, jnp.where(mu * p.mu[0] < 0, -1, 1).astype(mu.dtype))
    log_ratio = log_excess(moved) - log_excess(p)
    return moved, jnp.where(p.log_concentration < most, log_ratio, -jnp.inf)


def propose(
    move: Callable[..., Any], noise: Array, position: Position, marks: Landmarks, prior: Prior
) -> tuple[Position, Scalar]:
    """Make a proposal from uniform `noise`, which has `count_noise` numbers."""
    components, d = len(position.mu), position.mode.size
    (component, column, every, coin, uniform), rest = noise[:5], noise[5:-components].reshape(-1, d)
    normal = to_normal(rest[0])
    draw = Draw(
        jnp.minimum(component**_FAVOUR * components, components - 1).astype(jnp.int32),
        (jnp.arange(d) == jnp.floor(column * d).astype(int)) | (every < 1 / 3),
        coin < 0.5,
        uniform,
        normal,
        normal * jnp.where(rest[1] < 0.5, prior.mu_sd, _USUAL_MU / marks.spread),
        rest[2:],
        noise[-components:],
    )
    table = position._replace(mode=position.mode.reshape(d), mu=position.mu.reshape(components, d))
    moved, log_ratio = move(table, draw, marks, prior)
    moved = jax.tree.map(lambda new, old: new.reshape(old.shape).astype(old.dtype), moved, position)
    return moved, log_ratio.astype(noise.dtype)


def count_noise(position: Position) -> int:
    return 5 + 8 * int(position.mode.size) + len(position.mu)
