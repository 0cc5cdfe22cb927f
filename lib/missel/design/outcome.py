"""The outcome: its family, its event and its values."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.messages import InputError, Note, quote_names
from missel.options.analysis import FamilyName, Kind, Options
from missel.readers.cells import number_label, read_cells
from missel.readers.frames import name_row
from missel.tables.checks.codes import doubt_labels, doubt_numbers
from missel.tables.column import Column
from missel.tables.events import with_event
from missel.tables.kinds import Reading, numbers_of, read_columns


@dataclass(frozen=True)
class Outcome:
    column: Column | None
    family: FamilyName
    y: Floats
    notes: tuple[Note, ...] = ()
    exposure: Floats | None = None


def read_outcome(
    frame: pd.DataFrame, position: int | None, options: Options, rows: Ints | None
) -> Outcome:
    """The outcome on some rows, or all. It is all missing for a task that has none."""
    name = options.outcome
    if name is None or position is None:
        return Outcome(None, "gaussian", np.full(len(frame if rows is None else rows), np.nan))
    series = frame.iloc[slice(None) if rows is None else rows, position]
    measured = options.task == "mixture" or options.family in ("gaussian", "poisson")
    asked = options.types.get(name)
    if asked not in (None, "continuous") and measured:
        raise InputError(
            f"The outcome {name!r} is {asked} under 'types', but this analysis needs numbers. "
            "Remove it from 'types'."
        )
    cells = read_cells(series)
    if cells.form == "labels" and len(cells.labels) > 2 and not measured and asked != "continuous":
        raise InputError(_too_many(name, cells.labels))
    kind: Kind | None = "continuous" if measured else asked
    if cells.form == "numbers" and kind is None and not _has_two_values(cells.values):
        kind = "continuous"
    types = {name: kind} if kind else {}
    reading = read_columns(frame, [name], np.array([position]), types, rows=rows, wanted=[name])
    column, y = _usable(reading, name), reading.cells[0]
    family = options.family or ("binomial" if column.discrete else "gaussian")
    if family == "binomial" and column.kind != "binary":
        values = read_cells(series, as_labels=True)
        hints = doubt_labels(name, values) + doubt_numbers(name, cells.values)
        raise InputError(
            " ".join([_too_many(name, values.labels), *(n.message for n in hints[:1])])
        )
    if family == "binomial":
        column, y, said = with_event(column, y, series, options)
        reading.notes.extend(said)
    elif options.event is not None:
        raise InputError(
            f"Option 'event' needs a binary outcome, and {name!r} is {family}. Remove the option, "
            "or make a two-valued outcome under 'derive'."
        )
    elif family == "poisson":
        raw = numbers_of(series.to_frame(), name, 0)
        column, y = Column(name, "continuous"), _counts(frame, name, raw, rows)
    elif not measured and asked is None and len(np.unique(y[~np.isnan(y)])) == 3:
        message = (
            f"The outcome {name!r} has only three values and was treated as continuous. If they "
            "are categories, recode them to two under 'derive'."
        )
        reading.notes.append(Note("caution", (name,), message))
    return Outcome(column, family, y, tuple(reading.notes))


def _has_two_values(values: Floats) -> bool:
    ends = (values == np.fmin.reduce(values)) | (values == np.fmax.reduce(values))
    return bool((ends | np.isnan(values)).all())


def _usable(reading: Reading, name: str) -> Column:
    reading.raise_first_error()
    if reading.reasons:
        problems = {"empty": "is empty", "constant": "is constant", "date": "is a date"}
        raise InputError(
            f"The outcome {name!r} {problems.get(reading.reasons[0], 'is text')} in the rows used, "
            "so there is nothing to explain. Check the column, its missing codes and any filter."
        )
    return reading.columns[0]


def _too_many(name: str, labels: tuple[str, ...]) -> str:
    return (
        f"The outcome {name!r} has {len(labels):,} different values ({quote_names(labels)}), and a "
        "binary outcome needs two. Recode it under 'derive', declare a value under "
        "'missing_codes', or leave rows out with 'filter'."
    )


def _counts(frame: pd.DataFrame, name: str, values: Floats, rows: Ints | None) -> Floats:
    counts = values.round()
    wrong = np.flatnonzero((counts < 0) | (np.abs(values - counts) > 1e-8))
    if len(wrong):
        value = float(values[wrong[0]])
        row = name_row(frame, int(wrong[0] if rows is None else rows[wrong[0]]))
        raise InputError(
            f"The outcome {name!r}, {row}, holds {number_label(value)}, and a Poisson count cannot "
            f"be {'negative' if value < 0 else 'a fraction'}. Correct it, declare it under "
            "'missing_codes', or choose another family."
        )
    return np.abs(counts)
