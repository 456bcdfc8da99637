"""Excel and OpenDocument workbooks to rows of cells."""

import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable
from typing import Any
from xml.etree.ElementTree import ParseError

from jaxunimodal.data.entries import is_value
from jaxunimodal.data.numerals import Percent
from jaxunimodal.errors import InputError
from jaxunimodal.files import shown
from jaxunimodal.files.archives import check_unpacked_size
from jaxunimodal.files.layout import MOST_BYTES, Grid, Layout, Row, trimmed

# The reader fills in the whole rectangle around a sheet's cells, however few they are.
MOST_CELLS = 100_000_000
_REFERENCE = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]*)(\d+)["']""")


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1]))


def _check_span(sheet: bytes, name: str) -> None:
    rows = columns = 1
    for match in _REFERENCE.finditer(sheet):
        rows, columns = max(rows, int(match[2])), max(columns, _column_number(match[1]))
    if rows * columns > MOST_CELLS:
        raise InputError(
            f"A sheet of {name} spans {rows:,} rows by {columns:,} columns, over the "
            f"limit of {MOST_CELLS:,} cells. Delete stray cells, or save it as CSV."
        )


def _vetted(raw: bytes, name: str) -> io.BytesIO:
    """Check what a workbook unpacks to, and return a copy whose cells read as they are shown."""
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(raw)) as archive, zipfile.ZipFile(copy, "w") as target:
        check_unpacked_size(archive, len(raw), name, MOST_BYTES)

        def unpacked(member: zipfile.ZipInfo) -> bytes:
            with archive.open(member) as file:
                return file.read(member.file_size)

        parts = {member.filename.lower(): member for member in archive.infolist()}
        if "xl/workbook.bin" in parts:
            warnings.warn(
                f"{name} is an xlsb workbook, in which 12% is read as 0.12, and an error or a "
                "formula with no stored value as missing. Save it as xlsx to avoid that.",
                stacklevel=1,
            )
        styles, book = (
            unpacked(parts[part]) if part in parts else b"<absent/>"
            for part in ("xl/styles.xml", "xl/workbook.xml")
        )
        formats = shown.xlsx_formats(styles)
        for member in archive.infolist():
            content = unpacked(member)
            if member.filename == "content.xml":
                content = shown.ods_sheets(content)
            elif b"sheetData" in content:
                _check_span(content, name)
                content = shown.xlsx_sheet(content, formats, book)
            target.writestr(member.filename, content)
    copy.seek(0)
    return copy


def _rows(sheet: list[list[Any]]) -> list[Row]:
    rows = ((i, trimmed([shown.to_cell(value) for value in row])) for i, row in enumerate(sheet, 1))
    return [row for row in rows if row[1]]


def _likeliest(sheets: dict[str, list[Row]], hidden: set[str]) -> list[str]:
    """Return the sheets that hold numbers, or else other values. Hidden ones come second."""

    def holding(test: Callable[[Any], bool], names: list[str]) -> list[str]:
        return [s for s in names if any(test(cell) for _, cells in sheets[s] for cell in cells)]

    visible, filled = [s for s in sheets if s not in hidden], [s for s in sheets if sheets[s]]
    for names in (visible, filled):
        found = holding(lambda cell: isinstance(cell, float | Percent), names)
        if found := found or holding(lambda c: c == shown.NO_RESULT or is_value(c), names):
            return found
    return [s for s in filled if s not in hidden] or filled


def read_workbook(raw: bytes, name: str, layout: Layout) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    damage = (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ParseError)
    try:
        book = CalamineWorkbook.from_filelike(_vetted(raw, name))
        sheets = {
            s: _rows(book.get_sheet_by_name(s).to_python(skip_empty_area=False))
            for s in book.sheet_names
            if layout.sheet in (None, s)
        }
    except InputError:
        raise
    except (*damage, ValueError) as error:
        raise InputError(f"{name} is damaged, or is not an xlsx workbook ({error}).") from error

    hidden = {s.name for s in book.sheets_metadata if s.visible != SheetVisibleEnum.Visible}
    candidates = _likeliest(sheets, hidden)
    if len(candidates) != 1:
        raise InputError(
            f"{name} has {len(candidates)} sheets of data"
            f"{f' named {layout.sheet!r}' if layout.sheet else ''}. Choose with --sheet from "
            f"{', '.join(map(repr, book.sheet_names))}."
        )
    if candidates[0] in hidden and layout.sheet is None:
        warnings.warn(
            f"The hidden sheet {candidates[0]!r} of {name} was read, as no other holds numbers.",
            stacklevel=1,
        )
    rows = sheets[candidates[0]]
    return Grid(name, lambda: iter(rows))
