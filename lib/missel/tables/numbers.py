"""Columns that have to hold numbers, and what to say of a cell that does not."""

import numpy as np
import pandas as pd

from missel.arrays import Floats
from missel.messages import InputError
from missel.readers.cells import Cells, as_measured, measures_in, read_cells, stray_words
from missel.readers.frames import name_row
from missel.tables.checks.codes import declaration
from missel.tables.checks.suspicion import config_line

INFINITE = "holds an infinite value. Correct it or leave the cell empty."


def explain_stray(name: str, cells: Cells) -> tuple[int, str]:
    """The first row of a numeric column with a word or another unit, and what to say about it."""
    measures = measures_in(cells.labels)
    words = stray_words(cells.labels, measures)
    if not len(words) and (clash := measures.clash()):
        rare, usual = sorted(clash, key=lambda k: measures.units.count(measures.units[k]))
        return int(np.argmax(cells.values == rare)), (
            f"holds {cells.labels[rare]!r}, and other rows cells such as {cells.labels[usual]!r}. "
            "The units are mixed: convert the column to one unit, or exclude it."
        )
    rows = np.flatnonzero(np.isin(cells.values, words))
    word = cells.labels[int(cells.values[rows[0]])][:60]
    others = f" (one of {len(rows):,} such cells)" if len(rows) > 1 else ""
    problem = f"holds {word!r}, which is not a number{others}."
    if word[0] in "<>≤≥" or word.casefold() in ("nd", "n.d.", "bdl", "blq", "bloq", "not detected"):
        limit = f"{'>' if word[0] in '>≥' else '<'}LIMIT"
        line = config_line("derive", {name: {"recode": name, "values": {word: limit}}})
        return int(rows[0]), (
            f"{problem} If it lies past a limit of detection, put that number for LIMIT in "
            f"`{line}`. To call it missing would bias the fit."
        )
    return int(rows[0]), (
        f"{problem} Correct it, exclude the column, declare the value with "
        f"{declaration(name, [word])}, or, if the column is a category, with "
        f"`{config_line('types', {name: 'categorical'})}`."
    )


def explain_censored(cells: Cells) -> tuple[int, str]:
    """The first censored row, and why it cannot stand where exact numbers are needed."""
    rows = np.flatnonzero(np.isnan(cells.values) & ~cells.missing)
    assert cells.limits is not None
    lower, upper = cells.limits[rows[0]]
    side = f"below {upper:g}" if np.isfinite(upper) else f"above {lower:g}"
    return int(rows[0]), (
        f"is censored, known only to lie {side} (one of {len(rows):,} such cells). Only a "
        "predictor, or the source of a 'log' or 'threshold', may be. Make a two-valued column from "
        "it with a 'threshold' under 'derive', or give those cells a value with a 'recode'."
    )


def measurements_of(frame: pd.DataFrame, name: str, position: int) -> Cells:
    """A column that has to hold finite numbers, censored or not, in its own units."""
    cells = read_cells(frame.iloc[:, position])
    if cells.form == "dates":
        raise InputError(f"Column {name!r} holds dates, where numbers are needed. Convert it.")
    measured = as_measured(cells)
    if measured is None:
        row, problem = explain_stray(name, cells)
    elif np.isinf(measured.values).any():
        row, problem = int(np.argmax(np.isinf(measured.values))), INFINITE
    else:
        return measured
    raise InputError(f"Column {name!r}, {name_row(frame, row)}, {problem}")


def numbers_of(frame: pd.DataFrame, name: str, position: int) -> Floats:
    """The same, where no cell may be censored."""
    cells = measurements_of(frame, name, position)
    if cells.limits is not None:
        row, problem = explain_censored(cells)
        raise InputError(f"Column {name!r}, {name_row(frame, row)}, {problem}")
    return cells.values
