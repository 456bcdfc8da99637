"""The quantiles, and the chances of passing a limit, that a user asks of a fit."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from jaxunimodal import checks
from jaxunimodal.data.frames import position
from jaxunimodal.errors import InputError


class Question(NamedTuple):
    """`kind` is "quantile", whose `value` is a probability, or "above", whose value is a limit."""

    column: int
    kind: str
    value: float

    def label(self, names: Sequence[str]) -> str:
        column = f"[{names[self.column]}]" if len(names) > 1 else ""
        return f"{self.kind} {self.value:.15g}{column}"


class Questions(NamedTuple):
    """Checked numbers by column, before the columns are known. None stands for every column."""

    quantile: dict[Any, list[float]]
    above: dict[Any, list[float]]

    @classmethod
    def of(cls, quantiles: Any, above: Any) -> Self:
        found = cls(_by_column("quantiles", quantiles), _by_column("above", above))
        if odd := [q for own in found.quantile.values() for q in own if not 0 < q < 1]:
            hint = f" For that percentile, pass {odd[0] / 100:g}." if 1 < odd[0] < 100 else ""
            raise InputError(
                f"quantiles must be probabilities between 0 and 1, but one is {odd[0]:g}.{hint}"
            )
        return found

    def about(self, names: Sequence[str]) -> list[Question]:
        """Return each question once, for a fit that has these columns."""
        found = (
            Question(i, kind, value)
            for kind, by_column in self._asdict().items()
            for column, values in by_column.items()
            for i in (range(len(names)) if column is None else [position(column, names)])
            for value in values
        )
        return list({question.label(names): question for question in found}.values())


def _by_column(name: str, given: Any) -> dict[Any, list[float]]:
    each = given if isinstance(given, Mapping) else {None: given}
    lists: dict[Any, Any] = {
        k: [] if own is None else np.ravel(checks.numbers_in(name, own)) for k, own in each.items()
    }
    return {column: list(map(float, own)) for column, own in lists.items() if len(own)}
