"""Finding point masses: values that are far commoner than any density near them would allow."""

from collections.abc import Callable

import numpy as np
from scipy.special import betainc

from jaxunimodal.data.tally import Tally
from jaxunimodal.models.observations import FEWEST_ROWS

FEWEST_AT_ATOM = 5
# A value that could be the density's peak must be this many times as common as its neighbours.
_SPIKE = 4.0
# Even then it is taken for the peak, unless the other values spread over so many steps.
_FINE_STEPS = 10
# An end value cannot be the peak if the density further in is this many times that beside it.
_DIP = 1.5
# Away from the ends, it must also be this many times as common as any other value.
_ALONE = 3.0
_CHANCE = 1e-3
# The neighbours on a side are the nearest values that hold so many rows, within this share of the
# other values' spread.
_NEIGHBOURS, _NEAR = 10, 0.25


def find_atoms(column: Tally, peers: Callable[[float], tuple[Tally, float]]) -> list[float]:
    """Return the clear point masses: either end, and the commonest value between them.

    `peers` gives the values that a value is to be compared with, itself included, and their step.
    """
    values, counts = column
    if len(values) < 4:
        return []
    second, top = 1 + np.argsort(counts[1:-1])[-2:]
    places = [0, *[top] * bool(counts[top] >= _ALONE * counts[second]), len(values) - 1]
    found = [
        i
        for i in places
        if counts[i] >= FEWEST_AT_ATOM
        and _stands_out(*peers(values[i]), values[i], is_end=i in (0, len(values) - 1))
    ]
    is_enough = counts.sum() - counts[found].sum() >= FEWEST_ROWS and len(values) > len(found) + 2
    return values[found].tolist() if is_enough else []


def _stands_out(column: Tally, step: float, value: float, *, is_end: bool) -> bool:
    values, counts = column
    i = int(np.searchsorted(values, value))
    rest = Tally(np.delete(values, i), np.delete(counts, i))
    if not len(rest.values):
        return True
    marks = rest.quantile(np.linspace(0.05, 0.95, 10))
    spread = marks[-1] - marks[0]
    is_fine = spread >= _FINE_STEPS * step
    densest = 0.2 * rest.counts.sum() * step / max((marks[2:] - marks[:-2]).min(), step, 1e-300)
    for side in (slice(i + 1, None), slice(i - 1, None, -1) if i else slice(0)):
        taken = int(np.searchsorted(np.cumsum(counts[side]), _NEIGHBOURS)) + 1
        taken = min(taken, 1 + np.sum(np.abs(values[side][1:taken] - value) < _NEAR * spread))
        if not len(near := counts[side][:taken]):
            continue
        # A cell beside the value holds `rate` rows. With no grid, its ties stand in for that.
        rate = near.sum() * step / abs(values[side][len(near) - 1] - value)
        could_peak = not (is_end and densest > _DIP * rate)
        if could_peak and not is_fine:
            return False
        usual = (_SPIKE if could_peak else 1) * rate if step else _SPIKE * max(near.mean() - 1, 0)
        if betainc(counts[i], near.sum() + 1, usual / (usual + near.sum())) > _CHANCE:
            return False
    return True
