"""Choosing the steps that a column was rounded to, from its grid and its heaps."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from jaxunimodal.data import heaps, rounding
from jaxunimodal.data.tally import Tally
from jaxunimodal.data.units import EXACT_STEP, Units

Resolution = Literal["auto"] | float | Sequence[float | None] | None

# Without ties, a grid this much finer than the spread is only the printing of exact values.
_NEGLIGIBLE_STEP = 1e-4
# Among exact values, round steps must explain this share of the ties, or else these are fractions.
_MOST_TIES = 0.8


def with_steps(readings: Tally, units: Units, resolution: Resolution, *, several: bool) -> Units:
    """Add the steps, and count the ties that they leave unexplained."""
    values, counts = readings
    coarser, origin, is_tied = list[float](), 0.0, counts > 1
    if resolution != "auto":
        given = resolution if isinstance(resolution, Sequence) else [resolution]
        step, coarser = given[0], list(given[1:])  # type: ignore[arg-type]
    elif not is_tied.any():
        step = rounding.grid_step(values)
        step = step if step and step >= _NEGLIGIBLE_STEP * units.scale else None
    elif several:
        step, coarser, origin = _find_steps(readings, units.scale)
    else:
        step = rounding.detect_step(readings)
    units = dataclasses.replace(units, step=step, coarser=tuple(coarser), origin=origin)  # type: ignore[arg-type]
    if coarser:
        heights = heaps.heights(values, units.spacings, origin)
        is_tied &= ~heights[1:].any(axis=0)
        shares = heaps.fit_shares(heights, counts)[0] if len(values) else np.ones(len(heights))
        shares = shares * counts.sum() + 1
        units = dataclasses.replace(units, shares=tuple((shares / shares.sum()).tolist()))
    is_loose = step is None and resolution == "auto"
    return dataclasses.replace(units, loose_ties=round(counts[is_tied].sum()) * is_loose)


def _find_steps(readings: Tally, scale: float) -> tuple[float | None, list[float], float]:
    """Return the finest step, the coarser ones, and a value that their grids go through."""
    values, counts = readings

    def with_finest(step: float | None, tied_step: float | None) -> tuple[list[float], float, Any]:
        finest = step or EXACT_STEP * scale
        found = heaps.find_coarser(readings, finest, heaps.candidates(step, scale, tied_step))
        return *found, heaps.on_grids(values, np.array([finest, *found[0]]), found[1])[1:].any(0)

    step = rounding.grid_step(values)
    if step is not None:
        coarser, origin, heaped = with_finest(step, None)
        if rounding.explains_ties(readings, step, ~heaped):
            return step, coarser, origin
    coarser, origin, heaped = with_finest(None, rounding.grid_step(values[counts > 1]))
    if coarser and heaps.on_grids(values, np.array([EXACT_STEP * scale, coarser[0]]), origin).all():
        return coarser[0], coarser[1:], origin
    if coarser and rounding.pairs(counts[heaped]) >= _MOST_TIES * rounding.pairs(counts):
        return None, coarser, origin
    step = rounding.detect_step(readings)
    return step if step and rounding.explains_ties(readings, step) else None, [], 0.0
