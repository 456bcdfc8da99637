"""`fit_many`: from data sets to their posteriors, or to a table of them."""

import inspect
import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxunimodal import checks, errors
from jaxunimodal.data.frames import listing
from jaxunimodal.data.table import Rows
from jaxunimodal.errors import InputError
from jaxunimodal.fitting.dataset import Dataset, observe
from jaxunimodal.fitting.fit import fit
from jaxunimodal.fitting.options import Options
from jaxunimodal.fitting.sampling import sample_sets
from jaxunimodal.results import notes, text, verdict
from jaxunimodal.results.fit import Fit
from jaxunimodal.results.posterior import Posterior
from jaxunimodal.results.questions import Questions

Keep = Literal["posterior", "summary"] | Callable[[Posterior], Mapping[str, Any]]

_MOST_NAMED = 8
# Observed sets are held up to so many cells in all. The rest are observed again for their turn.
_HELD_CELLS = 4_000_000


def fit_many(
    datasets: Any,
    *args: Any,
    keep: Keep = "posterior",
    memory: float | None = None,
    quantiles: Any = (),
    above: Any = (),
    **options: Any,
) -> Any:
    """Fit many data sets in one call. Each has its own scaling, tuning and verdict.

    Args:
        datasets: A sequence of what `fit` takes, of any lengths, or a dict of them by name. A
            sequence may make its items on demand, if it gives the same ones when asked again.
        keep: "posterior" gives a list of `Posterior`, or a dict for a dict. "summary" gives a
            DataFrame with a row for each set, and lets go of the draws, so that a study can
            outgrow memory. A function from a `Posterior` to a dict of numbers adds its columns
            to that table. If any set has heaps, point masses or wild values, "notes" says so.
        memory: The bytes that the sets in progress may take on each device. The default is half
            of its memory.
        quantiles, above: As for `Posterior.summary`. Each adds five columns to the table, from
            "quantile 0.05_median" to "quantile 0.05_ess".
        args, options: As for `fit`, and the same for all sets, except that `weights`,
            `censored`, `upper`, `sampling_weights` and `errors` hold an entry for each.
            `truncated` is one pair of numbers for all, or a list or dict with a pair for each.
            The default is 4 chains a set.

    Raises:
        InputError: Some sets cannot be used. All are named, before any work starts.

    Warns:
        Each of `fit`'s warnings comes at most once, and names the sets that it concerns.
    """
    try:
        bound = inspect.signature(fit).bind(None, *args, **options)
    except TypeError as error:
        raise TypeError(f"fit_many() {error}") from None
    bound.apply_defaults()
    given = bound.arguments
    if not callable(keep):
        checks.one_of("keep, if not a function,", keep, ("posterior", "summary"))
    if memory is not None and not (checks.is_number(memory) and memory > 0):
        raise InputError(f"memory must be a positive number of bytes, but is {memory!r}.")
    chosen, questions = Options.among(given), Questions.of(quantiles, above)
    if any(questions) and keep == "posterior":
        raise InputError(
            "quantiles and above add columns to the table, so they need keep='summary'. Otherwise "
            "pass them to each posterior's summary."
        )
    sets = _Datasets(Rows(datasets, *(given[name] for name in Rows._fields[1:])), chosen, questions)
    sample = partial(sample_sets, sets, chosen, given["seed"], budget=memory)

    if keep == "posterior":
        posteriors = [Posterior(found) for found in sample()]
        _warn(sets.labels, [_named(posterior.warnings) for posterior in posteriors])
        return dict(zip(sets.labels, posteriors, strict=True)) if sets.named else posteriors
    extra = keep if callable(keep) else None
    name = getattr(extra, "__qualname__", type(extra).__name__) if extra else "summary"
    name += f" with {questions}" if any(questions) else ""
    rows = sample(reduce=(name, partial(_row, extra, questions)))
    _warn(sets.labels, [row["warnings"] for row in rows])
    for row in rows:
        row["warnings"] = " ".join(message for _, message in row["warnings"])
    table = pd.DataFrame(rows, index=pd.Index(sets.labels))
    return table.fillna({"notes": ""}) if "notes" in table else table


