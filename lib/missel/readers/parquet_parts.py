"""A Parquet file that is too large to read whole, some rows or some columns at a time."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from missel.messages import InputError, Note, quote_names
from missel.readers.blocks import chunks
from missel.readers.footer import Footer
from missel.readers.parquet import from_arrow, open_file, read_wide, with_categories

_INDEX = "__index_level_0__"
_AT_ONCE = 10_000


class Parts:
    def __init__(self, path: Path) -> None:
        self._path, self._footer = path, Footer.of(path)
        self._places: dict[str, int] = {}
        self.numeric: dict[str, bool] = {}
        """By column, whether it holds plain numbers."""
        spans = chunks(self._footer.n_columns, 1, _AT_ONCE) if self._footer else [slice(0, 0)]
        for span in spans:
            with self._open(range(span.start, span.stop)) as file:
                self.n_rows = int(file.metadata.num_rows)
                for field in file.schema_arrow:
                    self._places[field.name] = len(self._places)
                    plain = pa.types.is_floating(field.type) or pa.types.is_integer(field.type)
                    if not field.name.startswith("__index_level_"):
                        self.numeric[field.name] = plain
        if self._footer and len(self._places) < self._footer.n_columns:
            raise InputError(f"Several columns of {path.name!r} have the same name. Rename them.")

    def _open(self, places: Sequence[int]) -> pq.ParquetFile:
        """A file that has at least these columns."""
        about = self._footer and pq.read_metadata(pa.BufferReader(self._footer.cut(places)))
        return open_file(self._path, about, streaming=True)

    @property
    def notes(self) -> list[Note]:
        names = self._footer.categories if self._footer else []
        message = (
            f"In a file so wide, the saved levels of {quote_names(names)} are not read. If their "
            "order matters, or they are numbers, give them under 'levels'."
        )
        return [Note("caution", tuple(names), message)] * bool(names)

    def whole(self, names: Sequence[str]) -> pd.DataFrame:
        """Every row of some columns, with any names of the rows."""
        names, parts = [*names, *{_INDEX} & self._places.keys()], []
        for span in chunks(len(names), 1, _AT_ONCE):
            with self._open([self._places[name] for name in names[span]]) as file:
                schema = file.schema_arrow
                part = read_wide(file, [schema.field(name) for name in names[span]])
                parts.append(with_categories(part, schema))
        frame = pd.concat([pd.DataFrame(index=range(self.n_rows)), *parts], axis=1)
        if _INDEX in frame and (labels := pd.Index(frame.pop(_INDEX))).inferred_type == "string":
            frame.index = labels.rename(None)
        return frame

    def rows(self, names: Sequence[str], count: int) -> Iterator[pd.DataFrame]:
        """Some columns, `count` rows at a time, whatever the file's own groups of rows."""
        held: list[pa.RecordBatch] = []
        with self._open([self._places[name] for name in names]) as file:
            for batch in file.iter_batches(count, columns=list(names), use_threads=False):
                held.append(batch.replace_schema_metadata())
                if (table := pa.Table.from_batches(held)).num_rows >= count:
                    held = table.slice(count).to_batches()
                    yield from_arrow(table.slice(0, count))
        if sum(batch.num_rows for batch in held):
            yield from_arrow(pa.Table.from_batches(held))

    def corner(self, size: int) -> pd.DataFrame:
        """The first rows of a long file, or the first columns of a wide one with all of text."""
        if self.n_rows > len(self.numeric):
            head = next(self.rows(list(self.numeric), size))
            return head.set_axis(self.whole([]).index[: len(head)])
        places = np.cumsum(list(self.numeric.values()))
        first = zip(self.numeric.items(), places, strict=True)
        return self.whole([name for (name, plain), k in first if k <= size or not plain])
