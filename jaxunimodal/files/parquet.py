"""Parquet files, which carry their own names and types."""

import io
from collections.abc import Callable, Sequence

import pandas as pd

from jaxunimodal.errors import InputError
from jaxunimodal.extras import require
from jaxunimodal.files.layout import check_size


def read_parquet(
    raw: bytes, name: str, choose: Callable[[Sequence[str], list[int], list[int]], list[int]]
) -> pd.DataFrame:
    """Read the columns that `choose` picks, given the names and which are numeric and named."""
    arrow = require("pyarrow", "parquet", "Reading Parquet")
    parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
    try:
        file = parquet.ParquetFile(io.BytesIO(raw))
        meta, fields = file.metadata, list(file.schema_arrow)
        size = sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups))
        check_size(name, size, meta.num_rows, len(fields))
        tests = (arrow.types.is_integer, arrow.types.is_floating, arrow.types.is_decimal)
        named = [i for i, field in enumerate(fields) if not field.name.startswith("__index")]
        numeric = [i for i in named if any(test(fields[i].type) for test in tests)]
        names = [fields[i].name for i in choose([field.name for field in fields], numeric, named)]
        check_size(name, size=8 * meta.num_rows * len(names))
        frame = file.read(list(dict.fromkeys(names))).to_pandas(ignore_metadata=True)[names]
    except (arrow.ArrowException, OSError) as error:
        raise InputError(f"{name} is damaged, or is not a Parquet file ({error}).") from error
    return frame.set_axis(frame.index + 1)
