"""From a path to the columns that a command asks for."""

import sys
import warnings
from array import array
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from jaxunimodal.data.entries import is_number, is_value, proven_marks
from jaxunimodal.data.frames import listing
from jaxunimodal.errors import InputError
from jaxunimodal.files import values
from jaxunimodal.files.comments import could_be_data, is_comment
from jaxunimodal.files.header import Header, could_be_comment, find_column, find_header, folded
from jaxunimodal.files.kinds import Candidates
from jaxunimodal.files.layout import MOST_BYTES, Grid, Layout, Row, check_size
from jaxunimodal.files.parquet import read_parquet
from jaxunimodal.files.shown import NO_RESULT, RECALCULATE
from jaxunimodal.files.text import SPACE, read_text
from jaxunimodal.files.workbook import read_workbook

_SAMPLE = 400
_PARQUET = b"PAR1"
_TOTALS = {"total", "totals", "grand total", "sum", "subtotal", "mean", "average"}


def read_columns(
    path: Path,
    wanted: Sequence[str] = (),
    layout: Layout | None = None,
    *,
    beside: Sequence[str] = (),
    label: str | None = None,
    otherwise: Literal["only", "numeric", "named"] = "only",
    raw: bytes | None = None,
) -> pd.DataFrame:
    """Read the `wanted` columns and then those `beside` them. The path "-" is standard input.

    With none wanted, `otherwise` takes the only other numeric column, every numeric one, or every
    named one. The column `label` comes last, and is read as text. `raw` is the file's content, if
    it has been read already. The index holds line numbers, so that a later message can point into
    the file.

    A column is of floats or of durations. If it has limits or ranges, it is of objects, and those
    cells are `pd.Interval`s.
    """
    layout, name = layout or Layout(), _name(path)
    codes = len(beside)
    beside = list(beside) if label is None else [*beside, label]

    def choose(names: Sequence[str], numeric: Candidates, named: list[int]) -> list[int]:
        extra = [find_column(column, names, name) for column in beside]
        if wanted:
            return [find_column(column, names, name) for column in wanted] + extra
        if otherwise == "named":
            if not named:
                raise InputError(f"{name} needs a header that says which columns it holds.")
            return named
        others = numeric.without(extra).best
        if not others:
            raise InputError(f"{name} has no numeric column among {listing(names, 40)}.")
        if len(others) > 1 and otherwise == "only":
            raise InputError(
                f"{name} has {len(others)} numeric columns. Choose with -c from "
                f"{listing([names[i] for i in others], 40)}."
            )
        return others + extra

    raw = read_bytes(path) if raw is None else raw
    if raw.startswith(_PARQUET):
        return _from_parquet(
            read_parquet(raw, name, choose), name, layout, codes, label is not None
        )
    grid, sample, header = _open(raw, name, [*wanted, *beside], layout)
    del raw
    body = [cells for line, cells in sample if line > header.last_line]
    if not wanted and not header.numeric.best and any(NO_RESULT in cells for cells in body):
        raise InputError(f"{name} has formulas with no stored value, and no numbers. {RECALCULATE}")
    chosen = choose(header.names, header.numeric, header.named)
    is_named = {folded(name) for name in header.names} & set(map(folded, wanted))
    if layout.header is None and header.line and not is_named:
        _note_header(sample, header, grid)

    lines, columns, comments = array("q"), [list[Any]() for _ in chosen], list[int]()
    for line, cells in _body(grid, header, layout.footer, comments):
        lines.append(line)
        for column, i in zip(columns, chosen, strict=True):
            column.append(cells[i] if i < len(cells) else "")
    _note_skipped(header, comments, grid)

    index, end = pd.Index(lines, name="line"), len(chosen) - (label is not None)
    numeric = {*header.numeric.numbers, *chosen[:end]}
    hints = proven_marks(cells[i] for cells in body for i in numeric if i < len(cells))
    spelling = values.spelling_of(layout, grid.sep, hints)
    columns[end - codes : end] = map(values.with_truths_as_numbers, columns[end - codes : end])
    read: list[Any] = [
        values.to_values(cells, index, header.names[i], name, spelling, header.unit(i))
        for i, cells in zip(chosen[:end], columns, strict=False)
    ]
    read += [[values.to_label(cell, layout) for cell in cells] for cells in columns[end:]]
    frame = pd.DataFrame(dict(enumerate(read)), index=index)
    return frame.set_axis([header.names[i] for i in chosen], axis=1)


