"""Telling a survey's weights from counts of rows."""

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.data.table import Table

ADVICE = (
    "The weights look like sampling weights. As counts, they make the posterior as sure as "
    "{total:,.0f} rows would, and not {effective:,.0f}. If they are a survey's, pass them as "
    "sampling_weights, or --sampling-weights."
)
# A shorter table may well be one of percentages.
_FEWEST_ROWS = 20
# The counts of neighbouring values are rough if they differ by so many Poisson sds, and this share.
_ROUGH_SDS, _ROUGH_SHARE = 2.0, 0.15
# A value on no grid is seldom seen so often.
_MANY_REPEATS = 5


def effective_size(weights: NDArray) -> float:
    """Return Kish's effective sample size."""
    return float(weights.sum() ** 2 / (weights @ weights))


def look_like_sampling(table: Table) -> bool:
    """Say whether weights that were given as counts claim more rows than they could stand for."""
    weights = table.weights
    if table.frequencies is not None or len(weights) < _FEWEST_ROWS or weights.max() <= 1:
        return False
    counts = table.tally(0).counts
    # A frequency table has each value of a grid or each class once.
    is_table = len(counts) == len(weights) and not table.units[0].loose_ties
    if is_table or weights.sum() < 1.1 * effective_size(weights) or len(counts) < 3:
        return False
    if np.any(weights % 1):
        return True
    level = (counts[:-2] + counts[1:-1] + counts[2:]) / 3
    bends = np.abs(np.diff(counts, 2)) / 2
    is_rough = bends > np.maximum(_ROUGH_SDS * np.sqrt(1.5 * level), _ROUGH_SHARE * level)
    is_loose = table.units[0].loose_ties and np.median(weights) >= _MANY_REPEATS
    return bool(is_loose or (len(table.names) == 1 and is_rough.mean() > 0.5))


def advice(table: Table) -> str:
    return ADVICE.format(total=table.weights.sum(), effective=effective_size(table.weights))
