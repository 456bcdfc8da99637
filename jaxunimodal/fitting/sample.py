"""`sample`: a fit as a pure function, and its result."""

import dataclasses
import math
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxunimodal import catalog, checks
from jaxunimodal.catalog.model import Model
from jaxunimodal.data.pooling import AUTO_ABOVE, auto_bins, check_bins
from jaxunimodal.data.traced import (
    Known,
    as_arrays,
    may_have_gaps,
    to_columns,
    to_observations,
    with_known,
)
from jaxunimodal.distributions.special import as_float
from jaxunimodal.errors import InputError
from jaxunimodal.models.observations import Observations
from jaxunimodal.models.prior import Prior, check_prior
from jaxunimodal.models.target import Draws, rescaled
from jaxunimodal.predictive.traced import log_mean, quartiles
from jaxunimodal.samplers.chains import Settings, count_groups, run_chains, split_stats
from jaxunimodal.samplers.diagnostics import (
    LEAST_ESS,
    Diagnosis,
    diagnose_each,
    judged,
    keeps_diverging,
)
from jaxunimodal.samplers.sampler import Inputs

if TYPE_CHECKING:
    from jaxunimodal.results.posterior import Posterior

# The cells over which noisy rows are laid: by default, and for bins=None.
_CELLS = {"auto": 189, None: 381}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Samples:
    """What `sample` returns. It is a pytree, so `vmap` puts the data sets on a first axis."""

    _draws: Draws
    _stats: Draws
    _diagnosis: Diagnosis
    _converged: Array
    _center: Array
    _scale: Array
    _data: Any
    _known: Known
    _prior: Prior
    _model: str = dataclasses.field(metadata={"static": True})
    _settings: Settings = dataclasses.field(metadata={"static": True})
    _standardize: bool = dataclasses.field(metadata={"static": True})
    _bins: int | None = dataclasses.field(metadata={"static": True})
    _columns: tuple[int, ...] = dataclasses.field(metadata={"static": True})

    @property
    def draws(self) -> dict[str, Array]:
        """As `Posterior.draws`. They are NaN if the data could not be used."""
        if self._columns == (1,):
            return catalog.find(self._model).as_table(self._draws)
        return dict(self._draws)

    @property
    def stats(self) -> dict[str, Array]:
        """As `Posterior.stats`."""
        return dict(self._stats)

    @property
    def rhat(self) -> Array:
        """The R-hat of each column's mode. From 128 chains it is nested.

        For a fixed mode, this and `ess` are the worse of the two quartiles'.
        """
        return self._of_modes(self._diagnosis.rhat, jnp.max)

    @property
    def ess(self) -> Array:
        """The bulk ESS of each column's mode."""
        return self._of_modes(self._diagnosis.ess, jnp.min)

    @property
    def converged(self) -> Array:
        """Whether the data was usable, R-hat <= 1.01, ESS >= 400, and divergences do not matter."""
        return self._converged

    def __repr__(self) -> str:
        _, chains, _, draws, _ = self._settings
        return (
            f"Samples({self._model} model, {chains:,} chains of {draws:,} draws, "
            f"converged={self.converged})"
        )

    def logpdf(self, x: Any) -> Array:
        """Return the log predictive density at x, whose last axis has the columns if several.

        It averages over at most 4,096 evenly spaced draws, and works under `jit` and `grad`.
        """
        self._require_one_set("logpdf", "Call it inside the function that you map.")
        x, several = as_float(x).astype(self._scale.dtype), self._scale.ndim > 0
        if several and x.shape[-1:] != self._columns:
            raise InputError(f"x must have shape (m, {self._columns[0]}), but has {x.shape}.")
        has_axis = several or (self._columns == (1,) and x.ndim == 2 and x.shape[1] == 1)
        values = _logpdf(self, x.reshape(-1, *self._scale.shape))
        return values.reshape(x.shape[:-1] if has_axis else x.shape)

    def posterior(self) -> "Posterior":
        """Return a `Posterior`, with its summaries, predictions and plots. Not under `jit`."""
        from jaxunimodal.data.table import from_arrays
        from jaxunimodal.results.fit import Fit
        from jaxunimodal.results.posterior import Posterior

        if isinstance(self.converged, jax.core.Tracer):
            raise InputError("posterior() works on the host. Return the result from jit first.")
        self._require_one_set("posterior", "Pick one: jax.tree.map(lambda x: x[i], result).")
        found = jax.device_get(self)
        complete_rows = not catalog.find(self._model).takes_gaps
        (errors, mode, atoms), units = found._known, (found._center, found._scale)
        table = from_arrays(found._data, errors, *units, complete_rows=complete_rows)
        if errors is not None:
            table = table.annotated(
                units=(dataclasses.replace(table.units[0], atoms=tuple(atoms.tolist())),)
            )
        if np.isnan(found._draws["mode"]).all():
            raise InputError(
                "sample could not use this data: it has many exact ties, columns that nearly "
                "follow from each other, or a spread that its precision cannot resolve. fit takes "
                "such data, or names the cause."
            )
        draws = {name: x.astype(np.float64) for name, x in found._draws.items()}
        draws["weights"] /= draws["weights"].sum(axis=2, keepdims=True)
        fit = Fit(
            draws=draws,
            stats=found._stats,
            table=table.annotated(bins=self._bins, mode=None if mode is None else float(mode)),
            model=self._model,
            sampler="auto",
            prior=Prior(**vars(found._prior)),
            standardize=self._standardize,
            warmup=self._settings.warmup,
            thin=self._settings.thin,
            min_ess=float(LEAST_ESS),
            seconds={},
            superchains=self._settings.superchains,
        )
        return Posterior(fit)

    def _of_modes(self, watched: Array, worst: Any) -> Array:
        watched = watched if self._known.mode is None else worst(watched, axis=-1)
        sets, modes = self.converged.shape, math.prod(self._columns)
        return watched.reshape(*sets, -1)[..., :modes].reshape(*sets, *self._columns)

    def _require_one_set(self, method: str, remedy: str) -> None:
        if self.converged.ndim:
            raise InputError(
                f"{method}() takes one data set's result, but this holds {self.converged.size:,}. "
                f"{remedy}"
            )


