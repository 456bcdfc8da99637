"""Each row's log likelihood under each draw."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from jaxunimodal.data import cells
from jaxunimodal.errors import InputError
from jaxunimodal.models.target import Draws
from jaxunimodal.predictive.blocks import in_blocks
from jaxunimodal.predictive.measured import Measured
from jaxunimodal.results.fit import Fit
from jaxunimodal.runner import memory

_DRAWS_AT_ONCE = 512


def pointwise(fit: Fit) -> NDArray[np.float64]:
    """Return (chain, draw, row): a density for exact cells, times a probability for the others."""
    table, (chains, draws) = fit.table, fit.draws["mode"].shape[:2]
    if np.any(table.weights % 1):
        raise InputError("Fractional weights have no rows. Pass log_likelihood=False.")
    size = 24 * table.weights.sum() * chains * draws
    memory.check_fits(size, "The pointwise log likelihood", "Pass log_likelihood=False.")
    flat = {name: x.reshape(1, chains * draws, *x.shape[2:]) for name, x in fit.draws.items()}

    def some_draws(index: NDArray) -> NDArray:
        # Equal sizes compile once.
        padded = np.resize(index, min(_DRAWS_AT_ONCE, chains * draws))
        return _log_rows(fit, {name: x[:, padded] for name, x in flat.items()})[: len(index)]

    values = in_blocks(some_draws, np.arange(chains * draws), _DRAWS_AT_ONCE)
    return values.reshape(chains, draws, -1).repeat(table.weights.astype(int), -1)


def _log_rows(fit: Fit, draws: Draws) -> NDArray:
    table, units = fit.table, fit.table.units[0]
    if table.is_noisy:
        return Measured(draws, table, None).log_likelihoods()
    predictive = fit.entry.predictive.of(draws, table, None)

    def log_cells(*columns: tuple[NDArray, NDArray]) -> NDArray:
        rows = np.moveaxis(np.array(columns), -1, 0)
        return in_blocks(lambda block: predictive.log_cells(block).T, rows).T

    found = log_cells(*(cells.cells(table, i) for i in range(len(table.names))))
    if len(table.names) == 1 and units.coarser:
        on = cells.on_grids(table, 0)
        each = np.stack([log_cells(cells.cells(table, 0, k)) for k in range(len(on))])
        shares = draws["step_shares"][0].T[: len(on), :, None] * (on | ~on.any(axis=0))[:, None]
        found = np.where(on.any(axis=0), logsumexp(each, axis=0, b=shares), found)
    if table.windows is not None:
        seen = log_cells(cells.windows(table))
        if units.atoms:
            holds = cells.atoms_in_windows(table)
            with np.errstate(divide="ignore"):
                seen = np.logaddexp(seen, np.log(draws["atom_shares"][0] @ holds))
        found -= seen
    return found
