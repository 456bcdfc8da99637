"""What a model's predictive distribution provides."""

import abc
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.models.target import Draws

if TYPE_CHECKING:
    from jaxunimodal.data.table import Table


class Predictive(abc.ABC):
    """Draws with chains and draws on one axis. Rows come as (m, d), and cells as (m, d, 2).

    That of several columns also has `quantiles` and `sample_given`, of one column given others.
    That of one column also has `margin`, `band_and_mean`, `each_tails` and `each_quantile`.
    """

    # Densities and probabilities average over at most this many evenly spaced draws.
    MOST_DRAWS: ClassVar[int]
    # One draw's log density in pure JAX, as in `traced`.
    traced_logpdf: ClassVar[Any]

    @classmethod
    @abc.abstractmethod
    def of(cls, draws: Draws, table: "Table", most: int | None) -> Self:
        """Take all of the (chain, draw, ...) draws, or at most `most`."""

    @abc.abstractmethod
    def logpdf_and_error(self, x: NDArray) -> NDArray:
        """Return (m, 2): the log density, and the standard error that integration adds to it."""

    @abc.abstractmethod
    def log_cells(self, cells: NDArray) -> NDArray:
        """Return the (draw, row) log likelihood: a density where a cell is a point."""

    @abc.abstractmethod
    def sample(self, draws: NDArray, rng: np.random.Generator) -> NDArray:
        """Return a new row from each of these draws."""
