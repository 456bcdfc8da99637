"""One column of cells to numbers, with nothing guessed and nothing dropped silently."""

import datetime
import re
from collections import Counter
from collections.abc import Collection, Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxunimodal.data import entries, numerals
from jaxunimodal.data.entries import SECONDS, Ends, Reading

_NAMES_HOURS = re.compile(r"(?<![a-z])hh?\]?:mm(?!:)", re.IGNORECASE)
_NAMES_MINUTES = re.compile(r"(?<![a-z])mm?\]?:ss", re.IGNORECASE)
# Only seconds have a fraction.
_SHOWS_MINUTES = re.compile(r"(?<![:\d])\d+:\d\d[.,]\d")


class Values(NamedTuple):
    """The ends of a column's values: equal for a plain number, and NaN for a missing one."""

    lower: NDArray[np.float64]
    upper: NDArray[np.float64]
    is_duration: bool


class Spelling(NamedTuple):
    """What is known about a column's text from outside it.

    `decimal` is the user's mark, and `hints` are those that other columns prove. `missing` are
    further marks of missing values, in lower case. `point_may_group` says that 1.234 could be 1234.
    """

    decimal: str | None = None
    hints: Collection[str] = ()
    missing: Collection[str] = ()
    point_may_group: bool = False


class BadCellError(ValueError):
    """A cell that cannot be read. `flags` replaces `remedy` for a user of the command."""

    def __init__(self, row: int, problem: str, remedy: str, flags: str = "") -> None:
        super().__init__(row, problem, remedy, flags)
        self.row, self.problem, self.remedy, self.flags = row, problem, remedy, flags or remedy


def convert(column: NDArray[np.object_], name: str, spelling: Spelling | None = None) -> Values:
    """Read text, numbers, durations and intervals, or raise `BadCellError` at the first bad one."""
    spelling = spelling or Spelling()
    try:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
    except TypeError:
        codes, distinct = np.arange(len(column)), column
    distinct = np.fromiter(map(_tidied, distinct), object, len(distinct))
    present = np.flatnonzero([not numerals.is_missing(c, spelling.missing) for c in distinct])
    ends, unit = np.full((2, len(distinct)), np.nan), ""
    if spelling.decimal != "," and (plain := _plain_numbers(distinct[present])) is not None:
        ends[:, present] = plain
    elif len(present):
        try:
            found, unit = _read_all(list(distinct[present]), name, spelling)
        except BadCellError as bad:
            bad.row = int(np.argmax(codes == present[bad.row]))
            raise
        ends[:, present] = np.transpose(found)
    return Values(ends[0, codes], ends[1, codes], unit == SECONDS)


def _tidied(cell: Any) -> Any:
    if isinstance(cell, str):
        return cell if isinstance(cell, numerals.Percent) else cell.strip()
    is_real_scalar = getattr(cell, "shape", None) == () and cell.dtype.kind in "iufb"
    return float(cell) if is_real_scalar else cell


def _plain_numbers(column: NDArray[np.object_]) -> NDArray[np.float64] | None:
    """Convert quickly, if all are plain numbers and an early one proves the decimal point."""
    if "." not in entries.proven_marks(column[:100]):
        return None
    if not all(isinstance(c, float) or (isinstance(c, str) and "_" not in c) for c in column):
        return None
    try:
        return column.astype(np.float64)
    except ValueError:
        return None


def _read_all(column: list[Any], name: str, spelling: Spelling) -> tuple[list[Ends], str]:
    """Return the ends of cells that are not missing, and their one unit."""
    readings = [entries.read(cell) for cell in column]
    for i, reading in enumerate(readings):
        if not reading.is_value:
            raise BadCellError(i, *_diagnosis(column[i]))
    unit = _unit(readings)
    _rule_out_doubts(readings)
    ends = _with_decimal_mark(column, readings, spelling)
    if _is_in_hours(column, readings, name):
        ends = [
            (60 * low, 60 * high) if reading.doubt == "hours" else (low, high)
            for reading, (low, high) in zip(readings, ends, strict=True)
        ]
    for i, (low, high) in enumerate(ends):
        if low > high:
            problem = "which as a range ends below its start."
            raise BadCellError(i, problem, "Put the lower end first. Dates cannot be fitted.")
    return ends, unit


