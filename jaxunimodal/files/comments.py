"""Telling a comment from a row of data whose label starts with a number sign."""

import re
from typing import Any

from jaxunimodal.data.entries import is_value, is_word
from jaxunimodal.files.layout import Grid, Row

_NUMBERED = re.compile(r"# +\d\w*")


def is_marked(cells: list[Any]) -> bool:
    return isinstance(cells[0], str) and (cells[0].startswith("# ") or cells[0] == "#")


def unmarked(cells: list[Any]) -> list[Any]:
    """Take the mark off a row that is written as a comment, as NumPy writes a header."""
    if cells[0] == "#" or not is_marked(cells):
        return cells
    return [cells[0][2:].strip(), *cells[1:]]


def is_comment(row: Row, grid: Grid, width: int, starts_with_number: bool) -> bool:
    """Say whether a row is a comment, in a table whose other rows may start with a number.

    A marked row is data if it fits the table, and its first cell is quoted or is a label like # 1.
    Among rows that start with a number, # 1 is rather a row that was commented out.
    """
    line, cells = row
    if not is_marked(cells):
        return False
    fits = len(cells) <= width and not all(map(is_word, cells[1:]))
    is_label = bool(_NUMBERED.fullmatch(cells[0])) and not starts_with_number
    return not (fits and (grid.is_quoted(line) or is_label))


def could_be_data(row: Row, grid: Grid, width: int) -> bool:
    """Say whether to skip a comment could be to lose a row."""
    line, cells = row
    # Spaces split any sentence into cells, and a number among them means little.
    if grid.sep == " " and len(cells) - width not in (0, 1):
        return False
    return any(map(is_value, unmarked(cells))) or (grid.is_quoted(line) and len(cells) >= width)
