"""What the `cluster` and `label` commands read, print and write."""

import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import jaxunimodal as ju
from jaxunimodal.cli import output
from jaxunimodal.clustering import saving
from jaxunimodal.clustering.result import most_probable
from jaxunimodal.files.columns import read_bytes, read_cells, read_columns
from jaxunimodal.files.layout import Layout


def read(
    file: Path, columns: Sequence[str], layout: Layout, weights: str | None
) -> tuple[pd.DataFrame, pd.Series | None, pd.DataFrame]:
    """Return the columns to cluster, their weights, and every cell of the same rows."""
    raw, beside = read_bytes(file), [weights] if weights else []
    frame = read_columns(file, columns, layout, beside=beside, otherwise="numeric", raw=raw)
    cells = read_cells(file, raw, [*columns, *beside], layout)
    frame = frame.reindex(cells.index.rename(frame.index.name))
    data = frame.iloc[:, : frame.shape[1] - len(beside)]
    for name, values in data.items():
        counts_up = values.dtype.kind in "iuf" and len(data) > 2 and values.diff()[1:].eq(1).all()
        if counts_up and not columns and data.shape[1] > 1:
            raise ju.InputError(f"Column {name!r} only numbers the rows. Choose columns with -c.")
    return data, frame.iloc[:, -1] if weights else None, cells


def as_json(found: "ju.Clusters") -> str:
    summary = found.summary()
    clusters = [
        {
            "rows": int(np.sum(found.labels == i)),
            "share": float(np.median(found.draws["share"][:, :, i])),
            "columns": output.modes_as_dict(
                found.columns, summary.loc[[i]].tail(len(found.columns))
            ),
        }
        for i in range(found.n_clusters)
    ]
    result = {
        "rows": found.rows,
        "converged": found.converged,
        "n_clusters": found.n_clusters,
        "clusters": clusters,
        "evidence": json.loads(found.evidence.reset_index().to_json(orient="records")),
        "labels": found.labels.tolist(),
    }
    return json.dumps(output.with_warnings(result, found.warnings))


def labelled(probabilities: NDArray, cells: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Add the labels of `rows` to the input's cells."""
    labels, gaps = most_probable(probabilities), rows.isna().to_numpy().any(axis=1)
    added: dict[str, Any] = {"cluster": labels}
    added |= {f"probability_{i}": p.round(6) for i, p in enumerate(probabilities.T)}
    notes = "not used: a value is missing", "labelled by the values that it has"
    added["note"] = np.select([labels < 0, gaps], notes, "")
    return output.beside(cells, pd.DataFrame(added, cells.index))


def write_folder(
    found: "ju.Clusters", cells: pd.DataFrame, rows: pd.DataFrame, folder: Path
) -> None:
    writers = {
        "labels.csv": partial(output.write_csv, labelled(found.probabilities, cells, rows)),
        "summary.csv": partial(output.write_csv, found.summary().reset_index()),
        "clusters.png": partial(found.plot().savefig, format="png"),
        "evidence.csv": partial(output.write_csv, found.evidence.reset_index()),
        "clusters.npz": partial(saving.write, found._found),
    }
    output.write_into(folder, writers)
