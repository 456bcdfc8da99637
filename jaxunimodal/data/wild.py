"""Finding wild values: a few that lie beyond any tail which the rest could have.

Under a tail that falls as a power, j log(d_j / d_{j+1}) is exponential, where d_j is the j-th
greatest distance from the median. So each gap is judged beside those further in.
"""

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.data.tally import Tally

# Any nearer, a value moves the mode by well under half of its posterior sd.
_LEAST_RATIO = 3.0
# Too few gaps say little of a tail, and this ratio then settles it.
_PLAIN_RATIO = 30.0
# A side may have two wild values, and one more for each so many rows.
_ROWS_A_VALUE, _MOST_VALUES, _MOST_SHARE = 50, 8, 0.2
# The gaps that show how heavy the tail is, and how often clean data may pass on one side.
_GAPS, _CHANCE = 20, 0.005
# In the outer 1 / e of a side, even a light tail seems to have about this reciprocal of a power.
_LIGHT = 0.32
_FEWEST_ROWS = 10


def find_wild(column: Tally) -> list[float]:
    values, counts = column
    if counts.sum() < _FEWEST_ROWS or len(values) < 4:
        return []
    middle = int(np.searchsorted(np.cumsum(counts), counts.sum() / 2))
    # Counting from the next value on the other side gives a steep or a tied side a length.
    low, high = values[max(middle - 1, 0)], values[min(middle + 1, len(values) - 1)]
    rows = counts.sum()
    below = _count_far(high - values[: middle + 1], counts[: middle + 1], rows)
    above = _count_far(values[middle:][::-1] - low, counts[middle:][::-1], rows)
    return [*values[:below].tolist(), *values[len(values) - above :].tolist()]


def _count_far(distances: NDArray, counts: NDArray, rows: float) -> int:
    """Return how many of these falling distances are wild, in a column of so many rows."""
    top = distances[: min(2 + int(rows / _ROWS_A_VALUE), _MOST_VALUES) + 1]
    for j in np.flatnonzero((top[:-1] > _LEAST_RATIO * top[1:]) & (top[1:] > 0))[::-1] + 1:
        inner = distances[j : j + min(_GAPS, max(1, (len(distances) - j) // 2)) + 1]
        if counts[:j].sum() > _MOST_SHARE * rows or len(inner := inner[inner > 0]) < 2:
            continue
        # This is Hill's estimate. Rows that share one code are one surprise, and count once.
        passed = np.cumsum(counts[j : j + len(inner) - 1])
        power = (j + passed) @ np.log(inner[:-1] / inner[1:]) / passed[-1]
        light = _LIGHT / np.log(max(counts.sum() / passed[-1], 2))
        surprise = j * np.log(top[j - 1] / top[j]) / max(power - light, light / 2)
        is_plain = passed[-1] < _GAPS and top[j - 1] > _PLAIN_RATIO * top[j]
        if is_plain or (1 + surprise / passed[-1]) ** -passed[-1] < _CHANCE / j**2:
            return int(j)
    return 0
