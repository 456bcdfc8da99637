"""Each row's log likelihood under each draw."""

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.api.prediction.blocks import in_blocks
from jaxunimodal.api.prediction.build import joint_predictive, margins
from jaxunimodal.api.record import Record
from jaxunimodal.data.prepare import cells

_DRAWS_AT_ONCE = 512


def log_likelihood(record: Record) -> NDArray[np.float64]:
    """Return (chain, draw, row): a density for exact cells, times a probability for the others."""
    table, (chains, draws) = record.table, record.draws["mode"].shape[:2]
    ends = [cells(table, i, units) for i, units in enumerate(record.units)]
    rows = np.stack([np.stack(pair, axis=-1) for pair in ends], axis=1)
    flat = {name: x.reshape(1, chains * draws, *x.shape[2:]) for name, x in record.draws.items()}

    def some_draws(index: NDArray) -> NDArray:
        # Equal sizes compile once.
        padded = np.resize(index, min(_DRAWS_AT_ONCE, chains * draws))
        part = record.with_draws({name: x[:, padded] for name, x in flat.items()})
        if not record.is_joint:
            values = margins(part, None)[0].log_cells(rows[:, 0, 0], rows[:, 0, 1])
        else:
            model = joint_predictive(part, None)
            values = in_blocks(lambda block: model.log_cells(block).T, rows).T
        return values[: len(index)]

    return in_blocks(some_draws, np.arange(chains * draws), _DRAWS_AT_ONCE).reshape(
        chains, draws, -1
    )