class _Datasets(Sequence[Dataset]):
    """The data sets, each observed when it is asked for. Going through them names all that fail."""

    def __init__(self, given: Rows, options: Options, questions: Questions) -> None:
        datasets, self._questions = given.data, questions
        self._options, self._held, self._room = options, dict[int, Dataset](), _HELD_CELLS
        if isinstance(datasets, pd.api.typing.DataFrameGroupBy | pd.api.typing.SeriesGroupBy):
            datasets = dict(iter(datasets))
        refused = str | bytes | os.PathLike | pd.DataFrame
        if isinstance(datasets, refused) or not (
            isinstance(datasets, Iterable) or hasattr(datasets, "__getitem__")
        ):
            raise InputError(
                f"datasets must be a list or a dict, but has type {type(datasets).__name__}. "
                "For the groups of a table, pass table.groupby(name)[columns]."
            )
        self.named = isinstance(datasets, Mapping)
        datasets = _indexable(datasets)
        self.labels: Sequence[Any] = list(datasets) if self.named else range(len(datasets))
        given = given._replace(truncated=_for_each(given.truncated, self.labels))
        self._parts = [datasets, *map(_indexable, given[1:])]
        if not self.labels:
            raise InputError("datasets is empty. Pass at least one data set.")
        for name, part in zip(Rows._fields[1:], self._parts[1:], strict=True):
            keys = not isinstance(part, Mapping) or set(part) == set(self.labels)
            if part is not None and not (
                hasattr(part, "__len__") and len(part) == len(self) and keys
            ):
                raise InputError(
                    f"{name} needs an entry, or None, for each of the {len(self):,} data sets."
                )

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, number: Any) -> Any:
        def entry(part: Any) -> Any:
            return part[self.labels[number] if isinstance(part, Mapping) else number]

        if number in self._held:
            return self._held[number]
        rows = Rows._make(None if part is None else entry(part) for part in self._parts)
        dataset = observe(rows, self._options)
        # A column that this set lacks is refused with its other faults.
        self._questions.about(dataset.table.names)
        if self._room > 0:
            # A set's records weigh as much as a hundred cells.
            self._held[number], self._room = dataset, self._room - dataset.table.values.size - 100
        return dataset

    def __iter__(self) -> Iterator[Dataset]:
        faults = []
        for number, label in enumerate(self.labels):
            try:
                yield self[number]
            except InputError as error:
                faults.append((label, error))
        if faults:
            lines = [f"Data set {label!r}: {error}" for label, error in faults[:_MOST_NAMED]]
            if rest := [label for label, _ in faults[_MOST_NAMED:]]:
                lines.append(f"The others are {listing(rest, 200)}.")
            count = f"{len(faults):,} of the {len(self):,} data sets"
            raise InputError("\n".join([f"{count} cannot be fitted, so none was.", *lines]))


def _for_each(truncated: Any, labels: Sequence[Any]) -> Any:
    """Turn (low, high), of which each is one number or has an entry for each set, into pairs."""
    if not isinstance(truncated, tuple | list) or len(truncated) != 2:
        return truncated
    is_single = [
        end is None or np.isscalar(end) or getattr(end, "ndim", 1) == 0 for end in truncated
    ]
    is_by_set = isinstance(truncated, list) or any(isinstance(end, tuple) for end in truncated)
    if is_by_set and not all(is_single):
        return truncated
    ends = [
        [end] * len(labels)
        if single
        else [end.get(k) for k in labels]
        if isinstance(end, Mapping)
        else end
        for end, single in zip(truncated, is_single, strict=True)
    ]
    return list(zip(*ends, strict=True)) if len(ends[0]) == len(ends[1]) else []


def _indexable(part: Any) -> Any:
    if hasattr(part, "device"):
        return np.atleast_1d(np.asarray(part))
    by_position = hasattr(part, "__getitem__") and not isinstance(part, pd.Series)
    return list(part) if isinstance(part, Iterable) and not by_position else part


def _named(given: Iterable[Warning | None]) -> list[tuple[str, str]]:
    return [(type(warning).__name__, str(warning)) for warning in given if warning]


def _row(
    extra: Callable[[Posterior], Any] | None, questions: Questions, found: Fit
) -> dict[str, Any]:
    posterior = Posterior(found)
    row: dict[str, Any] = {"rows": posterior.rows, "converged": posterior.converged}
    shown = text.statistics(found, (0.05, 0.95), ("mode", "correlation"), tail=False)
    answers = text.of_answers(found, questions.about(posterior.columns), (0.05, 0.95), tail=False)
    for label, values in (shown | answers).items():
        row |= {f"{label}_{k}": float(v) for k, v in zip(text.STATISTICS, values, strict=True)}
    if extra is not None:
        more = extra(posterior)
        if not isinstance(more, Mapping) or not all(np.ndim(v) == 0 for v in more.values()):
            raise InputError(f"keep must return a dict of single numbers, but gave {more!r}.")
        row |= {str(name): np.asarray(value).item() for name, value in more.items()}
    if said := " ".join(notes.of_recording(found)):
        row["notes"] = said
    slow = verdict.answers_warning(found, answers, shown)
    return row | {"warnings": _named([*posterior.warnings, slow])}


def _warn(labels: Sequence[Any], found: Sequence[Sequence[tuple[str, str]]]) -> None:
    by_kind: dict[str, dict[Any, str]] = defaultdict(dict)
    for label, own in zip(labels, found, strict=True):
        for kind, message in own:
            by_kind[kind].setdefault(label, message)
    for kind, messages in by_kind.items():
        warnings.warn(
            f"This concerns {len(messages):,} of the {len(labels):,} data sets: "
            f"{listing(list(messages))}. For the first: {next(iter(messages.values()))}",
            getattr(errors, kind),
            stacklevel=3,
        )
