"""Fitting a mixture of `models.parts` by Fisher scoring.

A step changes a part's sources s to s + E (s - center) + e. In those coordinates the information is
nearly block diagonal: a block for each source's place, scale, skew and tail, and one for each pair
of sources (Ablin, Cardoso and Gramfort, 2018).
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, Scalar

from jaxunimodal.distributions import triangular
from jaxunimodal.distributions.special import dot
from jaxunimodal.models import parts_prior
from jaxunimodal.models.parts import Parts, Terms, terms
from jaxunimodal.models.parts_prior import (
    LOG_FREEDOM,
    LOG_FREEDOM_SD,
    SHARE_SHAPE,
    TURNING,
    Information,
    Shared,
    Standing,
)
from jaxunimodal.samplers.trees import select

# A whole step moves no coordinate further than this, nor the log degrees of freedom than that.
_MOST_MOVE, _MOST_IN_FREEDOM = 0.4, 0.7
# A step is this multiple of Fisher's at first, and at most. It is halved if it loses over _SLACK.
_FIRST_STRIDE, _MOST_STRIDE, _SLACK = 0.8, 1.3, 0.5
# Beyond these, single precision fails and the shape hardly changes.
_MOST_SHAPE, _MOST_LOG_FREEDOM = 3.0, 6.0


class Fitted(NamedTuple):
    """`log_terms` are those of each part's share times its density, at each point."""

    parts: Parts
    shared: Shared
    log_evidence: Scalar
    log_terms: Float[Array, "k n"]


class _Step(NamedTuple):
    matrix: Float[Array, "k d d"]
    shift: Float[Array, "k d"]
    center: Float[Array, "k d"]
    shapes: Float[Array, "k 2 d"]
    log_freedom: Float[Array, " k"]
    share: Float[Array, " k"]

    def taken(self, parts: Parts, stride: Scalar) -> Parts:
        matrix = stride * self.matrix
        axes = parts.axes - dot(parts.axes, matrix - dot(matrix, matrix) / 2)
        before, after = self.center[..., None], (self.center + stride * self.shift)[..., None]
        return Parts(
            self.share,
            parts.middle + (dot(parts.axes, before) - dot(axes, after))[..., 0],
            axes,
            jnp.clip(parts.shapes + stride * self.shapes, -_MOST_SHAPE, _MOST_SHAPE),
            jnp.clip(parts.log_freedom + stride * self.log_freedom, 0, _MOST_LOG_FREEDOM),
        )


def _score(standing: Standing, found: Terms, owned: Float[Array, "k n"]) -> tuple[_Step, Any]:
    """Return Fisher's step and the `Information`, given each part's weight at each point."""
    parts, shared, expected = standing.parts, standing.shared, standing.expected
    d, strength, rows = len(shared.scatter), shared.strength, owned.sum(axis=1)
    identity, live = jnp.eye(d, dtype=rows.dtype)[None], parts.share > 0
    center = jnp.sum(owned[:, None] * found.sources, axis=2) / (rows[:, None] + 1e-3)
    s = found.sources - center[..., None]
    by_scale = found.by_source * s

    slopes = jnp.stack([found.by_source, by_scale + 1, found.by_skew, found.by_tail], axis=2)
    weighted, precision = owned[:, None, None] * slopes, shared.shape_sd**-2
    stretch = strength * (1 - jnp.diagonal(expected, axis1=1, axis2=2))[..., None]
    pulls = jnp.concatenate([0 * stretch, stretch, -parts.shapes.mT * precision[None, None]], 2)
    of_prior = jnp.diag(jnp.append(jnp.array([1, 2 * strength]), precision))
    blocks = dot(weighted, slopes.mT) * (1 + 1e-4 * jnp.eye(4, dtype=s.dtype))[None, None]
    factors, undo = jax.vmap(jax.vmap(triangular.cholesky))(blocks + of_prior[None, None])
    own = dot(undo.mT, dot(undo, (weighted.sum(axis=3) + pulls)[..., None]))[..., 0]

    gradient = dot(weighted[:, :, 0], s.mT) + strength * (identity - expected)
    squares = dot(weighted[:, :, 0] * found.by_source, (s * s).mT)
    products = dot(owned[:, None] * by_scale, by_scale.mT)
    along, across = (
        1.02 * squares + TURNING * d / 4 + strength,
        products - TURNING * d / 4 + strength,
    )
    matrix = (along.mT * gradient - across * gradient.mT) / (along * along.mT - across**2)
    matrix = jnp.where(identity > 0, own[..., 1, None], matrix)

    on_freedom = jnp.sum(owned * found.by_freedom**2, axis=1) + LOG_FREEDOM_SD**-2
    pull = (LOG_FREEDOM - parts.log_freedom) / LOG_FREEDOM_SD**2
    in_freedom = (jnp.sum(owned * found.by_freedom, axis=1) + pull) / on_freedom

    size = jnp.abs(matrix).sum(axis=2).max(axis=1) / math.sqrt(d)
    size = jnp.maximum(size, jnp.abs(own).max(axis=(1, 2)))
    damping = jnp.where(live, jnp.minimum(1, _MOST_MOVE / size), 0)[:, None, None]
    shares = jnp.where(live, rows + SHARE_SHAPE, 0)
    step = _Step(
        damping * matrix,
        damping[..., 0] * own[..., 0],
        center,
        damping * own[..., 2:].mT,
        jnp.where(live, jnp.clip(in_freedom, -_MOST_IN_FREEDOM, _MOST_IN_FREEDOM), 0),
        shares / shares.sum(),
    )
    turns = (1 - identity) * jnp.maximum(squares + squares.mT - 2 * products, 0)
    return step, Information(rows, jnp.diagonal(factors, axis1=2, axis2=3), on_freedom, turns)


def improve(
    parts: Parts, shared: Shared, x: Float[Array, "d n"], weights: Float[Array, " n"], steps: Any
) -> Fitted:
    """Take so many steps, which may be traced. The first only measures the start."""

    @jax.jit
    def assess(parts: Parts, shared: Shared) -> tuple[Fitted, _Step, Shared]:
        inverses, log_volumes = jax.vmap(triangular.general_inverse)(parts.axes)
        found, share = terms(parts, inverses, log_volumes, x), parts.share[:, None]
        logs = jnp.where(share > 0, found.log_density + jnp.log(share), -1e30)
        total, standing = logsumexp(logs, axis=0), Standing.of(parts, shared, inverses, log_volumes)
        step, known = _score(standing, found, weights[None] * jnp.exp(logs - total[None]))
        evidence = jnp.sum(weights * total) + parts_prior.log_weight(standing, known)
        return Fitted(parts, shared, evidence, logs), step, parts_prior.relearn(standing, known)

    def take(_: Array, carry: Any) -> Any:
        best, trial, stride = carry
        found = assess(*trial)
        is_kept = found[0].log_evidence > best[0].log_evidence - _SLACK
        fitted, step, shared = best = select(is_kept, found, best)
        stride = jnp.where(is_kept, jnp.minimum(1.25 * stride, _MOST_STRIDE), stride / 2)
        return best, (step.taken(fitted.parts, stride), shared), stride

    blank, step, _ = jax.tree.map(jnp.zeros_like, assess.eval_shape(parts, shared))
    unknown = Fitted(parts, shared, blank.log_evidence - jnp.inf, blank.log_terms)
    first = (unknown, step, shared), (parts, shared), jnp.asarray(_FIRST_STRIDE, x.dtype)
    return jax.lax.fori_loop(jnp.zeros_like(steps), steps, take, first)[0][0]
