"""Columns that have to hold numbers, and what to say of a cell that does not."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from missel.arrays import Floats
from missel.messages import InputError
from missel.readers.cells import Cells, as_measured, measures_in, read_cells, storable, stray_words
from missel.readers.frames import described, name_row
from missel.tables.checks.codes import declaration
from missel.tables.checks.suspicion import config_line

INFINITE = "holds an infinite value. Correct it or leave the cell empty."
TOO_LOW = re.compile(
    r"nd|n\.d\.?|bdl|bl(o?q|od)|not detected|undetect(ed|able)"
    r"|(<=?|≤|below) ?(l?lo[dq]|m?dl|limit)",
    re.I,
)
"""The words for a value that was too low to measure."""


def explain_infinite(name: str, cells: Floats) -> tuple[int, str]:
    """The first row whose number is too large, and what to say about it."""
    row, line = int(np.nanargmax(np.abs(cells))), config_line("below_limit", [name])
    return row, INFINITE + f" If it was too low to measure, set `{line}`." * bool(cells[row] < 0)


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
    if word[0] in "<>≤≥" or TOO_LOW.fullmatch(word):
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
    """A column that has to hold finite numbers, censored or not, in its own units. Under
    `below_limit` it may hold minus infinity."""
    cells = read_cells(frame.iloc[:, position])
    if cells.form == "dates":
        raise InputError(f"Column {name!r} holds dates, where numbers are needed. Convert it.")
    measured = as_measured(cells)
    if measured is None:
        row, problem = explain_stray(name, cells)
    elif np.isposinf(measured.values).any():
        row, problem = int(np.argmax(np.isposinf(measured.values))), INFINITE
    elif np.isinf(measured.values).any() and name not in described(frame, "below_limit"):
        row, problem = explain_infinite(name, measured.values)
    else:
        return measured
    raise InputError(f"Column {name!r}, {name_row(frame, row)}, {problem}")


def numbers_of(frame: pd.DataFrame, name: str, position: int) -> Floats:
    """The same, where no cell may be censored."""
    cells = censored_below(measurements_of(frame, name, position))
    if cells.limits is not None:
        row, problem = explain_censored(cells)
        raise InputError(f"Column {name!r}, {name_row(frame, row)}, {problem}")
    return cells.values


def censored_below(cells: Cells, limit: float | None = None) -> Cells:
    """With the cells of minus infinity censored: below the limit, or the least measured value."""
    if not (low := np.isneginf(cells.values)).any():
        return cells
    values = np.where(low, np.nan, cells.values)
    limits = (
        np.tile([-np.inf, np.inf], (len(low), 1)) if cells.limits is None else cells.limits.copy()
    )
    limits[low, 1] = np.fmin.reduce(values, initial=np.finfo(float).max) if limit is None else limit
    return replace(cells, form="censored", values=values, limits=limits)


def mapped(cells: Cells, rising: Callable[[Floats], Floats]) -> Any:
    """A column of a function's values. It keeps the order, so a cell that is censored stays so."""
    if cells.limits is None:
        return rising(cells.values)
    numbers, signs = cells.values, np.full(len(cells.values), "")
    for limit, sign in zip(cells.limits.T, "><", strict=True):
        numbers = np.where(np.isfinite(limit), limit, numbers)
        signs[np.isfinite(limit)] = sign
    values = rising(numbers)
    texts = np.char.add(signs, np.char.mod("%.15e", values)).astype(object)
    texts[np.isnan(values)] = None
    return storable(pd.Series(texts)).array
