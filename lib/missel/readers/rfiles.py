"""R's data files: data frames, matrices, vectors, lists of these, and expression sets.

rdata parses the file. Its converter is not used, because it gives up on a whole file for one
promise or function, and drops the meaning of dates and value labels.
"""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from missel.messages import InputError, Note, quote_names, suggest
from missel.options.data import FileOptions
from missel.readers.frames import carry, describe, name_columns
from missel.readers.labelled import with_labels
from missel.readers.limits import check_size
from missel.readers.rparser import parse_r
from missel.readers.streams import pieces
from missel.readers.times import DAY, as_dates, in_zone

SIGNATURE = re.compile(
    rb"RD[XAB][23]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n\d{6}\s"
)
_VECTORS = ("LGL", "INT", "REAL", "STR")
_LATIN1, _UTF8 = 4, 8
"""The bits with which R marks a string's encoding."""


def read_r(path: Path, options: FileOptions) -> pd.DataFrame:
    sum(map(len, pieces(path)))  # meets the limit on size before any memory is spent
    content = b"".join(pieces(path))
    root = parse_r(content)
    reader = _Reader(options.encoding)
    objects = dict(reader.members(root)) if content.startswith(b"RD") else {"value": root}
    name, node = reader.choose(objects, options.object)
    frame = reader.table(name, node)
    if left := tuple(reader.left_out):
        message = f"{name_columns(left)}: lists and complex numbers were not read."
        carry(frame, [Note("set aside", left, message)])
    describe(frame, labels=reader.titles, units=reader.units)
    if reader.surv:
        carry(frame, surv=reader.surv)
    return with_labels(frame, reader.labels, options)


def _resolve(node: Any) -> Any:
    while node is not None and node.info.type.name in ("REF", "PROM"):
        node = node.referenced_object if node.info.type.name == "REF" else node.value[0]
    return node


def _type(node: Any) -> str:
    return "NIL" if node is None else node.info.type.name


