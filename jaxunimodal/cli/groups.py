"""`fit --by`: a fit for each group of a file's rows."""

import json
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import pandas as pd

import jaxunimodal as ju
from jaxunimodal.cli import output
from jaxunimodal.data.table import Rows
from jaxunimodal.results import comparison, notes, plots, saving, text, verdict
from jaxunimodal.results.questions import Questions

Fits = dict[str, "ju.Posterior"]
_ENDS = (0.05, 0.95)


def split(arguments: dict[str, Any], labels: pd.Series) -> dict[str, Any]:
    """Turn the arguments of `fit` into those of `fit_many`. Groups keep the file's order."""
    if missing := labels.isna().sum():
        warnings.warn(f"Left out the {missing:,} rows that have no {labels.name!r}.", stacklevel=1)
    rows = {str(name): index for name, index in labels.groupby(labels, sort=False).groups.items()}
    if not rows:
        raise ju.InputError(f"Column {labels.name!r} is empty, so it makes no groups.")

    def part(given: Any, index: Any) -> Any:
        if isinstance(given, tuple):
            return tuple(part(end, index) for end in given)
        return given.loc[index] if isinstance(given, pd.Series | pd.DataFrame) else given

    by_row = {k: {name: part(arguments[k], i) for name, i in rows.items()} for k in Rows._fields}
    shared = {name: given for name, given in arguments.items() if name not in by_row}
    return {"datasets": by_row.pop("data")} | by_row | shared


class Report(NamedTuple):
    """Each group's summary and, after the first group, its differences from that one."""

    fits: Fits
    by: str
    questions: Questions
    summaries: dict[str, pd.DataFrame]
    differences: dict[str, pd.DataFrame]

    @classmethod
    def of(cls, fits: Fits, by: str, questions: Questions) -> Self:
        (_, first), *others = fits.items()
        asked, summaries = questions.about(first.columns), {}
        for name, post in fits.items():
            rows = text.of_answers(post._fit, asked, _ENDS, tail=False)
            modes = text.statistics(post._fit, _ENDS, "mode", tail=False)
            summaries[name] = text.as_frame(modes | rows, tail=False)
            summaries[name].attrs["warnings"] = said = list(map(str, post.warnings))
            correlations = text.statistics(post._fit, _ENDS, "correlation", tail=False)
            if slow := verdict.answers_warning(post._fit, rows, correlations):
                warnings.warn(f"In group {name!r}: {slow}", type(slow), stacklevel=1)
                said.append(str(slow))
        differences = {
            name: comparison.differences(first._fit, post._fit, asked, _ENDS)
            for name, post in others
        }
        return cls(fits, by, questions, summaries, differences)

    @property
    def _labels(self) -> tuple[list[str], list[str]]:
        """The names of the modes, and those of the answers."""
        name, first = next(iter(self.fits.items()))
        labels = list(self.summaries[name].index)
        return labels[: len(first.columns)], labels[len(first.columns) :]

    def _estimates(self, label: str) -> pd.DataFrame:
        rows = [summary.loc[label].to_dict() for summary in self.summaries.values()]
        return pd.DataFrame(rows, list(self.fits))

    def _gaps(self, label: str) -> pd.DataFrame:
        rows = [own.loc[label].to_dict() for own in self.differences.values()]
        return pd.DataFrame(rows, list(self.differences), comparison.COLUMNS, float)

    def _beside(self, parts: list[pd.DataFrame], *facts: str) -> pd.DataFrame:
        known = {name: [getattr(p, name) for p in self.fits.values()] for name in facts}
        table = pd.concat([pd.DataFrame(known, list(self.fits)), *parts], axis=1)
        return table.rename_axis(self.by).reset_index(allow_duplicates=True)

    def _shown(self, labels: list[str], *facts: str) -> str:
        parts = [text.formatted(self._estimates(k)).rename(columns={"median": k}) for k in labels]
        for label in labels if self.differences else ():
            rows = [
                [*(text.rounded(v, high - low) for v in (median, low, high)), f"{positive:.3f}"]
                for median, low, high, positive in self._gaps(label).to_numpy()
            ]
            lead = "difference" + (label.removeprefix("mode") if len(labels) > 1 else "")
            parts.append(
                pd.DataFrame([["-"] * 4, *rows], list(self.fits), [lead, "5%", "95%", "P(>0)"])
            )
        return self._beside(parts, *facts).to_string(index=False)

    def as_text(self) -> str:
        modes, answers = self._labels
        tables = [self._shown(modes, "rows", "converged"), *(self._shown([k]) for k in answers)]
        found = (
            f"{name}: {note}"
            for name, post in self.fits.items()
            for note in notes.of_recording(post._fit)
        )
        return text.printable("\n".join(["\n\n".join(tables), *found]))

    def as_json(self) -> str:
        groups = {
            name: output.as_dict(post, self.summaries[name], self.questions)
            for name, post in self.fits.items()
        }
        differences = {
            name: {label: output.numbers_as_dict(row) for label, row in own.iterrows()}
            for name, own in self.differences.items()
        }
        return json.dumps({"groups": groups, "differences": differences})

    def write_folder(self, folder: Path, cells: pd.DataFrame | None) -> None:
        """Write the table and its plot. Posteriors are numbered, as a name may not suit a file."""
        (modes, answers), fits = self._labels, self.fits
        files = [f"posterior-{i + 1}.npz" for i in range(len(fits))]
        estimates = {label: self._estimates(label) for label in modes + answers}
        parts = [own.add_prefix(f"{label}_") for label, own in estimates.items()]
        parts.insert(len(modes), pd.DataFrame({"file": files}, list(fits)))
        parts += [self._gaps(label).add_prefix(f"{label}_difference_") for label in estimates]
        table = self._beside(parts, "rows", "converged")
        table.isetitem(0, table.iloc[:, 0].map(output.inert).to_numpy())
        figure = plots.plot_groups(estimates, [post.converged for post in fits.values()], self.by)
        writers = {
            "summary.csv": partial(output.write_csv, table),
            "fit.png": partial(figure.savefig, format="png"),
        }
        if cells is not None:
            found = output.beside(cells, pd.concat(post.true_values() for post in fits.values()))
            writers["true_values.csv"] = partial(output.write_csv, found)
        for file, post in zip(files, fits.values(), strict=True):
            writers[file] = partial(saving.write, post._fit)
        output.write_into(folder, writers)
