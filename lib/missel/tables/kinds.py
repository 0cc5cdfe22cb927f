"""Column types: which columns are continuous, binary or categorical, and which are unusable."""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats, Ints
from missel.messages import InputError, Note, quote_names
from missel.options.analysis import Kind
from missel.readers import limits
from missel.readers.blocks import chunks, gather_numbers
from missel.readers.cells import (
    Cells,
    is_missing,
    number_label,
    read_cells,
    spread,
    to_number,
)
from missel.readers.frames import name_row
from missel.tables.checks.bookkeeping import DATE_NAME, IDENTIFIER_NAME, is_identifier
from missel.tables.checks.codes import declaration, doubt_labels, doubt_numbers, may_hold_codes
from missel.tables.column import Column

REASONS = {
    "empty": "empty, with no observed value",
    "constant": "constant, with one value in every observed cell",
    "identifier": "an identifier, by its name or its distinct values (give it one of the 'types' "
    "to use it)",
    "free text": "free text, or too many different labels (call it categorical under 'types' to "
    "use it)",
    "date": "a date or time (give it as a number, with its 'types' entry, to use it)",
}
INFINITE = "holds an infinite value. Correct it or leave the cell empty."


@dataclass
class Reading:
    """Some columns of a table. Each has a Column, a reason to set it aside, or an error."""

    names: Sequence[str]
    cells: Floats
    """One row a column, on the inside scale."""
    counts: Ints
    """How many cells of each column are observed."""
    low: Floats
    high: Floats
    columns: dict[int, Column] = field(default_factory=dict)
    reasons: dict[int, str] = field(default_factory=dict)
    errors: dict[int, str] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)

    def raise_first_error(self) -> None:
        if self.errors:
            first, *others = sorted(self.errors)
            names = quote_names(self.names[j] for j in others)
            raise InputError(self.errors[first] + (f" Check {names} too." if others else ""))


def read_columns(
    frame: pd.DataFrame,
    names: Sequence[str],
    positions: Ints,
    types: Mapping[str, Kind],
    *,
    rows: Ints | None = None,
    wanted: Collection[str] = (),
    two_values: Kind = "binary",
) -> Reading:
    """Type and standardise columns, on some rows or all.

    A column in `wanted` was asked for by name, so its values alone do not make it an identifier.
    """
    part = frame if rows is None else frame.take(rows)
    cells, numeric = gather_numbers(part, positions)
    low, high = np.full((2, len(names)), np.nan)
    reading = Reading(names, cells, np.zeros(len(names), np.int64), low, high)
    typer = _Typer(frame, rows, reading, types, wanted, two_values)
    typed = [j for j, name in enumerate(names) if name in types] if types else []
    numeric[[j for j in typed if types[names[j]] == "categorical"]] = False
    for j in np.flatnonzero(~numeric).tolist():
        found = read_cells(part.iloc[:, positions[j]], types.get(names[j]) == "categorical")
        numeric[j] = typer.take_cells(j, found)
    for span in chunks(len(names), len(part)):
        typer.take_numbers(span, numeric[span])
    return reading


def discrete_column(
    name: str, labels: Sequence[str], codes: Floats, numbers: tuple[float, ...] = ()
) -> Column:
    counts = np.bincount(codes[~np.isnan(codes)].astype(np.int64), minlength=len(labels))
    kind: Kind = "binary" if len(labels) == 2 else "categorical"
    shares = tuple((counts / counts.sum()).tolist())
    return Column(name, kind, levels=tuple(labels), shares=shares, numbers=numbers)


def explain_stray(name: str, cells: Cells) -> tuple[int, str]:
    """The first row of a numeric column that holds a word, and what to say about it."""
    words = [
        k
        for k, label in enumerate(cells.labels)
        if np.isnan(to_number(label)) and not is_missing(label, among_numbers=True)
    ]
    rows = np.flatnonzero(np.isin(cells.values, words))
    word = cells.labels[int(cells.values[rows[0]])][:60]
    others = f" (one of {len(rows):,} such cells)" if len(rows) > 1 else ""
    key = json.dumps(name, ensure_ascii=False)
    return int(rows[0]), (
        f"holds {word!r}, which is not a number{others}. Correct it, exclude the "
        "column, declare the value with "
        f"{declaration(name, [word])}, or, if the column is a category, with "
        f"`types: {{{key}: categorical}}`."
    )


