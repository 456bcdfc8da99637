"""Checks of what a user says about the values: their weights, censoring and bounds."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxunimodal.data.frames import position, row_name, to_finite, to_frame
from jaxunimodal.errors import InputError


def _beside(what: str, given: Any, data: pd.DataFrame) -> pd.DataFrame:
    """Return an argument that has an entry for each row, indexed as the data is."""
    frame, _ = to_frame(given, what)
    if len(frame) != len(data):
        raise InputError(f"{what} has {len(frame):,} rows, but the data has {len(data):,}.")
    labelled = isinstance(given, pd.Series | pd.DataFrame) and not frame.index.equals(data.index)
    if labelled and frame.index.is_unique and data.index.isin(frame.index).all():
        raise InputError(
            f"{what} has the data's index in another order. Reindex it, or pass .to_numpy() to "
            "match by position."
        )
    return frame.set_axis(data.index)


def _refuse_first(bad: NDArray, what: str, values: NDArray, data: pd.DataFrame, rule: str) -> None:
    if bad.any():
        i = int(bad.argmax())
        raise InputError(f"{what} has {values[i]:g} at {row_name(data.index, i)}, but {rule}")


def to_weights(weights: Any, data: pd.DataFrame, used: NDArray[np.bool_]) -> NDArray[np.float64]:
    if weights is None:
        return np.ones(len(data))
    frame = _beside("weights", weights, data)
    if frame.shape[1] != 1:
        raise InputError(f"weights needs one number for each row, but has {frame.shape[1]}.")
    values = to_finite(frame.iloc[:, 0], "weights")
    _refuse_first(used & ~(values >= 0), "weights", values, data, "each must be a count from 0.")
    return np.where(used, values, 0.0)


def to_censoring(
    censored: Any, data: pd.DataFrame, names: Sequence[str], present: NDArray[np.bool_]
) -> NDArray[np.int8]:
    codes = np.zeros(data.shape, np.int8)
    if censored is None:
        return codes
    frame = _beside("censored", censored, data)
    if len(names) > 1 and isinstance(censored, Mapping | pd.DataFrame):
        places = [position(label, names) for label in frame.columns]
    elif frame.shape == data.shape:
        places = list(range(len(names)))
    else:
        raise InputError(
            f"censored must have the data's shape, {data.shape}, or be a dict by column, but has "
            f"shape {frame.shape}."
        )
    for k, i in enumerate(places):
        values = to_finite(frame.iloc[:, k], "censored")
        rule = "each must be -1 (at most), 0 (observed) or 1 (at least)."
        _refuse_first(present[:, i] & ~np.isin(values, (-1, 0, 1)), "censored", values, data, rule)
        codes[:, i] = np.where(present[:, i], values, 0)
    return codes


def to_bounds(bounds: Any, names: Sequence[str]) -> NDArray[np.float64]:
    """Return (d, 2) bounds, which are infinite where there are none."""
    pairs = [
        (-math.inf, math.inf) if bounds is None or isinstance(bounds, Mapping) else _pair(bounds)
    ]
    ends = np.array(pairs * len(names))
    for column, pair in bounds.items() if isinstance(bounds, Mapping) else ():
        ends[position(column, names)] = _pair((None, None) if pair is None else pair)
    return ends


def _pair(pair: Any) -> tuple[float, float]:
    ends = pair.tolist() if hasattr(pair, "tolist") else pair
    if isinstance(ends, list | tuple) and len(ends) == 2:
        low, high = (
            (-math.inf if ends[0] is None else ends[0]),
            math.inf if ends[1] is None else ends[1],
        )
        if all(isinstance(end, numbers.Real) for end in (low, high)) and low < high:
            return float(low), float(high)
    raise InputError(
        f"bounds must be (low, high) with low below high, or None for either, but is {pair!r}."
    )


def check_within(
    values: NDArray, codes: NDArray, ends: NDArray, name: str, data: pd.DataFrame
) -> None:
    low, high = ends
    rule = f"its bounds are {low:g} and {high:g}. Correct the value, or widen the bounds."
    _refuse_first((values < low) | (values > high), f"Column {name!r}", values, data, rule)
    outward = ((values == high) & (codes > 0)) | ((values == low) & (codes < 0))
    rule = "it is censored beyond that bound, where there is no mass. Drop the bound or the code."
    _refuse_first(outward, f"Column {name!r}", values, data, rule)
