"""Recognising a row of units under a table's header."""

import re
from collections.abc import Collection, Sequence
from typing import Any

from jaxunimodal.data.entries import is_unstated_limit, is_value, is_word
from jaxunimodal.data.numerals import is_missing

_SYMBOL = (
    r"[pnuµμmcdhkMG]?(?:[gmslLtNJWVAKΩ]|Pa|Hz|Wh|eV|mol|bar|cal|Bq|Sv|B)"
    r"|(?i:°\s?[CF]?|deg\.? ?[CF]?|[%‰$€£¥℃CF]|pp[mbt]|h|hrs?|d|yrs?|min|sec|mph|kph|rpm|bpm|psi|ha"
    r"|mmHg|dB|IU|in|ft|mi|oz|lbs?|kg|usd|eur|gbp|(?:hh?:)?mm?:ss|hh?:mm|percent|inch(?:es)?|feet"
    r"|(?:kilo|centi|milli|micro)?(?:gram|met(?:er|re)|lit(?:er|re)|second)s?"
    r"|(?:minute|hour|day|week|month|year|degree|mile|pound|dollar|euro|ton(?:ne)?|count|unit)s?)"
)
_POWER = rf"(?:{_SYMBOL})(?:\^?-?\d|⁻?[¹²³])?"
_UNIT = re.compile(
    rf"\(.+\)|\[.+\]|(?:in )?{_POWER}(?:[ .·*]{_POWER}){{0,3}}|\S+/{_POWER}|{_POWER}/\S+"
)
# A spreadsheet's error, or a number with something after it, unless that is like 1/s or 10^9/L.
_BOTCHED_VALUE = re.compile(r"#.|[(\[]?(?!1/|10[\^*³⁶⁹]|1,?000)[-+~$€£¥]?[.,]?\d")


def is_unit(cell: Any) -> bool:
    return isinstance(cell, str) and is_word(cell) and bool(_UNIT.fullmatch(cell))


def is_units_row(
    cells: list[Any], below: Sequence[list[Any]], numeric: Sequence[int], missing: Collection[str]
) -> bool:
    """Say whether the first row under the header gives units, and is not data with stray words.

    It must hold no value. Then a known unit shows it, or a different word in each of several
    numeric columns, or a gap in a column that all the rows `below` fill.
    """

    def is_gap(row: list[Any], i: int) -> bool:
        return i >= len(row) or is_missing(row[i], missing)

    words = [cells[i] for i in numeric if not is_gap(cells, i)]
    if not words or any(map(is_value, cells)):
        return False
    if any(is_unstated_limit(word) or _BOTCHED_VALUE.match(word) for word in words):
        return False
    always_filled = (i for i in range(len(below[0])) if not any(is_gap(row, i) for row in below))
    return (
        any(map(is_unit, words))
        or len(set(words)) == len(numeric) > 1
        or any(is_gap(cells, i) for i in always_filled)
    )
