"""Finding the coarser steps that some of a column's values were rounded to.

If a share pi_k was rounded to step s_k, and the density is smooth, then a value v is
sum_k pi_k (s_k / s_0) 1(v on grid k) times as common as with no heaping. A step is taken if that
raises the likelihood enough, without the help of its commonest value. A density with one peak
cannot then pass, however sharp: each other value on the grid is rarer than those on one side of it.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.data.tally import Tally

MOST_COARSER = 3
# Each of some thirty candidates gains so many nats by chance about once in 30,000 columns.
_LEAST_GAIN = 8.0
# In a large sample, heaps that stand less than this share above their neighbours are ignored.
_LEAST_EXCESS = 0.1
_ROUND = np.outer(10.0 ** np.arange(9), [1, 2, 2.5, 5]).ravel()
# People also round to quarters, dozens, weeks, and parts of an hour.
_MULTIPLES = np.union1d(_ROUND[_ROUND % 1 == 0], [3, 4, 6, 7, 12, 15, 30, 60, 300, 900, 3600])[1:]
_EM_STEPS = 40


def on_grids(values: NDArray, spacings: NDArray, origin: float) -> NDArray[np.bool_]:
    """Return (step, value) whether each grid holds each value. The finest holds them all."""
    turns = (values - origin) / spacings[:, None]
    on = np.abs(turns - np.rint(turns)) * spacings[:, None] < spacings[0] / 2
    on[0] = True
    return on


def heights(values: NDArray, spacings: NDArray, origin: float) -> NDArray[np.float64]:
    """Return (step, value): how common each value would be under one step, beside the finest."""
    return on_grids(values, spacings, origin) * (spacings / spacings[0])[:, None]


def fit_shares(heights: NDArray, counts: NDArray) -> tuple[NDArray, float]:
    """Return the steps' likeliest shares, by EM, and their log likelihood."""
    _, first, which = np.unique(2 ** np.arange(len(heights)) @ (heights > 0), True, True)
    heights, counts = heights[:, first], np.bincount(which, counts)
    shares = np.full(len(heights), 1 / len(heights))
    for _ in range(_EM_STEPS):
        shares = shares * (heights @ (counts / (shares @ heights))) / counts.sum()
    return shares, float(counts @ np.log(shares @ heights))


def candidates(step: float | None, scale: float, tied_step: float | None) -> NDArray:
    """Return round multiples of a step, or for exact values round numbers and the ties' grid."""
    if step is not None:
        return step * _MULTIPLES
    rounds = 10.0 ** math.ceil(math.log10(scale) - 3) * _ROUND
    return np.union1d(rounds, [tied_step] if tied_step else [])


def find_coarser(column: Tally, finest: float, options: NDArray) -> tuple[list[float], float]:
    """Return the coarser steps among the options, and a value that their grids go through."""
    values, counts = column
    options = options[(options > 1.5 * finest) & (options <= values[-1] - values[0])]
    best: tuple[float, list[float], float] = 0.0, [], 0.0
    # Round numbers start from zero, unless the values were shifted after they were rounded.
    for origin in dict.fromkeys([0.0, float(values[counts.argmax()])]):
        on = on_grids(values, np.append(finest, options), origin)[1:]
        steps = _select(column, finest, options[_stand_out(on, counts, finest / options)], origin)
        if steps:
            gain = fit_shares(heights(values, np.array([finest, *steps]), origin), counts)[1]
            best = (gain, steps, origin) if gain > best[0] + _LEAST_GAIN or not best[1] else best
    return best[1:]


def _stand_out(on: NDArray, counts: NDArray, chance: NDArray) -> NDArray[np.bool_]:
    """Say which grids hold more rows than chance would, which spares most columns the search."""
    top = (on * counts).max(axis=1, initial=0)
    expected = (counts.sum() - top) * chance
    return on @ counts - top > expected + 3 * np.sqrt(expected * (1 - chance)) + 1


def _select(
    column: Tally, finest: float, options: Sequence[float] | NDArray, origin: float
) -> list[float]:
    chosen: list[float] = []
    while len(chosen) < MOST_COARSER:
        gains = {s: _gain(column, [finest, *chosen, s], origin) for s in options if s not in chosen}
        if not gains or max(gains.values()) < _LEAST_GAIN:
            break
        chosen.append(float(max(gains, key=gains.__getitem__)))
    # A step that was taken early may have stood in for two that were found later.
    for step in chosen[:-1]:
        others = [s for s in chosen if s != step]
        if _gain(column, [finest, *others, step], origin) < _LEAST_GAIN:
            chosen = others
    return sorted(chosen)


def _gain(column: Tally, spacings: Sequence[float], origin: float) -> float:
    """Return what the last of these steps adds to the log likelihood."""
    each = heights(column.values, np.array(spacings), origin)
    counts = column.counts.copy()
    counts[np.argmax((each[-1] > 0) * counts)] = 0
    (shares, more), (_, fewer) = fit_shares(each, counts), fit_shares(each[:-1], counts)
    return more - fewer if shares[-1] * spacings[-1] / spacings[0] > _LEAST_EXCESS else 0.0
