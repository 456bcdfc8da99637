"""Finding the step that values were rounded to."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.data.tally import Tally

# The closest two values may be up to this many steps apart.
_MOST_STEPS_APART = 1000
_SCREENED_GAPS = 40
# A grid counts only if unrounded values would fit it by chance less often than this.
_CHANCE = 1e-4
# Values may stray this far from the grid, in steps, through earlier arithmetic.
_STRAY = 1e-5
# A grid through the tied values alone stands for all the rows if it holds this share of them.
_MOST_ROWS = 0.8
# A sparse sample has up to so many tied pairs by chance, with none in adjoining cells.
_SPARE_PAIRS = 5
# Values are equal if they differ by under this share of both their size and the column's spread.
_NOISE = 1e-12
# A lump is so many times as dense as the two values on each side, and so many sds above them.
_LUMP, _SDS, _BESIDE, _FEWEST_LUMPS = 1.5, 4.0, (1, 1, 0, 1, 1), 3


def detect_step(column: Tally) -> float | None:
    """Return the coarsest step of an even grid that holds the values, or None if there is none.

    The grid may have any origin and unit, so the answer follows a change of units.
    """
    distinct, counts = column
    # A few finer readings among coarse ones must not shrink the cells that hold the ties.
    if counts[counts > 1].sum() >= _MOST_ROWS * counts.sum():
        coarse = grid_step(distinct[counts > 1])
        if coarse is not None:
            exact = grid_step(distinct)
            tied_gaps = np.diff(distinct[counts > 1])
            crowded = np.median(tied_gaps) < 1.5 * coarse
            return coarse if crowded or exact is None else exact
    return grid_step(distinct)


def grid_step(distinct: NDArray[np.float64]) -> float | None:
    if len(distinct) < 3:
        return None
    gaps = np.diff(distinct)
    order = np.argsort(gaps)
    gaps, size = gaps[order], np.maximum(np.abs(distinct[:-1]), np.abs(distinct[1:]))[order]
    with np.errstate(over="ignore"):
        was_single = np.array_equal(distinct.astype(np.float32), distinct)
    for dtype in (np.float64, np.float32) if was_single else (np.float64,):
        noise = 2 * float(np.finfo(dtype).eps) * size
        parts = np.arange(1.0, _MOST_STEPS_APART + 1)
        # One gap at a time rules out nearly every grid for unrounded values, at little cost.
        for gap, error in zip(gaps[1:5], noise[1:5], strict=True):
            steps, slack = _in_steps(gap, error, gaps[0], noise[0], parts)
            if not len(parts := parts[np.abs(steps - np.rint(steps)) <= slack]):
                break
        else:
            parts = parts[_fits(gaps[:_SCREENED_GAPS], noise[:_SCREENED_GAPS], parts[:, None])]
        for part in parts[:3, None]:
            if _fits(gaps, noise, part):
                near = gaps[:_SCREENED_GAPS][gaps[:_SCREENED_GAPS] < 100 * gaps[0]]
                return float(near.sum() / np.round(near / gaps[0] * part).sum())
    return None


def _in_steps(gaps: Any, noise: Any, least: float, its_noise: float, parts: NDArray) -> Any:
    """Measure gaps in steps of the least one over `parts`. Also return how far out that may be."""
    ratios = gaps / least
    slack = (noise + its_noise * ratios) / least * parts + _STRAY * (1 + ratios)
    return ratios * parts, slack


def _fits(gaps: NDArray, noise: NDArray, parts: NDArray) -> NDArray[np.bool_]:
    """Say whether the gaps are whole multiples of the smallest one over `parts`, beyond chance."""
    steps, slack = _in_steps(gaps[1:], noise[1:], gaps[0], noise[0], parts)
    on_grid = (np.abs(steps - np.round(steps)) <= slack).all(axis=-1)
    log_chance = np.log(np.minimum(2 * slack, 1)).sum(axis=-1) + np.log(parts[..., 0])
    return on_grid & (log_chance < np.log(_CHANCE))


def pairs(counts: NDArray) -> float:
    """Return the number of pairs of rows that are tied."""
    return float(counts @ (counts - 1).clip(0) / 2)


def explains_ties(column: Tally, step: float, judged: NDArray | bool = True) -> bool:
    """Say whether a grid is as coarse as the ties among the `judged` values, or only their print.

    Under one peak, each cell but the fullest has a neighbour that is about as full or fuller.
    """
    values, counts = column
    tied = np.where(judged, counts, 0.0)
    tied[tied.argmax()] = 0
    adjacent = (counts[:-1] * counts[1:]) @ (np.diff(values) < 1.5 * step)
    return bool(pairs(tied) <= 2 * adjacent + _SPARE_PAIRS)


def worth(column: Tally) -> float:
    """Return what each row counts for, given the lumps among values that lie on no grid.

    Simple fractions such as 2/3 are far commoner than their neighbours, and more rows do not even
    that out. A lump puts the CDF out by half of its excess, which is taken for the noise of one
    heavy row, as in Kish's sample size.
    """
    values, counts = column
    if len(values) < len(_BESIDE):
        return 1.0
    widths = np.gradient(values)
    usual = widths * np.convolve(counts, _BESIDE, "same") / np.convolve(widths, _BESIDE, "same")
    excess = (counts - usual)[counts > np.maximum(_LUMP * usual, usual + _SDS * np.sqrt(counts))]
    noise = np.sum((excess / 2) ** 2) if len(excess) >= _FEWEST_LUMPS else 0.0
    return float(1 / (1 + noise / counts.sum()))


def without_noise(values: NDArray, column: Tally) -> NDArray:
    """Make values equal that only arithmetic has parted, such as 0.3 and 0.1 + 0.2."""
    distinct, counts = column
    gaps = distinct[1:] - distinct[:-1]
    if not (is_near := gaps <= _NOISE * np.abs(distinct[1:])).any():
        return values
    is_new = np.append(True, ~is_near | (gaps > _NOISE * np.ptp(column.quantile([0.1, 0.9]))))
    group = is_new.cumsum() - 1
    order = np.lexsort((-counts, group))
    commonest = distinct[order[is_new]][group]
    row = np.searchsorted(distinct, values).clip(max=len(distinct) - 1)
    return np.where(distinct[row] == values, commonest[row], values)
