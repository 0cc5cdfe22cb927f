"""Hand-overs between stages: frozen dataclasses in a Parquet file, with no pickles.

A file holds one stream of bytes, cut into rows. The stream is every array's memory and then a JSON
tree of everything else, in which an object with one key, such as `{"list": ...}`, names a type.
A dataclass is stored by its fields alone, and `records` finds its class again.
"""

import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from missel.messages import InputError
from missel.pipeline.store.files import FORMAT_VERSION, replacing
from missel.pipeline.store.formats import open_parquet, stamp
from missel.pipeline.store.migrations import upgrade_records
from missel.pipeline.store.records import Shape, classes_of, field_types, shape_of

_ROW_BYTES = 1 << 24
_ALIGNMENT = 64
_SCALARS = {type(None), bool, int, float, str}


def save(path: Path, value: Any) -> None:
    """Store scalars, text, tuples, lists, dicts, arrays, pandas tables and missel's dataclasses."""
    encoder = _Encoder()
    tree = json.dumps(encoder.encode(value), separators=(",", ":")).encode()
    layout = {"tree": encoder.size, "size": encoder.size + len(tree)}
    schema = stamp(pa.schema([("bytes", pa.binary())]), layout)
    plain = {"compression": "none", "use_dictionary": False, "write_statistics": False}
    with replacing(path) as partial, pq.ParquetWriter(partial, schema, **plain) as writer:
        pending = bytearray()
        for piece in (*encoder.pieces, memoryview(tree)):
            for start in range(0, len(piece), _ROW_BYTES):
                pending += piece[start : start + _ROW_BYTES]
                if len(pending) >= _ROW_BYTES:
                    writer.write_table(pa.table([[bytes(pending)]], schema=schema))
                    pending.clear()
        writer.write_table(pa.table([[bytes(pending)]], schema=schema))


def load(path: Path) -> Any:
    """Rebuild what `save` stored. A file cannot name a class or a module to import."""
    file, layout = open_parquet(path)
    stream = np.empty(layout["size"], np.uint8)
    filled = 0
    with file:
        for group in range(file.num_row_groups):
            row = file.read_row_group(group, use_threads=False)[0][0].as_buffer()
            stream[filled : filled + row.size] = np.frombuffer(row, np.uint8)
            filled += row.size
    upgrade = upgrade_records if layout["format_version"] < FORMAT_VERSION else None
    tree = json.loads(stream[layout["tree"] :].tobytes(), object_hook=upgrade)
    return _Decoder(path, stream).decode(tree)


class _Encoder:
    def __init__(self) -> None:
        self.pieces: list[memoryview] = []
        self.size = 0
        self._stored: dict[int, tuple[np.ndarray, Any]] = {}

    def encode(self, value: Any, annotation: Any = Any) -> Any:
        """`annotation` is that of the nearest field around the value."""
        if type(value) in _SCALARS:
            return value
        if isinstance(value, tuple):
            return self._sequence(value, annotation)
        if isinstance(value, list):
            return {"list": self._sequence(value, annotation)}
        if isinstance(value, dict):
            return {"dict": self._sequence((tuple(value), tuple(value.values())), annotation)}
        if isinstance(value, np.generic):
            return self.encode(value.item())
        if isinstance(value, np.ndarray):
            if id(value) not in self._stored:  # Candidates may share an array.
                self._stored[id(value)] = value, self._array(value)
            return self._stored[id(value)][1]
        if dataclasses.is_dataclass(value):
            return {"record": self._records([value], annotation)}
        if hasattr(type(value), "computed"):  # It was left until something would read it.
            return self.encode(value.computed(), annotation)
        return self._pandas(value)

    def _sequence(self, items: Sequence[Any], annotation: Any = Any) -> Any:
        types = set(map(type, items))
        if types <= _SCALARS:
            return items
        if len(types) == 1 and dataclasses.is_dataclass(items[0]):
            return self._records(items, annotation)
        return [self.encode(item, annotation) for item in items]

    def _records(self, items: Sequence[Any], annotation: Any) -> Any:
        """Instances of one class, stored field by field: a design may have 100,000 columns."""
        kind: Any = type(items[0])
        shape, types = shape_of(kind), field_types(kind)
        if (found := classes_of(shape, annotation)) != {kind}:
            raise TypeError(
                f"A {kind.__name__} cannot be stored as {annotation}: it would be read as "
                f"{sorted(other.__name__ for other in found)}. Correct the annotation, or give "
                "classes with the same fields a class attribute `name`."
            )
        fields = {
            field: self._sequence([getattr(item, field) for item in items], types[field])
            for field in sorted(shape.fields)
        }
        return {"records": [shape.name, len(items), fields]}

    def _array(self, array: np.ndarray) -> Any:
        if array.dtype.hasobject:
            return {"objects": [array.shape, self._sequence(array.ravel().tolist())]}
        # The order is kept because BLAS sums differently, and numba compiles anew, for the other.
        order: Any = "F" if array.flags.f_contiguous and not array.flags.c_contiguous else "C"
        offset, padding = self.size, -array.nbytes % _ALIGNMENT
        self.pieces += [array.ravel(order).view(np.uint8).data, memoryview(bytes(padding))]
        self.size += array.nbytes + padding
        return {"array": [array.shape, array.dtype.str, offset, order]}

    def _pandas(self, value: Any) -> Any:
        parts: tuple[Any, ...]
        if value is pd.NA:
            tag, parts = "na", ()
        elif isinstance(value, pd.DataFrame):
            tag, parts = "frame", (_blocks(value), value.index, value.columns, value.attrs)
        elif isinstance(value, pd.Series):
            tag, parts = "series", (_cells(value), value.index, value.name)
        elif isinstance(value, pd.RangeIndex):
            tag, parts = "range", (value.start, value.stop, value.step, value.name)
        elif isinstance(value, pd.MultiIndex):
            tag, parts = "levels", tuple(value.get_level_values(i) for i in range(value.nlevels))
        elif isinstance(value, pd.Index):
            tag, parts = "index", (_cells(value), value.name)
        elif isinstance(value, pd.Categorical):
            tag, parts = "categorical", (value.codes, value.categories, value.ordered)
        elif isinstance(value, pd.arrays.DatetimeArray):  # Only times with a zone come this far.
            tag, parts = "times", (value.tz_convert(None).to_numpy(), str(value.tz))
        elif isinstance(value, pd.api.extensions.ExtensionArray):
            tag, parts = "extension", (value.to_numpy(object, na_value=None), str(value.dtype))
        else:
            raise TypeError(f"A {type(value).__name__} cannot be stored between stages.")
        return {tag: self._sequence(parts)}


