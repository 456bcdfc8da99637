"""One data set, from what a user passed to what the sampler reads, and from draws back."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.api.options import Options, check_supported, resolutions
from jaxunimodal.data.prepare import Units, measure, observe, observe_columns
from jaxunimodal.data.table import Table, to_table
from jaxunimodal.models.columns import Columns
from jaxunimodal.models.observations import Observations
from jaxunimodal.models.pooling import AUTO_ABOVE, auto_bins
from jaxunimodal.models.prior import Prior
from jaxunimodal.models.target import rescaled
from jaxunimodal.samplers.chains import Draws
from jaxunimodal.samplers.sampler import SWEEPS


class Rows(NamedTuple):
    """A data set as it was passed."""

    data: Any
    weights: Any = None
    censored: Any = None


@dataclasses.dataclass(frozen=True)
class Problem:
    """Checked data, with its standardised rows and the prior that applies to those."""

    table: Table
    units: tuple[Units, ...]
    observations: Observations | Columns
    bins: int | None
    prior: Prior

    @cached_property
    def _center_and_scale(self) -> NDArray[np.float64]:
        return centers_and_scales(self.units)

    def modes_in_data_units(self, sampled: NDArray) -> NDArray[np.float64]:
        center, scale = self._center_and_scale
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
        draws = rescaled(draws, *self._center_and_scale) | {"mode": modes}
        draws["weights"] /= np.einsum("cdk...->cd...", draws["weights"])[:, :, None]
        return draws


def pose(rows: Rows, options: Options) -> Problem:
    """Check a data set against the options, and standardise it."""
    table = to_table(*rows, options.bounds, complete_rows=options.model != "continuous")
    check_supported(options, table)
    steps = resolutions(options.resolution, table.names)
    units = tuple(measure(table, *each) for each in enumerate(steps))
    prior = options.prior
    prior = prior if options.standardize else prior.standardized(*centers_and_scales(units))
    if len(units) > 1:
        return Problem(table, units, observe_columns(table, units), None, prior)
    bins, above = options.bins, 0
    if bins == "auto":
        # The paper's model jumps at its mode, so its posterior depends on each gap in the data.
        bins = None if options.model == "paez-walker" else auto_bins(len(table.values))
        above = AUTO_ABOVE
    merge_ties = options.sampler not in SWEEPS
    observed = observe(table, units[0], merge_ties=merge_ties, bins=bins, above=above)
    return Problem(table, units, *observed, prior)


def centers_and_scales(units: Sequence[Units]) -> NDArray[np.float64]:
    return np.array([(own.center, own.scale) for own in units]).T.squeeze()
