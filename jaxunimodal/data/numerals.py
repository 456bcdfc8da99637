"""Numbers as people write them: with a decimal comma, thousands marks, or a currency sign."""

import math
import re
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

MISSING = frozenset(
    ("", "-", "--", "\u2013", "\u2014", ".", "..", "...", "?", "\\n", "<na>", "#n/a", "#na", "n.a.")
) | frozenset(("na", "n/a", "nan", "-nan", "nil", "none", "null", "missing", "unknown", "(blank)"))

_LOOKALIKES = str.maketrans({"\u2019": "'", "\u2212": "-"})
# Full-width digits and signs, and spaces that do not break.
_LOOKALIKES |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
_LOOKALIKES |= dict.fromkeys((0xA0, 0x2009, 0x202F), " ")
_AFFIX = re.compile(r"^([+-]?)\s*([$€£¥]?)\s*(.*?)\s*([%$€£¥]?)$", re.DOTALL)


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    mark = re.escape(decimal)
    grouped = rf"[1-9]\d{{0,2}}(?P<g>[{thousands}' ])(?:(?:\d{{3}}(?P=g))*|(?:\d\d(?P=g))+)\d{{3}}"
    number = rf"(?:{grouped}|\d+)(?:{mark}\d*)?|{mark}\d+"
    return re.compile(rf"[+-]?(?:(?:{number})(?:e[+-]?\d+)?|inf(?:inity)?)", re.IGNORECASE)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}


class Reading(NamedTuple):
    """A cell's value with a decimal point and with a decimal comma, or None where it has none."""

    point: float | None
    comma: float | None
    unit: str = ""

    @property
    def is_number(self) -> bool:
        return self.point is not None or self.comma is not None

    @property
    def proves(self) -> str | None:
        """Return the decimal mark, if the cell is a number with that mark only."""
        if (self.point is None) == (self.comma is None):
            return None
        return "." if self.comma is None else ","


def is_missing(cell: Any, extra: Collection[str] = ()) -> bool:
    if not isinstance(cell, str):
        return math.isnan(cell) or f"{cell:.15g}" in extra
    return cell.lower() in MISSING or cell.lower() in extra


def read(cell: Any) -> Reading:
    if not isinstance(cell, str):
        return Reading(cell, cell)
    text = cell.translate(_LOOKALIKES)
    # Accounts put a negative amount in brackets, or its minus sign last.
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    match = _AFFIX.match(text) if len(text) < 100 else None
    if match is None:
        return Reading(None, None)
    sign, before, digits, after = match.groups()
    point, comma = (
        float((sign + digits).translate(_TO_PYTHON[mark]))
        if rule.fullmatch(sign + digits)
        else None
        for mark, rule in _GRAMMARS.items()
    )
    return Reading(point, comma, before + after)


def is_number(cell: Any) -> bool:
    return not is_missing(cell) and read(cell).is_number


def is_word(cell: Any) -> bool:
    return not is_missing(cell) and not read(cell).is_number


def proven_marks(cells: Iterable[Any]) -> set[str]:
    return {mark for cell in cells if (mark := read(cell).proves)}
