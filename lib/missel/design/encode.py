"""New rows on the inside scale of a fitted design, for prediction."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from missel.arrays import Floats
from missel.messages import InputError, own_name, quote_names, suggest
from missel.readers.blocks import gather_numbers
from missel.readers.cells import Cells, distinct_texts, is_missing, match_labels, spread, truth_of
from missel.readers.frames import column_places, describe, name_row
from missel.readers.spellings import unit_key
from missel.tables.column import Column
from missel.tables.numbers import censored_below, measurements_of, numbers_of


def encode_rows(
    frame: pd.DataFrame, columns: Sequence[Column], required: Collection[str]
) -> Floats:
    """The frame's cells as `Design.values`. An absent column that is not required is missing."""
    return encode_with_limits(frame, columns, required)[0]


def encode_with_limits(
    frame: pd.DataFrame, columns: Sequence[Column], required: Collection[str]
) -> tuple[Floats, dict[int, Floats]]:
    """The same, with the limits of the censored cells as `Design.censored`."""
    places = _places(frame, columns)
    absent = [c.name for c in columns if c.name in required and c.name not in places]
    if absent:
        raise InputError(
            f"The new rows lack the column{'s' * (len(absent) > 1)} {quote_names(absent)}, which "
            "the model uses."
            f"{suggest(absent[0], places.keys() - {c.name for c in columns})} "
            "Add what is lacking, with empty cells where it is unknown, or its file with 'join'."
        )
    present = [j for j, column in enumerate(columns) if column.name in places]
    positions = np.array([places[columns[j].name] for j in present], dtype=np.int64)
    cells, numeric = gather_numbers(frame, positions)
    numeric &= ~np.isinf(cells).any(axis=1)
    values, censored = np.full((len(frame), len(columns)), np.nan), {}
    for k, j in enumerate(present):
        column = columns[j]
        if column.discrete and not column.numbers:
            values[:, j] = _encode_labels(frame, column, int(positions[k]))
            continue
        if column.numbers:
            raw = cells[k] if numeric[k] else numbers_of(frame, column.name, int(positions[k]))
            values[:, j] = _encode_two_numbers(frame, column, raw)
            continue
        if not numeric[k]:
            measured = _measured(frame, column, int(positions[k]))
            cells[k] = measured.values
            if measured.limits is not None:
                censored[j] = (measured.limits - column.centre) / column.scale
        values[:, j] = (cells[k] - column.centre) / column.scale
    return values, censored


def absent_columns(frame: pd.DataFrame, columns: Sequence[Column]) -> list[str]:
    places = _places(frame, columns)
    return [column.name for column in columns if column.name not in places]


def _places(frame: pd.DataFrame, columns: Sequence[Column]) -> dict[str, int]:
    """The frame's columns by name, under the model's spelling where only the case differs."""
    places = column_places(frame)
    others = places.keys() - {column.name for column in columns}
    for column in (column for column in columns if column.name not in places):
        if (own := own_name(others, column.name)) in others:
            places[column.name] = places[own]
    return places


def _measured(frame: pd.DataFrame, column: Column, position: int) -> Cells:
    if column.below_limit:  # The new rows may have lost their `attrs`.
        frame, position = describe(frame.iloc[:, [position]], below_limit={column.name: 1}), 0
    cells = censored_below(measurements_of(frame, column.name, position), column.limit)
    if cells.unit and column.unit and unit_key(cells.unit) != unit_key(column.unit):
        raise InputError(
            f"Column {column.name!r} is in {cells.unit!r} in the new rows, and the model has it in "
            f"{column.unit!r}. Convert it."
        )
    return cells


def _encode_labels(frame: pd.DataFrame, column: Column, position: int) -> Floats:
    codes, texts = distinct_texts(frame.iloc[:, position])
    levels = match_labels(texts, column.levels).astype(np.float64)
    truths = [truth_of(level) for level in column.levels]
    for k in np.flatnonzero(levels < 0):
        if is_missing(texts[k]) or match_labels([texts[k]], column.unestimable)[0] >= 0:
            levels[k] = np.nan
        elif sorted(truths) == ["no", "yes"] and truth_of(texts[k]) in truths:
            levels[k] = truths.index(truth_of(texts[k]))
    cells = spread(codes, levels)
    if (cells < 0).any():
        row = int(np.argmax(cells < 0))
        raise InputError(_unseen(frame, column, row, texts[codes[row]]))
    return cells


def _encode_two_numbers(frame: pd.DataFrame, column: Column, raw: Floats) -> Floats:
    first, second = column.numbers
    cells = (raw - first) / (second - first)
    levels = cells.round().clip(0, 1)
    other = np.abs(cells - levels) > 1e-6
    if other.any():
        row = int(np.argmax(other))
        raise InputError(_unseen(frame, column, row, f"{raw[row]:.15g}"))
    return np.abs(levels)


def _unseen(frame: pd.DataFrame, column: Column, row: int, value: str) -> str:
    remedy = ", or fit again with the column continuous under 'types'" if column.numbers else ""
    return (
        f"Column {column.name!r}, {name_row(frame, row)}, holds {value!r}, a level that the model "
        f"has not seen. It knows {quote_names(column.levels)}. Correct the cell, or empty it to "
        f"average over the levels{remedy}."
    )
