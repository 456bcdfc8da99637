"""`hmc`: the fast sampler as one block of a user's own Gibbs sampler."""

import inspect
from functools import partial
from typing import Any, NamedTuple

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxunimodal import catalog, checks
from jaxunimodal.data import traced
from jaxunimodal.distributions.special import varying
from jaxunimodal.errors import InputError
from jaxunimodal.models import continuous
from jaxunimodal.models.observations import Observations
from jaxunimodal.models.prior import Prior, check_prior
from jaxunimodal.models.slab_prior import sample_lopsided
from jaxunimodal.models.widths import Frame, Widths
from jaxunimodal.samplers import hmc as kernel
from jaxunimodal.samplers.sampler import HMC, Inputs
from jaxunimodal.samplers.trees import flatten


class State(NamedTuple):
    """`position` is in the sampler's coordinates, and `draw` is the same under public names."""

    position: Any
    draw: dict[str, Array]
    inner: kernel.State
    frame: Any


def hmc(
    data: Any,
    prior: Prior | None,
    model: str = "continuous",
    chains: int = 1,
    warmup: int | Array = 200,
    truncation: int = 16,
) -> blackjax.SamplingAlgorithm:
    """Build HMC on a posterior, as a BlackJAX algorithm that stays exact when the data changes.

    A state holds no density from an earlier step. So build the algorithm anew for each step's data
    and prior, and pass the state on. `describe` reads it.

    Args:
        data: As for `sample`. It is not standardised here, so the prior must suit its units.
        prior: None means `Prior()`, which suits data of unit scale.
        model: As for `fit`. "paez-walker" takes one column, and mixes slowly here, as tempering
            would not stay exact.
        chains: The number of chains on this data. They tune themselves together.
        warmup: The sampler tunes itself for this many steps, whose draws should be discarded.
        truncation: The number of mixture components.

    Returns:
        `init(None, key)` starts in the bulk of the data. For one column of the default model, a
        `continuous.Position` may replace None, with or without an axis of chains. `step(key,
        state)` gives the next state, and each chain's `acceptance_rate`, `is_divergent` and
        `logdensity`.

    >>> y, key = jnp.array([-0.9, -0.2, 0.1, 0.2, 0.4, 1.7]), jax.random.key(0)
    >>> state = hmc(y, Prior()).init(None, key)
    >>> state, info = hmc(y + 0.1, Prior()).step(key, state)
    >>> describe(state)["mode"].shape, info.is_divergent.shape
    ((1,), (1,))
    """
    entry, prior, data = catalog.find(model), check_prior(prior), traced.as_arrays(data)
    is_array, truncation = not isinstance(data, Observations), entry.check_truncation(truncation)
    entry = entry.for_columns(data[0].size if is_array else 1)
    if entry.has_latent_cells:
        raise InputError(
            f"With several columns the {model} model has a latent number for each cell, which "
            "new data would outdate. Use the continuous or the linear model here."
        )
    if is_array and not isinstance(data, jax.core.Tracer) and np.isinf(data).any():
        raise InputError("data holds an infinite value. Correct it, or make it NaN.")
    if not isinstance(warmup, jax.Array):
        warmup = checks.whole("warmup", warmup, 0)
    auto, chains = entry.block or entry.samplers["auto"], checks.whole("chains", chains, 1)
    assert isinstance(auto, HMC)
    sampler = HMC(auto.target, auto.choose_frame, truncation=truncation, chains=chains)
    static = model, sampler, entry.takes_gaps and traced.may_have_gaps(data)

    def init(position: Any, rng_key: PRNGKeyArray | None = None) -> State:
        takes_one = inspect.unwrap(sampler.target) is continuous.target
        if position is not None and not (takes_one and isinstance(position, continuous.Position)):
            raise InputError(
                "The position must be None or, for one column of the default model, a "
                "continuous.Position."
            )
        if position is not None and position.z.shape[-1] != truncation // 2 - 1:
            raise InputError(f"The position must have the sampler's {truncation} components.")
        key = jax.random.key(0) if rng_key is None else rng_key
        return _init(*static, key, position, data, prior)

    def step(rng_key: PRNGKeyArray, state: State) -> tuple[State, kernel.Info]:
        return _step(*static, rng_key, state, data, prior, warmup)

    return blackjax.SamplingAlgorithm(init, step)


def describe(state: State) -> dict[str, Array]:
    """Return the draw at a state of `hmc`: the names of `Posterior.draws`, each (chain, ...)."""
    if not isinstance(state, State):
        raise InputError(f"describe takes a state of jaxunimodal.hmc, not {type(state).__name__}.")
    return dict(state.draw)


def _state(
    model: str, target: Any, inner: kernel.State, frame: Any, given: Any, prior: Any
) -> State:
    draw = jax.vmap(target.describe)(inner.position)
    if not isinstance(given, Observations) and given.shape[1:] == (1,):
        draw = catalog.find(model).as_table(draw)
    return varying(State(inner.position, draw, inner, frame), (inner, given, prior))


@partial(jax.jit, static_argnums=(0, 1, 2))
def _init(
    model: str, sampler: HMC, gaps: bool, key: Array, position: Any, given: Any, prior: Prior
) -> State:
    data = traced.to_observations(given, gaps=gaps)
    frame = sampler.choose_frame(data, prior)
    # The next step's data will stop somewhere else.
    frame = frame._replace(edge=None) if isinstance(frame, Frame) else frame
    if position is not None:
        axes = jnp.ndim(position.mode)
        each = jax.tree.map(
            lambda x: jnp.broadcast_to(x, (sampler.chains, *jnp.shape(x)[axes:])).astype(float),
            position,
        )
        keys = jax.random.split(jax.random.fold_in(key, 1), sampler.chains)
        lopsided = jax.vmap(sample_lopsided, (0, 0, None))(keys, each, prior)
        position = jax.vmap(Widths.of, (0, 0, None))(each, lopsided, frame)
    target = sampler.posterior(Inputs(data, prior), frame)
    inner = kernel.hmc(target, sampler.chains, 0).init(position, key)
    return _state(model, target, inner, frame, given, prior)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _step(
    model: str,
    sampler: HMC,
    gaps: bool,
    key: Array,
    state: State,
    given: Any,
    prior: Prior,
    warmup: Array,
) -> tuple[State, kernel.Info]:
    target = sampler.posterior(Inputs(traced.to_observations(given, gaps=gaps), prior), state.frame)
    inner = state.inner._replace(chains=_afresh(target, state))
    inner, info = kernel.hmc(target, len(inner.chains.excess), warmup).step(key, inner)
    return _state(model, target, inner, state.frame, given, prior), info


def _afresh(target: Any, state: State) -> kernel.Chain:
    """Evaluate the density and its gradient on this step's data."""
    rows, unravel = flatten(state.position)
    return jax.vmap(kernel.Density(target, unravel).start)(rows)
