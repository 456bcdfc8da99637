"""The shortest interval that holds a given share of a predictive distribution."""

import numpy as np
from scipy.special import expit

from jaxunimodal.predictive.blocks import BLOCK
from jaxunimodal.predictive.margin import Margin

_ROUNDS = 3
# A probability this far into a point mass is surely inside it.
_INTO = 1e-6


def shortest(margin: Margin, level: float) -> tuple[float, float]:
    """Search over the mass that is left below. With point masses the width has several dips."""
    atoms = np.array(margin.units.atoms)
    before, after = expit(margin.log_odds(np.stack([np.nextafter(atoms, -np.inf), atoms])))
    kept = np.clip(np.append(before + _INTO, after - level - _INTO), 0, 1 - level)
    low, high = 0.0, 1 - level
    for _ in range(_ROUNDS):
        left = np.append(np.linspace(low, high, BLOCK // 2 - 1), kept)
        ends = margin.quantile(np.stack([left, np.minimum(left + level, 1)]))
        best, step = np.argmin(ends[1] - ends[0]), left[1] - left[0]
        kept = left[best, None]
        low, high = max(left[best] - step, 0), min(left[best] + step, 1 - level)
    return float(ends[0, best]), float(ends[1, best])
