"""The part of a sweep that the Gibbs and bridge samplers share, with its state and adaptation."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Scalar

from jaxunimodal.deferred import blackjax
from jaxunimodal.distributions import kernel
from jaxunimodal.distributions.mixture import log_components, log_density, off_mode
from jaxunimodal.distributions.variates import accept, categorical
from jaxunimodal.errors import InputError
from jaxunimodal.models import paez_walker
from jaxunimodal.models.leaps import wander
from jaxunimodal.models.observations import Observations, as_observations, spread
from jaxunimodal.models.paez_walker import Position
from jaxunimodal.models.prior import Prior
from jaxunimodal.models.proposals import landmarks
from jaxunimodal.models.target import Draws, describe
from jaxunimodal.samplers import conditionals
from jaxunimodal.samplers.mode_move import find_gaps, membership, propose_labels, propose_mode
from jaxunimodal.samplers.trees import select


class PerMove(NamedTuple):
    """One number for each Metropolis move: its log scale, or its rate of acceptance."""

    mode: Any
    mu: Any
    c: Any
    concentration: Any
    correlation: Any


_WANTED_RATES = PerMove(0.25, 0.35, 0.44, 0.44, 0.3)


class State(NamedTuple):
    """The state of one chain.

    Attributes:
        position: The model's parameters.
        labels: Each row's component, in the order of the data.
        values: The unrounded values. For exact data these are the data.
        x: The latent uniforms of the bridge sampler, and None for Gibbs.
        log_scales: The logs of the mode's window and of the other proposals' scales.
        iteration: The number of sweeps made.
    """

    position: Any
    labels: Int[Array, " n"]
    values: Array
    x: Array | None
    log_scales: PerMove
    iteration: Array


class Info(NamedTuple):
    acceptance_rate: PerMove
    occupied: Array


class Shape(NamedTuple):
    """The result of updating mu and c, which is where the two samplers differ."""

    mu: Array
    log_c: Array
    x: Array | None
    mu_rate: Scalar
    c_rate: Scalar | float


UpdateShape = Callable[
    [PRNGKeyArray, Position, Float[Array, " n"], Bool[Array, "K n"], Prior, PerMove], Shape
]


def check_rows(data: Observations, truncation: int) -> None:
    count, ends = data.count, (data.lower, data.upper)
    traced = any(isinstance(end, jax.core.Tracer) for end in ends)
    if data.bounds is not None or not (traced or np.isfinite(ends).all()):
        raise InputError(
            "This sampler takes no bounds and no censoring. fit's 'auto' sampler does."
        )
    if isinstance(truncation, bool) or not isinstance(truncation, int) or truncation < 1:
        raise InputError(f"truncation must be a whole number of at least 1, but is {truncation!r}.")
    if not isinstance(count, jax.core.Tracer) and not np.isin(count, (0, 1)).all():
        raise InputError("Each value needs a label of its own: repeat rows in place of counts.")


def first_scales(count: Array) -> PerMove:
    window = jnp.maximum(jnp.sqrt(count.sum()) / 2, 2)
    return PerMove(*jnp.log(jnp.array([window, 1.0, 3.0, 1.0, 2.0], count.dtype)))


def finish(state: State, rates: PerMove, members: Array, warmup: int | Array) -> tuple[State, Info]:
    """End a sweep. During warm-up, nudge each scale toward its wanted rate of acceptance."""
    dtype = state.values.dtype
    rates = PerMove(*(jnp.asarray(rate, dtype) for rate in rates))
    gain = jnp.where(state.iteration < warmup, (state.iteration.astype(dtype) + 10) ** -0.6, 0.0)
    nudged = jax.tree.map(
        lambda log_scale, rate, wanted: jnp.clip(log_scale + gain * (rate - wanted), -10, 10),
        state.log_scales,
        rates,
        _WANTED_RATES,
    )
    log_scales = nudged._replace(mode=jnp.clip(nudged.mode, 0, math.log(len(state.values) + 1)))
    state = state._replace(log_scales=log_scales, iteration=state.iteration + 1)
    return state, Info(rates, members.any(axis=1).sum())


def update_weights(
    key: PRNGKeyArray, position: Any, members: Array, prior: Prior, scale: Scalar
) -> tuple[Any, Array]:
    """Update M and then the sticks. Also return whether M moved."""
    key_m, key_sticks = jax.random.split(key)
    counts = members.sum(axis=1, dtype=scale.dtype)
    log_m, moved = conditionals.update_concentration(
        key_m, position.log_concentration, counts, prior, scale
    )
    sticks = conditionals.update_sticks(key_sticks, counts, log_m)
    return position._replace(log_concentration=log_m, sticks=sticks), moved


def report(state: State, data: Observations, prior: Prior) -> Draws:
    """Return one column's draw under its public names, with its log density."""
    position = state.position
    draw = describe(paez_walker.mixture(position), position.log_concentration)
    return draw | {"lp": paez_walker.logdensity(position, data, prior)}


