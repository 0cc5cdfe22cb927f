"""Cut a matrix that is past the limit on cells into blocks of features, none of which is large."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from missel.arrays import Bools
from missel.messages import InputError, Note, own_name, quote_names
from missel.options.data import Features, FileOptions
from missel.readers.blocks import chunks
from missel.readers.cells import tidy
from missel.readers.frames import carry, column_places, describe
from missel.readers.limits import BLOCK_CELLS, MAX_CELLS
from missel.readers.parquet_parts import Parts
from missel.tables.features import by_sample, layout_of, sample_columns, turned
from missel.tables.reshape import filters_on_features, with_second

SAMPLE_CELLS, SAMPLE_SIZES = 500_000, (300, 5000)
"""How many cells, and between how many features, stand for the whole matrix."""


@dataclass(frozen=True)
class Outline:
    """What the blocks share."""

    sheet: pd.DataFrame
    """The samples that are used, with every column that is in no block."""
    absent: dict[str, Bools]
    options: str
    """As JSON, those that are still to apply."""
    names: tuple[tuple[str, ...], ...]
    """The features of each block."""
    sample: pd.DataFrame
    """Some features that stand for all. Their names alone decide which."""
    is_turned: bool


def split(
    path: Path,
    options: FileOptions,
    second: pd.DataFrame | None,
    keep: Callable[[int, pd.DataFrame], None],
) -> Outline:
    """`keep` gets each block with its number."""
    parts = Parts(path)
    is_turned = options.features is not None or options.transpose
    if options.stack or not (is_turned or len(parts.numeric) > parts.n_rows):
        raise InputError(
            f"{path.name!r} has over {MAX_CELLS:,} cells. Only a matrix is analysed in blocks, "
            "and without 'stack'. If its rows are features, say so with 'features'. Otherwise "
            "save a part of it."
        )
    cut = _from_rows if is_turned else _from_columns
    sheet, options, absent, names, blocks = cut(parts, options, second)
    if both := sorted(column_places(sheet).keys() & set(names)):
        raise InputError(f"{quote_names(both)} names a feature and a joined column. Rename one.")
    size = int(np.clip(SAMPLE_CELLS // len(sheet), *SAMPLE_SIZES))
    keys = np.array([zlib.crc32(name.encode()) for name in names])
    chosen = {names[j] for j in np.argsort(keys, kind="stable")[:size]}
    listed, sample = list[tuple[str, ...]](), []
    for block in (block for block in blocks if block.shape[1]):
        block = block.loc[sheet.index] if len(block) > len(sheet) else block
        keep(len(listed), block)
        listed.append(tuple(block.columns))
        sample.append(block.loc[:, block.columns.isin(chosen)].copy())
    rest = options.model_dump_json(exclude_defaults=True)
    return Outline(sheet, absent, rest, tuple(listed), pd.concat(sample, axis=1), is_turned)


_Cut = tuple[pd.DataFrame, FileOptions, dict[str, Bools], Sequence[str], Iterator[pd.DataFrame]]


def _from_rows(parts: Parts, options: FileOptions, second: pd.DataFrame | None) -> _Cut:
    head, features = parts.corner(1000), options.features or Features()
    own, options = filters_on_features(head, options, second)
    samples = sample_columns(head, features, own)
    asked = {*own, own_name(parts.numeric, features.name or "")}
    beside = [
        n for n, plain in parts.numeric.items() if n not in samples and (n in asked or not plain)
    ]
    layout = layout_of(parts.whole(beside), features, own, samples)
    first = replace(layout, rows=np.arange(len(head)) == 0, names=layout.names[:1])
    one, rest, absent = with_second(by_sample(head, first), options, second)

    def blocks() -> Iterator[pd.DataFrame]:
        start = done = 0
        for part in parts.rows(list(samples), max(BLOCK_CELLS // len(samples), 1)):
            rows = layout.rows[start : start + len(part)]
            start, done, before = start + len(part), done + int(rows.sum()), done
            yield turned(part, replace(layout, rows=rows, names=layout.names[before:done]))

    sheet = carry(one.drop(columns=layout.names[:1]), features="{}")
    return sheet, rest, absent, layout.names, blocks()


def _from_columns(parts: Parts, options: FileOptions, second: pd.DataFrame | None) -> _Cut:
    keys = (*options.join.by, *options.join.to) if options.join else ()
    beside = {own_name(parts.numeric, name) for name in keys}
    beside.update(name for name, plain in parts.numeric.items() if not plain)
    names = [name for name in parts.numeric if name not in beside]

    def read(own: Sequence[str]) -> pd.DataFrame:
        return parts.whole(own).set_axis(list(map(tidy, own)), axis=1)

    sheet, rest, absent = with_second(
        read([n for n in parts.numeric if n in beside]), options, second
    )
    carry(sheet, parts.notes)
    blocks = (read(names[part]) for part in chunks(len(names), parts.n_rows, BLOCK_CELLS))
    return sheet, rest, absent, list(map(tidy, names)), blocks


def assembled(outline: Outline, parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The sheet with the sample of features and with these, as they were read."""
    features = pd.concat([outline.sample, *parts], axis=1)
    features = features.loc[:, ~features.columns.duplicated()]
    frame = pd.concat([outline.sheet, features], axis=1)
    frame.attrs = outline.sheet.attrs
    marked = dict.fromkeys(features.columns.tolist() if outline.is_turned else (), 1)
    return describe(frame, features=marked)


def on_sample(outline: Outline) -> Note:
    message = (
        f"The matrix has {sum(map(len, outline.names)):,} features, and is analysed in "
        f"{len(outline.names):,} blocks. The stored table and the account of missing values have "
        f"{outline.sample.shape[1]:,} of them."
    )
    return Note("approximated", (), message)
