"""`sample`: a fit as a pure function, and its result."""

import dataclasses
import math
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxunimodal import checks
from jaxunimodal.distributions.special import as_float
from jaxunimodal.errors import InputError
from jaxunimodal.models.observations import Observations
from jaxunimodal.models.pooling import AUTO_ABOVE, auto_bins, check_bins
from jaxunimodal.models.prior import Prior
from jaxunimodal.predictive import density
from jaxunimodal.samplers import sampler as samplers
from jaxunimodal.samplers.sample import Run, Settings, run
from jaxunimodal.samplers.standardize import as_arrays, may_have_gaps

if TYPE_CHECKING:
    from jaxunimodal.api.posterior import Posterior


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Samples:
    """What `sample` returns. It is a pytree, so `vmap` puts the data sets on a first axis."""

    _run: Run
    _data: Any
    _prior: Prior
    _settings: Settings = dataclasses.field(metadata={"static": True})
    _columns: tuple[int, ...] = dataclasses.field(metadata={"static": True})

    @property
    def draws(self) -> dict[str, Array]:
        """As `Posterior.draws`. They are NaN if the data could not be used."""
        if self._columns == (1,):
            return samplers.with_column_axis(self._run.draws, self._settings.sampler.model)
        return dict(self._run.draws)

    @property
    def stats(self) -> dict[str, Array]:
        """As `Posterior.stats`."""
        return dict(self._run.stats)

    @property
    def rhat(self) -> Array:
        """The R-hat of each column's mode. From 128 chains it is nested."""
        return self._run.rhat.reshape(*self.converged.shape, *self._columns)

    @property
    def ess(self) -> Array:
        """The bulk ESS of each column's mode."""
        return self._run.ess.reshape(*self.converged.shape, *self._columns)

    @property
    def converged(self) -> Array:
        """Whether the data was usable, R-hat <= 1.01, ESS >= 400, and divergences do not matter."""
        return self._run.converged

    def __repr__(self) -> str:
        sampler, chains, _, draws, *_ = self._settings
        return (
            f"Samples({sampler.model} model, {chains:,} chains of {draws:,} draws, "
            f"converged={self.converged})"
        )

    def logpdf(self, x: Any) -> Array:
        """Return the log predictive density at x, whose last axis has the columns if several.

        It averages over at most 4,096 evenly spaced draws, and works under `jit` and `grad`.
        """
        self._require_one_set("logpdf", "Call it inside the function that you map.")
        x, several = as_float(x).astype(self._run.scale.dtype), self._run.scale.ndim > 0
        if several and self._settings.sampler.model == "paez-walker":
            raise InputError(
                "With several columns the paez-walker model's density needs an integral. Use "
                "posterior().logpdf, outside jit."
            )
        if several and x.shape[-1:] != self._columns:
            raise InputError(f"x must have shape (m, {self._columns[0]}), but has {x.shape}.")
        has_axis = several or (self._columns == (1,) and x.ndim == 2 and x.shape[1] == 1)
        values = _logpdf(self, x.reshape(-1, *self._run.scale.shape))
        return values.reshape(x.shape[:-1] if has_axis else x.shape)

    def posterior(self) -> "Posterior":
        """Return a `Posterior`, with its summaries, predictions and plots. Not under `jit`."""
        from jaxunimodal.api.adoption import to_posterior

        if isinstance(self.converged, jax.core.Tracer):
            raise InputError("posterior() works on the host. Return the result from jit first.")
        self._require_one_set("posterior", "Pick one: jax.tree.map(lambda x: x[i], result).")
        found, data, prior = jax.device_get((self._run, self._data, self._prior))
        return to_posterior(found, data, prior, self._settings)

    def _require_one_set(self, method: str, remedy: str) -> None:
        if self.converged.ndim:
            raise InputError(
                f"{method}() takes one data set's result, but this holds {self.converged.size:,}. "
                f"{remedy}"
            )


@jax.jit
def _logpdf(found: Samples, x: Array) -> Array:
    draws, bounds = found._run.draws, getattr(found._data, "bounds", None)
    if x.ndim == 1:
        of_draw: Any = partial(density.one_column, ends=bounds and bounds.ends)
    else:
        of_draw = density.of_sources if "axes" in draws else density.under_copula
    # The kernels would take NaN for a distance, and leave it unnoticed.
    rows = x.reshape(len(x), -1)
    values = density.log_mean(of_draw, draws, jnp.where(jnp.isfinite(x), x, 0.0))
    values = jnp.where(jnp.isinf(rows).any(axis=1), -jnp.inf, values)
    return jnp.where(jnp.isnan(rows).any(axis=1), jnp.nan, values)


def sample(
    key: PRNGKeyArray,
    data: Any,
    model: str = "continuous",
    prior: Prior | None = None,
    chains: int = 8,
    warmup: int | None = None,
    draws: int = 200,
    truncation: int | None = None,
    standardize: bool = True,
    thin: int = 3,
    bins: int | Literal["auto"] | None = "auto",
) -> Samples:
    """Sample a posterior on the device, under `jit`, `vmap`, `lax.map` or `shard_map`.

    It runs `fit`'s sampler for a fixed length, and cannot warn, so read `converged`.

    Args:
        key: A JAX key.
        data: An (n,) or (n, d) array, which may be traced, or `Observations`. NaN is an empty
            cell, so rows of NaN pad a shorter set. An array's values are taken as exact: give
            rounded ones as `Observations`. The models other than the default drop a row with any
            empty cell.
        model, prior, standardize: As for `fit`.
        chains: The number of chains. From 128, R-hat is nested.
        warmup, truncation: As for `fit`. Their defaults follow the data's shape.
        draws: The draws to keep per chain.
        thin: Keep one draw in this many.
        bins: As for `fit`, but only one column of exact values is pooled, and "auto" goes by the
            array's length.

    Raises:
        InputError: A setting or the data's shape is wrong. Values that cannot be used raise
            nothing: they give NaN draws, and `converged` is false.
    """
    data = as_arrays(data)
    rows, *columns = (data.count if isinstance(data, Observations) else data).shape
    d, can_pool = math.prod(columns), math.prod(columns) == 1 and getattr(data, "exact", True)
    if truncation is None:
        truncation = samplers.default_truncation(model, rows, d)
    prior, truncation = samplers.check_model(model, prior, truncation)
    checks.one_of("standardize", standardize, (True, False))
    chains, bins = checks.whole("chains", chains, 1), check_bins(bins)
    if bins == "auto":
        bins = (
            auto_bins(rows) if can_pool and model != "paez-walker" and rows > AUTO_ABOVE else None
        )
    if bins is not None and not can_pool:
        raise InputError("bins can pool only one column of exact values. Leave it out.")
    if warmup is None:
        warmup = samplers.default_warmup(model, "auto", rows, d)

    groups = samplers.count_groups(chains)
    settings = Settings(
        samplers.Sampler.choose(model, "auto", truncation, chains, groups, (rows, d)),
        chains,
        checks.whole("warmup", warmup, 0),
        checks.whole("draws", draws, 1),
        checks.whole("thin", thin, 1),
        bool(standardize),
        bins if bins is not None and rows > bins else None,
        may_have_gaps(data, model),
    )
    found = run(settings, checks.key(key), data, prior)
    return Samples(found, data, prior, settings, tuple(columns))
