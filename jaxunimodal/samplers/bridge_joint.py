"""Paez and Walker's sweep for several columns, corrected so that every move sees the copula."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Scalar

from jaxunimodal.deferred import blackjax
from jaxunimodal.distributions import copula, kernel, latent
from jaxunimodal.distributions.joint import Joint, law_of_scores, log_components
from jaxunimodal.distributions.mixture import off_mode
from jaxunimodal.distributions.special import normal_cdf, upper_score
from jaxunimodal.distributions.variates import accept, categorical, open_uniform
from jaxunimodal.models import paez_walker_joint
from jaxunimodal.models.leaps import wander
from jaxunimodal.models.observations import Observations, as_observations
from jaxunimodal.models.paez_walker_joint import Position
from jaxunimodal.models.prior import Prior
from jaxunimodal.models.proposals import Landmarks, landmarks
from jaxunimodal.models.target import Draws
from jaxunimodal.samplers import conditionals, sweep
from jaxunimodal.samplers.mode_move import Gaps, find_gaps, membership, propose_labels, propose_mode
from jaxunimodal.samplers.sweep import Info, PerMove, State
from jaxunimodal.samplers.trees import select

_REJECTION_TRIALS = 4
_CORRELATION_STEPS = 5


class Latent(NamedTuple):
    labels: Int[Array, " n"]
    x: Float[Array, "d n"]


def _table(joint: Joint, y: Float[Array, "d n"]) -> Float[Array, "K n"]:
    """Return log(w_j prod_l f(y_il | j)), the model with no copula."""
    offset, a = off_mode(y - joint.mode[:, None])[:, None], jnp.sqrt(joint.c)[:, None, None]
    return kernel.log_value(offset, joint.mu[..., None], a).sum(axis=0) + joint.log_weights[:, None]


def _given(joint: Joint, y: Float[Array, "d n"], labels: Array) -> tuple[Array, Array, Array]:
    """Return each cell's offset, mu and c."""
    return off_mode(y - joint.mode[:, None]), joint.mu[:, labels], joint.c[:, None]


def _scores(x: Array) -> Array:
    return -upper_score(jnp.log(x))


def _log_copula(joint: Joint, x: Float[Array, "d n"]) -> Float[Array, " n"]:
    return copula.log_density(joint.factor, _scores(x))


def draw_independent(key: PRNGKeyArray, joint: Joint, y: Float[Array, "d n"]) -> Latent:
    """Draw labels and x given y, as they would be with no copula."""
    key_labels, key_x = jax.random.split(key)
    labels = categorical(key_labels, _table(joint, y))
    log_level = jnp.log(open_uniform(key_x, y.shape, y.dtype))
    return Latent(labels, latent.quantile(log_level, *_given(joint, y, labels)))


def reject_from_copula(key: PRNGKeyArray, joint: Joint, y: Array, state: Latent) -> Latent:
    """The paper's step 7.1: draw x from the copula, and keep it in proportion to p(y | x).

    A row whose trials all fail keeps its x. That is valid, as failure does not depend on x.
    """
    key_x, key_accept = jax.random.split(key)
    given = [v[:, None] for v in _given(joint, y, state.labels)]
    trials = normal_cdf(copula.draw_scores(key_x, joint.factor, (_REJECTION_TRIALS, y.shape[1])))
    best = latent.log_joint(latent.most_likely(*given), *given)
    accepted = accept(key_accept, (latent.log_joint(trials, *given) - best).sum(axis=0))
    first = accepted & (jnp.cumsum(accepted, axis=0) == 1)
    return state._replace(x=jnp.where(accepted.any(axis=0), trials.sum(1, where=first), state.x))


def update_latent(key: PRNGKeyArray, joint: Joint, y: Array, state: Latent) -> Latent:
    """The paper's step 7.2, with the label: independence Metropolis on the copula's ratio."""
    key_proposal, key_accept = jax.random.split(key)
    proposal = draw_independent(key_proposal, joint, y)
    log_ratio = _log_copula(joint, proposal.x) - _log_copula(joint, state.x)
    return select(accept(key_accept, log_ratio), proposal, state)


