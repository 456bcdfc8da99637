"""What an entry says of its model."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxunimodal import checks
from jaxunimodal.errors import InputError
from jaxunimodal.models.target import Draws
from jaxunimodal.predictive.base import Predictive
from jaxunimodal.predictive.margin import Margin
from jaxunimodal.samplers.diagnostics import MANY_CHAINS
from jaxunimodal.samplers.sampler import HMC, Sampler


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """A model of one column. Its form for tables, if it has one, is the `Model` in `several`.

    Attributes:
        samplers: By name. "auto" is the default.
        block: What `jaxunimodal.hmc` runs, if "auto" is no kind of `HMC`.
        dims: Each draw's axes after the chain and the draw, among "component", "column",
            "other_column", "source", "step" and "atom". Every model has "mode", which comes first,
            "c", "mu" and "weights". A draw over steps or atoms exists only if the data has some.
        predictive: Turns draws into densities and new values.
        default_truncation: Takes the rows, the columns, and whether a peak is very sharp.
        sides: The number of equal lists of components, each of which ends in its lightest.
        takes_bounds: Whether it takes bounds and censored values, and for one column truncation.
        learns_recording: Whether it takes several rounding steps, point masses and wild values.
            Its target must then be `shares.learning`, and its margins `MarginWithAtoms`.
        takes_errors: Whether it takes values with known errors, and a known mode.
        takes_gaps: Whether it uses rows that have some empty cells, or drops them.
        pools: Whether a large column is pooled into intervals by default.
        has_latent_cells: Whether each cell has a latent number, even when its value is exact.
        mixes_slowly: If so it gets fewer chains and more draws.
        has_basins: Whether its posterior has separate basins. They may differ in the correlations
            alone, so those must converge too.
    """

    name: str
    samplers: Mapping[str, Sampler]
    dims: Mapping[str, tuple[str, ...]]
    block: HMC | None = None
    predictive: type[Predictive] = Margin
    default_truncation: Callable[[float, int, bool], int] = lambda *_: 16
    sides: int = 1
    takes_bounds: bool = True
    learns_recording: bool = False
    takes_errors: bool = False
    takes_gaps: bool = False
    pools: bool = True
    has_latent_cells: bool = False
    mixes_slowly: bool = False
    has_basins: bool = False
    several: "Model | None" = None

    def for_columns(self, columns: int) -> "Model":
        if columns > 1 and self.several is None:
            raise InputError(f"The {self.name} model takes one column, but got {columns}.")
        return self.several if self.several and columns > 1 else self

    def check_truncation(self, truncation: Any) -> int:
        truncation = checks.whole("truncation", truncation, 2)
        if truncation % self.sides:
            raise InputError(
                f"The {self.name} model gives each side half of its components, so truncation must "
                f"be even, but is {truncation}."
            )
        return truncation

    def check_known(self, **given: Any) -> None:
        """Refuse errors or a mode that this model cannot take."""
        names = [name for name, x in given.items() if x is not None]
        if names and not self.takes_errors:
            raise InputError(f"{names[0]} is for one column of the continuous model.")

    def sampler(
        self, name: str, truncation: int, chains: int, groups: int, size: tuple[float, int]
    ) -> Sampler:
        """Return the sampler of each of so many groups, for data of this (rows, columns) size."""
        return dataclasses.replace(
            self.samplers[name].suited_to(*size),
            name=f"{self.name} {name}",
            truncation=truncation,
            chains=math.ceil(chains / groups),
            one_start=chains >= MANY_CHAINS,
        )

    def watched(self, modes: Any, draws_of: Callable[[str], Any]) -> Any:
        """Return the (chain, draw, ...) series that must converge. The modes come first."""
        if not self.has_basins or modes.ndim == 2:
            return modes
        pairs = draws_of("correlation")[(..., *np.triu_indices(modes.shape[2], 1))]
        return modes.__array_namespace__().concat([modes, pairs], axis=2)

    def as_table(self, draws: Draws) -> Draws:
        """Shape one column's draws as those of a table. The chain's axes may be one or two."""
        dims, leading = {**self.dims, **(self.several or self).dims}, draws["mode"].ndim
        draws = {
            name: x[..., None] if name == "mode" or x.ndim < leading + len(dims[name]) else x
            for name, x in draws.items()
        }
        ones = draws["mode"].__array_namespace__().ones_like(draws["mode"])
        return draws | {"correlation": ones[..., None]}
