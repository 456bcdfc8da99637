"""Finding a table's header among titles and notes, and its columns by name."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxunimodal.data.frames import listing
from jaxunimodal.data.numerals import is_number, is_word
from jaxunimodal.errors import InputError
from jaxunimodal.files.layout import Grid, Layout, Row

_BOTCHED_VALUE = re.compile(r"^(?:#\S|[<>~]|[-+]?\d)|\d[.,]\d")


class Header(NamedTuple):
    """The columns' names, and the header's line: 0 if there is none.

    `numeric` and `named` are the positions of the columns that hold numbers and that have a name.
    """

    names: list[str]
    numeric: list[int]
    named: list[int]
    line: int


def folded(name: Any) -> str:
    """Reduce a name to what matters in matching it: no letter case, and single spaces."""
    return " ".join(unicodedata.normalize("NFKC", _text(name)).casefold().split())


def _text(cell: Any) -> str:
    return " ".join(cell.split()) if isinstance(cell, str) else f"{cell:.15g}"


def find_column(wanted: str, names: Sequence[str], where: str) -> int:
    """Match a name exactly, then ignoring case and spaces, then as a position from 1."""
    exact = [i for i, name in enumerate(names) if name == wanted]
    found = exact or [i for i, name in enumerate(names) if folded(name) == folded(wanted)]
    if len(found) == 1:
        return found[0]
    if found:
        places = " or ".join(str(i + 1) for i in found)
        raise InputError(f"{where} has several columns named {wanted!r}. Use a position: {places}.")
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise InputError(f"{where} has no column {wanted!r}. Its columns are {listing(names, 40)}.")


def _numeric_columns(rows: Sequence[Row]) -> list[int]:
    """Return the columns that hold more numbers than words, in the rows that hold any number."""
    body = [cells for _, cells in rows if any(map(is_number, cells))]
    lead = [0] * max(map(len, body), default=0)
    for cells in body:
        for i, cell in enumerate(cells):
            lead[i] += is_number(cell) - is_word(cell)
    return [i for i, count in enumerate(lead) if count > 0]


def is_comment(cells: list[Any]) -> bool:
    return isinstance(cells[0], str) and (cells[0].startswith("# ") or cells[0] == "#")


def _uncommented(cells: list[Any]) -> list[Any]:
    """Take the mark off a header that is written as a comment, as NumPy writes it."""
    if cells[0] == "#" or not str(cells[0]).startswith("# "):
        return cells
    return [cells[0][2:], *cells[1:]]


def _header_line(rows: Sequence[Row], wanted: Sequence[str]) -> int:
    numeric = _numeric_columns(rows[len(rows) // 4 :])
    width = max((len(cells) for _, cells in rows[len(rows) // 2 :]), default=0)

    def count(test: Any, cells: list[Any]) -> int:
        return sum(test(cells[i]) for i in numeric if i < len(cells))

    def is_wide(cells: list[Any]) -> bool:
        return (
            2 * sum(cell != "" for cell in cells) >= min(width, 2 * len(numeric) + 1) or width < 2
        )

    def is_data(cells: list[Any]) -> bool:
        return not is_comment(cells) and count(is_number, cells) >= max(count(is_word, cells), 1)

    # The row that names the wanted columns is the header, whatever lies around it.
    names = {folded(name) for name in wanted if not (name.isdecimal() and int(name) <= width)}
    named = [
        (len(c), -line) for line, c in rows if names and names <= set(map(folded, _uncommented(c)))
    ]
    if named:
        return -max(named)[1]
    wordy = [
        (line, cells)
        for line, cells in rows
        if count(is_word, cells) > count(is_number, cells) and is_wide(cells)
    ]
    start = next((line for line, cells in rows if is_data(cells)), None)
    if start is None:
        return rows[0][0]
    # Notes such as "Year, 2020" look like data, but then a full header follows after a gap.
    lines = {line for line, _ in rows}
    above = [(line, cells) for line, cells in wordy if line < start]
    if width > 1 and not any(count(is_word, cells) == len(numeric) for _, cells in above):
        for line, cells in wordy:
            is_full = len(cells) == width and count(is_word, cells) == len(numeric)
            if start < line < start + 20 and is_full and line - 1 not in lines:
                return line

    # Of several candidates the fullest wins. A tie goes to the last, unless that could be a first
    # row of data with a stray word in it, which must be reported and not taken for a name.
    best, chosen = (0, False, 0), 0
    for line, cells in above:
        names_given = sum(cell != "" and not is_number(cell) for cell in cells)
        fullness = count(is_word, cells), not is_comment(cells), names_given
        could_be_data = line == chosen + 1 if width > 1 else _BOTCHED_VALUE.search(str(cells[0]))
        if fullness > best or (fullness == best and not could_be_data):
            best, chosen = fullness, line
    return chosen


def find_header(rows: Sequence[Row], wanted: Sequence[str], grid: Grid, layout: Layout) -> Header:
    """Find the header in a file's first rows. Columns without a name get their position."""
    line = _header_line(rows, wanted) if layout.header is None else layout.header
    body = [row for row in rows if row[0] > line and not is_comment(row[1])]
    width = max((len(cells) for _, cells in body), default=0)
    if not line:
        return Header([str(i + 1) for i in range(width)], _numeric_columns(body), [], 0)
    cells = next((_uncommented(cells) for number, cells in rows if number == line), None)
    if cells is None:
        raise InputError(f"Line {line} of {grid.name} is blank or absent, so is no --header.")
    if grid.sep == " " and cells[0] == "#" and len(cells) == width + 1:
        cells = cells[1:]
    # R and pandas print no name over the row labels.
    if grid.sep in (" ", "\t") and all(len(row) == len(cells) + 1 for _, row in body):
        cells = ["", *cells]
    numeric = [i for i in _numeric_columns(body) if i < len(cells)]
    is_index = cells[0] == "" and len(numeric) > 1
    names = [_text(cell) or str(i + 1) for i, cell in enumerate(cells)]
    named = [i for i, cell in enumerate(cells) if cell != ""]
    return Header(names, [i for i in numeric if not (is_index and i == 0)], named, line)
