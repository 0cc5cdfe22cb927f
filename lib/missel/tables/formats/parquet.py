"""Parquet files, however wide."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from missel.options.data import FileOptions
from missel.tables.formats.grid import replace_columns
from missel.tables.kinds import chunks
from missel.tables.limits import check_size, check_unpacked

_WIDE = 2000


def read_parquet(path: Path, options: FileOptions) -> pd.DataFrame:
    most = 2**30
    with pq.ParquetFile(
        path, thrift_string_size_limit=most, thrift_container_size_limit=most
    ) as file:
        about = file.metadata
        check_size(about.num_rows, about.num_columns)
        size = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        check_unpacked(size - 10 * about.num_rows * about.num_columns)
        if about.num_columns > _WIDE:
            return _read_wide(file)
        frame = file.read(use_threads=False).to_pandas()
    frame.attrs = {}
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame


def _read_wide(file: pq.ParquetFile) -> pd.DataFrame:
    """Arrow holds some kilobytes for each column, so the numbers are moved out piece by piece."""
    stored = file.schema_arrow.names
    names = [name for name in stored if not name.startswith("__index_level_")]
    numbers, others = np.empty((len(names), file.metadata.num_rows)), {}
    for part in chunks(len(names), 1, _WIDE):
        table = file.read(names[part], use_threads=False)
        for j, column in enumerate(table.columns, part.start):
            if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
                numbers[j] = column.to_numpy()
            else:
                others[j] = column.to_pandas().array
    frame = replace_columns(pd.DataFrame(numbers.T, columns=names, copy=False), others)
    if "__index_level_0__" in stored:
        frame.index = pd.Index(file.read(["__index_level_0__"]).column(0).to_pylist())
    return frame
