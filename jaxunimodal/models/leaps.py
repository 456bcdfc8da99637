"""Moves between the basins of the paper's model, in one column or several, with no labels.

`reorder` and `redraw_concentration` leave the density of the data as it is, so they cost no
likelihood. `propose` gives a Metropolis proposal, which the caller weighs by the likelihood.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, logsumexp
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxunimodal.distributions.special import varying
from jaxunimodal.distributions.variates import accept, log_gamma, open_uniform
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


class Landmarks(NamedTuple):
    """What proposals know of the data: each column's ends, median and spread, and its rows."""

    low: Float[Array, " d"]
    middle: Float[Array, " d"]
    high: Float[Array, " d"]
    spread: Float[Array, " d"]
    rows: Scalar


def landmarks(data: Observations) -> Landmarks:
    def of_column(own: Observations) -> tuple[Array, ...]:
        return *quantiles(own, jnp.array([1e-6, 0.5, 1], own.lower.dtype)), spread(own)

    each = jax.vmap(of_column)(data.margins()) if data.several else of_column(data)
    return Landmarks._make([*map(jnp.atleast_1d, each), data.count.sum()])


def reorder(key: PRNGKeyArray, position: Position) -> Position:
    """Put the components in a size-biased order.

    But for its last weight, the prior of the weights is the chance of their order under that draw.
    """
    key_order, key_accept = jax.random.split(key)
    log_m = position.log_concentration
    before = sticks.log_weights(position.sticks, log_m)
    order = jnp.argsort(-(before + jax.random.gumbel(key_order, before.shape, before.dtype)))
    after, index = before[order], jnp.arange(len(order), dtype=order.dtype)
    accepted = accept(key_accept, sticks.concentration(log_m) * (after[-1] - before[-1]))
    later = logsumexp(jnp.where(index[None] > index[:-1, None], after[None], -jnp.inf), axis=1)
    breaks = jnp.where(accepted, sticks.from_odds(after[:-1] - later, log_m), position.sticks)
    return position._replace(mu=position.mu[jnp.where(accepted, order, index)], sticks=breaks)


def redraw_concentration(key: PRNGKeyArray, position: Position, prior: Prior) -> Position:
    """Draw M given the weights: Ga(shape + K - 1, rate - log w_K)."""
    exponentials, old = jax.nn.softplus(position.sticks), position.log_concentration
    shape = jnp.asarray(prior.concentration_shape + len(exponentials), old.dtype)
    log_rate = jnp.logaddexp(jnp.log(prior.concentration_rate), jnp.log(exponentials.sum()) - old)
    new = log_gamma(key, shape) - log_rate.astype(old.dtype)
    breaks = sticks.from_exponential(exponentials * jnp.exp(new - old))
    return position._replace(log_concentration=new, sticks=breaks)


def log_surprise(position: Position, prior: Prior, scale: Array) -> Scalar:
    """Return the log of the prior over a reference, in which M, c and each mu may be usual instead.

    It is 0 for the default prior on data of unit scale.
    """

    def log_densities(prior: Prior, mu_sd: Any) -> Array:
        def gamma(log_x: Array, shape: Any, rate: Any) -> Array:
            return log_gamma_of_log(log_x, shape, rate) + shape * jnp.log(rate) - gammaln(shape)

        mu = position.mu.reshape(len(position.mu), -1)
        return jnp.hstack(
            [
                gamma(
                    position.log_concentration, prior.concentration_shape, prior.concentration_rate
                ),
                gamma(position.log_c, prior.c_shape, prior.rate_of_c()),
                jnp.sum(log_normal(mu, sd=mu_sd) - jnp.log(jnp.atleast_1d(mu_sd))[None], axis=1),
            ]
        )

    usual = Prior()
    excess = log_densities(usual, usual.mu_sd / scale) - log_densities(prior, prior.mu_sd)
    return jnp.sum(math.log(2) - jax.nn.softplus(excess))