def sweep(
    update_shape: UpdateShape,
    y: Any,
    prior: Prior | None,
    truncation: int,
    warmup: int | Array,
    *,
    keeps_x: bool,
    leaps: bool,
) -> blackjax.SamplingAlgorithm:
    """Build the sweep: any leaps, labels, mode, unrounded values, mu and c, M and the sticks."""
    data, prior = as_observations(y), prior or Prior()
    check_rows(data, truncation)
    used, reach = data.count > 0, spread(data)
    fixed_gaps = find_gaps(data.lower, used, reach) if data.exact else None
    marks = landmarks(data)

    def init(position: Position | None, rng_key: PRNGKeyArray | None = None) -> State:
        key_start, key_labels = jax.random.split(jax.random.key(0) if rng_key is None else rng_key)
        if position is None:
            position = paez_walker.scatter(key_start, data, truncation)
        position = Position(*(jnp.asarray(leaf, data.lower.dtype) for leaf in position))
        labels = categorical(key_labels, log_components(paez_walker.mixture(position), data.middle))
        x = jnp.full_like(data.middle, 0.5) if keeps_x else None
        return State(
            position, labels, data.middle, x, first_scales(data.count), jnp.zeros((), jnp.int32)
        )

    def step(rng_key: PRNGKeyArray, state: State) -> tuple[State, Info]:
        keys = jax.random.split(rng_key, 8)
        position, scales = state.position, jax.tree.map(jnp.exp, state.log_scales)
        values = data.lower if data.exact else state.values

        def log_likelihood(position: Position) -> Scalar:
            parts = paez_walker.mixture(position)
            return log_density(parts, values - parts.mode).sum(where=used)

        # The leaps sum out the labels and x, so both are drawn afresh before any move reads them.
        if leaps:
            position = wander(keys[7], position, log_likelihood, marks, prior)
        parts = paez_walker.mixture(position)
        table = log_components(parts, values)
        labels = categorical(keys[0], table)

        gaps = fixed_gaps or find_gaps(values, used, reach)
        window = jnp.round(scales.mode).astype(gaps.last.dtype)
        proposal, log_ratio = propose_mode(keys[1], position.mode, gaps, window)
        tables = (table, log_components(parts._replace(mode=proposal), values))
        crossed = (values < position.mode) != (values < proposal)
        new_labels, log_rows = propose_labels(keys[2], tables, crossed, labels)
        log_ratio += log_rows.sum(where=used) + prior.log_mode(proposal)
        mode_moved = accept(keys[6], log_ratio - prior.log_mode(position.mode))
        mode, labels = select(mode_moved, (proposal, new_labels), (position.mode, labels))
        members = membership(labels, len(table)) & used[None]

        if not data.exact:
            mu, a = conditionals.per_row(members, position.mu), jnp.sqrt(parts.c)
            values = conditionals.update_values(
                keys[3],
                values,
                (data.lower, data.upper),
                lambda y: kernel.log_value(off_mode(y - mode), mu, a),
            )

        shape = update_shape(keys[4], position, off_mode(values - mode), members, prior, scales)
        position = position._replace(mode=mode, mu=shape.mu, log_c=shape.log_c)
        position, m_moved = update_weights(keys[5], position, members, prior, scales.concentration)

        rates = PerMove(mode_moved, shape.mu_rate, shape.c_rate, m_moved, 1.0)
        moved = state._replace(position=position, labels=labels, values=values, x=shape.x)
        return finish(moved, rates, members, warmup)

    return blackjax.SamplingAlgorithm(init, step)
