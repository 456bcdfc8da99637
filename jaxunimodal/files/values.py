"""A file's column of cells to values or to labels."""

import unicodedata
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxunimodal.data import durations
from jaxunimodal.data.conversion import BadCellError, Spelling, Values, convert
from jaxunimodal.data.frames import row_name
from jaxunimodal.errors import InputError
from jaxunimodal.files.layout import Layout
from jaxunimodal.files.shown import NO_RESULT, RECALCULATE

_TRUTHS = {"true": 1.0, "false": 0.0}
_WITHOUT_WIDTH = dict.fromkeys((0x200B, 0x2060, 0xFEFF))


def spelling_of(layout: Layout, sep: str | None = None, hints: Collection[str] = ()) -> Spelling:
    # Only where semicolons separate the cells is a point likely to mark thousands.
    return Spelling(layout.decimal, hints, layout.missing_marks, point_may_group=sep == ";")


def to_values(
    cells: Sequence[Any], rows: pd.Index, name: str, where: str, spelling: Spelling, unit: str = ""
) -> pd.Series:
    """Convert a column of the file `where` to floats, durations, or a mix with intervals."""
    try:
        column = _as_column(convert(np.array(cells, dtype=object), f"{name} {unit}", spelling))
    except BadCellError as bad:
        place, cell = row_name(rows, bad.row).capitalize(), cells[bad.row]
        if cell == NO_RESULT:
            raise InputError(
                f"{place} of {where} has a formula with no stored value in column {name!r}. "
                f"{RECALCULATE}"
            ) from None
        raise InputError(
            f"{place} of {where} has {cell!r} in column {name!r}, {bad.problem} {bad.flags}"
        ) from None
    return pd.Series(column, rows, column.dtype)


def _as_column(values: Values) -> NDArray:
    lower, upper, is_duration = values
    wide = lower < upper
    plain = np.where(wide, np.nan, lower)
    column = pd.to_timedelta(np.round(plain * 1e9), "ns") if is_duration else pd.Index(plain)
    if not wide.any():
        return column.to_numpy()
    end: Any = durations.from_seconds if is_duration else float
    pairs = list(zip(lower[wide].tolist(), upper[wide].tolist(), strict=True))
    intervals = {pair: pd.Interval(end(pair[0]), end(pair[1]), "both") for pair in set(pairs)}
    mixed = np.array(column.astype(object))
    mixed[wide] = [intervals[pair] for pair in pairs]
    return mixed


def with_truths_as_numbers(cells: Sequence[Any]) -> list[Any]:
    """TRUE and FALSE can be codes or counts, though they are no measurements."""
    return [_TRUTHS.get(cell.lower(), cell) if isinstance(cell, str) else cell for cell in cells]


def whole(cell: Any) -> Any:
    """A workbook holds every number as a float."""
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell


def to_label(cell: Any, layout: Layout) -> str | None:
    """Return a group's name, the same for all cells that look the same.

    Only a blank or a declared mark is missing, as NA or None can well be a group's name.
    """
    written = str(whole(cell)).strip()
    text = " ".join(unicodedata.normalize("NFC", written).translate(_WITHOUT_WIDTH).split())
    return None if not text or text in layout.missing or written in layout.missing else text
