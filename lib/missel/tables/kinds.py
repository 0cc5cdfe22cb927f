"""Column types: which columns are continuous, binary or categorical, and which are unusable."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats, Ints
from missel.messages import InputError, Note, quote_names
from missel.options.analysis import Kind
from missel.readers import limits
from missel.readers.blocks import chunks, gather_numbers
from missel.readers.cells import (
    Cells,
    as_measured,
    number_label,
    read_cells,
)
from missel.readers.frames import LOW_CELLS, count_of, described, name_columns, name_row
from missel.runtime import collector_paused
from missel.tables.checks.bookkeeping import (
    DATE_NAME,
    UNIT_NAME,
    is_identifier,
    is_named_as_identifier,
)
from missel.tables.checks.codes import doubt_labels, doubt_numbers, may_hold_codes
from missel.tables.checks.lists import doubt_lists
from missel.tables.checks.suspicion import Complaint
from missel.tables.checks.ticks import doubt_tick
from missel.tables.checks.zeros import doubt_zeros
from missel.tables.column import Column
from missel.tables.labels.order import declared_order, in_order
from missel.tables.numbers import (
    censored_below,
    explain_censored,
    explain_infinite,
    explain_stray,
    numbers_of,
)

__all__ = ["REASONS", "Reading", "declared_order", "discrete_column", "numbers_of", "read_columns"]

REASONS = {
    "empty": "empty, with no observed value",
    "constant": "constant, with one value in every observed cell",
    "identifier": "an identifier, by its name or its distinct values (give it one of the 'types' "
    "to use it)",
    "free text": "free text, or too many different labels (call it categorical under 'types' to "
    "use it)",
    "never measured": "too low to measure in every row",
    "date": "a date or time (give it as a number, with its 'types' entry, to use it)",
}

MANY_COLUMNS = 100
"""So many are mostly of one assay, and on one scale."""
_CATEGORICAL: Kind = "categorical"
MANY_LEVELS = Complaint(
    "too many levels",
    "types",
    "Such a column was set aside. To use it, merge its levels under 'derive', or set {line}.",
    "set aside",
)
FACTORS = Complaint(
    "factors of numbers",
    "types",
    "It was read as numbers. If they only name groups, set {line}.",
)


@dataclass
class Reading:
    """Some columns of a table. Each has a Column, a reason to set it aside, or an error."""

    names: Sequence[str]
    cells: Floats
    """One row a column, on the inside scale."""
    counts: Ints
    """How many cells of each column are observed or censored."""
    low: Floats
    high: Floats
    columns: dict[int, Column] = field(default_factory=dict)
    reasons: dict[int, str] = field(default_factory=dict)
    errors: dict[int, str] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    remedies: dict[int, Note] = field(default_factory=dict)
    """For a column that is set aside and might have mattered, the warning that says so."""
    limits: dict[int, Floats] = field(default_factory=dict)
    """The limits of the censored columns, as in `Design.censored`."""
    units: dict[int, str] = field(default_factory=dict)

    @cached_property
    def series(self) -> list[list[int]]:
        """The columns, in sets whose names differ only in a final number."""
        series: dict[tuple[str, bool], list[int]] = defaultdict(list)
        for j, name in enumerate(self.names):
            stem = name.rstrip("0123456789")
            series[stem, stem == name].append(j)
        return list(series.values())

    def known(self, which: slice | Ints) -> Bools:
        """For some columns, the cells that hold a value or a limit."""
        known = ~np.isnan(self.cells[which])
        for k, j in enumerate(np.arange(len(self.names))[which].tolist() if self.limits else ()):
            if j in self.limits:
                known[k] |= np.isfinite(self.limits[j]).any(axis=1)
        return known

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
    censoring: bool = False,
    levels: Mapping[str, Sequence[str]] | None = None,
    reference: Mapping[str, str] | None = None,
) -> Reading:
    """Type and standardise columns, on some rows or all.

    A column in `wanted` was asked for by name, so its values alone do not make it an identifier.
    Without `censoring`, a censored cell is an error. `levels` and `reference` are the options.
    """
    part = frame if rows is None else frame.take(rows)
    cells, numeric = gather_numbers(part, positions)
    low, high = np.full((2, len(names)), np.nan)
    reading = Reading(names, cells, np.zeros(len(names), np.int64), low, high)
    levels, reference = levels or {}, reference or {}
    types = {**types, **dict.fromkeys([*levels, *reference], _CATEGORICAL)}
    typer = _Typer(frame, rows, reading, types, wanted, two_values, censoring)
    typed = [j for j, name in enumerate(names) if name in types] if types else []
    numeric[[j for j in typed if types[names[j]] == "categorical"]] = False
    for j in np.flatnonzero(~numeric).tolist():
        found = read_cells(part.iloc[:, positions[j]], types.get(names[j]) == "categorical")
        if names[j] in levels or names[j] in reference:
            found = in_order(names[j], found, levels.get(names[j]), reference.get(names[j]))
        numeric[j] = typer.take_cells(j, found)
    if limited := described(frame, "below_limit"):
        typer.take_low_cells([j for j in np.flatnonzero(numeric).tolist() if names[j] in limited])
    with collector_paused():
        for span in chunks(len(names), len(part)):
            typer.take_numbers(span, numeric[span])
    typer.settle_measurements()
    for j, name in enumerate(names) if (keys := described(frame, "keys")) else ():
        if name in keys and name not in types and name not in wanted:
            reading.columns.pop(j, None)
            reading.reasons[j] = "identifier"
    return reading


def discrete_column(
    name: str, labels: Sequence[str], codes: Floats, numbers: tuple[float, ...] = ()
) -> Column:
    counts = np.bincount(codes[~np.isnan(codes)].astype(np.int64), minlength=len(labels))
    kind: Kind = "binary" if len(labels) == 2 else "categorical"
    shares = tuple((counts / counts.sum()).tolist())
    return Column(name, kind, levels=tuple(labels), shares=shares, numbers=numbers)


@dataclass
class _Typer:
    frame: pd.DataFrame
    rows: Ints | None
    reading: Reading
    types: Mapping[str, Kind]
    wanted: Collection[str]
    two_values: Kind
    censoring: bool
    least: dict[int, float] = field(default_factory=dict)
    """The least measured value of each column under `below_limit`."""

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
        if asked == "continuous" and cells.form != "numbers":
            cells = as_measured(cells) or cells
        reading.cells[j] = cells.values
        if cells.form in ("numbers", "censored"):
            return self.take_measurements(j, cells)
        count = int(np.count_nonzero(~np.isnan(cells.values)))
        coded = cells.form == "mixed" and bool(UNIT_NAME.fullmatch(name))
        named = not asked and len(labels) > 10 and (coded or is_named_as_identifier(name))
        crowded = len(labels) > limits.MAX_LEVELS or len(labels) > max(10, count / 2)
        if not count or cells.form == "dates" or named:
            reading.reasons[j] = "identifier" if named else "date" if count else "empty"
        elif asked == "continuous" or (cells.form == "mixed" and not asked):
            self.refuse(j, *explain_stray(name, cells))
        elif len(labels) == 1:
            reading.reasons[j] = "constant"
            self.remedy(j, doubt_tick(name, labels[0], count, len(cells.values)))
        elif asked == "binary" and len(labels) > 2:
            self.refuse_type(j, f"it has the labels {quote_names(labels)}")
        elif asked and len(labels) > limits.MAX_DECLARED_LEVELS:
            most = limits.MAX_DECLARED_LEVELS
            self.refuse_type(j, f"it has {len(labels):,} levels, and the limit is {most}")
        elif not asked and (crowded or len(labels) == count > 4):
            prose = len(labels) < 0.95 * count or any(k.count(" ") > 1 for k in labels[:100])
            many = 3 * len(labels) <= count and len(labels) <= limits.MAX_DECLARED_LEVELS
            reading.reasons[j] = "free text" if prose else "identifier"
            evidence = f"column {name!r} has {len(labels):,} different labels"
            remedy = MANY_LEVELS.about([name], evidence, {name: "categorical"}) if many else None
            self.remedy(j, doubt_lists(name, cells, used=False) or remedy)
        else:
            reading.columns[j] = discrete_column(name, labels, cells.values)
            reading.notes += doubt_labels(name, cells)
            if not asked and (lists := doubt_lists(name, cells, used=True)):
                reading.notes.append(lists)
        return False

    def remedy(self, j: int, warning: Note | None) -> None:
        if warning is not None:
            self.reading.remedies[j] = warning

    def take_measurements(self, j: int, cells: Cells) -> bool:
        """Note how text became numbers, and keep its unit and limits."""
        reading, name = self.reading, self.reading.names[j]
        if cells.limits is not None:
            if not self.censoring:
                self.refuse(j, *explain_censored(cells))
                return False
            if len(np.unique(cells.values[~np.isnan(cells.values)])) < 2:
                self.refuse_type(j, "it has fewer than two values beside its censored cells")
                return False
            reading.limits[j] = cells.limits
        if cells.unit:
            reading.units[j] = cells.unit
        if cells.example is not None:
            text, number = cells.example
            message = f"Column {name!r} was read as numbers: {text!r} as {number_label(number)}."
            note = Note("recoded", (name,), message)
            if cells.declared and name not in self.types:
                values = np.unique(cells.values[~np.isnan(cells.values)])
                evidence = f"column {name!r} is a factor whose {len(values):,} levels are numbers"
                note = FACTORS.about([name], evidence, {name: "categorical"})
                # Only a few repeated whole numbers could as well be the codes of groups.
                few = len(values) <= min(limits.MAX_LEVELS, len(cells.values) / 2)
                if (values % 1).any() or not few or np.median(np.diff(values)) == 1:
                    note = Note("recoded", (name,), note.message)
            reading.notes.append(note)
        return True

    def take_low_cells(self, columns: Sequence[int]) -> None:
        """Censor the cells that were too low to measure."""
        reading = self.reading
        for j in columns:
            cells = censored_below(Cells("numbers", reading.cells[j]))
            if cells.limits is not None and not self.censoring:
                self.refuse(j, *explain_censored(cells))
            elif cells.limits is not None:
                reading.limits[j] = cells.limits
            reading.cells[j], self.least[j] = cells.values, float(np.fmin.reduce(cells.values))

    def settle_low_cells(self) -> None:
        """One measured value is enough, since its column still says where it was found."""
        reading, counts = self.reading, dict[str, int]()
        for j, least in self.least.items():
            if j in reading.limits and reading.reasons.get(j) == "constant":
                del reading.reasons[j]
                reading.columns[j] = Column.continuous(reading.names[j], least, 1.0)
                reading.cells[j] -= least
            elif j in reading.limits and j in reading.reasons:
                reading.reasons[j] = "never measured"
                reading.counts[j] = np.isfinite(reading.limits[j]).sum()
            if j in reading.columns and not reading.columns[j].discrete:
                reading.columns[j] = replace(reading.columns[j], limit=least)
                if j in reading.limits:
                    counts[reading.names[j]] = int(np.isfinite(reading.limits[j]).sum())
        message = (
            f"{name_columns(counts, 3)}: {count_of(sum(counts.values()), 'value')} too low to "
            "measure, each known only to lie below its column's least measured value."
        )
        each = tuple(
            f"Column {name!r} has {count_of(count, 'value')} too low to measure."
            for name, count in counts.items()
        )
        reading.notes += [Note("recoded", tuple(counts), message, False, LOW_CELLS, each)] * bool(
            counts
        )

    def settle_measurements(self) -> None:
        """Put the limits on the inside scale, and count censored cells as information."""
        reading = self.reading
        self.settle_low_cells()
        for j, own in list(reading.limits.items()):
            column = reading.columns.get(j)
            if column is None:
                continue
            reading.limits[j] = (own - column.centre) / column.scale
            finite = np.isfinite(own)
            reading.counts[j] += finite.sum()
            if j in self.least:
                continue
            sides = [
                f"{word} {' or '.join(f'{x:.6g}' for x in np.unique(own[finite[:, k], k])[:5])}"
                for k, word in ((1, "below"), (0, "above"))
                if finite[:, k].any()
            ]
            message = (
                f"Column {column.name!r} has {count_of(int(finite.sum()), 'censored value')}, "
                f"known only to lie {', or '.join(sides)}."
            )
            reading.notes.append(Note("recoded", (column.name,), message))

    def take_numbers(self, span: slice, numeric: Bools) -> None:
        """Settle the numeric columns of a span together. Only the doubtful are visited singly."""
        reading, start = self.reading, span.start
        block = reading.cells[span]
        missing = np.isnan(block)
        if missing.any():
            counts = block.shape[1] - np.count_nonzero(missing, axis=1)
            low, high = np.fmin.reduce(block, axis=1), np.fmax.reduce(block, axis=1)
        else:
            counts = np.full(len(block), block.shape[1])
            low, high = block.min(axis=1), block.max(axis=1)
        reading.counts[span] = counts
        reading.low[span], reading.high[span] = low, high
        infinite = np.isinf(low) | np.isinf(high)
        with np.errstate(invalid="ignore", over="ignore"):
            width = high - low
            varies = width > 4 * np.spacing(np.maximum(np.abs(low), np.abs(high)))
        infinite |= np.isinf(width)
        usable = numeric & varies & ~infinite
        for k in np.flatnonzero(numeric & ~usable).tolist():
            if infinite[k]:
                self.refuse(start + k, *explain_infinite(reading.names[start + k], block[k]))
            else:
                reading.reasons[start + k] = "constant" if counts[k] else "empty"
                if 0 < counts[k] < block.shape[1] and start + k not in reading.limits:
                    tick = reading.names[start + k], number_label(float(low[k]))
                    self.remedy(start + k, doubt_tick(*tick, int(counts[k]), block.shape[1]))
        names = reading.names[span]
        two = np.ones(len(block), dtype=bool)
        for reach in (4, None):  # The first few cells rule most columns out.
            cells = block[two, :reach]
            two[two] = ~((cells > low[two, None]) & (cells < high[two, None])).any(axis=1)
        two[[k for k in np.flatnonzero(two).tolist() if start + k in reading.limits]] = False
        # A matrix's features are measurements, whatever they are called.
        features = described(self.frame, "features")
        doubtful = usable & ~np.array([name in features for name in names], bool)
        two &= doubtful | ~usable | (width <= 2)
        counter = np.abs(width - (counts - 1)) < 1e-3
        whole = (low == low.round()) & (high == high.round()) & (width >= 9)
        numbered = np.array([name[-1:].isdigit() and name[-3:] != ": 0" for name in names])
        for k in np.flatnonzero(doubtful & ~two & (counter | ~numbered)).tolist():
            unasked = bool(counter[k] or whole[k]) and names[k] not in self.wanted
            if names[k] not in self.types and is_identifier(names[k], block[k], unasked):
                reading.reasons[start + k], usable[k] = "identifier", False
        for k in np.flatnonzero(usable & doubtful & ~two & (low > 3000)).tolist():
            serial_day = DATE_NAME.fullmatch(names[k])
            if names[k] not in self.types and serial_day:
                reading.reasons[start + k], usable[k] = "date", False
        signed = len(block) >= MANY_COLUMNS and np.mean((low < 0) & (low != low.round())) > 0.1
        for k in np.flatnonzero(
            usable & (doubtful | (low < -8)) & may_hold_codes(low, high)
        ).tolist():
            reading.notes += doubt_numbers(names[k], block[k], signed)
        for k in np.flatnonzero(usable & ~two & (low == 0) & (high != 2)).tolist():
            reading.notes += doubt_zeros(names[k], block[k])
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
            reading.columns[start + k] = Column.continuous(names[k], centre, scale)


def _standardise(
    block: Floats, missing: Bools, which: Bools, low: Floats, width: Floats, counts: Ints
) -> tuple[list[float], list[float]]:
    """Standardise some rows of the block in place. Mapping them to [0, 1] first keeps every digit
    of a shifted column, and the squares of a huge or tiny one in range."""
    chosen = slice(None) if which.all() else which
    low, width, counts, missing = low[chosen], width[chosen], counts[chosen], missing[chosen]
    cells = block[chosen]
    cells -= low[:, None]
    cells /= width[:, None]
    filled = np.fmax(cells, 0.0) if missing.any() else cells
    mean = filled.sum(axis=1) / counts
    cells -= mean[:, None]
    if filled is not cells:
        filled -= mean[:, None]
        filled *= ~missing
    deviation = np.sqrt(np.einsum("ij,ij->i", filled, filled) / counts)
    cells /= deviation[:, None]
    if chosen is which:
        block[which] = cells
    return (low + mean * width).tolist(), (deviation * width).tolist()
