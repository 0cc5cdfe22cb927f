"""A user's DataFrame: its column names, its row numbers and the notes that travel with it."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import pandas as pd

from missel.messages import InputError, Note, own_name, quote_names, suggest
from missel.readers.cells import tidy

MOST_NAMED = 200
"""A travelling note on more columns is packed, as pandas copies `attrs` at every operation."""
RARE, ELSEWHERE = "rarely observed", "in another block"
"""The kinds of a note on columns that are no longer in the frame."""
MATRIX, LOW_CELLS, IN_BLOCKS = "a matrix of features", "too low to measure", "screened in blocks"
"""The kinds of notes that change a report's words."""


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
    if (own := own_name(places, name)) in places:
        return places[own]
    if alike := [own for own in places if own.casefold() == name.casefold()]:
        raise InputError(
            f"Option {option!r} names {name!r}, which could be any of {quote_names(alike)}. "
            "Spell it as the table does."
        )
    hint = suggest(name, places) or f" Its columns are {quote_names(places, 20)}."
    lack = "which matches no column" if "*" in name else "a column that the table lacks"
    raise InputError(f"Option {option!r} names {name!r}, {lack}.{hint}")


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
    new = list(map(_packed, notes))
    kept = [note for note in old.get("notes", []) if note not in new]
    frame.attrs = {**frame.attrs, "missel": {**old, **facts, "notes": kept + new}}
    return frame


def _packed(note: Note) -> list[Any]:
    fields = [note.action, list(note.columns), note.message, note.grave, note.kind]
    if note.by_column or len(note.columns) > MOST_NAMED:
        return [note.action, [], *fields[2:], json.dumps([note.columns, note.by_column])]
    return fields


def carried_notes(frame: pd.DataFrame) -> list[Note]:
    notes = []
    for action, listed, *rest in carried(frame).get("notes", []):
        columns, by_column = json.loads(rest[3]) if rest[3:] else (listed, ())
        notes.append(replace(Note(action, tuple(columns), *rest[:3]), by_column=tuple(by_column)))
    return notes


def describe(frame: pd.DataFrame, **facts: Mapping[str, Any]) -> pd.DataFrame:
    """Record what a file says of its columns: their `labels` and `units`, and which were `coded`.

    Each is kept as one string, which pandas can copy at every operation at no cost.
    """
    for fact, by_column in facts.items():
        given = {
            tidy(name): value
            for name, value in by_column.items()
            if value and (value != name or fact == "units")
        }
        if given:
            carry(frame, (), **{fact: json.dumps({**described(frame, fact), **given})})
    return frame


def forget(frame: pd.DataFrame, name: str) -> None:
    """Drop what the file says of a column that has been replaced."""
    for fact in ("labels", "units", "coded", "below_limit"):
        if name in (known := described(frame, fact)):
            carry(frame, (), **{fact: json.dumps({k: v for k, v in known.items() if k != name})})


def described(frame: pd.DataFrame, fact: str) -> Mapping[str, Any]:
    return _parsed(carried(frame).get(fact, "{}"))


@lru_cache(maxsize=8)
def _parsed(text: str) -> Mapping[str, Any]:
    return dict(json.loads(text))


def count_of(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def name_columns(names: Iterable[str], limit: int = 8) -> str:
    """`Column 'a'` or `Columns 'a' and 'b'`, to open a sentence."""
    listed = list(names)
    return f"Column{'s' if len(listed) > 1 else ''} {quote_names(listed, limit)}"
