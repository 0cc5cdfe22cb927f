"""Parquet files, however wide."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from missel.messages import InputError, Note
from missel.options.data import FileOptions
from missel.readers import limits
from missel.readers.blocks import chunks
from missel.readers.cells import SORTED_LEVELS
from missel.readers.footer import Footer
from missel.readers.frames import carry, name_columns
from missel.readers.grid import replace_columns
from missel.readers.limits import MAX_COLUMNS, MAX_ROWS, check_count, check_unpacked

_WIDE = 2000


class TooLargeError(InputError):
    """The file is past the limit on cells, so only the pipeline can read it, in blocks."""


def open_file(
    path: Path, about: pq.FileMetaData | None = None, streaming: bool = False
) -> pq.ParquetFile:
    most = 2**30
    # Nanoseconds, the default for Spark's and Impala's INT96, wrap around outside 1677 to 2262.
    try:
        return pq.ParquetFile(
            path,
            metadata=about,
            thrift_string_size_limit=most,
            thrift_container_size_limit=most,
            coerce_int96_timestamp_unit="us",
            buffer_size=streaming << 16,
            pre_buffer=False,
        )
    except pa.ArrowNotImplementedError as error:
        raise InputError(
            f"A column has a type that cannot be read ({error}). Cast it to numbers or text."
        ) from None


def shape_of(path: Path) -> tuple[int, int]:
    """The numbers of rows and of columns, at little cost in memory."""
    if footer := Footer.of(path):
        return footer.n_rows, footer.n_columns
    with open_file(path) as file:
        return file.metadata.num_rows, file.metadata.num_columns


def read_parquet(path: Path, options: FileOptions) -> pd.DataFrame:
    n_rows, n_columns = shape_of(path)
    check_count("rows", n_rows, MAX_ROWS)
    check_count("columns", n_columns, MAX_COLUMNS)
    if n_rows * n_columns > limits.MAX_CELLS:
        raise TooLargeError(
            f"The table has {n_rows * n_columns:,} cells, and the limit is {limits.MAX_CELLS:,}. "
            "Save a part of it. If it is a matrix of features, `missel run` analyses it in blocks."
        )
    with open_file(path) as file:
        about = file.metadata
        size = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        check_unpacked(size - 10 * about.num_rows * about.num_columns)
        if about.num_columns > _WIDE:
            schema = file.schema_arrow
            frame = read_wide(file, [f for f in schema if not f.name.startswith("__index_level_")])
            if "__index_level_0__" in schema.names:
                frame.index = pd.Index(file.read(["__index_level_0__"]).column(0).to_pylist())
            return with_categories(frame, schema)
        return with_categories(from_arrow(file.read(use_threads=False)), file.schema_arrow)


def with_categories(frame: pd.DataFrame, schema: pa.Schema) -> pd.DataFrame:
    """Parquet gives back only categories of text, so numbered ones would pass for measurements."""
    ordered = {
        column.get("field_name"): bool((column.get("metadata") or {}).get("ordered"))
        for column in (schema.pandas_metadata or {}).get("columns", ())
        if column.get("pandas_type") == "categorical"
    }
    categories = {
        j: pd.Categorical(frame.iloc[:, j], ordered=ordered[name])
        for j, name in enumerate(frame.columns.tolist())
        if name in ordered
    }
    lost = [
        str(frame.columns[j])
        for j, own in categories.items()
        if own.ordered and frame.iloc[:, j].dtype != "category"
    ]
    message = (
        f"{name_columns(lost)}: Parquet keeps no order for numbered levels, so they were sorted."
    )
    frame = replace_columns(frame, categories)
    return (
        carry(frame, [Note("recoded", tuple(lost), message, kind=SORTED_LEVELS)]) if lost else frame
    )


def from_arrow(table: pa.Table) -> pd.DataFrame:
    """An Arrow table in pandas' own types, with a named index as a column."""
    for k, field in enumerate(table.schema):
        if not pa.types.is_dictionary(kind := field.type):
            continue
        if any(key.startswith(b"_PL_CATEGORICAL") for key in field.metadata or ()):
            # Unlike its Enum, a Categorical of Polars has whatever order its rows came in.
            table = table.set_column(k, field.name, table.column(k).cast(pa.large_string()))
        elif pa.types.is_unsigned_integer(kind.index_type):  # which older Arrows cannot convert
            signed = pa.dictionary(pa.int32(), kind.value_type, kind.ordered)
            table = table.set_column(k, field.name, table.column(k).cast(signed))
    frame = table.to_pandas()
    frame.attrs = {}
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    changed = {}
    for j, (name, dtype) in enumerate(frame.dtypes.items()):
        if isinstance(dtype, pd.ArrowDtype):
            changed[j] = _cells(pa.array(frame.iloc[:, j]))
        elif (k := table.schema.get_field_index(str(name))) >= 0 and _is_long(table.column(k)):
            changed[j] = _cells(table.column(k))
    return replace_columns(frame, changed)


def read_wide(file: pq.ParquetFile, fields: Sequence[pa.Field]) -> pd.DataFrame:
    """Arrow holds some kilobytes for each column, so the numbers are moved out piece by piece."""
    names, others = [field.name for field in fields], {}
    single = np.array([pa.types.is_float32(field.type) for field in fields])
    numbers = np.zeros((len(names), file.metadata.num_rows))
    for part in chunks(len(names), 1, _WIDE):
        table = file.read(names[part], use_threads=False)
        for j, column in enumerate(table.columns, part.start):
            plain = pa.types.is_floating(column.type) or pa.types.is_integer(column.type)
            if plain and not _is_long(column):
                numbers[j] = column.to_numpy()
            else:
                others[j] = _cells(column)
    frame = pd.DataFrame(numbers.T, copy=False)
    if single.any():  # Widened, 5.1 would fall below a threshold of 5.1.
        parts = [frame.loc[:, single].astype(np.float32), frame.loc[:, ~single]]
        frame = pd.concat(parts, axis=1).sort_index(axis=1)
    return replace_columns(frame.set_axis(names, axis=1), others)


def _is_long(column: Any) -> bool:
    """Whether it holds whole numbers that a float cannot tell apart, as long codes are."""
    wide = pa.types.is_int64(column.type) or pa.types.is_uint64(column.type)
    return wide and any(abs(end or 0) > 2**53 for end in pc.min_max(column).as_py().values())


def _cells(column: Any) -> Any:
    if _is_long(column):
        return pd.array(column.to_pylist())
    return column.to_pandas().array
