"""Numbers as people write them: with a decimal comma, thousands marks, or a currency sign."""

import math
import re
from collections.abc import Collection
from typing import Any, NamedTuple

_GAPS = ("", "-", "--", "\u2013", "\u2014", ".", "..", "...", "?", "\\n", "(blank)")
_ABBREVIATIONS = ("na", "n/a", "n.a.", "<na>", "#n/a", "#na", "nan", "-nan", "nat")
MISSING = frozenset((*_GAPS, *_ABBREVIATIONS, "nil", "none", "null", "missing", "unknown"))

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


class Percent(str):
    """A workbook's percentage as it is shown. It has a decimal point, whatever the user's mark."""

    @property
    def number(self) -> float:
        return float(self.removesuffix("%"))


class Numeral(NamedTuple):
    """A text's value with a decimal point and with a decimal comma, or None where it has none."""

    point: float | None
    comma: float | None
    unit: str = ""


def is_missing(cell: Any, extra: Collection[str] = ()) -> bool:
    if isinstance(cell, Percent) and is_missing(cell.number / 100, extra):
        return True
    if isinstance(cell, str):
        return cell.lower() in MISSING or cell.lower() in extra
    return isinstance(cell, float) and (math.isnan(cell) or f"{cell:.15g}" in extra)


def plain(text: str) -> str:
    """Replace the characters that only look like digits, signs and spaces."""
    return text.translate(_LOOKALIKES)


def signed(text: str) -> str:
    """Accounts put a negative amount in brackets, or its minus sign last."""
    if text.startswith("(") and text.endswith(")"):
        return f"-{text[1:-1]}"
    return f"-{text[:-1]}" if text.endswith("-") else text


def read(text: str) -> Numeral | None:
    match = _AFFIX.match(text)
    if match is None:
        return None
    sign, before, digits, after = match.groups()
    point, comma = (
        float((sign + digits).translate(_TO_PYTHON[mark]))
        if rule.fullmatch(sign + digits)
        else None
        for mark, rule in _GRAMMARS.items()
    )
    return None if point is None and comma is None else Numeral(point, comma, before + after)
