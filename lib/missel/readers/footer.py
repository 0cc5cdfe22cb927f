"""The footer of a very wide Parquet file, cut into footers of some columns each.

Arrow reads a footer whole, into some kilobytes a column. This finds where each column's entries lie
in it, by Thrift's compact protocol, and reads none of them.
"""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from missel.arrays import Ints

LARGE = 1 << 24
"""In bytes: about 100,000 columns. A smaller footer is left to Arrow."""
_BYTE, _INTEGERS, _DOUBLE, _BINARY, _LISTS, _STRUCT = 3, (4, 5, 6), 7, 8, (9, 10), 12
_CATEGORY = re.compile(rb'"field_name": "((?:[^"\\]|\\.)*)", "pandas_type": "categorical"')


def _number(data: bytes, at: int) -> tuple[int, int]:
    """An unsigned number of variable length, and where it ends."""
    value = shift = 0
    while True:
        value, shift, at = value | (data[at] & 127) << shift, shift + 7, at + 1
        if data[at - 1] < 128:
            return value, at


def _spelled(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _spelled(value >> 7)


def _list(data: bytes, at: int) -> tuple[int, int, int]:
    """A list's type and length, and where its items begin."""
    kind, count = data[at] & 15, data[at] >> 4
    return (kind, *_number(data, at + 1)) if count == 15 else (kind, count, at + 1)


def _end(data: bytes, at: int, kind: int) -> int:
    """Of the value that begins here. A field that is true or false has none."""
    if kind == _STRUCT:
        while head := data[at]:
            at = at + 1 if head >> 4 else _number(data, at + 1)[1]
            if (kind := head & 15) in _INTEGERS:  # Most are, and a call is slow.
                while data[at] > 127:
                    at += 1
                at += 1
            else:
                at = _end(data, at, kind)
        return at + 1
    if kind == _BINARY or kind in _INTEGERS:
        value, at = _number(data, at)
        return at + value * (kind == _BINARY)
    if kind in _LISTS:
        kind, count, at = _list(data, at)
        for _ in range(count):
            at = _end(data, at, max(kind, _BYTE))
        return at
    return at + {1: 0, 2: 0, _BYTE: 1, _DOUBLE: 8}[kind]


def _edges(data: bytes, at: int) -> Ints:
    """Where each structure of a list begins, and where the last ends."""
    _, count, at = _list(data, at)
    edges = np.full(count + 1, at)
    for k in range(count):
        edges[k + 1] = at = _end(data, at, _STRUCT)
    return edges


def _fields(data: bytes, at: int, lists: Sequence[int] = ()) -> Iterator[tuple[int, Ints]]:
    """A structure's fields by number: the edges of these `lists`, and else a value's two ends."""
    number = 0
    while head := data[at]:
        if head >> 4:
            number, at = number + (head >> 4), at + 1
        else:
            number, at = _number(data, at + 1)
            number //= 2
        ends = _edges(data, at) if number in lists else np.array([at, _end(data, at, head & 15)])
        yield number, ends
        at = int(ends[-1])


@dataclass
class Footer:
    data: bytes
    schema: Ints
    """The edges of the root's entry, and then of each column's."""
    n_rows: int
    groups_at: int

    @classmethod
    def of(cls, path: Path) -> Self | None:
        """None if it is not large, or if a column has columns of its own."""
        with path.open("rb") as file:
            file.seek(-8, os.SEEK_END)
            size, mark = int.from_bytes(file.read(4), "little"), file.read(4)
            if size < LARGE or mark != b"PAR1":
                return None
            file.seek(-8 - size, os.SEEK_END)
            data = file.read(size)
        fields = _fields(data, 0, [2])
        schema, rows = (next(ends for k, ends in fields if k == number) for number in (2, 3))
        children = _number(data, int(dict(_fields(data, int(schema[0])))[5][0]))[0] // 2
        if children != len(schema) - 2:
            return None
        return cls(data, schema, _number(data, int(rows[0]))[0] // 2, int(rows[1]) + 1)

    @property
    def n_columns(self) -> int:
        return len(self.schema) - 2

    @property
    def categories(self) -> list[str]:
        """The columns that pandas saved as categories, which a cut footer no longer says."""
        return [name.decode(errors="replace") for name in _CATEGORY.findall(self.data)]

    @cached_property
    def _groups(self) -> list[tuple[Ints, bytes]]:
        """For each group of rows, the edges of its columns' entries, and its number of rows."""
        (_, count, at), groups = _list(self.data, self.groups_at), []
        for _ in range(count):
            fields = dict(_fields(self.data, at, [1]))
            groups.append((fields[1], self.data[slice(*fields[3])]))
            at = max(int(ends[-1]) for ends in fields.values()) + 1
        return groups

    def cut(self, places: Sequence[int]) -> bytes:
        """A file with no cells, whose footer describes these columns of the real one."""

        def listed(items: Sequence[bytes]) -> bytes:
            return b"\x19\xfc" + _spelled(len(items)) + b"".join(items)

        def entries(edges: Ints) -> list[bytes]:
            return [self.data[edges[j] : edges[j + 1]] for j in places]

        root = b"\x48\x06schema\x15" + _spelled(2 * len(places)) + b"\0"
        groups = [listed(entries(own)) + b"\x16\0\x16" + rows + b"\0" for own, rows in self._groups]
        footer = b"\x15\x04" + listed([root, *entries(self.schema[1:])])
        footer += b"\x16" + _spelled(2 * self.n_rows) + listed(groups) + b"\0"
        return b"PAR1" + footer + len(footer).to_bytes(4, "little") + b"PAR1"