def update_mode(
    key: PRNGKeyArray,
    column: Array,
    joint: Joint,
    y: Float[Array, "d n"],
    used: Bool[Array, " n"],
    state: Latent,
    gaps: Gaps,
    window: Array,
    prior: Prior,
) -> tuple[Float[Array, " d"], Latent, Array]:
    """Move one column's mode, with the labels of the rows that it crosses, and with x.

    Each x keeps its quantile in its law given y and the label. That map preserves the model with
    no copula, so the one-column ratio gains only the ratio of the copula's densities.
    """
    key_mode, key_labels, key_accept = jax.random.split(key, 3)
    proposal, log_ratio = propose_mode(key_mode, joint.mode[column], gaps, window)
    moved = joint._replace(mode=jnp.where(jnp.arange(len(y)) == column, proposal, joint.mode))
    crossed = (y[column] < joint.mode[column]) != (y[column] < proposal)
    tables = _table(joint, y), _table(moved, y)
    labels, log_rows = propose_labels(key_labels, tables, crossed, state.labels)

    log_level = latent.log_cdf(state.x, *_given(joint, y, state.labels))
    x = latent.quantile(log_level, *_given(moved, y, labels))
    x = jnp.where((jnp.arange(len(y))[:, None] == column) | crossed[None], x, state.x)
    log_rows += _log_copula(joint, x) - _log_copula(joint, state.x)
    log_ratio += log_rows.sum(where=used) + jnp.sum(
        prior.log_mode(moved.mode) - prior.log_mode(joint.mode)
    )
    accepted = accept(key_accept, log_ratio)
    return *select(accepted, (moved.mode, Latent(labels, x)), (joint.mode, state)), accepted


def leap(
    key: PRNGKeyArray,
    position: Position,
    y: Float[Array, "d n"],
    used: Bool[Array, " n"],
    state: Latent,
    marks: Landmarks,
    prior: Prior,
) -> tuple[Position, Latent]:
    """Move between basins, with the labels summed out, and x held as its standard noise."""
    key_leaps, key_labels = jax.random.split(key)

    def at(labels: Array, table: Float[Array, "d K n"]) -> Float[Array, "d n"]:
        return jnp.take_along_axis(table, labels[None, None], axis=1)[:, 0]

    joint = paez_walker_joint.joint(position, prior)
    law = law_of_scores(joint, y - joint.mode[:, None])
    noise = at(state.labels, jnp.stack(law.noise(list(_scores(state.x)[:, None]))))

    def table(position: Position) -> tuple[Array, Array]:
        joint = paez_walker_joint.joint(position, prior)
        return log_components(joint, y - joint.mode[:, None], noise)

    def log_likelihood(position: Position) -> Scalar:
        return logsumexp(table(position)[0], axis=0).sum(where=used)

    position = wander(key_leaps, position, log_likelihood, marks, prior)
    log_weights, scores = table(position)
    labels, limits = categorical(key_labels, log_weights), jnp.finfo(y.dtype)
    x = jnp.clip(normal_cdf(at(labels, scores)), limits.tiny, 1 - limits.eps)
    return position, Latent(labels, x)


def update_correlation(
    key: PRNGKeyArray, partials: Array, x: Array, used: Array, prior: Prior, scale: Scalar
) -> tuple[Array, Scalar]:
    """Take a few Metropolis steps on the correlation matrix, given x."""
    scores = _scores(x)

    def log_density(partials: Array) -> Scalar:
        rows = copula.log_density(copula.cholesky(partials, prior.positive_correlation), scores)
        return rows.sum(where=used) + copula.log_prior(partials, prior.correlation_shape)

    scale /= jnp.sqrt(len(partials) * used.sum(dtype=x.dtype))
    partials, moved = jax.lax.scan(
        lambda partials, key: conditionals.random_walk(key, partials, log_density, scale),
        partials,
        jax.random.split(key, _CORRELATION_STEPS),
    )
    return partials, moved.mean()


def report(state: State, data: Observations, prior: Prior) -> Draws:
    """Return a draw, with the log density of its position, labels and x up to a constant."""
    assert state.x is not None
    joint, x = paez_walker_joint.joint(state.position, prior), state.x.T
    cells = latent.log_joint(x, *_given(joint, state.values.T, state.labels))
    cells += jnp.log(joint.c)[:, None] / 2
    rows = cells.sum(axis=0) + _log_copula(joint, x) + joint.log_weights[state.labels]
    lp = paez_walker_joint.log_prior(state.position, prior) + rows.sum(where=data.count > 0)
    return paez_walker_joint.report(state.position, prior) | {"lp": lp}