def two_sidedness(position: Position) -> Scalar:
    """Sum a term for each column, from 0 with all weight on one side of the mode to 1 with half.

    Modes inside the data need a component for each orthant, and modes at its edges need only one.
    """
    weights = jnp.exp(sticks.log_weights(position.sticks, position.log_concentration))
    is_up = position.mu.reshape(len(weights), -1) > 0
    above = jnp.where(is_up, weights[:, None], 0).sum(axis=0)
    return jnp.sum(4 * above * (1 - above))


class _Draw(NamedTuple):
    """The random choices of a proposal. `columns` marks one of them, or sometimes all."""

    component: Array
    columns: Array
    coin: Array
    uniform: Scalar
    normal: Float[Array, " d"]
    fresh: Float[Array, " d"]
    spare: Float[Array, "2 d"]


def _to_normal(uniform: Array) -> Array:
    return math.sqrt(2) * jax.lax.erf_inv(2 * uniform - 1)


def _log_excess(mu: Array, marks: Landmarks, prior: Prior) -> Array:
    """Return the log of mu's prior over its proposal, which is half the prior and half usual."""
    own, usual = (
        log_normal(mu, sd=sd) - jnp.log(sd) for sd in (prior.mu_sd, _USUAL_MU / marks.spread)
    )
    return -jax.nn.softplus(usual - own)


def _insert_or_delete(p: Position, draw: _Draw, marks: Landmarks, prior: Prior) -> Any:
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


def _redraw(p: Position, draw: _Draw, marks: Landmarks, prior: Prior) -> Any:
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


def _reflect(p: Position, draw: _Draw, marks: Landmarks, prior: Prior) -> Any:
    """Mirror columns about the middle of their range, or near it. That undoes itself."""
    signs = jnp.where(draw.columns, -1, 1).astype(p.mu.dtype)
    twice = marks.low + marks.high + jnp.where(draw.coin, 0, marks.spread * draw.normal / 2)
    moved = p._replace(mode=jnp.where(draw.columns, twice - p.mode, p.mode), mu=p.mu * signs[None])
    return _turned(moved, signs), jnp.sum(prior.log_mode(moved.mode) - prior.log_mode(p.mode))


def _shift(p: Position, draw: _Draw, marks: Landmarks, prior: Prior) -> Any:
    """Move the mode, while each component that weighs as much as a row keeps its far edge."""
    step = jnp.where(draw.columns, marks.spread * draw.normal * jnp.exp(-_SCALES * draw.uniform), 0)
    is_heavy = sticks.log_weights(p.sticks, p.log_concentration) > -jnp.log(marks.rows)
    shrink = jnp.where(is_heavy[:, None], 1 - p.mu * step[None], 1)
    mode, mu = p.mode + step, p.mu / shrink
    change = log_normal(mu, sd=prior.mu_sd) - log_normal(p.mu, sd=prior.mu_sd)
    change = jnp.sum(change - 2 * jnp.log(jnp.abs(shrink)))
    change += jnp.sum(prior.log_mode(mode) - prior.log_mode(p.mode))
    return p._replace(mode=mode, mu=mu), change


def _reweigh(p: Position, draw: _Draw, _: Landmarks, prior: Prior) -> Any:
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


def _restart(p: Position, draw: _Draw, marks: Landmarks, prior: Prior) -> Any:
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
    mode = jax.lax.select_n(kind, *(centers + scales * _to_normal(place)[None]))
    fitted = (1 + _REACH_SD * draw.normal) / (2 * (marks.middle - mode))
    mu = jnp.where(3 * draw.spare[1] % 1 < 0.5, fitted, draw.normal * _USUAL_MU / marks.spread)
    most = -jnp.log(prior.concentration_rate)
    log_m = most + jnp.log(draw.uniform) / prior.concentration_shape
    moved = p._replace(mode=mode, mu=p.mu.at[0].set(mu), log_concentration=log_m)
    # The correlation of Y within the first component keeps its sign.
    moved = _turned(moved, jnp.where(mu * p.mu[0] < 0, -1, 1).astype(mu.dtype))
    log_ratio = log_excess(moved) - log_excess(p)
    return moved, jnp.where(p.log_concentration < most, log_ratio, -jnp.inf)


# Each move, with how often it is tried.
MOVES: dict[Callable[..., Any], Any] = {
    _insert_or_delete: 3,
    _redraw: 3,
    _reflect: 1,
    _shift: 1,
    _reweigh: 1,
    _restart: 1,
}


