"""The true value behind each noisy estimate, as a table."""

import numpy as np
import pandas as pd

from jaxunimodal.data.table import Table
from jaxunimodal.errors import InputError
from jaxunimodal.predictive.measured import Measured
from jaxunimodal.results.fit import Fit

COLUMNS = ["mean", "median", "low", "high", "positive", "negative"]
# The draws to average over. Those of many rows differ little.
_DRAWS, _DRAWS_IF_MANY, _MANY_ROWS = 1024, 256, 2000


def measured(fit: Fit) -> Measured:
    most = _DRAWS_IF_MANY if len(fit.table.values) > _MANY_ROWS else _DRAWS
    return Measured(fit.draws, fit.table, most)


def of_fitted(fit: Fit, ends: tuple[float, float]) -> pd.DataFrame:
    """Return COLUMNS for each row that was fitted."""
    table = fit.table
    if table.errors is None:
        raise InputError("This fit took its values as exact. Pass their standard errors as errors.")
    y = table.values
    found = np.hstack([y, y, y, y, y > 0, y < 0])
    if len(noisy := np.flatnonzero(table.errors)):
        found[noisy] = measured(fit).true_values(noisy, np.array([0.5, *ends]))
    return pd.DataFrame(found, _inputs(table).index[_inputs(table)], COLUMNS)


def of_inputs(fit: Fit, ends: tuple[float, float]) -> pd.DataFrame:
    """Return COLUMNS for each row that was given, with NaN for one that was left out."""
    fitted, kept = of_fitted(fit, ends), _inputs(fit.table)
    found = np.full((len(kept), len(COLUMNS)), np.nan)
    found[kept.to_numpy()] = fitted.to_numpy()
    return pd.DataFrame(found, kept.index, COLUMNS)


def _inputs(table: Table) -> pd.Series:
    assert table.kept is not None
    return table.kept
