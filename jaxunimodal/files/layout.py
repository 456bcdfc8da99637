"""What a user may say about a file, what a reader finds in it, and the limits on its size."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

from jaxunimodal.errors import InputError

MOST_BYTES = 2 * 2**30
MOST_ROWS = 50_000_000
MOST_FILE_COLUMNS = 16_384

# A row's line number, and its cells: text, or numbers from a workbook.
Row = tuple[int, list[Any]]


@dataclasses.dataclass(frozen=True)
class Layout:
    """The command's flags about a file. None means to detect it, and header 0 means none."""

    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | None = None
    footer: int = 0
    sheet: str | None = None
    missing: tuple[str, ...] = ()

    @property
    def missing_marks(self) -> set[str]:
        return {word.strip().lower() for word in self.missing}


@dataclasses.dataclass(frozen=True)
class Grid:
    """A file as rows of cells. `rows` starts afresh on each call, and skips blank rows.

    `quoted` are the lines of a text that start with a quote and a number sign.
    """

    name: str
    rows: Callable[[], Iterator[Row]]
    sep: str | None = None
    quoted: frozenset[int] = frozenset()

    def is_quoted(self, line: int) -> bool:
        """Say whether a line's leading number sign is inside a cell, as all in a workbook are."""
        return self.sep is None or line in self.quoted


def trimmed(cells: list[Any]) -> list[Any]:
    """Drop the empty cells at the end of a row."""
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def check_size(name: str, size: int = 0, rows: int = 0, columns: int = 0) -> None:
    for found, most, unit in (
        (size, MOST_BYTES, "bytes"),
        (rows, MOST_ROWS, "rows"),
        (columns, MOST_FILE_COLUMNS, "columns"),
    ):
        if found > most:
            raise InputError(
                f"{name} is over the limit of {most:,} {unit}. Keep only the columns to fit, take "
                "a sample of the rows, or count repeated values and pass --weights."
            )
