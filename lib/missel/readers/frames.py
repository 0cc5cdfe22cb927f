"""A user's DataFrame: its column names, its row numbers and the notes that travel with it."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from missel.messages import InputError, Note, quote_names, suggest

MOST_NAMED = 200
"""How many columns a travelling note lists. pandas copies `attrs` at every operation."""


def column_places(frame: pd.DataFrame) -> dict[str, int]:
    """Each column's position, by its label as text."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"The table must be a pandas DataFrame, not {type(frame).__name__}.")
    names = list(map(str, frame.columns.tolist()))
    places = dict(zip(names, range(len(names)), strict=True))
    if len(places) < len(names):
        raise InputError(explain_duplicates(names))
    return places


def explain_duplicates(names: Iterable[str]) -> str:
    repeated = quote_names(name for name, count in Counter(names).items() if count > 1)
    return f"Duplicate headers: more than one column is named {repeated}. Rename them."


def find_column(places: Mapping[str, int], name: str, option: str) -> int:
    """The position of a column that an option names."""
    if name not in places:
        hint = suggest(name, places) or f" Its columns are {quote_names(places, 20)}."
        raise InputError(f"Option {option!r} names {name!r}, a column that the table lacks.{hint}")
    return places[name]


def name_row(frame: pd.DataFrame, position: int) -> str:
    """A row as its owner finds it: counted from 1 below the header, before any filter."""
    label = frame.index[position]
    if carried(frame).get("numbered") and pd.api.types.is_integer(label):
        return f"row {label + 1}"
    if pd.api.types.is_integer(label) and label == position:
        return f"row {position + 1}"
    return f"row {position + 1} (index {label})"


def carried(frame: pd.DataFrame) -> dict[str, Any]:
    """What reading left on the frame, as plain JSON values."""
    record = frame.attrs.get("missel")
    return record if isinstance(record, dict) else {}


def carry(frame: pd.DataFrame, notes: Iterable[Note] = (), **facts: Any) -> pd.DataFrame:
    """Attach notes and facts to a frame of our own, in place."""
    old = carried(frame)
    new = [[note.action, list(note.columns[:MOST_NAMED]), note.message] for note in notes]
    kept = [note for note in old.get("notes", []) if note not in new]
    frame.attrs = {**frame.attrs, "missel": {**old, **facts, "notes": kept + new}}
    return frame


def carried_notes(frame: pd.DataFrame) -> list[Note]:
    notes = carried(frame).get("notes", [])
    return [Note(action, tuple(columns), message) for action, columns, message in notes]


def count_of(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def name_columns(names: Iterable[str]) -> str:
    """`Column 'a'` or `Columns 'a' and 'b'`, to open a sentence."""
    listed = list(names)
    return f"Column{'s' if len(listed) > 1 else ''} {quote_names(listed)}"
