"""Finding a table's header among titles and notes, and its columns by name."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxunimodal.data.entries import is_number, is_value, is_word
from jaxunimodal.data.frames import listing
from jaxunimodal.errors import InputError
from jaxunimodal.files.comments import is_comment, is_marked, unmarked
from jaxunimodal.files.kinds import Candidates, find_candidates
from jaxunimodal.files.layout import Grid, Layout, Row
from jaxunimodal.files.units import is_units_row

_BOTCHED_VALUE = re.compile(r"^(?:#\S|[<>~]|[-+]?\d)|\d[.,]\d")


class Header(NamedTuple):
    """The columns' names, and the header's line: 0 if there is none.

    `numeric` and `named` are the positions of the columns that hold data and that have a name.
    `units` is the row of units under the header. `starts_with_number` is true of the rows of data.
    """

    names: list[str]
    numeric: Candidates
    named: list[int]
    line: int
    units: Row | None
    starts_with_number: bool

    @property
    def last_line(self) -> int:
        return self.units[0] if self.units else self.line

    def unit(self, i: int) -> str:
        return str(self.units[1][i]) if self.units and i < len(self.units[1]) else ""


def folded(name: Any) -> str:
    """Reduce a name to what matters in matching it: no case or comment mark, and single spaces."""
    text = unicodedata.normalize("NFKC", _text(name)).casefold()
    return " ".join(text.split()).removeprefix("# ")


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


def _could_be_names(rows: Sequence[Row], i: int) -> int:
    """Return the line above which a cell like 10-20 in column i may be a name or part of a title.

    That is the line of the column's first number, if only plain numbers follow it.
    """
    values = [(line, cells[i]) for line, cells in rows if i < len(cells) and is_value(cells[i])]
    first = next((line for line, cell in values if is_number(cell)), 0)
    return first if all(is_number(cell) for line, cell in values if line > first) else 0


def could_be_comment(rows: Sequence[Row], header: Header) -> bool:
    """Say whether a header marked with # could be a comment over names like 10-20."""
    below = [row for row in rows if row[0] > header.last_line and not is_marked(row[1])]
    if not (below and is_marked(dict(rows)[header.line])):
        return False
    line, cells = below[0]
    given = [i for i in header.numeric.best if i < len(cells) and is_value(cells[i])]
    return bool(given) and all(line < _could_be_names(below, i) for i in given)


def _header_line(rows: Sequence[Row], wanted: Sequence[str]) -> int:
    # Spaces split a comment into any number of cells.
    table = [cells for _, cells in rows if cells[0] != "#"]
    width = max(map(len, table[len(table) // 2 :]), default=0)

    # The row that names the wanted columns is the header, whatever lies around it.
    names = {folded(name) for name in wanted if not (name.isdecimal() and int(name) <= width)}
    named = [(len(c), -line) for line, c in rows if names and names <= set(map(folded, c))]
    if named:
        return -max(named)[1]
    found = find_candidates(table[len(table) // 4 :])
    # The only numbers may be an index with no name, beside ranges or durations that have one.
    return _line_over(rows, found.best, width) or _line_over(rows, found.all, width)


def _line_over(rows: Sequence[Row], numeric: Sequence[int], width: int) -> int:
    """Return the line that has words where the rest have values, or 0."""
    names_end = {i: _could_be_names(rows, i) for i in numeric}

    def tally(line: int, cells: list[Any]) -> tuple[int, int]:
        """Count a row's values and its words, in the numeric columns."""
        own = [(cells[i], line < names_end[i]) for i in numeric if i < len(cells)]
        names = sum(early and is_value(cell) for cell, early in own)
        return sum(is_value(c) for c, _ in own) - names, sum(is_word(c) for c, _ in own) + names

    def has_value(cells: list[Any]) -> bool:
        return any(is_value(cells[i]) for i in numeric if i < len(cells))

    def is_wide(cells: list[Any]) -> bool:
        return (
            2 * sum(cell != "" for cell in cells) >= min(width, 2 * len(numeric) + 1) or width < 2
        )

    tallies = {line: tally(line, cells) for line, cells in rows}
    values, words = ({line: pair[k] for line, pair in tallies.items()} for k in (0, 1))
    wordy = [(line, cells) for line, cells in rows if words[line] > values[line] and is_wide(cells)]
    data = [(is_marked(cells), line) for line, cells in rows if values[line] >= max(words[line], 1)]
    if not data:
        return rows[0][0]
    start = min(data)[1]
    # Notes such as "Year, 2020" look like data, but then a full header follows after a gap.
    above = [(line, cells) for line, cells in wordy if line < start]
    if width > 1 and not any(words[line] == len(numeric) for line, _ in above):
        for line, cells in wordy:
            is_full = len(cells) == width and words[line] == len(numeric)
            if start < line < start + 20 and is_full and line - 1 not in tallies:
                return line

    # Of several candidates the fullest wins. A tie goes to the last, unless that could be a first
    # row of data with a stray word in it, which must be reported and not taken for a name.
    best, chosen, names = (0, False, 0), 0, list[Any]()
    for line, cells in above:
        names_given = sum(cell != "" and not is_number(cell) for cell in cells)
        fullness = words[line], not is_marked(cells), names_given
        could_be_data = line == chosen + 1 if width > 1 else _BOTCHED_VALUE.search(str(cells[0]))
        # A cell like <0.5 is a name only if no row above could name its column.
        if len(cells) <= len(names) and has_value(cells) and not has_value(names):
            continue
        if fullness > best or (fullness == best and not could_be_data):
            best, chosen, names = fullness, line, cells
    return chosen


def find_header(rows: Sequence[Row], wanted: Sequence[str], grid: Grid, layout: Layout) -> Header:
    """Find the header in a file's first rows. Columns without a name get their position."""
    line = _header_line(rows, wanted) if layout.header is None else layout.header
    cells = next((cells for number, cells in rows if number == line), [])
    if line and not cells:
        raise InputError(f"Line {line} of {grid.name} is blank or absent, so is no --header.")
    below = [row for row in rows if row[0] > line]
    bare = [own for _, own in below if not is_marked(own)]
    starts_with_number = 0 in find_candidates([own[:1] for own in bare]).numbers
    most = max(map(len, [cells, *(bare or [own for _, own in below])]))
    body = [row for row in below if not is_comment(row, grid, most, starts_with_number)]
    units = _units(body, layout) if line else None
    data = [own for _, own in body[bool(units) :]]
    numeric, width = find_candidates(data), max(map(len, data), default=0)
    if not line:
        return Header([str(i + 1) for i in range(width)], numeric, [], 0, None, starts_with_number)
    if line not in grid.quoted:
        cells = unmarked(cells)
    if grid.sep == " " and cells[0] == "#" and len(cells) == width + 1:
        cells = cells[1:]
    # R and pandas print no name over the row labels.
    if grid.sep in (" ", "\t") and all(len(own) == len(cells) + 1 for own in data):
        cells = ["", *cells]
    numeric = numeric.without(range(len(cells), width))
    if cells[0] == "" and len(numeric.all) > 1:
        numeric = numeric.without([0])
    names = [_text(cell) or str(i + 1) for i, cell in enumerate(cells)]
    named = [i for i, cell in enumerate(cells) if cell != ""]
    return Header(names, numeric, named, line, units, starts_with_number)


def _units(body: Sequence[Row], layout: Layout) -> Row | None:
    if len(body) < 2:
        return None
    below = [cells for _, cells in body[1:]]
    numeric = find_candidates(below).all
    return body[0] if is_units_row(body[0][1], below, numeric, layout.missing_marks) else None
