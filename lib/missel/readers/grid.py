"""From rows of text cells, of a text file or a sheet, to a typed frame."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from missel.arrays import Bools, Floats, Ints
from missel.messages import InputError, Note
from missel.options.data import FileOptions
from missel.readers.cells import MOST_LABELS, number_label, storable, tidy
from missel.readers.frames import carry, describe
from missel.readers.layout import Row, find_layout, is_blank, table_rows, take_sample
from missel.readers.limits import check_size
from missel.readers.numerals import find_decimal_commas, find_lists, parse_numbers
from missel.readers.spellings import with_decimal_point
from missel.runtime import track

BATCH_CELLS = 500_000
_ROW_NAMES = ("", "Unnamed: 0", "rownames", "row.names")


def read_grid(
    rows: Iterator[Row], most_rows: int, options: FileOptions, separator: str | None = None
) -> pd.DataFrame:
    """Numbers go straight into one array. Only the other cells are held as text."""
    rows = _without_blanks(rows, options.empty_rows == "keep")
    sample = take_sample(rows, lambda row: len(row[1]), BATCH_CELLS)
    layout = find_layout(sample, options)
    width, notes = len(layout.names), list[Note]()
    check_size(most_rows - 2, width)
    body = table_rows(chain(sample[layout.first :], rows), layout, options.pad_rows, notes)
    numbers = np.empty((most_rows, width))
    n_rows, marks, places, words = 0, list[Note](), [], []
    per_batch = max(BATCH_CELLS // width, 10)
    batches = iter(lambda: list(chain.from_iterable(islice(body, per_batch))), [])
    for batch in track(batches, "Reading", most_rows // per_batch + 1):
        cells = pc.utf8_trim_whitespace(pa.array(batch, pa.string()))
        if not n_rows:
            listed = find_lists(cells, layout.names, options)
            spelled = pc.if_else(np.tile(listed, len(batch) // width), "", cells)
            decimal_comma, marks = find_decimal_commas(spelled, layout.names, options, separator)
        values, others = parse_numbers(cells, decimal_comma, listed)
        numbers[n_rows : n_rows + len(batch) // width] = values.reshape(-1, width)
        places.append(others + n_rows * width)
        words.append(cells.take(others).cast(pa.large_string()))
        n_rows += len(batch) // width
    if not n_rows:
        raise InputError("It has a header and no rows.")
    texts = pa.concat_arrays(words)
    frame = _assemble(numbers[:n_rows], np.concatenate(places), texts, decimal_comma, listed)
    frame = _named(frame, layout.names, layout.shifted, notes)
    describe(frame, labels=layout.labels, units=layout.units)
    return carry(frame, [*layout.notes, *notes, *marks])


def _without_blanks(rows: Iterator[Row], keep: bool) -> Iterator[Row]:
    """With `keep`, a row of empty cells stays if it follows one of the same width."""
    width = 0
    for row in rows:
        cells = row[1]
        if cells and (cells[0][:1].isalnum() or not is_blank(cells) or len(cells) == width):
            width = len(cells) if keep else 0
            yield row


def _assemble(
    numbers: Floats, places: Ints, words: Any, decimal_comma: Bools, listed: Bools
) -> pd.DataFrame:
    frame = pd.DataFrame(numbers, copy=False)
    if not len(places):
        return frame
    rows, columns = np.divmod(places, numbers.shape[1])
    order = np.argsort(columns, kind="stable")
    texts = {}
    for part in np.split(order, np.flatnonzero(np.diff(columns[order])) + 1):
        j = int(columns[part[0]])
        codes, distinct = pd.factorize(numbers[:, j])
        coded = words.take(part).dictionary_encode()
        codes[rows[part]] = len(distinct) + coded.indices.to_numpy()
        spelled = coded.dictionary.to_pylist()
        if decimal_comma[j] and not listed[j] and (len(distinct) or len(spelled) > MOST_LABELS):
            spelled = [with_decimal_point(tidy(text)) for text in spelled]
        labels = [*map(number_label, distinct.tolist()), *spelled, None]
        own = pd.Series(np.array(labels, dtype=object))
        column = (own.astype("str") if listed[j] else storable(own)).array.take(codes)
        if column.dtype.kind == "f":
            numbers[:, j] = column
        else:
            texts[j] = column
    return replace_columns(pd.DataFrame(numbers, copy=False), texts)


def replace_columns(frame: pd.DataFrame, columns: dict[int, Any]) -> pd.DataFrame:
    """Swap columns by position. One at a time would take quadratic time for many of them."""
    if len(columns) < 50:
        for j, column in columns.items():
            frame.isetitem(j, column)
        return frame
    numbered = frame.set_axis(range(frame.shape[1]), axis=1).drop(columns=list(columns))
    joined = pd.concat([numbered, pd.DataFrame(columns, index=frame.index)], axis=1)
    result = joined.sort_index(axis=1).set_axis(frame.columns, axis=1)
    result.attrs = frame.attrs
    return result


def _named(frame: pd.DataFrame, names: list[str], shifted: bool, notes: list[Note]) -> pd.DataFrame:
    """Name the columns, drop the nameless empty ones, and take row names out of the data."""
    used = [j for j, name in enumerate(names) if name or frame.iloc[:, j].notna().any()]
    first = frame.iloc[:, used[0]]
    numbered = first.dtype.kind == "f"
    repeats = 0 if shifted else len(first) // 2  # pandas, unlike R, allows them
    naming = first.nunique() >= len(first) - repeats and not (numbered and (first % 1).any())
    if names[used[0]] in _ROW_NAMES and len(used) > 1 and naming:
        del used[0]
        notes.append(Note("set aside", (), "The first column was read as row names."))
        frame.index = pd.Index(first.array)
    elif shifted:
        raise InputError(
            "Its header has one cell fewer than its rows, and their first cells are not row names. "
            "Add the missing name, or set the option 'separator'."
        )
    if len(used) < len(names):
        unbroken = used[-1] - used[0] + 1 == len(used)
        frame = frame.iloc[:, slice(used[0], used[-1] + 1) if unbroken else used]
    frame.columns = pd.Index([names[j] or f"column_{j + 1}" for j in used])
    nameless = tuple(f"column_{j + 1}" for j in used if not names[j])
    if nameless:
        message = f"A column without a heading was named by its place, as in {nameless[0]!r}."
        notes.append(Note("caution", nameless, message))
    return frame
