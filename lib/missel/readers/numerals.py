"""Numbers as files spell them: with a decimal point or comma, and with digits grouped or not."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from missel.arrays import Bools, Floats, Ints
from missel.messages import InputError, Note
from missel.options.data import FileOptions
from missel.readers.cells import is_missing
from missel.readers.frames import name_columns
from missel.readers.spellings import COMMA, EXPONENT, POINT, SPACES, are_lists

_PLAIN = rf"^[-+]?(\d{{1,15}}(\.\d*)?|\d*\.\d+){EXPONENT}$"


def _matches(cells: Any, pattern: str) -> Bools:
    return pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)


def find_lists(cells: Any, names: Sequence[str], options: FileOptions) -> Bools:
    """Which columns list several answers, such as `1,3`, and so have to stay text."""
    width, asked = len(names), {name.casefold() for name in options.choices}
    listed = np.array([name.casefold() in asked for name in names])
    if options.decimal == "," or not pc.any(pc.match_substring(cells, ",")).as_py():
        return listed
    codes = _matches(cells, r"^\d\d?(, ?\d\d?)+$").reshape(-1, width)
    for j in np.flatnonzero(codes.any(axis=0)).tolist():
        texts = cells.take(np.arange(j, len(cells), width)).unique().to_pylist()
        listed[j] |= are_lists([text for text in texts if not is_missing(text)])
    return listed


def find_decimal_commas(
    cells: Any, names: Sequence[str], options: FileOptions, separator: str | None
) -> tuple[Bools, list[Note]]:
    """Which columns have a decimal comma, judged from some rows laid end to end.

    `1,234` alone could be either. It follows its column's other cells, or else the whole file's.
    """
    width = len(names)
    if options.decimal is not None or options.thousands in (",", "."):
        return np.full(width, options.decimal == "," or options.thousands == "."), []
    if separator == "," and not pc.any(pc.match_substring(cells, ",")).as_py():
        return np.zeros(width, dtype=bool), []
    point, comma = (_matches(cells, form).reshape(-1, width) for form in (POINT, COMMA))
    dots, commas = (_matches(cells, f"[{mark}]").reshape(-1, width) for mark in ".,")
    stored = _matches(cells, "e0$").reshape(-1, width)
    numeric = 2 * (point | comma).sum(axis=0) >= _matches(cells, r"^[^Nn#?.]").reshape(
        -1, width
    ).sum(0)
    for_point = (point & ~comma & ~stored).sum(axis=0) * numeric
    for_comma = (comma & ~point).sum(axis=0) * numeric
    settled = (for_point + for_comma) > 0
    decided = for_comma > for_point
    seen = set(decided[settled].tolist())
    unsure = point & comma & (dots | commas) & numeric & ~settled
    doubtful = np.flatnonzero(unsure.any(axis=0)).tolist()
    decided[~settled] = seen == {True}
    if len(seen) != 1:
        integers = (point & ~dots & ~commas).sum(axis=0)
        for j in doubtful:
            has_comma = (unsure[:, j] & commas[:, j]).any()
            usual = separator == "," or not (has_comma or integers[j] or separator == ";")
            if (seen and (has_comma or separator != ",")) or not usual:
                value = cells[int(np.argmax(unsure[:, j])) * width + j].as_py()
                raise InputError(
                    f"Column {names[j]!r} holds {value!r}, whose mark could be a decimal or a "
                    "thousands mark. Set the option 'decimal' to '.' or ','."
                )
    doubts = {
        "thousands": unsure & np.where(decided, dots, commas),
        # Among decimal points, `1,2` may as well be a list of two answers.
        "decimal": comma & ~point & decided & (separator == "," or len(seen) > 1),
    }
    notes = []
    for mark, found in doubts.items():
        if listed := tuple(names[j] for j in np.flatnonzero(found.any(axis=0)).tolist()):
            message = (
                f"{name_columns(listed)}: cells such as {cells[int(np.argmax(found))].as_py()!r} "
                f"were read as numbers with a {mark} mark. If not, set the option 'decimal'."
            )
            notes.append(Note("recoded", listed, message))
    return decided, notes


def parse_numbers(cells: Any, decimal_comma: Bools, listed: Bools) -> tuple[Floats, Ints]:
    """Rows laid end to end as numbers, and the positions of the other cells that are not empty."""
    comma = np.tile(decimal_comma, len(cells) // len(decimal_comma))
    plain = _matches(cells, _PLAIN)
    if comma.any():
        plain = plain & ~(comma & _matches(cells, r"\.\d*$"))
    if listed.any():  # As a name, 1.10 is not 1.1.
        named = np.tile(listed, len(cells) // len(listed))
        plain = plain & ~(named & _matches(cells, r"\.\d*[1-9]0+$"))
    values = np.full(len(cells), np.nan)
    values[plain] = pc.cast(cells.filter(plain), pa.float64()).to_numpy()
    usual = pc.is_in(cells, pa.array(["", "NA", "NaN", "nan", ".", "?"]))
    rest = np.flatnonzero(~plain & ~usual.to_numpy(zero_copy_only=False))
    marked = rest[~listed[rest % len(listed)]]
    for form, decimal, grouping in ((POINT, ".", ","), (COMMA, ",", ".")):
        places = marked[comma[marked] == (decimal == ",")]
        places = places[_matches(cells.take(places), form)]
        digits = pc.replace_substring_regex(cells.take(places), f"[{grouping}{SPACES}]", "")
        digits = pc.replace_substring(pc.replace_substring(digits, decimal, "."), "\u2212", "-")
        values[places] = pc.cast(digits, pa.float64()).to_numpy()
    return values, rest[np.isnan(values[rest])]