def _cells(values: Any) -> Any:
    plain = isinstance(values, pd.DataFrame) or isinstance(values.dtype, np.dtype)
    return values.to_numpy() if plain else values.array


def _blocks(frame: pd.DataFrame) -> tuple[tuple[list[int], Any], ...]:
    """Places of columns, with their cells. Those of one NumPy type go together, for wide tables."""
    groups: dict[Any, list[int]] = {}
    for place, dtype in enumerate(frame.dtypes):
        groups.setdefault(dtype.str if isinstance(dtype, np.dtype) else place, []).append(place)
    return tuple(
        (places, _cells(frame.iloc[:, key if isinstance(key, int) else places]))
        for key, places in groups.items()
    )


def _frame(blocks: Any, index: Any, columns: Any, attrs: Any) -> pd.DataFrame:
    parts = [
        pd.DataFrame(cells, columns=places, dtype=cells.dtype, copy=False)
        for places, cells in blocks
    ]
    if len(parts) > 1:
        parts = [pd.concat(parts, axis=1).sort_index(axis=1)]
    frame = parts[0] if parts else pd.DataFrame(index=index)
    frame.index, frame.columns, frame.attrs = index, columns, attrs
    return frame


_BUILDERS: dict[str, Any] = {
    "list": lambda *items: list(items),
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "record": lambda record: record,
    "objects": lambda shape, items: np.fromiter(items, object, len(items)).reshape(shape),
    "na": lambda: pd.NA,
    "frame": _frame,
    "series": lambda cells, index, name: pd.Series(cells, index, cells.dtype, name),
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "levels": lambda *levels: pd.MultiIndex.from_arrays(levels),
    "index": lambda cells, name: pd.Index(cells, cells.dtype, name=name, tupleize_cols=False),
    "categorical": lambda codes, names, ordered: pd.Categorical.from_codes(codes, names, ordered),
    "times": lambda times, zone: pd.array(times).tz_localize("UTC").tz_convert(zone),
    "extension": lambda cells, dtype: pd.array(cells, dtype=dtype),
}


class _Decoder:
    def __init__(self, path: Path, stream: np.ndarray) -> None:
        self.path = path
        self.stream = stream

    def decode(self, node: Any, annotation: Any = Any) -> Any:
        if type(node) is list:
            return tuple(
                [item if type(item) in _SCALARS else self.decode(item, annotation) for item in node]
            )
        if type(node) is not dict:
            return node
        ((tag, parts),) = node.items()
        if tag == "array":
            return self._array(*parts)
        if tag == "records":
            return self._records(annotation, *parts)
        return _BUILDERS[tag](*self.decode(parts, annotation))

    def _array(self, shape: list[int], dtype: str, offset: int, order: Any) -> np.ndarray:
        if np.dtype(dtype).hasobject:
            raise InputError("A stored result holds raw objects, so missel did not write it.")
        return np.ndarray(shape, dtype, self.stream.data, offset, order=order)

    def _records(
        self, annotation: Any, name: str | None, count: int, fields: dict[str, Any]
    ) -> Any:
        found = classes_of(Shape(frozenset(fields), name), annotation)
        if len(found) != 1:
            raise InputError(
                f"{self.path} is a cache that another release of missel wrote. "
                "Run the analysis again to renew it."
            )
        (kind,) = found
        types = field_types(kind)
        columns = {field: self.decode(values, types[field]) for field, values in fields.items()}
        return tuple(
            kind(**{field: values[i] for field, values in columns.items()}) for i in range(count)
        )
