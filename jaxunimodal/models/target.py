"""What a gradient-based sampler needs to know of a model and its data."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, Scalar

from jaxunimodal.distributions.mixture import Mixture

# Arrays by name, of JAX or of NumPy, with chains on the first axis.
Draws = dict[str, Any]


class Target(NamedTuple):
    """A posterior over unconstrained positions, which may be any pytree.

    Attributes:
        scatter: Draws a rough starting point.
        describe: Gives the quantities to keep from a position.
        guide: A smoother or cheaper stand-in for `log_likelihood`, from which HMC takes its
            forces. Proposals are accepted on the exact likelihood, so a poor guide costs speed
            only. None means the likelihood itself.
        blocks: (B, b) says that a flattened position starts with B blocks of b correlated
            coordinates, of which the first two place a mode. None means one block that
            holds everything.
        latent: This many coordinates at the end are latent normal numbers, not parameters.
        climbs: Whether scattered points need optimising before HMC starts from them.
        jumps: Whether each block leads with an asymmetry, in which a chain may jump off a cliff.
        peak_widths: Where one is positive, the block's second coordinate is the mode itself, and
            a chain jumps in that, by up to about this much.
        acceptance: The rate to which HMC tunes its step. Curvature varies across these posteriors,
            and at too low a rate chains stall where it is high.
    """

    scatter: Callable[[PRNGKeyArray], Any]
    log_prior: Callable[[Any], Scalar]
    log_likelihood: Callable[..., Any]
    describe: Callable[[Any], dict[str, Array]]
    guide: Callable[..., Scalar] | None = None
    blocks: tuple[int, int] | None = None
    latent: int = 0
    climbs: bool = True
    jumps: bool = False
    peak_widths: Any = 0.0
    acceptance: float = 0.87


class Rugged(NamedTuple):
    """A posterior with several basins, and what tempering needs to cross between them.

    Attributes:
        smooth: The same with a stand-in for its likelihood, which also takes a factor for its blur.
        log_terms: Takes a position and normal noise of `noise_shape`. The exact likelihood is the
            mean over the noise of exp(their sum). Each term reads its own column of the noise.
        leap: Takes a key, a position and a log likelihood. It makes moves between basins,
            which keep the prior times that likelihood in place.
        nudge: Takes a key and a position. It proposes a small move into or out of a spike that the
            stand-in lacks, and gives the log ratio of acceptance without the likelihood.
        log_surprise: The part of the log prior that is tempered along with the likelihood.
        intricacy: A measure that is high in the basins which a lower power would empty.
    """

    smooth: Target
    log_terms: Callable[[Any, Array], Array]
    noise_shape: tuple[int, int]
    leap: Callable[[PRNGKeyArray, Any, Callable[[Any], Scalar]], Any]
    nudge: Callable[[PRNGKeyArray, Any], tuple[Any, Scalar]]
    log_surprise: Callable[[Any], Scalar]
    intricacy: Callable[[Any], Scalar]


def rescaled(draws: Draws, center: Any, scale: Any) -> Draws:
    """Take draws from standard units to the data's. They may be NumPy's or JAX's."""

    def by_column(x: Any, name: str) -> Any:
        return x.reshape((1,) * (draws[name].ndim - x.ndim) + x.shape)

    draws = draws | {"mode": by_column(center, "mode") + by_column(scale, "mode") * draws["mode"]}
    if "axes" in draws:
        return draws | {"axes": draws["axes"] * by_column(scale[..., None], "axes")}
    return draws | {"mu": draws["mu"] / by_column(scale, "mu")}


def describe(mixture: Mixture, log_concentration: Array) -> dict[str, Array]:
    """Return one draw under its public names."""
    return {
        "mode": mixture.mode,
        "c": mixture.c,
        "concentration": jnp.exp(log_concentration),
        "mu": mixture.mu,
        "weights": jnp.exp(mixture.log_weights),
    }
