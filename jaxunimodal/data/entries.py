"""What one cell says: a number, a duration, a limit such as <0.5, or a range such as 10-20."""

import math
import numbers
import re
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import pandas as pd

from jaxunimodal.data import durations, numerals

Ends = tuple[float, float]
Kind = Literal["missing", "number", "duration", "limit", "range", "word"]
Doubt = Literal["hours", "date", "open"]
SECONDS = "seconds"

_LONGEST = 100
_AT_MOST = re.compile(
    r"(?:<=?|=<|[≤≦⩽]|under|below|up to|at most|(?:less|fewer) than) ?(.+)"
    r"|(.+) (?:or|and) (?:less|fewer|under|below)"
)
_AT_LEAST = re.compile(
    r"(?:>=?|=>|[≥≧⩾]|over|above|at least|(?:more|greater) than) ?(.+)"
    r"|(.+?)(?: ?\+| (?:or|and) (?:more|over|above|up))"
)
# A hyphen with a space before it only is the sign of a second number.
_TO = re.compile(r" - |(?<! )- ?| ?(?:to|[\u2010-\u2014~\u301c]) ?")
_BRACKETS = re.compile(r"[\[(\]] ?(?:(.+?)(?:, |; ?)(.+?)|([^,]+),([^,]+?)) ?[\])\[]")
_MONTH, _DAY, _YEAR = r"(?:0?[1-9]|1[0-2])", r"(?:0?[1-9]|[12]\d|3[01])", r"(?:1[6-9]|20)\d\d"
_YEAR_FIRST = re.compile(rf"{_YEAR}-\d\d?")
_MAYBE_DATE = re.compile(rf"(?=0|.*-0)(?:{_MONTH}-{_DAY}|{_DAY}-{_MONTH})|{_MONTH}-{_YEAR}")
_DATE = re.compile(rf"\d{{1,4}}([-/.])\d\d?\1\d{{1,4}}(?!\d).*|{_YEAR}[-/]\d\d?")
_UNSTATED_LIMIT = re.compile(
    r"[<>≤≥].*|n\.?[dq]\.?|n/d|b[dq]l|bl[doq]q?|[lu]?lo[dqr]|mdl|tntc|tr(?:ace)?"
    r"|(?:not|non|un)[- ]?detect\w*|(?:below|above|under|over)\b.*",
    re.IGNORECASE,
)


class Reading(NamedTuple):
    """A cell's ends with a decimal point and with a decimal comma, or None where it has none.

    `doubt` is what else it could mean, which only the rest of its column can rule out: 12:34 could
    be in hours, 01-05 a date, and 200- an open class.
    """

    kind: Kind
    point: Ends | None = None
    comma: Ends | None = None
    unit: str = ""
    doubt: Doubt | None = None

    @property
    def is_value(self) -> bool:
        return self.kind not in ("missing", "word")

    @property
    def proves(self) -> str | None:
        """Return the decimal mark, if the cell has a value with that mark only."""
        if (self.point is None) == (self.comma is None):
            return None
        return "." if self.comma is None else ","


_WORD = Reading("word")
_BELOW, _ABOVE = (Reading("limit", (end, end), (end, end)) for end in (-math.inf, math.inf))


def read(cell: Any) -> Reading:
    if numerals.is_missing(cell):
        return Reading("missing")
    if isinstance(cell, numerals.Percent):
        return _exact(cell.number, "%")
    if isinstance(cell, str):
        return _read_text(cell) if len(cell) < _LONGEST else _WORD
    if isinstance(cell, pd.Interval):
        return _between("range", read(cell.left), read(cell.right))
    # NumPy's durations pass for integers, so they come first.
    if isinstance(cell, durations.Duration):
        return _exact(durations.seconds(cell), SECONDS)
    return _exact(float(cell)) if isinstance(cell, numbers.Real | Decimal) else _WORD


def _exact(value: float, unit: str = "") -> Reading:
    kind: Kind = "duration" if unit == SECONDS else "number"
    return Reading(kind, (value, value), (value, value), unit)


# Finding a file's layout reads the same few cells many times.
@lru_cache(maxsize=4096)
def _read_text(cell: str) -> Reading:
    text = numerals.plain(cell).strip()
    single = _single(numerals.signed(text))
    if single.is_value:
        return single._replace(doubt="open") if text.endswith("-") and not single.doubt else single
    if not any(map(str.isdigit, text)) or _YEAR_FIRST.fullmatch(text):
        return _WORD
    found = _interval(" ".join(text.lower().split()))
    return found._replace(doubt="date") if _MAYBE_DATE.fullmatch(text) else found


def _single(text: str) -> Reading:
    if (number := numerals.read(text)) is not None:
        point, comma = (None if end is None else (end, end) for end in number[:2])
        return Reading("number", point, comma, number.unit)
    if (seconds := durations.read(text)) is not None:
        doubt: Doubt | None = "hours" if durations.could_be_hours(text) else None
        return _exact(seconds, SECONDS)._replace(doubt=doubt)
    return _WORD


def _interval(text: str) -> Reading:
    if match := _AT_MOST.fullmatch(text):
        return _between("limit", _BELOW, _single(match[1] or match[2]))
    if match := _AT_LEAST.fullmatch(text):
        return _between("limit", _single(match[1] or match[2]), _ABOVE)
    if match := _BRACKETS.fullmatch(text):
        pairs = [(match[1] or match[3], match[2] or match[4])]
    else:
        # A hyphen is also a sign, and part of an exponent, so each is tried in turn.
        pairs = [(text[: to.start()], text[to.end() :]) for to in _TO.finditer(text)]
    readings = (_between("range", _single(low), _single(high)) for low, high in pairs)
    return next((reading for reading in readings if reading.is_value), _WORD)


def _between(kind: Kind, low: Reading, high: Reading) -> Reading:
    """Join two ends. One may leave its unit to the other, as in 10-20%, unless that is a clock."""
    stated = [end for end in (low, high) if end.kind != "limit"]
    point = low.point and high.point and (low.point[0], high.point[1])
    comma = low.comma and high.comma and (low.comma[0], high.comma[1])
    units = {end.unit for end in stated} - {""}
    if not (point or comma) or len(units) > 1 or len({(e.kind, e.doubt) for e in stated}) > 1:
        return _WORD
    return Reading(kind, point, comma, "".join(units), stated[0].doubt)


def is_number(cell: Any) -> bool:
    return read(cell).kind == "number"


def is_value(cell: Any) -> bool:
    return read(cell).is_value


def is_word(cell: Any) -> bool:
    return read(cell).kind == "word"


def is_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text))


def is_unstated_limit(cell: Any) -> bool:
    """Say whether a cell is like <LOD or ND, which is censored but does not say where."""
    return isinstance(cell, str) and bool(_UNSTATED_LIMIT.fullmatch(cell)) and is_word(cell)


def proven_marks(cells: Iterable[Any]) -> set[str]:
    return {mark for cell in cells if (mark := read(cell).proves)}
