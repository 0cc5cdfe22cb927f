"""Parquet files that carry the format's version."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from missel.messages import InputError
from missel.pipeline.store.files import FORMAT_VERSION, check_version, replacing

_KEY = b"missel"
_WIDE = 2000


def stamp(schema: pa.Schema, facts: Mapping[str, Any]) -> pa.Schema:
    """Put the format version and these facts into a Parquet file's metadata."""
    record = json.dumps({"format_version": FORMAT_VERSION, **facts})
    return schema.with_metadata({**(schema.metadata or {}), _KEY: record})


def open_parquet(path: Path) -> tuple[pq.ParquetFile, dict[str, Any]]:
    """A file that missel wrote, with the facts that were stamped on it."""
    try:
        file = pq.ParquetFile(path)
    except (OSError, pa.ArrowInvalid) as error:
        raise InputError(f"Cannot read {path} ({error}). Delete it and run again.") from None
    facts = json.loads((file.metadata.metadata or {}).get(_KEY, "{}"))
    check_version(path, facts.get("format_version"))
    return file, facts


def write_parquet(path: Path, frame: pd.DataFrame, facts: Mapping[str, Any] | None = None) -> None:
    """Store a table with its column types, its row names and its `attrs`."""
    wide = frame.shape[1] > _WIDE
    table = _without_pandas_metadata(frame) if wide else pa.Table.from_pandas(frame, nthreads=1)
    schema = stamp(table.schema, {"attrs": frame.attrs, **(facts or {})})
    table = table.replace_schema_metadata(schema.metadata)
    with replacing(path) as partial:
        pq.write_table(table, partial, write_statistics=False, use_dictionary=not wide)


def _without_pandas_metadata(frame: pd.DataFrame) -> pa.Table:
    """Describing each of 100,000 columns to pandas takes longer than the analysis."""
    floats = (frame.dtypes == "float64").to_numpy()
    numbers = iter(frame.loc[:, floats].to_numpy().T)
    arrays = [
        pa.array(next(numbers) if plain else frame.iloc[:, j], from_pandas=True)
        for j, plain in enumerate(floats)
    ]
    names = frame.columns.tolist()
    if isinstance(frame.index, pd.RangeIndex):
        return pa.table(arrays, names=names)
    return pa.table([*arrays, pa.array(frame.index)], names=[*names, "__index_level_0__"])
