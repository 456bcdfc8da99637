"""Reading a table from a file."""

from collections.abc import Sequence
from importlib import resources
from pathlib import Path

import pandas as pd

from jaxunimodal.errors import InputError


def read_columns(path: Path, wanted: Sequence[str], *, otherwise_all: bool = False) -> pd.DataFrame:
    """Read columns of a CSV with a header, or if none is named, all or the only numeric one.

    The index holds line numbers, so that a later message can point into the file.
    """
    frame = _read_csv(path)
    listing = ", ".join(map(repr, frame.columns))
    for name in wanted:
        if name not in frame.columns:
            raise InputError(f"{path} has no column {name!r}. Its columns are {listing}.")
    if not wanted and otherwise_all:
        wanted = list(frame.columns)
    if not wanted:
        numeric = [name for name in frame.columns if _numbers(frame[name]).notna().any()]
        if len(numeric) != 1:
            raise InputError(
                f"{path} has {len(numeric)} numeric columns. Choose with -c from {listing}."
            )
        wanted = numeric
    columns = [_numbers(frame[name]) for name in wanted]
    for name, numbers in zip(wanted, columns, strict=True):
        stray = frame[name][numbers.isna() & frame[name].notna()]
        if len(stray):
            raise InputError(
                f"Line {stray.index[0]} of {path} has {stray.iloc[0]!r} in column {name!r}, "
                "which is not a number. Correct it, or leave the cell empty."
            )
    return pd.concat(columns, axis=1)


def _numbers(column: pd.Series) -> pd.Series:
    return pd.to_numeric(column, errors="coerce")


def _read_csv(path: Path) -> pd.DataFrame:
    try:
        # With no header row of its own, pandas refuses a long line and does not shift columns.
        cells = pd.read_csv(path, dtype=str, header=None, skip_blank_lines=False)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise InputError(
            f"{path} is not a comma-separated UTF-8 file with a header: {str(error).strip()}"
        ) from error
    names = pd.Index(cells.iloc[0].fillna(""))
    if names.has_duplicates:
        raise InputError(f"{path} has two columns named {names[names.duplicated()][0]!r}.")
    if _numbers(pd.Series(names)).notna().all():
        raise InputError(f"The first line of {path} holds numbers. Add a line of column names.")
    return cells.iloc[1:].set_axis(names, axis=1).set_axis(cells.index[1:] + 1)


def air_quality() -> pd.DataFrame:
    """Return daily air quality in New York, May to September 1973.

    The New York State Department of Conservation measured the ozone (parts per billion), and the
    National Weather Service the wind (miles per hour) and the temperature (degrees Fahrenheit).
    """
    with resources.files("jaxunimodal.data").joinpath("airquality.csv").open() as file:
        return pd.read_csv(file)
