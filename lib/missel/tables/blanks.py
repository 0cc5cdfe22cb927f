"""Blank cells that mean a value: a box not ticked, or a question not asked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from missel.arrays import Bools
from missel.messages import Note
from missel.options.data import TableOptions
from missel.readers.cells import (
    distinct_texts,
    is_plain_number,
    match_values,
    read_cells,
    storable,
    tidy,
    to_number,
)
from missel.readers.frames import carry, column_places, count_of, find_column
from missel.tables.derive import sources_first
from missel.tables.filters import in_other_coding, meets, unmatched


def find_blanks(
    frame: pd.DataFrame, options: TableOptions, strict: bool, absent: Mapping[str, Bools]
) -> dict[str, Bools]:
    """The cells that `fill` is for. A cell that holds a code for missing is not among them, nor one
    that is `absent` from a joined table."""
    places = column_places(frame) if options.fill else {}
    names = [name for name in options.fill if strict or name in places]
    blanks = {n: read_cells(frame.iloc[:, find_column(places, n, "fill")]).missing for n in names}
    for name in (name for name in names if name in absent and absent[name].any()):
        blanks[name] = blanks[name] & ~absent[name]
        message = (
            f"Column {name!r} stays missing in the {count_of(int(absent[name].sum()), 'row')} that "
            "the joined table lacks. To fill those too, add `unmatched: blank` to 'join'."
        )
        carry(frame, [Note("recoded" if blanks[name].any() else "caution", (name,), message)])
    return blanks


def fill_blanks(
    frame: pd.DataFrame, blanks: Mapping[str, Bools], options: TableOptions, strict: bool
) -> pd.DataFrame:
    """Apply `skipped` and `fill` to a frame of our own. If `strict`, every column must exist."""
    places = column_places(frame) if blanks or options.skipped else {}
    gates = dict.fromkeys(blanks, ()) | {k: (*skip.when,) for k, skip in options.skipped.items()}
    for name in sources_first(gates, "skipped"):
        skip = options.skipped.get(name)
        if skip and (strict or places.keys() >= {name, *skip.when}):
            position = find_column(places, name, "skipped")
            rows = read_cells(frame.iloc[:, position]).missing
            for gate, rule in skip.when.items():
                place = find_column(places, gate, f"skipped.{name}.when")
                rows &= meets(frame, gate, place, rule)[0]
                listed = (*(rule.one_of or ()), *(rule.none_of or ()))
                check = unmatched if strict else in_other_coding
                carry(frame, check(frame.iloc[:, place], gate, listed, "condition"))
            _set(frame, position, rows, skip.value, "skipped cell")
        if name in blanks:
            rows = blanks[name] & read_cells(frame.iloc[:, places[name]]).missing
            _set(frame, places[name], rows, options.fill[name], "blank cell")
    return frame


def _set(frame: pd.DataFrame, position: int, rows: Bools, value: str, noun: str) -> None:
    if not rows.any():
        return
    series, name, text = frame.iloc[:, position], str(frame.columns[position]), tidy(value)
    number = {"false": 0.0, "true": 1.0}.get(text, to_number(text))
    if is_plain_number(series.dtype) and series.notna().any() and np.isfinite(number):
        frame.isetitem(position, np.where(rows, number, read_cells(series).values))
    else:
        codes, texts = distinct_texts(series)
        if len(alike := np.flatnonzero(match_values(texts, [text]) == 0)):
            text = texts[alike[0]]
        elif text in ("true", "false") and not {"true", "false"} & {*map(str.casefold, texts)}:
            text = "yes" if text == "true" else "no"  # YAML made a truth value of the bare word
        cells: Any = np.array([*texts, text, None], object)[np.where(rows, -2, codes)]
        factor = isinstance(series.dtype, pd.CategoricalDtype)
        ticked = len(read_cells(series).labels) == 1
        if factor or ticked:  # What a blank means is the natural reference.
            levels = dict.fromkeys([text, *texts] if ticked or text not in texts else texts)
            cells = pd.Categorical(cells, list(levels), factor and series.dtype.ordered)
        frame.isetitem(position, storable(pd.Series(cells)).array)
    message = f"Column {name!r}: {count_of(int(rows.sum()), noun)} became {text!r}."
    carry(frame, [Note("recoded", (name,), message)])
