"""Finding a posterior's columns in what a user passes."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxunimodal.api import checks
from jaxunimodal.data.annotations import check_within
from jaxunimodal.data.frames import listing, position, to_finite
from jaxunimodal.data.table import Table
from jaxunimodal.errors import InputError


def positions(columns: Any, names: Sequence[str]) -> list[int]:
    listed = [columns] if np.ndim(columns) == 0 else columns
    found = [position(column, names) for column in listed]
    if not found or len(set(found)) < len(found):
        raise InputError(f"Name at least one column, and none twice, but got {list(listed)}.")
    return found


def points(x: Any, names: Sequence[str]) -> NDArray[np.float64]:
    """Return an array that ends in the columns. A frame or a dict is matched by name."""
    if isinstance(x, pd.DataFrame | Mapping):
        frame = _as_frame(x, "x")
        absent = [name for name in names if name not in frame.columns.map(str)]
        if absent:
            raise InputError(
                f"x lacks {listing(absent)}. Its columns are {listing(list(frame.columns))}."
            )
        x = frame.rename(columns=str)[list(names)]
    array = checks.numbers_in("x", x)
    if array.shape[-1:] != (len(names),):
        raise InputError(
            f"x must have shape (m, {len(names)}), for {listing(names)}, but has {array.shape}."
        )
    return array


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
    if isinstance(table, pd.DataFrame):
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
