"""Everything that a fit leaves behind."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxunimodal import catalog
from jaxunimodal.catalog.model import Model
from jaxunimodal.data.table import Table
from jaxunimodal.models.prior import Prior
from jaxunimodal.predictive.blocks import BLOCK, thin
from jaxunimodal.predictive.margin import Margin
from jaxunimodal.predictive.peak import peak
from jaxunimodal.results.questions import Question
from jaxunimodal.samplers.diagnostics import Diagnosis, diagnose_each, judged


def quartiles(draws: dict[str, NDArray], table: Table) -> NDArray[np.float64]:
    """Return the (chain, draw, 2) quartiles of one column's density, without its point masses."""
    found = Margin.of(draws, table, None).each_quantile(np.array([0.25, 0.75]))
    return found.reshape(*draws["mode"].shape, 2)


@dataclasses.dataclass(frozen=True)
class Fit:
    """Draws in the data's units, with the data and the settings that gave them.

    With one column the draws have no axis of columns, however the data came. If R-hat is nested,
    `superchains` numbers each chain's start. `stats` are the sampler's, as (chain, draw), and a
    file before version 4 has none. `diagnosed` spares working out `diagnosis` again.
    """

    draws: dict[str, NDArray[np.float64]]
    stats: dict[str, NDArray]
    table: Table
    model: str
    sampler: str
    prior: Prior
    standardize: bool
    warmup: int
    thin: int
    min_ess: float
    seconds: dict[str, float]
    superchains: NDArray | None
    diagnosed: dataclasses.InitVar[Diagnosis | None] = None

    def __post_init__(self, diagnosed: Diagnosis | None) -> None:
        if diagnosed is not None:
            object.__setattr__(self, "diagnosis", diagnosed)

    @cached_property
    def diagnosis(self) -> Diagnosis:
        """R-hat and the bulk ESS of each series that is `watched`."""
        return diagnose_each(self.watched, self.superchains)

    @cached_property
    def watched(self) -> NDArray[np.float64]:
        """What must converge: the `judged` modes and any more, or else the quartiles."""
        if self.table.mode is not None:
            return quartiles(self.draws, self.table)
        return self.entry.watched(self.judged, self.draws.__getitem__)

    @property
    def judged(self) -> NDArray[np.float64]:
        """The draws by which the modes' convergence is judged."""
        if self.table.mode is not None:
            return self.watched[..., 0]
        if "lp" not in self.stats or np.isinf(self.table.bounds).all():
            return self.draws["mode"]
        return judged(self.draws["mode"], self.stats["lp"], self.table.bounds.squeeze())

    @property
    def entry(self) -> Model:
        """The form of the model that the draws have. A sum of sources keeps that of a table."""
        sources = self.draws["axes"].shape[-1] if "axes" in self.draws else 1
        return catalog.find(self.model).for_columns(max(len(self.table.names), sources))

    @property
    def dims(self) -> Mapping[str, tuple[str, ...]]:
        """Each draw's axes after the chain and the draw."""
        own = {name: axes for name, axes in self.entry.dims.items() if self._has(name, axes)}
        if len(self.table.names) > 1:
            return own
        return {name: axes[:-1] if axes[-1:] == ("column",) else axes for name, axes in own.items()}

    def _has(self, name: str, axes: tuple[str, ...]) -> bool:
        if "step" in axes or "atom" in axes:
            return name in self.draws
        return len(self.table.names) > 1 or name != "correlation"

    def subset(self, columns: Sequence[int]) -> "Fit":
        draws, dims = dict(self.draws), self.dims
        for name, axes in dims.items() if len(self.table.names) > 1 else ():
            for i, axis in enumerate(axes, 2):
                if axis in ("column", "other_column"):
                    is_last = len(columns) == 1 and axis == axes[-1]
                    draws[name] = draws[name].take(columns[0] if is_last else columns, i)
        if len(columns) == 1:
            draws.pop("correlation", None)
        return dataclasses.replace(self, draws=draws, table=self.table.columns(columns))

    @cached_property
    def predictive(self) -> Any:
        """The model's `Predictive`, of evenly spaced draws."""
        kind = self.entry.predictive
        return kind.of(self.draws, self.table, kind.MOST_DRAWS)

    def every_draw(self) -> Any:
        """Return the model's `Predictive` of all the draws, numbered through the chains."""
        return self.entry.predictive.of(self.draws, self.table, None)

    @cached_property
    def answered(self) -> dict[Question, NDArray]:
        """The (chain, draw) answers that have been worked out so far."""
        return {}

    @cached_property
    def peak(self) -> NDArray[np.float64]:
        """Where the predictive density is highest, with an entry for each column."""
        modes = thin(np.atleast_3d(self.draws["mode"]), 3 * BLOCK)
        rows = self.sample(BLOCK, np.random.default_rng(0))
        return peak(self.predictive, self.table, modes, rows)

    def simulate(self, draws: NDArray, rng: np.random.Generator) -> NDArray[np.float64]:
        """Return a new row from each of these draws, which are numbered through the chains."""
        return self.every_draw().sample(draws, rng)

    def sample(self, n: int, rng: np.random.Generator) -> NDArray[np.float64]:
        """Draw (n, d) rows from the predictive, over all the draws."""
        return self.simulate(rng.integers(math.prod(self.draws["mode"].shape[:2]), size=n), rng)