class _Reader:
    def __init__(self, encoding: str | None) -> None:
        self.encoding = encoding
        self.labels: dict[str, dict[Any, str]] = {}
        self.titles: dict[str, str] = {}
        self.units: dict[str, str] = {}
        self.surv: dict[str, dict[str, str | None]] = {}
        self.left_out: list[str] = []

    def text(self, node: Any) -> str | None:
        node = _resolve(node)
        if _type(node) == "SYM":
            return self.text(node.value)
        marked = {_LATIN1: "cp1252", _UTF8: "utf-8"}.get(node.info.gp & (_LATIN1 | _UTF8))
        encoding = marked or self.encoding or "utf-8"
        try:
            return None if node.value is None else node.value.decode(encoding)
        except UnicodeDecodeError:
            return node.value.decode("cp1252", "replace")

    def texts(self, node: Any) -> list[Any]:
        return [self.text(item) for item in node.value] if _type(node) == "STR" else []

    def attributes(self, node: Any) -> dict[str, Any]:
        return dict(self.members(node.attributes))

    def members(self, node: Any) -> Iterator[tuple[str, Any]]:
        """The named parts of a pair list, a list, an environment or an S4 object."""
        node = _resolve(node)
        if _type(node) == "S4":
            node = node.attributes
        elif _type(node) == "ENV":
            buckets = node.value.hash_table.value or []
            for bucket in (node.value.frame, *buckets):
                yield from self.members(bucket)
        elif _type(node) == "VEC":
            names = self.texts(self.attributes(node).get("names")) or [""] * len(node.value)
            for k, (name, item) in enumerate(zip(names, node.value, strict=True)):
                yield name or f"column_{k + 1}", _resolve(item)
        while _type(node) == "LIST":
            yield (self.text(node.tag) or "") if node.tag else "", _resolve(node.value[0])
            node = _resolve(node.value[1])

    def is_frame(self, node: Any) -> bool:
        return "data.frame" in self.texts(self.attributes(node).get("class"))

    def choose(self, objects: dict[str, Any], asked: str | None) -> tuple[str, Any]:
        if asked is None:
            usable = [k for k, node in objects.items() if _type(node) in (*_VECTORS, "VEC", "S4")]
            usable = [k for k in usable if not k.startswith(".")]
            tables = [name for name in usable if self.is_frame(objects[name])] or usable
            if len(tables) != 1:
                raise InputError(
                    f"It holds {quote_names(tables or objects, 20) or 'nothing'}. "
                    "Name one table with the option 'object'."
                )
            return tables[0], objects[tables[0]]
        for name in re.split(r"[$@]", asked):
            if name not in objects and len(objects) == 1:
                objects = dict(self.members(*objects.values())) or objects
            if name not in objects:
                raise InputError(
                    f"It has no object {name!r}.{suggest(name, objects)} "
                    f"It has {quote_names(objects, 20) or 'none there'}."
                )
            node = objects[name]
            objects = dict(self.members(node))
        return name, node

    def table(self, name: str, node: Any) -> pd.DataFrame:
        members = list(self.members(node))
        assays = dict(self.members(dict(members).get("assayData")))
        if "exprs" in assays:
            return self.table(name, assays["exprs"])
        if _type(node) in _VECTORS:
            return self.matrix(name, node)
        if self.is_frame(node):  # A list in a data frame is one column, and not a table.
            plain = [_type(item) in _VECTORS or self.is_frame(item) for _, item in members]
            self.left_out += [key for (key, _), ok in zip(members, plain, strict=True) if not ok]
            members = list(compress(members, plain))
        parts = [self.table(*member) for member in members] if _type(node) == "VEC" else []
        if len({len(part) for part in parts}) != 1:
            inside = f" Its parts are {quote_names(dict(members), 20)}." if members else ""
            raise InputError(
                f"The R object {name!r} is not a table.{inside} Name one with the option 'object', "
                "as in 'list$part', or save a data frame."
            )
        # Two matrices in one table may name their columns alike, so those take their own name too.
        uses = Counter(column for part in parts for column in part.columns)
        for (key, _), part in zip(members, parts, strict=True):
            if part.shape[1] > 1 and any(uses[column] > 1 for column in part.columns):
                part.columns = pd.Index([f"{key}.{column}" for column in part.columns])
        frame = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
        for attribute in ("variable.labels", "var.labels"):  # as the package foreign keeps them
            titles = self.attributes(node).get(attribute)
            names = self.texts(self.attributes(titles).get("names")) if titles else []
            self.titles |= dict(zip(names or frame.columns, self.texts(titles), strict=False))
        row_names = self.texts(self.attributes(node).get("row.names"))
        return frame.set_axis(row_names) if row_names else frame

    def matrix(self, name: str, node: Any) -> pd.DataFrame:
        attributes = self.attributes(node)
        shape = attributes["dim"].value.tolist() if "dim" in attributes else [len(node.value)]
        if len(shape) > 2:
            raise InputError(f"The R object {name!r} has {len(shape)} dimensions. Save a matrix.")
        check_size(shape[0], shape[1] if len(shape) > 1 else 1)
        cells = self.vector(name, node, attributes)
        if len(shape) == 1:
            return pd.DataFrame({name: cells})
        names = [self.texts(part) for _, part in self.members(attributes.get("dimnames"))]
        rows, columns = names or ([], [])
        columns = columns or (
            [f"{name}{j + 1}" for j in range(shape[1])] if shape[1] > 1 else [name]
        )
        grid = np.asarray(cells).reshape(shape, order="F")
        if "Surv" in self.texts(attributes.get("class")):
            return self.survival(name, pd.DataFrame(grid, columns=columns), attributes)
        return pd.DataFrame(grid, index=rows or None, columns=columns, copy=False)

    def survival(self, name: str, parts: pd.DataFrame, attributes: dict[str, Any]) -> pd.DataFrame:
        """A `Surv` column as `name.time`, `name.status` and, with delayed entry, `name.start`."""
        if self.texts(attributes.get("type")) in (["right"], ["counting"]):
            parts = parts.rename(columns={"stop": "time"})
            self.surv[name] = {
                "time": f"{name}.time",
                "status": f"{name}.status",
                "entry": f"{name}.start" if "start" in parts else None,
            }
        return parts.add_prefix(f"{name}.")

    def plain(self, node: Any) -> Any:
        if _type(node) == "STR":
            return np.array(self.texts(node), dtype=object)
        with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
            return np.ma.filled(np.ma.asarray(node.value).astype(np.float64), np.nan) + 0.0

    def vector(self, name: str, node: Any, attributes: dict[str, Any]) -> Any:
        cells, classes = self.plain(node), self.texts(attributes.get("class"))
        for attribute, by_column in (("label", self.titles), ("units", self.units)):
            if said := self.texts(attributes.get(attribute)):
                by_column[name] = said[0]
        if "factor" in classes:
            levels = self.texts(attributes["levels"])
            cells = np.array([None, *levels], dtype=object)[np.nan_to_num(cells).astype(np.int64)]
            named = [level for level in dict.fromkeys(levels) if level is not None]
            return pd.Categorical(cells, named, "ordered" in classes)
        if "Date" in classes:
            return as_dates(cells * DAY)
        if "POSIXct" in classes:
            return in_zone(as_dates(cells), "".join(self.texts(attributes.get("tzone"))[:1]))
        if "integer64" in classes:
            whole = np.asarray(node.value).view(np.int64)
            return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
        if _type(node) == "LGL":
            return pd.array(cells, dtype="boolean")
        if "na_values" in attributes:
            cells[np.isin(cells, self.plain(attributes["na_values"]))] = np.nan
        if "na_range" in attributes:
            low, high = self.plain(attributes["na_range"])
            cells[(cells >= low) & (cells <= high)] = np.nan
        if _type(labels := attributes.get("labels")) in _VECTORS:
            texts = self.texts(self.attributes(labels).get("names"))
            self.labels[name] = dict(zip(self.plain(labels).tolist(), texts, strict=False))
        return cells