def numbers_of(frame: pd.DataFrame, name: str, position: int) -> Floats:
    """A column that has to hold finite numbers, in its own units."""
    cells = read_cells(frame.iloc[:, position])
    if cells.form == "dates":
        raise InputError(f"Column {name!r} holds dates, where numbers are needed. Convert it.")
    values = label_numbers(cells)
    if values is None:
        row, problem = explain_stray(name, cells)
    elif np.isinf(values).any():
        row, problem = int(np.argmax(np.isinf(values))), INFINITE
    else:
        return values
    raise InputError(f"Column {name!r}, {name_row(frame, row)}, {problem}")


def label_numbers(cells: Cells) -> Floats | None:
    """The cells as numbers, or None if a label is a word."""
    if cells.form == "numbers":
        return cells.values
    truths = {"false": 0.0, "true": 1.0} if cells.form == "labels" else {}
    numbers = np.array([truths.get(label.casefold(), to_number(label)) for label in cells.labels])
    words = (label for label, x in zip(cells.labels, numbers, strict=True) if np.isnan(x))
    if cells.form == "dates" or not all(is_missing(word, among_numbers=True) for word in words):
        return None
    return spread(np.nan_to_num(cells.values, nan=-1).astype(np.int64), numbers)


@dataclass
class _Typer:
    frame: pd.DataFrame
    rows: Ints | None
    reading: Reading
    types: Mapping[str, Kind]
    wanted: Collection[str]
    two_values: Kind

    def refuse(self, j: int, row: int, problem: str) -> None:
        place = name_row(self.frame, row if self.rows is None else int(self.rows[row]))
        self.reading.errors[j] = f"Column {self.reading.names[j]!r}, {place}, {problem}"

    def refuse_type(self, j: int, problem: str) -> None:
        name = self.reading.names[j]
        self.reading.errors[j] = (
            f"Column {name!r} cannot be {self.types[name]}: {problem}. Change it under 'types'."
        )

    def take_cells(self, j: int, cells: Cells) -> bool:
        """Settle a column that is not stored as numbers, or return True if it spells numbers."""
        reading, name = self.reading, self.reading.names[j]
        asked, labels = self.types.get(name), cells.labels
        reading.cells[j] = cells.values
        if cells.form == "numbers":
            return True
        count = int(np.count_nonzero(~np.isnan(cells.values)))
        if asked == "continuous" and (numbers := label_numbers(cells)) is not None:
            reading.cells[j] = numbers
            return True
        named = not asked and len(labels) > 10 and bool(IDENTIFIER_NAME.fullmatch(name))
        crowded = len(labels) > limits.MAX_LEVELS or len(labels) > max(10, count / 2)
        if not count or cells.form == "dates" or named:
            reading.reasons[j] = "identifier" if named else "date" if count else "empty"
        elif asked == "continuous" or (cells.form == "mixed" and not asked):
            self.refuse(j, *explain_stray(name, cells))
        elif len(labels) == 1:
            reading.reasons[j] = "constant"
        elif asked == "binary" and len(labels) > 2:
            self.refuse_type(j, f"it has the labels {quote_names(labels)}")
        elif asked and len(labels) > limits.MAX_DECLARED_LEVELS:
            most = limits.MAX_DECLARED_LEVELS
            self.refuse_type(j, f"it has {len(labels):,} levels, and the limit is {most}")
        elif not asked and (crowded or len(labels) == count > 4):
            prose = len(labels) < count or any(label.count(" ") > 1 for label in labels[:100])
            reading.reasons[j] = "free text" if prose else "identifier"
        else:
            reading.columns[j] = discrete_column(name, labels, cells.values)
            reading.notes += doubt_labels(name, cells)
        return False

    def take_numbers(self, span: slice, numeric: Bools) -> None:
        """Settle the numeric columns of a span together. Only the doubtful are visited singly."""
        reading, start = self.reading, span.start
        block = reading.cells[span]
        missing = np.isnan(block)
        counts = reading.counts[span] = block.shape[1] - np.count_nonzero(missing, axis=1)
        low, high = np.fmin.reduce(block, axis=1), np.fmax.reduce(block, axis=1)
        reading.low[span], reading.high[span] = low, high
        infinite = np.isinf(low) | np.isinf(high)
        with np.errstate(invalid="ignore", over="ignore"):
            width = high - low
            varies = width > 4 * np.spacing(np.maximum(np.abs(low), np.abs(high)))
        infinite |= np.isinf(width)
        usable = numeric & varies & ~infinite
        for k in np.flatnonzero(numeric & ~usable).tolist():
            if infinite[k]:
                self.refuse(start + k, int(np.nanargmax(np.abs(block[k]))), INFINITE)
            else:
                reading.reasons[start + k] = "constant" if counts[k] else "empty"
        names = reading.names[span]
        ends = (block == low[:, None]) | (block == high[:, None])
        two = np.count_nonzero(ends, axis=1) == counts
        counter = np.abs(width - (counts - 1)) < 1e-3
        numbered = np.array([name[-1:].isdigit() and name[-3:] != ": 0" for name in names])
        for k in np.flatnonzero(usable & ~two & (counter | ~numbered)).tolist():
            unasked = bool(counter[k]) and names[k] not in self.wanted
            if names[k] not in self.types and is_identifier(names[k], block[k], unasked):
                reading.reasons[start + k], usable[k] = "identifier", False
        for k in np.flatnonzero(usable & ~two & (low > 3000)).tolist():
            if names[k] not in self.types and DATE_NAME.fullmatch(
                names[k]
            ):  # a day's serial number
                reading.reasons[start + k], usable[k] = "date", False
        for k in np.flatnonzero(usable & may_hold_codes(low, high)).tolist():
            reading.notes += doubt_numbers(names[k], block[k])
        for k in np.flatnonzero(usable).tolist() if self.types or two.any() else ():
            asked = self.types.get(names[k], self.two_values if two[k] else "continuous")
            usable[k] = asked == "continuous"
            if not usable[k] and not two[k]:
                self.refuse_type(start + k, "it has more than two values")
            elif not usable[k]:
                numbers = (float(low[k]), float(high[k]))
                block[k] = (block[k] - low[k]) / width[k]
                labels = [*map(number_label, numbers)]
                reading.columns[start + k] = discrete_column(names[k], labels, block[k], numbers)
        centres, scales = _standardise(block, missing, usable, low, width, counts)
        for k, centre, scale in zip(np.flatnonzero(usable).tolist(), centres, scales, strict=True):
            reading.columns[start + k] = Column(names[k], "continuous", centre, scale)


def _standardise(
    block: Floats, missing: Bools, which: Bools, low: Floats, width: Floats, counts: Ints
) -> tuple[list[float], list[float]]:
    """Standardise some rows of the block in place. Mapping them to [0, 1] first keeps every digit
    of a shifted column, and the squares of a huge or tiny one in range."""
    chosen = slice(None) if which.all() else which
    low, width, counts, present = low[chosen], width[chosen], counts[chosen], ~missing[chosen]
    cells = block[chosen]
    cells -= low[:, None]
    cells /= width[:, None]
    filled = np.fmax(cells, 0.0)
    mean = filled.sum(axis=1) / counts
    filled -= mean[:, None]
    filled *= present
    deviation = np.sqrt(np.einsum("ij,ij->i", filled, filled) / counts)
    cells -= mean[:, None]
    cells /= deviation[:, None]
    if chosen is which:
        block[which] = cells
    return (low + mean * width).tolist(), (deviation * width).tolist()
