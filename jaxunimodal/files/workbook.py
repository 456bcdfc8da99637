"""Excel workbooks to rows of cells."""

import io
import re
import zipfile
import zlib
from typing import Any

from jaxunimodal.errors import InputError
from jaxunimodal.files.archives import check_unpacked_size
from jaxunimodal.files.layout import MOST_BYTES, Grid, Layout, trimmed

# The reader fills in the whole rectangle around a sheet's cells, however few they are.
MOST_CELLS = 100_000_000
_REFERENCE = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]*)(\d+)["']""")


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1]))


def _vetted(raw: bytes, name: str) -> io.BytesIO:
    """Check what a workbook unpacks to, and return a copy in which error cells are text.

    The reader would show #DIV/0! as an empty cell, which would pass for a missing value.
    """
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(raw)) as archive, zipfile.ZipFile(copy, "w") as target:
        check_unpacked_size(archive, len(raw), name, MOST_BYTES)
        for member in archive.infolist():
            with archive.open(member) as file:
                content = file.read(member.file_size)
            if b"sheetData" in content:
                rows = columns = 1
                for match in _REFERENCE.finditer(content):
                    rows, columns = max(rows, int(match[2])), max(columns, _column_number(match[1]))
                if rows * columns > MOST_CELLS:
                    raise InputError(
                        f"A sheet of {name} spans {rows:,} rows by {columns:,} columns, over the "
                        f"limit of {MOST_CELLS:,} cells. Delete stray cells, or save it as CSV."
                    )
                content = re.sub(rb'(<c [^>]*?\bt=")e"', rb'\1str"', content)
            target.writestr(member.filename, content)
    copy.seek(0)
    return copy


def _cell(value: Any) -> Any:
    is_number = isinstance(value, int | float)
    return float(value) if is_number else str(value).strip()


def read_workbook(raw: bytes, name: str, layout: Layout) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(_vetted(raw, name))
        chosen = [s for s in book.sheet_names if layout.sheet in (None, s)]
        sheets = {s: book.get_sheet_by_name(s).to_python(skip_empty_area=False) for s in chosen}
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{name} is damaged, or is not an xlsx workbook ({error}).") from error

    filled = [s for s, rows in sheets.items() if rows]
    with_numbers = [
        s for s in filled if any(isinstance(v, int | float) for row in sheets[s] for v in row)
    ]
    candidates = with_numbers or filled
    if len(candidates) != 1:
        raise InputError(
            f"{name} has {len(candidates)} sheets of data"
            f"{f' named {layout.sheet!r}' if layout.sheet else ''}. Choose with --sheet from "
            f"{', '.join(map(repr, book.sheet_names))}."
        )
    rows = [(i, trimmed([_cell(v) for v in row])) for i, row in enumerate(sheets[candidates[0]], 1)]
    return Grid(name, lambda: (row for row in rows if row[1]))