def _from_parquet(
    frame: pd.DataFrame, name: str, layout: Layout, codes: int, has_label: bool
) -> pd.DataFrame:
    """Read the columns of text as any other file's. The rest carry their own types."""
    end = frame.shape[1] - has_label
    for i, (title, column) in enumerate(list(frame.items())):
        if column.dtype.kind != "O" or pd.api.types.infer_dtype(column.astype(object)) != "string":
            continue
        cells = column.astype(object).where(column.notna(), "").tolist()
        if i == end:
            read: Any = [values.to_label(cell, layout) for cell in cells]
        else:
            cells = values.with_truths_as_numbers(cells) if i >= end - codes else cells
            read = values.to_values(
                cells, frame.index, str(title), name, values.spelling_of(layout)
            )
        frame.isetitem(i, read)
    return frame


def read_cells(path: Path, raw: bytes, wanted: Sequence[str], layout: Layout) -> pd.DataFrame:
    """Return every cell of the rows that `read_columns` reads, as it stands in the file."""
    if raw.startswith(_PARQUET):
        return read_parquet(raw, _name(path))
    grid, _, header = _open(raw, _name(path), wanted, layout)
    width = len(header.names)
    rows = {
        line: [values.whole(cell) for cell in cells[:width]] + [""] * (width - len(cells))
        for line, cells in _body(grid, header, layout.footer, [])
    }
    if width == 1 and rows:
        # In a file of one column, a blank line is a row whose only cell is empty.
        blank = set(range(header.line + 1, max(rows))) - {line for line, _ in grid.rows()}
        rows = dict(sorted((rows | {line: [""] for line in blank}).items()))
    return pd.DataFrame(list(rows.values()), list(rows), list(header.names), object)


def _name(path: Path) -> str:
    return "Standard input" if str(path) == "-" else str(path)


def _open(
    raw: bytes, name: str, wanted: Sequence[str], layout: Layout
) -> tuple[Grid, list[Row], Header]:
    """Return a file's cells, its first rows, and its header."""
    if raw.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{name} is compressed, locked or an old .xls. Save it as CSV or xlsx.")
    grid = (read_workbook if raw.startswith(b"PK\x03\x04") else read_text)(raw, name, layout)
    sample = list(islice(grid.rows(), _SAMPLE + (layout.header or 0)))
    if not sample:
        raise InputError(f"{name} is empty.")
    check_size(name, columns=max(len(cells) for _, cells in sample))
    return grid, sample, find_header(sample, list(wanted), grid, layout)


def read_bytes(path: Path) -> bytes:
    name = _name(path)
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


def _note_header(sample: Sequence[Row], header: Header, grid: Grid) -> None:
    """Say so where a title could have been meant as a header or a value, or the header as data."""
    above = [cell for line, cells in sample if line < header.line for cell in cells]
    like_data = any(is_value(header.names[i]) for i in header.numeric.best if i in header.named)
    like_title = any(map(is_number, above)) or (above and len(header.names) == 1)
    if like_data or like_title or could_be_comment(sample, header):
        warnings.warn(
            f"Line {header.line} of {grid.name} was taken as the header, {listing(header.names, 3)}"
            f"{', and the lines above it as titles' * bool(above)}. If not, set --header.",
            stacklevel=1,
        )


def _note_skipped(header: Header, comments: Sequence[int], grid: Grid) -> None:
    if header.units:
        line, cells = header.units
        units = listing([cell for cell in cells if cell != ""], 3)
        warnings.warn(f"Line {line} of {grid.name} was skipped as units: {units}.", stacklevel=1)
    if comments:
        lines = "line" if len(comments) == 1 else "lines"
        warnings.warn(
            f"Skipped {len(comments):,} {lines} of {grid.name} that could be data, as comments: "
            f"{lines} {listing(comments, 5)}. To read such a row, take away its '# '.",
            stacklevel=1,
        )


def _body(grid: Grid, header: Header, footer: int, skipped: list[int]) -> Iterator[Row]:
    """Yield the rows of data, refusing any whose cells cannot be matched to the columns.

    The lines of the comments that could be data are added to `skipped`.
    """
    width, above = len(header.names), header.last_line

    def is_data(row: Row) -> bool:
        if not is_comment(row, grid, width, header.starts_with_number):
            return row[0] > above
        if could_be_data(row, grid, width):
            skipped.append(row[0])
        return False

    rows = (row for row in grid.rows() if row[0] > header.line and is_data(row))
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
