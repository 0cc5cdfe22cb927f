"""A Parquet file that is too large to read whole, some rows or some columns at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from missel.readers.parquet import from_arrow, read_wide

_INDEX = "__index_level_0__"


@dataclass
class Parts:
    file: pq.ParquetFile

    @property
    def n_rows(self) -> int:
        return int(self.file.metadata.num_rows)

    @cached_property
    def _schema(self) -> pa.Schema:
        return self.file.schema_arrow

    @cached_property
    def numeric(self) -> dict[str, bool]:
        """By column, whether it holds plain numbers."""
        return {
            field.name: pa.types.is_floating(field.type) or pa.types.is_integer(field.type)
            for field in self._schema
            if not field.name.startswith("__index_level_")
        }

    def whole(self, names: Sequence[str]) -> pd.DataFrame:
        """Every row of some columns, with any names of the rows."""
        fields = [self._schema.field(name) for name in names]
        frame = read_wide(self.file, fields) if fields else pd.DataFrame(index=range(self.n_rows))
        if _INDEX in self._schema.names:
            labels = pd.Index(self.file.read([_INDEX]).column(0).to_pylist())
            frame.index = labels if labels.inferred_type == "string" else frame.index
        return frame

    def rows(self, names: Sequence[str], count: int) -> Iterator[pd.DataFrame]:
        """Some columns, `count` rows at a time, whatever the file's own groups of rows."""
        held: list[pa.RecordBatch] = []
        for batch in self.file.iter_batches(count, columns=list(names), use_threads=False):
            held.append(batch.replace_schema_metadata())
            if (table := pa.Table.from_batches(held)).num_rows >= count:
                held = table.slice(count).to_batches()
                yield from_arrow(table.slice(0, count))
        if sum(batch.num_rows for batch in held):
            yield from_arrow(pa.Table.from_batches(held))

    def corner(self, size: int) -> pd.DataFrame:
        """The first rows of a long file, or the first columns of a wide one with all of text."""
        if self.n_rows > len(self.numeric):
            return next(self.rows(list(self.numeric), size))
        places = np.cumsum(list(self.numeric.values()))
        first = zip(self.numeric.items(), places, strict=True)
        return self.whole([name for (name, plain), k in first if k <= size or not plain])
