"""Finding a posterior's columns in what a user passes."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxunimodal import checks
from jaxunimodal.data.annotations import check_within
from jaxunimodal.data.frames import listing, position, to_finite, to_frame, to_pandas
from jaxunimodal.data.table import Table
from jaxunimodal.errors import InputError


def positions(columns: Any, names: Sequence[str]) -> list[int]:
    listed = [columns] if np.ndim(columns) == 0 else columns
    found = [position(column, names) for column in listed]
    if not found or len(set(found)) < len(found):
        raise InputError(f"Name at least one column, and none twice, but got {list(listed)}.")
    return found


def to_plot(columns: Any, names: Sequence[str]) -> list[int]:
    """Return the positions of the columns that were asked for, or else of the first five."""
    return positions(names[:5] if columns is None else columns, names)


def points(x: Any, names: Sequence[str]) -> NDArray[np.float64]:
    """Return an array that ends in the columns. A frame or a dict is matched by name."""
    if isinstance(x := to_pandas(x), pd.DataFrame | Mapping):
        x = _by_name(x, names)
    array = checks.numbers_in("x", x)
    if array.shape[-1:] != (len(names),):
        raise InputError(
            f"x must have shape (m, {len(names)}), for {listing(names)}, but has {array.shape}."
        )
    return array


def _by_name(x: Any, names: Sequence[str]) -> pd.DataFrame:
    frame = _as_frame(x, "x")
    if absent := [name for name in names if name not in frame.columns.map(str)]:
        raise InputError(
            f"x lacks {listing(absent)}. Its columns are {listing(list(frame.columns))}."
        )
    return frame.rename(columns=str)[list(names)]


def rows_with_gaps(x: Any, names: Sequence[str] | None = None) -> NDArray[np.float64]:
    """Return (row, column) values, with NaN for an empty cell. Any `names` must be matched."""
    x = to_pandas(x)
    if names and len(names) > 1 and isinstance(x, pd.Series):
        x = x.to_frame().T
    if names and isinstance(x, pd.DataFrame | Mapping):
        x = _by_name(x, names)
    frame, has_axis = to_frame([x] if np.isscalar(x) else x, "x")
    if names and len(names) > 1 and not has_axis:
        frame = frame.T
    if names and frame.shape[1] != len(names):
        raise InputError(
            f"x must have shape (m, {len(names)}), for {listing(names)}, but has {np.shape(x)}."
        )
    columns = (to_finite(column, f"Column {name!r} of x") for name, column in frame.items())
    return np.column_stack(list(columns))


def known(given: Any, target: int, table: Table) -> pd.DataFrame:
    """Return the given values under their columns' positions, with NaN where one is unknown."""
    frame, names = _as_frame(given, "given"), table.names
    found = [position(label, names) for label in frame.columns]
    if target in found:
        raise InputError(f"given includes the target, {names[target]!r}. Leave that column out.")
    if len(set(found)) < len(found):
        raise InputError(f"given names a column twice: {listing([names[i] for i in found])}.")
    columns = {
        i: to_finite(frame.iloc[:, k], f"Column {names[i]!r} of given") for k, i in enumerate(found)
    }
    for i, values in columns.items():
        check_within(values, np.zeros(len(values)), table.bounds[i], names[i], frame)
    return pd.DataFrame(columns, index=frame.index, dtype=float)


def patterns(known: pd.DataFrame) -> Iterator[tuple[NDArray[np.bool_], list[int], NDArray]]:
    """Group rows by which cells they know. Yield each group's mask, columns and values."""
    values = known.to_numpy(dtype=float)
    present = ~np.isnan(values)
    for pattern in np.unique(present, axis=0):
        rows = (present == pattern).all(axis=1)
        yield rows, [int(i) for i in known.columns[pattern]], values[rows][:, pattern]


def _as_frame(table: Any, what: str) -> pd.DataFrame:
    if isinstance(table := to_pandas(table), pd.DataFrame):
        return table
    if isinstance(table, pd.Series) and table.name is not None:
        return table.to_frame()
    if not isinstance(table, Mapping):
        raise InputError(
            f"{what} must be a DataFrame, or a dict from column names to values, but is a "
            f"{type(table).__name__}."
        )
    try:
        columns = {k: np.asarray(v) if hasattr(v, "device") else v for k, v in table.items()}
        one_row = all(np.ndim(values) == 0 for values in columns.values())
        return pd.DataFrame(columns, index=[0] if one_row else None)
    except (TypeError, ValueError) as error:
        raise InputError(f"The columns of {what} must be of equal length: {error}.") from error