def bridge_joint(
    y: Any, prior: Prior, truncation: int, warmup: int | Array, *, leaps: bool
) -> blackjax.SamplingAlgorithm:
    """Build the sweep: any leaps, labels and x, modes, unrounded values, mu and c, rho, weights."""
    data = as_observations(y, several=True)
    sweep.check_rows(data, truncation)
    cells, used, dtype = data.margins(), data.count > 0, data.lower.dtype
    reach, marks = paez_walker_joint.spreads(data), landmarks(data)
    all_gaps = jax.vmap(find_gaps, (0, None, 0))
    fixed_gaps = all_gaps(data.lower, used, reach) if data.exact else None

    def init(position: Position | None, rng_key: PRNGKeyArray | None = None) -> State:
        key_start, key_latent = jax.random.split(jax.random.key(0) if rng_key is None else rng_key)
        if position is None:
            position = paez_walker_joint.scatter(key_start, data, truncation)
        position = Position(*(jnp.asarray(leaf, dtype) for leaf in position))
        joint = paez_walker_joint.joint(position, prior)
        labels, x = draw_independent(key_latent, joint, cells.middle)
        scales = sweep.first_scales(data.count)
        return State(position, labels, cells.middle.T, x.T, scales, jnp.zeros((), jnp.int32))

    def step(rng_key: PRNGKeyArray, state: State) -> tuple[State, Info]:
        assert state.x is not None
        keys = jax.random.split(rng_key, 8)
        position, scales = state.position, jax.tree.map(jnp.exp, state.log_scales)
        y = data.lower if data.exact else state.values.T
        hidden = Latent(state.labels, state.x.T)
        if leaps:
            position, hidden = leap(keys[7], position, y, used, hidden, marks, prior)
        joint, d = paez_walker_joint.joint(position, prior), len(y)
        hidden = reject_from_copula(keys[0], joint, y, hidden)
        hidden = update_latent(keys[1], joint, y, hidden)

        def one_mode(carry: tuple[Array, Latent], each: Any) -> tuple[Any, Array]:
            (mode, hidden), (key, column, gaps) = carry, each
            window = jnp.round(scales.mode).astype(gaps.last.dtype)
            mode, hidden, accepted = update_mode(
                key, column, joint._replace(mode=mode), y, used, hidden, gaps, window, prior
            )
            return (mode, hidden), accepted

        each = jax.random.split(keys[2], d), jnp.arange(d), fixed_gaps or all_gaps(y, used, reach)
        (mode, (labels, x)), mode_moved = jax.lax.scan(one_mode, (joint.mode, hidden), each)
        joint = joint._replace(mode=mode)
        members = membership(labels, len(joint.log_weights)) & used[None]

        if not data.exact:
            bounds = (data.lower, data.upper)
            y = conditionals.update_values(
                keys[3], y, bounds, lambda y: latent.log_joint(x, *_given(joint, y, labels))
            )
        z = x / off_mode(y - mode[:, None])
        update = jax.vmap(conditionals.update_given_z, (0, 0, 0, 0, None, 0, None))
        mu, log_c, mu_rate = update(
            jax.random.split(keys[4], d),
            z,
            joint.mu,
            joint.c,
            members,
            prior.for_columns(d),
            scales.mu,
        )
        partials, rho_rate = update_correlation(
            keys[5], position.partials, x, used, prior, scales.correlation
        )
        position = position._replace(mode=mode, mu=mu.T, log_c=log_c, partials=partials)
        position, m_moved = sweep.update_weights(
            keys[6], position, members, prior, scales.concentration
        )
        rates = PerMove(mode_moved.mean(), mu_rate.mean(), 1.0, m_moved, rho_rate)
        moved = state._replace(position=position, labels=labels, values=y.T, x=x.T)
        return sweep.finish(moved, rates, members, warmup)

    return blackjax.SamplingAlgorithm(init, step)
