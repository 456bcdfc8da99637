"""Checks of values that are intervals, and of the limits outside which a row was not seen."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxunimodal.data import frames
from jaxunimodal.data.annotations import by_column, check_within, one_column, refuse_first
from jaxunimodal.data.noise import MOST_OUTSIDE
from jaxunimodal.errors import InputError


def to_ends(data: pd.DataFrame, upper: Any, names: Sequence[str]) -> tuple[NDArray, NDArray]:
    """Return the (n, d) ends of each value: equal for a number, and NaN for an empty cell."""
    uppers = {} if upper is None else by_column("upper", upper, data, names)
    ends = []
    for i, name in enumerate(names):
        what = f"Column {name!r}"
        if i not in uppers:
            ends.append(frames.to_ends(data.iloc[:, i], what))
            continue
        low, high = frames.to_numbers(data.iloc[:, i], what), frames.to_numbers(uppers[i], "upper")
        refuse_first(high < low, "upper", high, data, "the lower end there is greater.")
        low, high = (
            np.where(np.isfinite(low), low, -np.inf),
            np.where(np.isfinite(high), high, np.inf),
        )
        ends.append((low, high))
    lower, higher = np.moveaxis(np.array(ends), 0, -1)
    is_empty = np.isinf(lower) & np.isinf(higher)
    return np.where(is_empty, np.nan, lower), np.where(is_empty, np.nan, higher)


def to_windows(truncated: Any, data: pd.DataFrame) -> NDArray[np.float64] | None:
    """Return each row's two limits, which are infinite where it has none."""
    if truncated is None:
        return None
    if not isinstance(truncated, tuple | list) or len(truncated) != 2:
        raise InputError(
            "truncated must be a pair (low, high). Each is a number, None, or one for each row."
        )
    limits = []
    for end, far in zip(truncated, (-np.inf, np.inf), strict=True):
        if np.ndim(end) == 0 and not isinstance(end, str):
            end = [np.nan if end is None else end.item() if hasattr(end, "device") else end] * len(
                data
            )
        values = frames.to_numbers(one_column("truncated", end, data), "truncated")
        limits.append(np.where(np.isnan(values), far, values))
    low, high = limits
    refuse_first(high <= low, "truncated", high, data, "the low limit there is not below it.")
    if np.isinf(limits).all():
        return None
    if data.shape[1] > 1:
        raise InputError("truncated takes one column. Fit the columns apart, or pass bounds.")
    return np.column_stack(limits)


def check_limits(
    lower: NDArray,
    upper: NDArray,
    codes: NDArray,
    bounds: NDArray,
    windows: NDArray | None,
    data: pd.DataFrame,
) -> None:
    """Refuse a value that its bounds or its window rule out."""
    for i, name in enumerate(map(str, data.columns)):
        low, high, what = lower[:, i], upper[:, i], f"Column {name!r}"
        check_within(np.where(low == high, low, np.nan), codes[:, i], bounds[i], name, data)
        shown = np.where(np.isinf(low), high, low)
        outside = (low < high) & ((high <= bounds[i, 0]) | (low >= bounds[i, 1]))
        rule = f"that interval lies outside its bounds, {bounds[i, 0]:g} and {bounds[i, 1]:g}."
        refuse_first(outside, what, shown, data, rule)
        if windows is not None:
            first, last = windows.T
            outside = (high < first) | (low > last)
            outside |= (high == first) & ((low < high) | (codes[:, i] < 0))
            outside |= (low == last) & ((low < high) | (codes[:, i] > 0))
            limits = " to ".join(f"{end:g}" for end in windows[outside.argmax()])
            rule = f"that lies outside its truncation, {limits}, so it could not have been seen."
            refuse_first(outside, what, shown, data, rule)


def check_noisy(
    lower: NDArray,
    upper: NDArray,
    errors: NDArray,
    codes: NDArray,
    bounds: NDArray,
    windows: NDArray | None,
    data: pd.DataFrame,
) -> None:
    """Refuse what errors cannot go with, and a value that noise cannot have taken out of bounds."""
    if np.any(lower < upper) or codes.any() or windows is not None:
        raise InputError("errors cannot go with intervals, censoring or truncation.")
    y, (low, high) = lower[:, 0], bounds[0]
    is_far = (np.abs(y - y.clip(low, high)) > MOST_OUTSIDE * errors) & (errors > 0)
    rule = f"that is over {MOST_OUTSIDE:g} of its errors outside the bounds, {low:g} and {high:g}."
    refuse_first(is_far, f"Column {data.columns[0]!r}", y, data, rule)


def as_values(
    lower: NDArray, upper: NDArray, codes: NDArray, data: pd.DataFrame
) -> tuple[NDArray, NDArray[np.int8], NDArray | None]:
    """Return the values, codes and widths that a `Table` holds."""
    if not (is_interval := lower < upper).any():
        return lower, codes, None
    both = (is_interval & (codes != 0)).any(axis=1)
    rule = "the value there is an interval. Give it an open end, and the code 0."
    refuse_first(both, "censored", np.abs(codes).max(axis=1), data, rule)
    sides = np.isinf(upper) * 1 - np.isinf(lower)
    values = np.select(
        [sides > 0, sides < 0, is_interval], [lower, upper, lower / 2 + upper / 2], lower
    )
    return values, (codes + sides).astype(np.int8), np.where(is_interval, upper - lower, 0.0)
