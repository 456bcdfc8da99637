"""More `proposals`, for one column. They treat the density as a stack of boxes about the mode.

A component is heavy if it weighs as much as a row. Its height is its weight times |mu|.
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxunimodal.distributions.special import dot
from jaxunimodal.models import sticks
from jaxunimodal.models.prior import Prior, log_gamma_of_log, log_normal
from jaxunimodal.models.proposals import (
    PARTS,
    Draw,
    Landmarks,
    Position,
    shifted,
    to_normal,
    weights_of,
)

# A slide's sd is up to so many spreads.
_SLIDE = 0.7
# A lone component's log |mu| lies about this far above that of a box with its side's mean, and has
# about this sd if the side has all the rows.
_SOFT_EDGE, _LENGTH_SD = 0.08, 0.06
# With two components: the mean and sd of log M, and the mode's sd in spreads.
_LOG_M, _LOG_M_SD, _MODE_SD = -1.8, 1.1, 0.8
# With one, M is below this. Between the two, log c changes by about so much.
_MOST_M, _LOG_C_SD = 0.25, 0.6


def _reweighed(p: Position, old: Array, new: Array, rows: Scalar) -> tuple[Position, Scalar]:
    """Give the heavy components new weights of the same sum. Also return the log prior's change."""
    m, onward = sticks.concentration(p.log_concentration), jnp.tri(len(old), dtype=old.dtype)
    before, after = dot(jnp.stack([old, new]), onward)
    # This is the change in the log of the weight from each component on.
    growth = jnp.where(before * rows > 1, jnp.log(after / before), 0)
    breaks = sticks.from_exponential(jax.nn.softplus(p.sticks) - m * jnp.diff(growth))
    can_return = jnp.all((old * rows > 1) == (new * rows > 1))
    change = jnp.where(can_return, m * growth[-1] - growth.sum(), -jnp.inf)
    return p._replace(sticks=breaks), change


def slide(p: Position, draw: Draw, marks: Landmarks, prior: Prior) -> Any:
    """Move the mode, while the heavy components keep their far edges and their heights' ratios."""
    step, old = _SLIDE * marks.spread * draw.normal * jnp.exp(-draw.uniform), weights_of(p)
    heavy = old * marks.rows > 1
    moved, change = shifted(p, step, heavy, prior)
    factor = jnp.abs(1 - p.mu[:, 0] * step)
    factor = jnp.where(heavy, factor * old.sum(where=heavy) / jnp.sum(old * factor, where=heavy), 1)
    moved, of_weights = _reweighed(moved, old, old * factor, marks.rows)
    return moved, change + of_weights + jnp.log(factor).sum()


def flip(p: Position, _: Draw, marks: Landmarks, prior: Prior) -> Any:
    """Move the mode to the other end of the highest box, which leaves the stack as it is.

    That box is the shortest heavy component on the higher side. The move undoes itself.
    """
    old, mu = weights_of(p), p.mu[:, 0]
    heavy = old * marks.rows > 1
    side = jnp.sign(jnp.sum(old * mu, where=heavy))
    rates = jnp.where(heavy, side * mu, 0)
    is_top, step = jnp.arange(len(mu)) == rates.argmax(), side / rates.max()
    moved, change = shifted(p, step[None], heavy & ~is_top, prior)
    moved = moved._replace(mu=jnp.where(is_top[:, None], -p.mu, moved.mu))
    factor = jnp.where(heavy & ~is_top, 1 - mu * step, 1)
    new = old * factor + jnp.where(is_top, jnp.sum(old * (1 - factor)), 0)
    moved, of_weights = _reweighed(moved, old, new, marks.rows)
    return moved, change + of_weights + jnp.log(factor).sum()


def _log_gaussian(x: Array, mean: Any, sd: Any) -> Array:
    return log_normal(x, mean, sd) - jnp.log(sd) - math.log(2 * math.pi) / 2


def _guesses(mode: Scalar, side: Array, marks: Landmarks) -> tuple[Float[Array, " 3"], Array]:
    """Return means and sds for two components: the log |mu| on this side, the other's, and odds."""
    beyond = jnp.maximum(jnp.stack([side, -side])[:, None] * (marks.parts - mode), 0)
    counts = jnp.sum(beyond > 0, axis=1, dtype=beyond.dtype) + 0.25
    lengths, shares = 2 * (beyond.sum(axis=1) + 0.01 * marks.spread) / counts, counts / PARTS
    means = jnp.append(_SOFT_EDGE - jnp.log(lengths), jnp.log(shares[0] / shares[1]))
    sds = jax.lax.rsqrt(jnp.append(shares / _LENGTH_SD**2, marks.rows * shares[0] * shares[1]))
    return means, sds