def _diagnosis(cell: Any) -> tuple[str, str, str]:
    """Return why a cell has no value, and the remedy in memory and in a file."""
    start = cell.left if isinstance(cell, pd.Interval) else cell
    is_text = isinstance(cell, str)
    if isinstance(start, datetime.date | np.datetime64 | pd.Period) or (
        is_text and entries.is_date(cell)
    ):
        return "which is a date.", "Subtract a start from the dates, to get durations.", ""
    if entries.is_unstated_limit(cell):
        remedy = "Write its limit as a bare number, as in <0.5 or >100, to have it censored there."
        return "which looks like a value beyond a limit.", remedy, ""
    forms = "Write a number, a limit such as <0.5, a range such as 10-20, or a time as 1:23:45"
    # A cell with a digit in it holds some value, so to call it missing would bias the fit.
    may_be_missing = is_text and not any(map(str.isdigit, cell))
    mark = "name it with --missing if it marks a missing value, " * may_be_missing
    flags = f"{forms}, {mark}or use --header or --footer if the line is not data."
    return f"which is not a {'' if is_text else 'real '}number.", f"{forms}.", flags


def _commonest(items: list[Any]) -> Any:
    counts: Counter[Hashable] = Counter(items)
    return counts.most_common(1)[0][0] if items else None


def _unit(readings: list[Reading]) -> str:
    """Return the unit that all share. A bare zero is the same in any."""
    units = {i: r.unit for i, r in enumerate(readings) if r.unit or r.point != (0, 0)}
    usual = _commonest(list(units.values())) or ""
    for i, unit in units.items():
        if unit != usual:
            problem = "whose unit differs from the other cells'."
            raise BadCellError(i, problem, "Give them all one unit.")
    return usual


def _rule_out_doubts(readings: list[Reading]) -> None:
    """Refuse the cells that could be dates or open classes, where the others suggest so."""
    intervals = [r for r in readings if r.kind in ("range", "limit")]
    has_ranges = any(r.kind == "range" for r in intervals)
    are_classes = any(r.doubt is None and not _fits_a_date(r) for r in intervals)
    for i, reading in enumerate(readings):
        if reading.doubt == "open" and has_ranges:
            problem = "which among ranges could be an open class or a negative number."
            raise BadCellError(i, problem, "Write it as 200+ or as -200.")
        if reading.doubt == "date" and not are_classes:
            remedy = "If these are ranges, write them as 1 to 5."
            raise BadCellError(i, "which looks like a date.", remedy)


def _fits_a_date(reading: Reading) -> bool:
    low, high = sorted(reading.point or (0, 0))
    return 1 <= low <= 12 and high <= 31


def _with_decimal_mark(
    column: list[Any], readings: list[Reading], spelling: Spelling
) -> list[Ends]:
    mark = spelling.decimal or _commonest([r.proves for r in readings if r.proves])
    mark = mark or (next(iter(spelling.hints)) if len(spelling.hints) == 1 else None)
    found = []
    for i, (cell, reading) in enumerate(zip(column, readings, strict=True)):
        ends = reading.comma if mark == "," else reading.point
        if ends is None:
            problem = f"but the decimal mark is {mark!r}."
            raise BadCellError(i, problem, "Correct it.", "Correct it, or set --decimal.")
        in_doubt = mark is None and reading.comma != ends
        if in_doubt and reading.comma and ("," in cell or spelling.point_may_group):
            point, comma = (
                " to ".join(f"{end:g}" for end in dict.fromkeys(pair))
                for pair in (ends, reading.comma)
            )
            raise BadCellError(
                i,
                "and nothing else shows the decimal mark.",
                f"It could be {point} or {comma}. Write it with a point and no thousands marks.",
                f"It is {point} with --decimal . and {comma} with --decimal , so pass one of them.",
            )
        found.append(ends)
    return found


def _is_in_hours(column: list[Any], readings: list[Reading], name: str) -> bool:
    """Say whether cells like 12:34 are hours and minutes. The column must show which they are."""
    short = [i for i, reading in enumerate(readings) if reading.doubt == "hours"]
    if not short or _NAMES_MINUTES.search(name):
        return False
    if _NAMES_HOURS.search(name):
        return True
    # Results of races leave out an hour of 0, as in 59:10 and 1:02:03, and 59:10 is no time of day.
    has_full = any(r.unit == SECONDS and r.doubt is None for r in readings)
    past_a_day = any(24 * 60 <= (readings[i].point or (0, 0))[0] < 60 * 60 for i in short)
    if (has_full and past_a_day) or any(_SHOWS_MINUTES.search(str(cell)) for cell in column):
        return False
    raise BadCellError(
        short[0],
        "which could be hours and minutes, or minutes and seconds.",
        "Put hh:mm or mm:ss in the column's name, or write all three fields, as in 0:12:34.",
    )