@jax.jit
def _logpdf(found: Samples, x: Array) -> Array:
    model = catalog.find(found._model).for_columns(found._scale.size)
    bounds = getattr(found._data, "bounds", None)
    of_draw = partial(model.predictive.traced_logpdf, bounds=bounds and bounds.ends)
    # The kernels would take NaN for a distance, and leave it unnoticed.
    rows = x.reshape(len(x), -1)
    values = log_mean(of_draw, found._draws, jnp.where(jnp.isfinite(x), x, 0.0))
    if "atom_shares" in found._draws:
        is_at = rows == found._known.atoms.astype(rows.dtype)[None]
        shares = jnp.sum(
            jnp.where(is_at, found._draws["atom_shares"].mean(axis=(0, 1))[None], 0), 1
        )
        values = jnp.where(is_at.any(axis=1), jnp.log(shares), values)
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
    thin: int | None = None,
    bins: int | Literal["auto"] | None = "auto",
    errors: Any = None,
    mode: Any = None,
    atoms: Any = None,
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
        thin: Keep one draw in this many. The default is 4, and in the paper's model 8 for one
            column and 48 for several.
        bins: As for `fit`, but only one column of exact values is pooled, and "auto" goes by the
            array's length. Noisy rows are never pooled.
        errors, mode: As for `fit`, and they may be traced. For bounds or weights, pass exact
            `Observations`.
        atoms: With `errors`, the values at which the truth has a point mass.

    Raises:
        InputError: A setting or the data's shape is wrong. Values that cannot be used raise
            nothing: they give NaN draws, and `converged` is false.
    """
    data = as_arrays(data)
    rows, *columns = (data.count if isinstance(data, Observations) else data).shape
    d, can_pool = math.prod(columns), math.prod(columns) == 1 and getattr(data, "exact", True)
    entry, prior = catalog.find(model).for_columns(d), check_prior(prior)
    if truncation is None:
        truncation = entry.default_truncation(rows, d, False)
    truncation = entry.check_truncation(truncation)
    checks.one_of("standardize", standardize, (True, False))
    chains, bins = checks.whole("chains", chains, 1), check_bins(bins)
    entry.check_known(errors=errors, mode=mode)
    known = Known(errors, mode, atoms).as_arrays(data)
    cells, bins = (None, bins) if errors is None else (_CELLS.get(bins, bins), None)
    if bins == "auto":
        bins = auto_bins(rows) if can_pool and entry.pools and rows > AUTO_ABOVE else None
    if bins is not None and not can_pool:
        raise InputError("bins can pool only one column of exact values. Leave it out.")
    sampler = entry.sampler("auto", truncation, chains, count_groups(chains), (rows, d))
    settings = Settings(
        sampler,
        chains,
        sampler.default_warmup(rows, d) if warmup is None else checks.whole("warmup", warmup, 0),
        checks.whole("draws", draws, 1),
        sampler.default_thin(d) if thin is None else checks.whole("thin", thin, 1),
    )
    bins = bins if bins is not None and rows > bins else None
    gaps = entry.takes_gaps and may_have_gaps(data)
    found: tuple[Draws, Draws, Diagnosis, Array, Array, Array]
    static = gaps, entry, settings, bool(standardize), cells or bins
    found = _run(checks.key(key), data, known, prior, *static)
    return Samples(
        *found, data, known, prior, model, settings, bool(standardize), bins, tuple(columns)
    )


@partial(jax.jit, static_argnums=(4, 5, 6, 7, 8))
def _run(
    key: PRNGKeyArray,
    given: Any,
    known: Known,
    prior: Prior,
    gaps: bool,
    model: Model,
    settings: Settings,
    is_standard: bool,
    bins: int | None,
) -> tuple[Draws, Draws, Diagnosis, Array, Array, Array]:
    """Observe, sample and diagnose. Return the first fields of `Samples`."""
    eps = float(jnp.finfo(jax.tree.leaves(given)[0].dtype).eps)
    data, center, scale, usable = with_known(to_observations(given, gaps=gaps), known, eps, bins)
    laid_out = to_columns(data) if settings.sampler.reads_columns else data
    inputs = Inputs(laid_out, prior if is_standard else prior.standardized(center, scale))
    kept = {
        name: x & usable if x.dtype == bool else jnp.where(usable, x, jnp.nan)
        for name, x in run_chains(settings, key, inputs).items()
    }
    draws, stats = split_stats(kept)
    modes = draws["mode"]
    modes = modes if data.bounds is None else judged(modes, stats["lp"], data.bounds.ends)
    watched = model.watched(modes, draws.__getitem__)
    if known.mode is not None:
        watched = quartiles(draws, data.bounds and data.bounds.ends)
    diagnosis, draws = diagnose_each(watched, settings.superchains), rescaled(draws, center, scale)
    if known.mode is not None:
        draws["mode"] = 0 * draws["mode"] + known.mode.astype(scale.dtype)
    finite = jnp.stack([jnp.isfinite(x).all() for x in draws.values()]).all()
    converged = diagnosis.passes() & finite & ~keeps_diverging(stats["diverging"])
    return draws, stats, diagnosis, converged, center, scale
