"""Whatever a user passes as data, checked and turned into a table of numbers."""

import dataclasses
import numbers
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxunimodal.data.dependence import check_independent, listing
from jaxunimodal.errors import InputError

FEWEST_ROWS = 5
MOST_COLUMNS = 64


@dataclasses.dataclass(frozen=True)
class Table:
    """Double-precision values of shape (n, d), with NaN for an empty cell.

    `has_axis` says whether the data came with an axis of columns, and `dropped` counts the rows
    that held no value.
    """

    values: NDArray[np.float64]
    names: tuple[str, ...]
    has_axis: bool
    dropped: int

    def column(self, index: int) -> NDArray[np.float64]:
        """Return the values present in one column."""
        values = self.values[:, index]
        return values[~np.isnan(values)]


def to_numbers(column: pd.Series, what: str) -> NDArray[np.float64]:
    """Convert a column to floats, with NaN for missing values, or name the first bad cell."""
    if column.dtype.kind in "iufb":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    if column.dtype.kind in "mM":
        raise InputError(f"{what} holds dates or durations. Convert them to a number of seconds.")
    cells = column.astype(object)
    missing = cells.isna().to_numpy()
    for row, cell in zip(cells.index[~missing], cells[~missing], strict=True):
        if not isinstance(cell, numbers.Real | Decimal) and not _is_real_scalar(cell):
            raise InputError(
                f"{what} holds {cell!r} at row {row}, which is not a real number. Correct or "
                "remove it; pandas.to_numeric converts numbers that are stored as text."
            )
    return np.array([np.nan if gone else float(v) for v, gone in zip(cells, missing, strict=True)])


def _is_real_scalar(cell: Any) -> bool:
    return getattr(cell, "shape", None) == () and cell.dtype.kind in "iufb"


def to_frame(data: Any, what: str = "The data") -> tuple[pd.DataFrame, bool]:
    """Return the data as a frame, and whether it had an axis of columns."""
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
    names = ["y"] if array.ndim == 1 else [f"y{i}" for i in range(array.shape[1])]
    return pd.DataFrame(array, columns=names), array.ndim == 2


def _to_array(data: Any, what: str) -> NDArray:
    if isinstance(data, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(data), np.array(None), data.data)
    try:
        array = np.asarray(data)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} is not a rectangular array: {error}") from error
    # NumPy turns every cell into text if one is, which would hide the culprit.
    return np.asarray(data, dtype=object) if array.dtype.kind in "US" else array


def to_table(data: Any, *, complete_rows: bool = False) -> Table:
    """Check the data that a model is to be fitted to.

    Rows with no value are dropped. With `complete_rows`, so are those with any empty cell.
    """
    frame, has_axis = to_frame(data)
    names = tuple(str(name) for name in frame.columns)
    _check_layout(names, len(frame))
    columns = [to_finite(frame.iloc[:, i], f"Column {name!r}") for i, name in enumerate(names)]
    values = np.stack(columns, axis=1)
    for column, name in zip(columns, names, strict=True):
        _check_varies(column, f"Column {name!r}")
    kept = ~(np.isnan(values).any(axis=1) if complete_rows else np.isnan(values).all(axis=1))
    if complete_rows and not kept.all():
        for column, name in zip(values[kept].T, names, strict=True):
            _check_varies(column, f"In the complete rows, which this model needs, column {name!r}")
    check_independent(values[kept], names)
    return Table(values[kept], names, has_axis, int((~kept).sum()))


def _check_layout(names: tuple[str, ...], rows: int) -> None:
    if not rows or not names:
        raise InputError(f"The data is empty. A fit needs at least {FEWEST_ROWS} values.")
    if len(names) > rows:
        raise InputError(
            f"The data has more columns ({len(names):,}: {listing(names, 4)}) than rows ({rows}), "
            "so it is probably transposed. Put one observation in each row."
        )
    if len(names) > MOST_COLUMNS:
        raise InputError(
            f"The data has {len(names):,} columns, and the limit is {MOST_COLUMNS}. Choose fewer."
        )
    repeated = [name for name in dict.fromkeys(names) if names.count(name) > 1]
    if repeated:
        raise InputError(f"Duplicate columns are named {listing(repeated)}. Drop or rename them.")


def to_finite(column: pd.Series, what: str) -> NDArray[np.float64]:
    values = to_numbers(column, what)
    if np.isinf(values).any():
        row = column.index[int(np.isinf(values).argmax())]
        raise InputError(f"{what} holds an infinite value at row {row}. Correct it or make it NaN.")
    return values


def _check_varies(values: NDArray[np.float64], what: str) -> None:
    present = values[~np.isnan(values)]
    if not present.size:
        raise InputError(f"{what} is empty: all of its {len(values)} values are missing.")
    if present.size < FEWEST_ROWS:
        raise InputError(
            f"{what} has too few rows: {present.size} with a value, and a fit needs at least "
            f"{FEWEST_ROWS}."
        )
    if present.min() == present.max():
        raise InputError(
            f"{what} is constant: every value is {present[0]:g}. A density needs values that vary."
        )
