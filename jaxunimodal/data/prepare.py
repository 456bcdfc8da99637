"""Columns to `Observations`: units, rounding, merging of ties, and padding."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from jaxunimodal.data.rounding import detect_step, tie_widths
from jaxunimodal.errors import InputError
from jaxunimodal.models.columns import EXACT, NARROW, WIDE, Columns
from jaxunimodal.models.observations import Observations

Resolution = Literal["auto"] | float | None

# XLA unrolls a CPU loop of up to 64 trips and then fails to vectorise it, at ten times the cost.
_FEWEST_POINTS = 80
# Cells are fine if each holds few values, which then cannot show detail within a cell.
_FINE_COUNT = 10
_FINE_WIDTH = 0.1
# Without ties, a grid this much finer than the spread is only the printing of exact values.
_NEGLIGIBLE_STEP = 1e-4
_FARTHEST = 1e30


@dataclasses.dataclass(frozen=True)
class Units:
    """How one column was measured and standardised.

    `step` is what its values were rounded to. `loose_ties` counts the tied values that lay on no
    grid and got cells of their own.
    """

    center: float
    scale: float
    step: float | None = None
    loose_ties: int = 0

    def place(self, t: NDArray) -> NDArray:
        """Return values from a scale that is linear near the centre and logarithmic far off."""
        with np.errstate(over="ignore"):
            return self.center + self.scale * np.sinh(t)


def measure(values: NDArray[np.float64], resolution: Resolution, name: str) -> Units:
    """Centre on the median, scale by (q90 - q10) / 2.563, and find the rounding."""
    with np.errstate(over="ignore", invalid="ignore"):
        low, center, high = np.quantile(values, [0.1, 0.5, 0.9])
        deviation = np.abs(values - center)
        scale = (high - low) / 2.563 if high > low else np.median(deviation[deviation > 0])
        if not (1e-290 < scale < 1e290 and deviation.max() / scale < _FARTHEST):
            raise InputError(
                f"Column {name!r} runs from {values.min():g} to {values.max():g} with a typical "
                f"spread of {scale:g}, which floating point cannot span. Check the extreme "
                "values, or change the units."
            )
    if resolution != "auto":
        return Units(float(center), float(scale), resolution)
    counts = np.unique(values, return_counts=True)[1]
    tied = int(counts[counts > 1].sum())
    step = detect_step(values)
    if step is not None and not tied and step < _NEGLIGIBLE_STEP * scale:
        step = None
    return Units(float(center), float(scale), step, tied if step is None else 0)


def cells(values: NDArray[np.float64], units: Units) -> tuple[NDArray, NDArray]:
    """Return the standardised lower and upper end of each value's cell."""
    width = tie_widths(values) if units.loose_ties else units.step or 0.0
    middle, half = (values - units.center) / units.scale, width / units.scale / 2
    return middle - half, middle + half


def _form(values: NDArray[np.float64], widths: NDArray[np.float64]) -> str:
    if not widths.any():
        return EXACT
    most_tied = np.unique(values, return_counts=True)[1].max()
    return NARROW if most_tied <= _FINE_COUNT and widths.max() <= _FINE_WIDTH else WIDE


def padded_length(rows: int, fewest: int = _FEWEST_POINTS) -> int:
    """Round up to one of four lengths an octave, so that similar data shares a compilation."""
    unit = max(16, 2 ** (math.ceil(math.log2(rows)) - 3))
    return unit * math.ceil(max(rows, fewest) / unit)


def observe(values: NDArray[np.float64], units: Units, *, merge_ties: bool) -> Observations:
    """Return one column's standardised rows, sorted and padded."""
    values = np.sort(values)
    lower, upper = cells(values, units)
    _, first, count = np.unique(values, return_index=True, return_counts=True)
    exact, fine = (_form(values, upper - lower) == form for form in (EXACT, NARROW))
    if merge_ties:
        lower, upper = lower[first], upper[first]
    else:
        count = np.ones_like(values)
    # An interval takes two points.
    fewest = _FEWEST_POINTS if exact or fine or not merge_ties else _FEWEST_POINTS // 2
    extra = (0, padded_length(len(count), fewest) - len(count))
    arrays: list[Any] = [np.pad(end, extra, mode="edge") for end in (lower, upper)]
    arrays.append(np.pad(count.astype(float), extra))
    return Observations(arrays[0], arrays[1], arrays[2], exact=exact, fine=fine)


def observe_columns(values: NDArray[np.float64], units: Sequence[Units]) -> Columns:
    """Return a table's standardised cells, with its rows sorted and padded."""
    values = values[np.lexsort(values.T[::-1])]
    lower, upper = np.full_like(values.T, -np.inf), np.full_like(values.T, np.inf)
    forms = []
    for i, (column, own) in enumerate(zip(values.T, units, strict=True)):
        present = ~np.isnan(column)
        lower[i, present], upper[i, present] = cells(column[present], own)
        form = _form(column[present], (upper[i] - lower[i])[present])
        forms.append(NARROW if form == EXACT and not present.all() else form)
    extra = (0, padded_length(len(values)) - len(values))
    arrays: list[Any] = [np.pad(end, ((0, 0), extra), mode="edge") for end in (lower, upper)]
    arrays.append(np.pad(np.ones(len(values)), extra))
    return Columns(arrays[0], arrays[1], arrays[2], tuple(forms))
