"""From a path to the columns that a command asks for."""

import sys
import warnings
from array import array
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from jaxunimodal.data.files.header import Header, find_column, find_header, folded, is_comment
from jaxunimodal.data.files.layout import MOST_BYTES, Grid, Layout, Row, check_size
from jaxunimodal.data.files.numerals import is_number, proven_marks
from jaxunimodal.data.files.parquet import read_parquet
from jaxunimodal.data.files.text import SPACE, read_text
from jaxunimodal.data.files.values import to_values
from jaxunimodal.data.files.workbook import read_workbook
from jaxunimodal.data.frames import listing
from jaxunimodal.errors import InputError

_SAMPLE = 400
_TOTALS = {"total", "totals", "grand total", "sum", "subtotal", "mean", "average"}


def read_columns(
    path: Path,
    wanted: Sequence[str] = (),
    layout: Layout | None = None,
    *,
    beside: Sequence[str] = (),
    label: str | None = None,
    otherwise_all: bool = False,
) -> pd.DataFrame:
    """Read the `wanted` columns and then those `beside` them. The path "-" is standard input.

    With none wanted, take the only other numeric column, or with `otherwise_all` every named one.
    The column `label` comes last, and is read as text.
    The index holds line numbers, so that a later message can point into the file.
    """
    layout, name = layout or Layout(), "Standard input" if str(path) == "-" else str(path)
    beside = list(beside) if label is None else [*beside, label]

    def choose(names: Sequence[str], numeric: list[int], named: list[int]) -> list[int]:
        extra = [find_column(column, names, name) for column in beside]
        if wanted:
            return [find_column(column, names, name) for column in wanted] + extra
        if otherwise_all:
            if not named:
                raise InputError(f"{name} needs a header that says which columns it holds.")
            return named
        others = [i for i in numeric if i not in extra]
        if not others:
            raise InputError(f"{name} has no numeric column among {listing(names, 40)}.")
        if len(others) > 1:
            raise InputError(
                f"{name} has {len(others)} numeric columns. Choose with -c from "
                f"{listing([names[i] for i in others], 40)}."
            )
        return others + extra

    raw = _read_bytes(path, name)
    if raw.startswith(b"PAR1"):
        return read_parquet(raw, name, choose)
    if raw.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{name} is compressed, locked or an old .xls. Save it as CSV or xlsx.")
    grid = (read_workbook if raw.startswith(b"PK\x03\x04") else read_text)(raw, name, layout)
    del raw

    sample = list(islice(grid.rows(), _SAMPLE + (layout.header or 0)))
    if not sample:
        raise InputError(f"{name} is empty.")
    check_size(name, columns=max(len(cells) for _, cells in sample))
    header = find_header(sample, [*wanted, *beside], grid, layout)
    chosen = choose(header.names, header.numeric, header.named)
    if layout.header is None and not wanted:
        _note_skipped(sample, header, grid)

    lines, columns = array("q"), [list[Any]() for _ in chosen]
    for line, cells in _body(grid, header, layout.footer):
        lines.append(line)
        for column, i in zip(columns, chosen, strict=True):
            column.append(cells[i] if i < len(cells) else "")
    body = [cells for line, cells in sample if line > header.line]
    hints = proven_marks(cells[i] for cells in body for i in header.numeric if i < len(cells))
    values = [
        _to_labels(cells, layout)
        if label is not None and cells is columns[-1]
        else to_values(cells, lines, header.names[i], grid, layout, hints)
        for i, cells in zip(chosen, columns, strict=True)
    ]
    frame = pd.DataFrame(dict(enumerate(values)), index=pd.Index(lines, name="line"))
    return frame.set_axis([header.names[i] for i in chosen], axis=1)


def _to_labels(cells: Sequence[Any], layout: Layout) -> list[str | None]:
    """Only a blank or a declared mark is missing, as NA or None can well be a group's name."""
    whole = (int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in cells)
    texts = (str(cell).strip() for cell in whole)
    return [text if text and text not in layout.missing else None for text in texts]


def _read_bytes(path: Path, name: str) -> bytes:
    try:
        if str(path) != "-":
            check_size(name, size=path.stat().st_size)
        # A pipe has no size to check beforehand.
        with sys.stdin.buffer if str(path) == "-" else path.open("rb") as file:
            raw = bytearray()
            while len(raw) <= MOST_BYTES and (chunk := file.read(2**24)):
                raw += chunk
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}.") from error
    check_size(name, size=len(raw))
    return bytes(raw)


def _note_skipped(sample: Sequence[Row], header: Header, grid: Grid) -> None:
    """Say so where a line taken for a title could have been meant as a header or a value."""
    above = [cell for line, cells in sample if line < header.line for cell in cells]
    if any(map(is_number, above)) or (above and len(header.names) == 1):
        warnings.warn(
            f"Line {header.line} of {grid.name} was taken as the header, "
            f"{listing(header.names, 3)}, and the lines above it as titles. If not, set --header.",
            stacklevel=1,
        )


def _body(grid: Grid, header: Header, footer: int) -> Iterator[Row]:
    """Yield the rows of data, refusing any whose cells cannot be matched to the columns."""
    width = len(header.names)
    rows = (row for row in grid.rows() if row[0] > header.line and not is_comment(row[1]))
    held = list(islice(rows, footer))
    last = None
    for row in rows:
        held.append(row)
        line, cells = last = held.pop(0)
        # A workbook's cells cannot slip sideways, so a note beside its table does no harm.
        if (len(cells) > width and grid.sep) or (len(cells) < width and grid.sep == SPACE):
            raise InputError(
                f"Line {line} of {grid.name} has {len(cells)} cells, but the table has {width} "
                "columns. Correct it, or set --sep, --header or --footer."
            )
        yield last
    if last and not footer and folded(last[1][0]).rstrip(":") in _TOTALS:
        raise InputError(
            f"Line {last[0]} of {grid.name} starts with {last[1][0]!r}, so it looks like a summary "
            "of the rows above. Delete it, or pass --footer 1."
        )
