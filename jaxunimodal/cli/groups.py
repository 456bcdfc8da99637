"""`fit --by`: a fit for each group of a file's rows."""

import json
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import jaxunimodal as ju
from jaxunimodal.cli import output
from jaxunimodal.data.table import Rows
from jaxunimodal.results import notes, plots, saving, text

Fits = dict[str, "ju.Posterior"]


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


def _modes(fits: Fits) -> dict[str, pd.DataFrame]:
    """Return each column's mode, with a row for each group."""
    summaries = [posterior.summary() for posterior in fits.values()]
    labels = summaries[0].index[: len(next(iter(fits.values())).columns)]
    return {k: pd.DataFrame([s.loc[k].to_dict() for s in summaries], list(fits)) for k in labels}


def _beside(fits: Fits, by: str, parts: list[pd.DataFrame]) -> pd.DataFrame:
    facts = {name: [getattr(p, name) for p in fits.values()] for name in ("rows", "converged")}
    table = pd.concat([pd.DataFrame(facts, list(fits)), *parts], axis=1)
    return table.rename_axis(by).reset_index(allow_duplicates=True)


def as_text(fits: Fits, by: str) -> str:
    parts = [text.formatted(own).rename(columns={"median": k}) for k, own in _modes(fits).items()]
    found = (
        f"{name}: {note}" for name, post in fits.items() for note in notes.of_recording(post._fit)
    )
    return text.printable("\n".join([_beside(fits, by, parts).to_string(index=False), *found]))


def as_json(fits: Fits) -> str:
    return json.dumps({"groups": {name: output.as_dict(post) for name, post in fits.items()}})


def write_folder(fits: Fits, by: str, folder: Path) -> None:
    """Write the table and its plot. Posteriors are numbered, as a name may not suit a file."""
    modes = _modes(fits)
    table = _beside(fits, by, [own.add_prefix(f"{k}_") for k, own in modes.items()])
    table.insert(table.shape[1], "file", [f"posterior-{i + 1}.npz" for i in range(len(fits))], True)
    files = zip(table.iloc[:, -1], fits.values(), strict=True)
    writers = {name: partial(saving.write, posterior._fit) for name, posterior in files}
    table.isetitem(0, table.iloc[:, 0].map(output.inert).to_numpy())
    figure = plots.plot_groups(modes, [posterior.converged for posterior in fits.values()], by)
    shown = {
        "summary.csv": partial(output.write_csv, table),
        "fit.png": partial(figure.savefig, format="png"),
    }
    output.write_into(folder, shown | writers)
