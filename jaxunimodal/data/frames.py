"""Whatever a user passes as a table, turned into named columns of numbers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxunimodal.data.conversion import BadCellError, Values, convert
from jaxunimodal.errors import InputError

_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty")


def listing(names: Sequence[Any], most: int = 12) -> str:
    shown = ", ".join(map(repr, names[:most]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def row_name(index: pd.Index, i: int) -> str:
    """Name a row for a message. A table from a file is indexed by line."""
    return f"{'line' if index.name == 'line' else 'row'} {index[i]}"


def position(column: Any, names: Sequence[str]) -> int:
    """Find a column by its name or, failing that, by its position."""
    if str(column) in names:
        return names.index(str(column))
    is_whole = isinstance(column, int | np.integer) and not isinstance(column, bool)
    if is_whole and -len(names) <= column < len(names):
        return int(column) % len(names)
    raise InputError(f"There is no column {column!r}. The columns are {listing(names)}.")


def to_ends(column: pd.Series, what: str) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the lower and upper end of each value, or name the first bad cell.

    The ends of a plain number are equal, an open end is infinite, and a missing value is NaN in
    both. Durations are in seconds.
    """
    lower, upper, _ = _values(column, what)
    _refuse_infinite(np.isinf(lower) & (lower == upper), column, what)
    return lower.copy(), upper.copy()


def to_numbers(column: pd.Series, what: str) -> NDArray[np.float64]:
    """Convert a column to floats, with NaN for missing values, or name the first bad cell."""
    lower, upper, _ = _values(column, what)
    if (wide := lower < upper).any():
        i = int(wide.argmax())
        raise InputError(
            f"{what} holds {str(column.iloc[i])!r} at {row_name(column.index, i)}, which is a "
            "range or a limit, but each must be a single number here."
        )
    return lower


def to_finite(column: pd.Series, what: str) -> NDArray[np.float64]:
    values = to_numbers(column, what)
    _refuse_infinite(np.isinf(values), column, what)
    return values


def is_duration(column: pd.Series) -> bool:
    """Say whether a column is read as seconds. One that cannot be read is not."""
    try:
        return _values(column, "").is_duration
    except InputError:
        return False


def _refuse_infinite(infinite: NDArray[np.bool_], column: pd.Series, what: str) -> None:
    if infinite.any():
        row = row_name(column.index, int(infinite.argmax()))
        raise InputError(f"{what} holds an infinite value at {row}. Correct it or leave it empty.")


def _values(column: pd.Series, what: str) -> Values:
    if column.dtype.kind in "iufb":
        numbers = column.to_numpy(dtype=np.float64, na_value=np.nan)
        return Values(numbers, numbers, False)
    if column.dtype.kind == "m":
        second: Any = np.timedelta64(1, "s")
        seconds = (column / second).to_numpy(dtype=np.float64, na_value=np.nan)
        return Values(seconds, seconds, True)
    if column.dtype.kind == "M":
        raise InputError(f"{what} holds dates. Subtract a start from them, to get durations.")
    if isinstance(column.array, pd.arrays.IntervalArray):
        ends = column.array.left, column.array.right
        left, right = (_values(pd.Series(end), what) for end in ends)
        return Values(left.lower, right.upper, left.is_duration)

    cells = np.where(column.isna().to_numpy(), np.array(np.nan), column.to_numpy(dtype=object))
    if pd.api.types.infer_dtype(cells) in _NUMBERS:
        numbers = cells.astype(np.float64)
        return Values(numbers, numbers, False)
    try:
        return convert(cells, str(column.name))
    except BadCellError as bad:
        place = row_name(column.index, bad.row)
        raise InputError(
            f"{what} holds {cells[bad.row]!r} at {place}, {bad.problem} {bad.remedy}"
        ) from None


def to_frame(data: Any, what: str = "The data") -> tuple[pd.DataFrame, bool]:
    """Return the data as a frame, and whether it had an axis of columns."""
    data = to_pandas(data)
    if isinstance(data, pd.DataFrame):
        return data, True
    if isinstance(data, pd.Series):
        return data.to_frame("y" if data.name is None else data.name), False
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(dict(data)), True
        except (TypeError, ValueError) as error:
            raise InputError(f"{what} must map names to columns of equal length.") from error
    array = _to_array(data, what)
    if array.ndim not in (1, 2):
        raise InputError(
            f"{what} must have shape (n,) or (n, d), but is a {type(data).__name__} of shape "
            f"{array.shape}. Pass a list, an array, a Series or a DataFrame."
        )
    if array.dtype.kind == "m" and np.datetime_data(array.dtype)[0] in ("Y", "M", "generic"):
        raise InputError(f"{what} is of {array.dtype}, which has no length in seconds. Use floats.")
    names = ["y"] if array.ndim == 1 else [f"y{i}" for i in range(array.shape[1])]
    return pd.DataFrame(array, columns=names), array.ndim == 2


def to_pandas(data: Any) -> Any:
    """Convert Arrow's and Polars' containers, which are known by their methods and not imported."""
    if isinstance(data, pd.DataFrame | pd.Series | pd.Index):
        return data
    if hasattr(data, "column_names") and hasattr(data, "to_pandas"):
        return data.to_pandas()
    # Polars' own `to_pandas` needs Arrow, which may be absent.
    if hasattr(data, "get_columns"):
        return pd.DataFrame({part.name: part.to_numpy() for part in data.get_columns()})
    if hasattr(data, "to_frame") and hasattr(data, "null_count"):
        return pd.Series(data.to_numpy(), name=data.name or None)
    return data


def _to_array(data: Any, what: str) -> NDArray:
    if isinstance(data, np.ma.MaskedArray):
        # As objects, times and durations would turn into counts of their unit.
        gap = np.array("NaT", data.dtype) if data.dtype.kind in "mM" else np.array(None)
        return np.where(np.ma.getmaskarray(data), gap, data.data)
    try:
        array = np.asarray(data)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} is not a rectangular array: {error}") from error
    # NumPy turns every cell into text if one is, which would hide the culprit.
    return np.asarray(data, dtype=object) if array.dtype.kind in "US" else array
