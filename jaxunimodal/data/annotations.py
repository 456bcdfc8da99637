"""Checks of what a user says about the values: their weights, errors, censoring and bounds."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxunimodal.data.frames import position, row_name, to_finite, to_frame, to_pandas
from jaxunimodal.errors import InputError


def beside(what: str, given: Any, data: pd.DataFrame) -> pd.DataFrame:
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


def refuse_first(bad: NDArray, what: str, values: NDArray, data: pd.DataFrame, rule: str) -> None:
    if bad.any():
        i = int(bad.argmax())
        raise InputError(f"{what} has {values[i]:g} at {row_name(data.index, i)}, but {rule}")


def to_weights(
    weights: Any, data: pd.DataFrame, used: NDArray[np.bool_], what: str = "weights"
) -> NDArray[np.float64]:
    if weights is None:
        return np.ones(len(data))
    values = to_finite(one_column(what, weights, data), what)
    rule = f"each must be a {'count' if what == 'weights' else 'number'} from 0."
    refuse_first(used & ~(values >= 0), what, values, data, rule)
    return np.where(used, values, 0.0)


def to_errors(errors: Any, data: pd.DataFrame, used: NDArray[np.bool_]) -> NDArray | None:
    """Return each row's standard error. One number serves all."""
    if errors is None:
        return None
    if data.shape[1] > 1:
        raise InputError(f"errors takes one column, but got {data.shape[1]}. Fit them apart.")
    if np.isscalar(errors) or getattr(errors, "ndim", 1) == 0:
        errors = np.full(len(data), errors)
    values = to_finite(one_column("errors", errors, data), "errors")
    if (missing := used & np.isnan(values)).any():
        raise InputError(
            f"errors is missing at {row_name(data.index, int(missing.argmax()))}, which has a "
            "value. Give its standard error, 0 if it is exact, or leave the value out too."
        )
    refuse_first(used & (values < 0), "errors", values, data, "a standard error is at least 0.")
    return np.where(used, values, 0.0)


def one_column(what: str, given: Any, data: pd.DataFrame) -> pd.Series:
    frame = beside(what, given, data)
    if frame.shape[1] != 1:
        raise InputError(f"{what} needs one number for each row, but has {frame.shape[1]}.")
    return frame.iloc[:, 0]


def by_column(
    what: str, given: Any, data: pd.DataFrame, names: Sequence[str]
) -> dict[int, pd.Series]:
    """Return an argument that has the data's shape, or names some of its columns, by position."""
    frame = beside(what, given, data)
    if len(names) > 1 and isinstance(to_pandas(given), Mapping | pd.DataFrame):
        places = [position(label, names) for label in frame.columns]
    elif frame.shape == data.shape:
        places = list(range(len(names)))
    else:
        raise InputError(
            f"{what} must have the data's shape, {data.shape}, or be a dict by column, but has "
            f"shape {frame.shape}."
        )
    return {i: frame.iloc[:, k] for k, i in enumerate(places)}


def to_censoring(
    censored: Any, data: pd.DataFrame, names: Sequence[str], present: NDArray[np.bool_]
) -> NDArray[np.int8]:
    codes = np.zeros(data.shape, np.int8)
    if censored is None:
        return codes
    for i, column in by_column("censored", censored, data, names).items():
        values = to_finite(column, "censored")
        rule = "each must be -1 (at most), 0 (observed) or 1 (at least)."
        refuse_first(present[:, i] & ~np.isin(values, (-1, 0, 1)), "censored", values, data, rule)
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
    refuse_first((values < low) | (values > high), f"Column {name!r}", values, data, rule)
    outward = ((values == high) & (codes > 0)) | ((values == low) & (codes < 0))
    rule = "it is censored beyond that bound, where there is no mass. Drop the bound or the code."
    refuse_first(outward, f"Column {name!r}", values, data, rule)
