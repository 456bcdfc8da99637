"""The first step of a fit: from what a user passed to what the sampler reads."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxunimodal import catalog
from jaxunimodal.catalog.model import Model
from jaxunimodal.data import estimates
from jaxunimodal.data.columns import to_columns
from jaxunimodal.data.measure import Search, measure
from jaxunimodal.data.pooling import (
    AUTO_ABOVE,
    FEWEST_BINS,
    TABLE_ABOVE,
    auto_bins,
    coarse_bins,
    table_bins,
)
from jaxunimodal.data.prepare import Pooling, standard_bounds, to_observations
from jaxunimodal.data.table import Rows, Table, to_table
from jaxunimodal.errors import InputError
from jaxunimodal.fitting.options import Options
from jaxunimodal.models.columns import Columns
from jaxunimodal.models.observations import Observations
from jaxunimodal.models.target import Draws, rescaled
from jaxunimodal.runner import memory

_BYTES_A_NOISY_ROW = 30_000


class Dataset(NamedTuple):
    """Checked data in its own units, and its standardised rows."""

    table: Table
    observations: Observations | Columns

    def modes_in_data_units(self, sampled: NDArray) -> NDArray[np.float64]:
        if self.table.mode is not None:
            return np.full(sampled.shape, self.table.mode)
        center, scale = self.table.center_and_scale
        modes = center + scale * sampled.astype(np.float64)
        if self.observations.bounds is not None:
            for bound, side in zip(self.table.bounds.T.squeeze(), (-1, 1), strict=True):
                # A mode on a bound is reported as exactly that, whatever the sampler's precision.
                edge = np.asarray((bound - center) / scale, sampled.dtype)
                modes = np.where(side * sampled >= side * edge, bound, modes)
        return modes

    def in_data_units(self, draws: Draws) -> Draws:
        modes = self.modes_in_data_units(draws["mode"])
        draws = {name: x.astype(np.float64) for name, x in draws.items()}
        draws = rescaled(draws, *self.table.center_and_scale) | {"mode": modes}
        draws["weights"] /= np.einsum("cdk...->cd...", draws["weights"])[:, :, None]
        return draws


def observe(rows: Rows, options: Options, *, as_it_stands: bool = False) -> Dataset:
    """Check a data set against the options, and standardise it.

    `as_it_stands` looks for no heaps, point masses or wild values.
    """
    model = catalog.find(options.model)
    table = to_table(rows, options.bounds, complete_rows=not model.takes_gaps)
    model = model.for_columns(len(table.names))
    learns = model.learns_recording and options.learns_recording and not as_it_stands
    searches = options.searches(table.names, learns=learns)
    _check_supported(model, options, table, searches)
    model.check_known(errors=table.errors, mode=options.mode)
    table = measure(_with_mode(table, options.mode), searches)
    if model.samplers[options.sampler].reads_columns:
        bins = _bins_of_table(table, options)
        check = partial(_check_rows_fit, len(table.names))
        columns = to_columns(table, standard_bounds(table), bins, check)
        return Dataset(table.annotated(bins=bins and int(columns.rough.shape[1]) - 2), columns)
    merge_ties = len(table.names) == 1 and not model.samplers[options.sampler].labels_rows
    pooling = _pooling(table, model) if options.bins == "auto" else Pooling(options.bins)
    if table.is_noisy:
        if options.bins is None:
            what, remedy = "These rows, unpooled,", "Leave bins at 'auto'."
            memory.check_fits(_BYTES_A_NOISY_ROW * len(table.values), what, remedy)
        data, bins = estimates.to_observations(table, options.bins)
    else:
        data, bins = to_observations(table, merge_ties=merge_ties, pooling=pooling, guided=learns)
    if table.mode is not None:
        mode: Any = table.units[0].standardized(table.mode)
        data = dataclasses.replace(data, mode=mode)
    return Dataset(table.annotated(bins=bins), data)


def _with_mode(table: Table, mode: float | None) -> Table:
    if mode is None:
        return table
    low, high = table.bounds[0]
    if not low <= mode <= high:
        raise InputError(f"mode is {mode:g}, but the bounds are {low:g} and {high:g}.")
    return table.annotated(mode=mode)


def _bins_of_table(table: Table, options: Options) -> int | None:
    rows = max(len(table.values), table.weights.sum())
    if options.bins != "auto":
        return options.bins if options.bins and rows > options.bins else None
    return table_bins(len(table.names)) if rows > TABLE_ABOVE and options.pools_tables else None


def _check_rows_fit(columns: int, rows: float) -> None:
    remedy = "One column with sampler='auto' takes weights without repeating rows."
    memory.check_fits(100 * rows * columns, "These rows", remedy)


def _pooling(table: Table, model: Model) -> Pooling:
    units = table.units[0]
    if (units.peak_width or units.worth < 1) and len(table.tally(0).values) >= FEWEST_BINS:
        return Pooling(coarse_bins(units.worth * table.weights.sum()), coarse=True)
    return Pooling(auto_bins(len(table.values)) if model.pools else None, AUTO_ABOVE)


def _check_supported(
    model: Model, options: Options, table: Table, searches: Sequence[Search]
) -> None:
    """Refuse data that the model or the sampler cannot take, and say which can."""
    if options.sampler not in model.samplers:
        raise InputError(
            f"The {options.sampler} sampler takes one column. For several, use "
            f"sampler={' or '.join(map(repr, model.samplers))}."
        )
    several, labels_rows = len(table.names) > 1, model.samplers[options.sampler].labels_rows
    learnt = {
        "point masses": any(own.atoms and own.atoms != "auto" for own in searches),
        "several steps": any(isinstance(own.resolution, tuple) for own in searches),
    }
    limits = {
        "bounds": np.isfinite(table.bounds).any(),
        "censored values": table.censored.any(),
        "truncated values": table.windows is not None,
    }
    for feature in (name for name, is_used in (learnt | limits).items() if is_used):
        if not (model.learns_recording if feature in learnt else model.takes_bounds):
            raise InputError(
                f"{'With several columns the' if several else 'The'} {model.name} model cannot "
                f"take {feature}. The continuous model can."
            )
        if labels_rows:
            raise InputError(
                f"The {options.sampler} sampler cannot take {feature}. sampler='auto' can, with "
                "either model."
            )
    if labels_rows or (several and not model.samplers[options.sampler].reads_columns):
        can = "The continuous model can, and with one column so can any with sampler='auto'."
        if isinstance(options.bins, int):
            raise InputError(f"bins cannot pool the rows here. {can}")
        if table.frequencies is not None:
            raise InputError(f"This sampler cannot take sampling_weights. {can}")
        if np.any(table.weights % 1):
            raise InputError(
                "weights must be whole numbers here, as each row is repeated, so this sampler "
                f"cannot take fractions. {can}"
            )
        _check_rows_fit(len(table.names), table.weights.sum())