def _log_excess(p: Position, marks: Landmarks, prior: Prior) -> tuple[Scalar, Scalar]:
    """Return the log of the prior over `regrow`'s proposal: of two components, and of one."""
    mode, mu, log_m = p.mode[0], p.mu[:2, 0], p.log_concentration
    rest = jax.nn.softplus(p.sticks[0]) / sticks.concentration(log_m)
    log_mu, log_share = jnp.log(jnp.abs(mu)), jnp.log(-jnp.expm1(-rest))
    guessed = _log_gaussian(
        jnp.append(log_mu, rest + log_share), *_guesses(mode, jnp.sign(mu[0]), marks)
    )
    of_mu = _log_gaussian(mu, 0.0, prior.mu_sd) + log_mu - guessed[:2]
    shared = (
        prior.log_mode(mode)
        + of_mu[0]
        + log_gamma_of_log(p.log_c, prior.c_shape, prior.rate_of_c())
        + log_gamma_of_log(log_m, prior.concentration_shape, prior.concentration_rate)
    )
    two = of_mu[1] + (log_m - jnp.exp(log_m) * rest + log_share - guessed[2])
    two -= _log_gaussian(mode, marks.middle[0], _MODE_SD * marks.spread[0])
    two -= _log_gaussian(log_m, _LOG_M, _LOG_M_SD)
    reach, shape = (marks.high - marks.low)[0] / marks.rows, prior.concentration_shape
    gap = jnp.where(mu[0] > 0, marks.low - mode, mode - marks.high)[0] / reach
    one = gap + jnp.log(reach) - jnp.log(shape) - shape * (log_m - math.log(_MOST_M))
    return (
        jnp.where(mu[0] * mu[1] < 0, shared + two, jnp.inf),
        jnp.where((gap > 0) & (log_m < math.log(_MOST_M)), shared + one, jnp.inf),
    )


def regrow(p: Position, draw: Draw, marks: Landmarks, prior: Prior) -> Any:
    """Go from one component at an edge of the data to one on each side of the mode, or back.

    Under a vague prior those are the only basins that matter. Either is drawn afresh, to suit the
    data.
    """
    if len(p.mu) < 2:
        return p, 0 * draw.uniform
    uniform, noise, grows = draw.spare[:, 0], to_normal(draw.spare[:, 0]), draw.coin
    side = jnp.where(uniform[5] < 0.5, 1, -1).astype(noise.dtype)
    gap = -(marks.high - marks.low) / marks.rows * jnp.log(draw.uniform)
    at_edge = jnp.where(side > 0, marks.low - gap, marks.high + gap)
    mode = jnp.where(grows, marks.middle + _MODE_SD * marks.spread * draw.normal, at_edge)
    means, sds = _guesses(mode[0], side, marks)
    first, second, odds = means + sds * noise[:3]
    # What a lone component has no use for comes from the prior.
    second = jnp.where(grows, -side * jnp.exp(second), prior.mu_sd * noise[1])
    small = math.log(_MOST_M) + jnp.log(uniform[3]) / prior.concentration_shape
    log_m = jnp.where(grows, _LOG_M + _LOG_M_SD * noise[3], small)
    free = jnp.log(uniform[2] / (1 - uniform[2]))
    moved = p._replace(
        mode=mode,
        log_c=p.log_c + _LOG_C_SD * noise[4],
        log_concentration=log_m,
        mu=p.mu.at[:2, 0].set(jnp.stack([side * jnp.exp(first), second])),
        sticks=p.sticks.at[0].set(jnp.where(grows, sticks.from_odds(odds, log_m), free)),
    )
    both = jax.tree.map(lambda *x: jnp.stack(x), moved, p)
    two, one = jax.vmap(partial(_log_excess, marks=marks, prior=prior))(both)
    change = jnp.where(grows, two[0] - one[1], one[0] - two[1])
    return moved, jnp.where(jnp.isfinite(change), change, -jnp.inf)
