"""One column's part of a copula's likelihood, where a latent number places each row in its cell.

The number picks a probability, not a value, as a wide cell can hold a sharp peak. A point mass is a
cell too: the stretch of probability over which the column's CDF jumps.
"""

import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, Scalar

from jaxunimodal.distributions import truncation
from jaxunimodal.distributions.mixture import Mixture, log_tail, nudged
from jaxunimodal.distributions.special import normal_cdf, upper_score
from jaxunimodal.distributions.truncation import Cut
from jaxunimodal.models.likelihood import log_intervals
from jaxunimodal.models.observations import Observations
from jaxunimodal.models.recording import ABSENT, Atoms, Heaps

# Latent numbers are kept within so many sds, where single precision still holds their tails.
_FARTHEST = 12


def log_margin_and_scores(
    mixture: Mixture, cut: Cut | None, cells: Observations, latent: Array, *, typical: float
) -> tuple[Scalar, Float[Array, " n"]]:
    """Return the column's log likelihood, less `typical` a row, and each row's normal score."""
    lower, upper, heaps, atoms = cells.lower, cells.upper, cells.heaps, cells.atoms
    log_mass, log_parts = _masses(mixture, cut, cells)
    # Probabilities are measured from the cell's far edge, and the tail that leads away from there.
    side = jnp.where(lower + upper > 2 * mixture.mode, 1.0, -1.0).astype(lower.dtype)
    far = jnp.where(side > 0, upper, lower) - mixture.mode
    beyond = truncation.tail(cut, log_tail(mixture, nudged(far, side)), side > 0)
    share = normal_cdf(-side * jnp.clip(latent, -_FARTHEST, _FARTHEST))

    total = jnp.sum(cells.count * (log_mass - typical))
    if heaps is not None:
        total += heaps.log_likelihood(log_parts[0])
        place = _place_in_heaps(heaps, log_parts[0], log_parts[1], normal_cdf(latent))
        from_far = jnp.where(side > 0, 1 - place, place).clip(jnp.finfo(place.dtype).eps)
        share = jnp.where(heaps.rows >= 0, from_far, share)
    # An exact value has a density, and no mass.
    outward = jnp.logaddexp(beyond, jnp.where(upper > lower, log_mass + jnp.log(share), ABSENT))
    if atoms is not None:
        total += atoms.log_likelihood()
        outward = _with_atoms(atoms, outward, side, share)
    return total, side * upper_score(outward)


def _masses(mixture: Mixture, cut: Cut | None, cells: Observations) -> tuple[Array, Array]:
    """Return the rows' log masses, and those of each heap's cells and of what lies below each."""
    lower, upper, heaps = cells.lower, cells.upper, cells.heaps
    if heaps is not None:
        start = jnp.broadcast_to(heaps.lower.min(axis=0)[None], heaps.lower.shape)
        lower = jnp.concatenate([lower, heaps.lower.ravel(), start.ravel()])
        upper = jnp.concatenate([upper, heaps.upper.ravel(), heaps.lower.ravel()])
    logs = truncation.rescaled(cut, log_intervals(mixture, lower, upper))
    n, shape = len(cells.count), (0,) if heaps is None else (2, *heaps.lower.shape)
    return logs[:n], jnp.where(upper > lower, logs, ABSENT)[n:].reshape(shape)


def _place_in_heaps(
    heaps: Heaps, log_cells: Float[Array, "S m"], log_below: Float[Array, "S m"], level: Array
) -> Float[Array, " n"]:
    """Return the share of its widest cell's mass that lies below each heaped row.

    That share has the density sum_k pi_k 1(in cell k), whose CDF is piecewise linear. This is its
    inverse at `level`.
    """
    widest = log_cells.max(axis=0, keepdims=True)
    start, length = jnp.exp(log_below - widest), jnp.exp(log_cells - widest)
    height = jnp.where(heaps.log_factor > ABSENT / 2, jnp.exp(heaps.log_shares)[:, None], 0.0)
    knots = jnp.sort(jnp.concatenate([start, start + length]), axis=0)
    inside = jnp.clip(knots[:, None] - start[None], 0, length[None])
    passed = jnp.sum(height[None] * inside, axis=1)
    knots, passed = (x[:, heaps.rows.clip(0)] for x in (knots, passed))
    rise = jnp.maximum(jnp.diff(passed, axis=0), 1e-12)
    done = jnp.clip(((level * passed[-1])[None] - passed[:-1]) / rise, 0, 1)
    return jnp.sum(done * jnp.diff(knots, axis=0), axis=0)


def _with_atoms(atoms: Atoms, outward: Array, side: Array, share: Array) -> Float[Array, " n"]:
    """Add to a tail of the density the point masses beyond the row, and a part of its own."""
    beyond = jnp.where(atoms.sides * side[None] < 0, 0.0, ABSENT)
    parts = jnp.where(atoms.sides == 0, jnp.log(share)[None], beyond)
    return logsumexp(jnp.concatenate([outward[None], parts]) + atoms.log_shares[:, None], axis=0)