def propose(
    noise: Array, position: Position, marks: Landmarks, prior: Prior
) -> tuple[Position, Scalar]:
    """Return one of the MOVES at random, and its log ratio of acceptance without the likelihood.

    `noise` has 6 uniform numbers, and 4 more for each column.
    """
    components, d = len(position.mu), position.mode.size
    (kind, component, column, every, coin, uniform), rest = noise[:6], noise[6:].reshape(4, d)
    normal = _to_normal(rest[0])
    draw = _Draw(
        jnp.minimum(component**_FAVOUR * components, components - 1).astype(jnp.int32),
        (jnp.arange(d) == jnp.floor(column * d).astype(int)) | (every < 1 / 3),
        coin < 0.5,
        uniform,
        normal,
        normal * jnp.where(rest[1] < 0.5, prior.mu_sd, _USUAL_MU / marks.spread),
        rest[2:],
    )
    table = position._replace(mode=position.mode.reshape(d), mu=position.mu.reshape(components, d))
    up_to = jnp.cumsum(jnp.asarray(list(MOVES.values()), kind.dtype))
    chosen = jnp.sum(kind * up_to[-1] > up_to[:-1])
    moved, log_ratio = jax.tree.map(
        lambda *each: jax.lax.select_n(chosen, *(x.astype(kind.dtype) for x in each)),
        *(move(table, draw, marks, prior) for move in MOVES),
    )
    return jax.tree.map(lambda new, old: new.reshape(old.shape), moved, position), log_ratio


def nudge(
    key: PRNGKeyArray, mode: Array, y: Float[Array, "d n"], prior: Prior
) -> tuple[Array, Scalar]:
    """Scale each mode's distance from its nearest value. Also return the log ratio, as `propose`.

    Under a copula the density has a spike wherever the modes all come close to one row.
    """

    def nearest(mode: Array) -> Array:
        return jnp.take_along_axis(y, jnp.abs(y - mode[:, None]).argmin(axis=1)[:, None], 1)[:, 0]

    old, noise = mode.reshape(len(y)), jax.random.normal(key, (len(y) + 1,), mode.dtype)
    anchor, log_factor = nearest(old), noise[0] + 0.7 * noise[1:]
    new = anchor + (old - anchor) * jnp.exp(log_factor)
    log_ratio = jnp.sum(log_factor + prior.log_mode(new) - prior.log_mode(old))
    # A mode that has reached its value, or gone on to another, has no way back.
    can_return = jnp.all((nearest(new) == anchor) & (new != anchor))
    return new.reshape(mode.shape), jnp.where(can_return, log_ratio, -jnp.inf)


def wander(
    key: PRNGKeyArray,
    position: Position,
    log_likelihood: Callable[[Position], Scalar],
    steps: int,
    marks: Landmarks,
    prior: Prior,
) -> Position:
    """Reorder the components, redraw M, and take so many Metropolis steps by `propose`."""
    key_order, key_concentration, key_steps = jax.random.split(key, 3)
    position = reorder(key_order, position)
    redrawn = redraw_concentration(key_concentration, position, prior)
    noise = open_uniform(key_steps, (steps + 2, 7 + 4 * position.mode.size), position.mu.dtype)

    # The first turn stays put and learns the likelihood, which then compiles once.
    def turn(carry: tuple[Position, Scalar], each: tuple[Array, Array]) -> tuple[Any, None]:
        (old, known), (own, number) = carry, each
        new, log_ratio = jax.tree.map(
            lambda *x: jax.lax.select_n(jnp.minimum(number, 2), *x),
            (old, 0 * own[0]),
            (redrawn, 0 * own[0]),
            propose(own[1:], old, marks, prior),
        )
        found = log_likelihood(new)
        moves = (number == 0) | (jnp.log(own[0]) < log_ratio + found - known)
        return jax.tree.map(partial(jnp.where, moves), (new, found), carry), None

    first = varying((position, noise[0, 0]), (position, noise, marks, prior))
    return jax.lax.scan(turn, first, (noise, jnp.arange(steps + 2)))[0][0]
