"""Values that look like codes for a missing cell. They are pointed out and never guessed."""

import json
from collections.abc import Sequence

import numpy as np

from missel.arrays import Bools, Floats
from missel.messages import Note, quote_names
from missel.readers.cells import Cells, number_label, to_number

_NINES = [10**digits - less for digits in range(2, 10) for less in (1, 2, 3)]
_REPEATS = [int(digit * length) for digit in "678" for length in range(2, 7)]
_HIGH = [9, 99.9, 99.99, 999.9, 999.99, 9999.9, *_NINES, *_REPEATS]
_CODES = np.array(sorted({-1, -7, -8, *_HIGH, *(-code for code in _HIGH)}), dtype=np.float64)
_NON_ANSWERS = {"missing", "unknown", "refused", "don't know", "not available", "not recorded"}


def _is_code(values: Floats) -> Bools:
    return _CODES[np.searchsorted(_CODES, values).clip(max=len(_CODES) - 1)] == values


def may_hold_codes(low: Floats, high: Floats) -> Bools:
    return (_is_code(low) & (low < 0)) | (_is_code(high) & (high > 0))


def likely_codes(cells: Floats) -> list[float]:
    """The usual codes that lie at an end of a column, well apart from its other values."""
    values, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
    inner = np.flatnonzero(~_is_code(values))
    if not len(inner):
        return []
    low, high = values[inner[0]], values[inner[-1]]
    rest = counts[inner[0] : inner[-1] + 1]
    step = (high - low) / max(len(rest) - 1, 1)
    found = []
    for k in (*range(inner[0]), *range(inner[-1] + 1, len(values))):
        value = values[k]
        gap = low - value if value < low else value - high
        heap = counts[k] >= max(3, 3 * (rest[:5] if value < low else rest[-5:]).mean())
        apart = gap > (high - low) / 2 or (heap and gap > 2 * step)
        if value == -1:
            likely = low >= 0 and len(rest) > 3 and (heap or low > step)
        elif value < low:
            likely = value < 0 and (low >= 0 or apart)
        else:
            likely = value > 0 and apart and (value > 9 or (len(rest) > 1 and counts[k] > 1))
        if likely:
            found.append(float(value))
    return found


def doubt_numbers(name: str, cells: Floats) -> list[Note]:
    codes = likely_codes(cells)
    return [_doubt(name, [*map(number_label, codes)], "a number")] if codes else []


def doubt_labels(name: str, cells: Cells) -> list[Note]:
    """Notes on a category's labels: those that may mean missing, and spellings that were joined."""
    numbers = np.array([*map(to_number, cells.labels)])
    codes = [label for label in cells.labels if label.casefold() in _NON_ANSWERS]
    if not np.isnan(numbers).all():
        observed = cells.values[~np.isnan(cells.values)].astype(np.int64)
        codes += map(number_label, likely_codes(numbers[observed]))
    notes = [_doubt(name, codes, "a level")] if codes else []
    if cells.merged:
        message = (
            f"In column {name!r}, spellings of the same label were read as one: "
            f"{quote_names(cells.merged)} joined {quote_names(cells.labels)}."
        )
        notes.append(Note("recoded", (name,), message))
    return notes


def declaration(name: str, codes: Sequence[str]) -> str:
    """The config line that declares these codes missing in one column."""
    quoted = [json.dumps(c, ensure_ascii=False) if np.isnan(to_number(c)) else c for c in codes]
    return f"`missing_codes: {{{json.dumps(name, ensure_ascii=False)}: [{', '.join(quoted)}]}}`"


def _doubt(name: str, codes: Sequence[str], used_as: str) -> Note:
    message = (
        f"Column {name!r} holds {quote_names(codes)}, which may be a code for missing, and was "
        f"used as {used_as}. If it is a code, declare it with {declaration(name, codes)}."
    )
    return Note("caution", (name,), message)
