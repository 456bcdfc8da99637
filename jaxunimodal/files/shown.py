"""Rewriting a sheet's XML, so that the cells that the reader would misread come through as text.

It would give an error or a formula with no stored value as an empty cell, 12% as 0.12, and a time
of over a day as a date.
"""

import math
import re
from decimal import Decimal
from typing import Any
from xml.etree import ElementTree

from jaxunimodal.data import durations
from jaxunimodal.data.numerals import Percent

NO_RESULT = "#FORMULA"
RECALCULATE = "Open the workbook in a spreadsheet program, recalculate it and save it."

# Characters for private use, which say what the stored number after them is.
_PERCENT, _TIME = "\ue000", "\ue001"
_BUILT_IN = dict.fromkeys((9, 10), _PERCENT) | dict.fromkeys((18, 19, 20, 21, 45, 46, 47), _TIME)
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]|general', re.IGNORECASE)

_XLSX_CELL = re.compile(rb"<((?:\w+:)?)c(\s[^<>]*?)?(?<!/)>(.*?)</\1c>", re.DOTALL)
_XLSX_VALUE = re.compile(rb"<(?:\w+:)?v(?:\s[^<>]*)?(?<!/)>([^<]*)<")
_XLSX_FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")
_XLSX_TYPE = re.compile(rb"""\st\s*=\s*["'](\w+)["']""")
_XLSX_STYLE = re.compile(rb"""\ss\s*=\s*["'](\d+)["']""")
_XLSX_ON_LOAD = re.compile(rb"""fullCalcOnLoad\s*=\s*["'](?:1|true)""")

_ATTRIBUTE = re.compile(rb"""([\w:-]+)\s*=\s*("[^"]*"|'[^']*')""")
_ODS_CELL = re.compile(
    rb"""<table:table-cell((?:\s+[\w:-]+\s*=\s*(?:"[^"]*"|'[^']*'))*)\s*"""
    rb"(?:/>|>(.*?)</table:table-cell>)",
    re.DOTALL,
)
_ODS_ERROR = re.compile(rb"<text:p[^<>]*>(#[A-Z][^<]*|Err:\d+)<")


def to_cell(value: Any) -> Any:
    """Return a float or a text for what the reader gives."""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return float(value)
    text = str(value).strip()
    if text.startswith((_PERCENT, _TIME)) and math.isfinite(number := _float(text[1:])):
        if text.startswith(_TIME):
            return durations.as_clock(number * 86_400)
        # In binary, 0.07 times 100 is not 7.
        return Percent(f"{float(Decimal(repr(number)) * 100):.15g}%")
    return text


def _float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def xlsx_formats(styles: bytes) -> dict[int, str]:
    """Return the styles that show a number as a percentage or a time, by their position."""
    root, kinds = ElementTree.fromstring(styles), dict(_BUILT_IN)
    for custom in root.iterfind("{*}numFmts/{*}numFmt"):
        code = _LITERAL.sub("", custom.get("formatCode", "")).lower().partition(";")[0]
        is_time = re.search(r"[hs]|\[m", code) and not re.search("[dy]", code)
        kinds[int(custom.get("numFmtId", 0))] = _PERCENT if "%" in code else _TIME * bool(is_time)
    used = (int(style.get("numFmtId", 0)) for style in root.iterfind("{*}cellXfs/{*}xf"))
    return {i: kinds[number] for i, number in enumerate(used) if kinds.get(number)}


def _stored(inner: bytes) -> bytes:
    match = _XLSX_VALUE.search(inner)
    return match[1].strip() if match else b""


def xlsx_sheet(sheet: bytes, formats: dict[int, str], book: bytes) -> bytes:
    # Some programs store 0 for every formula, and ask for all to be calculated on opening.
    results = (_stored(c[3]) for c in _XLSX_CELL.finditer(sheet) if _XLSX_FORMULA.search(c[3]))
    has_stand_ins = _XLSX_ON_LOAD.search(book) and all(text in (b"", b"0") for text in results)

    def rewrite(cell: re.Match[bytes]) -> bytes:
        prefix, attributes, inner = cell[1], cell[2] or b"", cell[3]
        kind = match[1] if (match := _XLSX_TYPE.search(attributes)) else b"n"
        style = int(match[1]) if (match := _XLSX_STYLE.search(attributes)) else 0
        text = _stored(inner)
        # A formula of the type of text may well have an empty result.
        is_absent = (
            has_stand_ins or not text if kind == b"n" else not re.search(rb"[<:]v|is>", inner)
        )
        if is_absent and _XLSX_FORMULA.search(inner):
            text = NO_RESULT.encode()
        elif kind == b"n" and text and style in formats:
            text = formats[style].encode() + text
        elif kind != b"e":
            return cell[0]
        kept = _XLSX_TYPE.sub(b"", attributes)
        return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % (prefix, kept, prefix, text, prefix, prefix)

    return _XLSX_CELL.sub(rewrite, sheet)


def ods_sheets(content: bytes) -> bytes:
    def rewrite(cell: re.Match[bytes]) -> bytes:
        given = {name: quoted[1:-1] for name, quoted in _ATTRIBUTE.findall(cell[1])}
        kind, inner = given.get(b"office:value-type"), cell[2] or b""
        is_formula = b"table:formula" in given
        has_result = any(name.endswith((b":value", b"-value")) for name in given)
        is_error = given.get(b"calcext:value-type") == b"error"
        if (error := _ODS_ERROR.search(inner)) and (is_formula or is_error):
            text = error[1]
        elif is_error:
            text = b"#ERROR!"
        elif is_formula and not has_result and b"<text:p" not in inner:
            text = NO_RESULT.encode()
        elif kind == b"percentage" and b"office:value" in given:
            text = _PERCENT.encode() + given[b"office:value"]
        elif kind == b"time":
            text = given.get(b"office:time-value", b"")
            seconds = durations.read(text.decode())
            text = text if seconds is None else durations.as_clock(seconds).encode()
        else:
            return cell[0]
        return (
            b'<table:table-cell table:number-columns-repeated="%b" office:value-type="string">'
            b"<text:p>%b</text:p></table:table-cell>"
        ) % (given.get(b"table:number-columns-repeated", b"1"), text)

    return _ODS_CELL.sub(rewrite, content)
