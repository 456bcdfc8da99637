"""Parquet files, which carry their own names and types."""

import io
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from jaxunimodal.data.entries import is_value, is_word
from jaxunimodal.errors import InputError
from jaxunimodal.extras import require
from jaxunimodal.files.kinds import Candidates
from jaxunimodal.files.layout import check_size

Choice = Callable[[Sequence[str], Candidates, list[int]], list[int]]
_SAMPLE = 400


def read_parquet(raw: bytes, name: str, choose: Choice | None = None) -> pd.DataFrame:
    """Read the columns that `choose` picks, given the names and which are numeric and named.

    Without it, read all that have a name.
    """
    arrow = require("pyarrow", "parquet", "Reading Parquet")
    parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
    try:
        file = parquet.ParquetFile(io.BytesIO(raw))
        meta, names = file.metadata, file.schema_arrow.names
        size = sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups))
        check_size(name, size, meta.num_rows, len(names))
        chosen = [i for i, own in enumerate(names) if not own.startswith("__index")]
        if choose is not None:
            index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
            data = [i for i in chosen if names[i] not in index]
            chosen = choose(names, _candidates(file, data, arrow.types), data)
        names = [names[i] for i in chosen]
        check_size(name, size=8 * meta.num_rows * len(names))
        table = file.read(list(dict.fromkeys(names)))
        frame = table.to_pandas(ignore_metadata=True)
        for field in table.schema:
            if _is_interval(field.type, arrow.types) and frame[field.name].dtype == object:
                frame[field.name] = frame[field.name].map(_to_interval, na_action="ignore")
    except (arrow.ArrowException, OSError) as error:
        raise InputError(f"{name} is damaged, or is not a Parquet file ({error}).") from error
    return frame[names].set_axis(frame.index + 1)


def _is_interval(kind: Any, types: Any) -> bool:
    kind = getattr(kind, "storage_type", kind)
    return bool(types.is_struct(kind)) and [field.name for field in kind] == ["left", "right"]


def _to_interval(ends: dict[str, Any]) -> pd.Interval | None:
    """Arrow knows pandas' intervals only in a process that has written some."""
    return None if pd.isna(ends["left"]) else pd.Interval(ends["left"], ends["right"])


def _candidates(file: Any, among: list[int], types: Any) -> Candidates:
    """Columns of text count, with those of durations and intervals, only if none is of numbers."""
    fields = {i: file.schema_arrow.field(i) for i in among}

    def of_type(*tests: Callable[[Any], bool]) -> list[int]:
        return [i for i, field in fields.items() if any(test(field.type) for test in tests)]

    spans = of_type(types.is_duration, types.is_time, lambda kind: _is_interval(kind, types))
    for i in of_type(types.is_string, types.is_large_string, types.is_dictionary):
        batches = file.iter_batches(_SAMPLE, columns=[fields[i].name])
        cells: list[Any] = next((batch.column(0).drop_null().to_pylist() for batch in batches), [])
        if sum(map(is_value, cells)) > sum(map(is_word, cells)):
            spans.append(i)
    return Candidates(of_type(types.is_integer, types.is_floating, types.is_decimal), sorted(spans))
