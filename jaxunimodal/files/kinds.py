"""Which columns of a table hold data, judged by the kinds of their cells."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from jaxunimodal.data.entries import SECONDS, is_number, is_unstated_limit, is_value, read


class Candidates(NamedTuple):
    """The positions of the columns that could be fitted.

    `numbers` hold numbers, of which some may be censored. `spans` hold ranges or durations, which
    as often label the rows, as age bands and times of day do. So they come second.
    """

    numbers: list[int]
    spans: list[int]

    def without(self, positions: Iterable[int]) -> "Candidates":
        gone = set(positions)
        return Candidates(*([i for i in part if i not in gone] for part in self))

    @property
    def best(self) -> list[int]:
        return self.numbers or self.spans

    @property
    def all(self) -> list[int]:
        return sorted(self.numbers + self.spans)


def _kind(cell: Any) -> str:
    if is_unstated_limit(cell):
        return "unstated"
    reading = read(cell)
    return "span" if reading.kind == "range" or reading.unit == SECONDS else reading.kind


def _tallies(rows: Iterable[Sequence[Any]]) -> list[Counter[str]]:
    tallies: list[Counter[str]] = []
    for cells in rows:
        tallies += [Counter() for _ in range(len(cells) - len(tallies))]
        for tally, cell in zip(tallies, cells, strict=False):
            tally[_kind(cell)] += 1
    return tallies


def find_candidates(rows: Sequence[Sequence[Any]]) -> Candidates:
    """Find the columns with more values than words, in the rows that hold any."""
    numbers = [
        i
        for i, n in enumerate(_tallies(cells for cells in rows if any(map(is_number, cells))))
        # Limits beside ranges are open classes, and otherwise censored numbers.
        if n["number"]
        and n["number"] + (-1 if n["span"] else 1) * n["limit"] > n["word"] + n["span"]
    ]
    spans = [
        i
        for i, n in enumerate(_tallies(cells for cells in rows if any(map(is_value, cells))))
        if i not in numbers and n["number"] + n["limit"] + n["span"] > n["word"]
    ]
    return Candidates(numbers, spans)
