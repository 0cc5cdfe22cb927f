"""Where the table stands in a grid of text cells: its header, its rows and what surrounds them."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TypeVar

from missel.messages import InputError, Note
from missel.options.data import FileOptions
from missel.readers.cells import is_missing, tidy
from missel.readers.frames import count_of
from missel.readers.subheadings import (
    count_subheadings,
    is_exported_heading,
    read_subheadings,
    with_answer_names,
)

Row = tuple[int, list[str]]
"""A line's number and its cells."""
Item = TypeVar("Item")

_NUMERIC = re.compile(r"\s*[-+\u2212]?[.,]?\d[\d.,' \xa0\u202f]*(e[-+]?\d+)?\s*", re.I)
_SUMMARY = re.compile(r"((grand )?totals?|sum|summe|mean|average|median)\b.{0,20}", re.I)
_LOOKED_AT = 300
"""How many columns speak for a row."""


@dataclass(frozen=True)
class Layout:
    names: list[str]
    """One for each cell of a row, empty where the file gives none."""
    first: int
    """The position in the sample of the first row of data."""
    shifted: bool = False
    """Whether the header lacks a cell above the row names, as R writes it."""
    notes: tuple[Note, ...] = ()
    labels: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    """By column, what the rows under the header say of it."""


def take_sample(items: Iterator[Item], size: Callable[[Item], int], budget: int) -> list[Item]:
    """The first items: 200 of them, or as few as 10 if they are large."""
    sample = []
    for item in items:
        sample.append(item)
        budget -= size(item)
        if len(sample) >= (200 if budget > 0 else 10):
            break
    return sample


def is_blank(cells: Sequence[str]) -> bool:
    return not any(cell.strip(" \t\n\xa0\x1a") for cell in cells)


def find_layout(sample: list[Row], options: FileOptions) -> Layout:
    """Find the header in the first rows that are not blank."""
    if not sample:
        raise InputError("It is empty.")
    lengths = Counter(len(cells) for _, cells in sample)
    width = max(lengths, key=lambda length: (lengths[length], length))
    rows = [[cell.strip() for cell in cells[:_LOOKED_AT]] for _, cells in sample]
    headed = options.column_names is None if options.header is None else options.header
    top = 0 if options.skip_rows is not None else _find_top(rows, min(width, _LOOKED_AT), headed)
    notes = []
    if top:
        title = _shown(" ".join(rows[0]))[:60]
        message = f"Skipped {count_of(top, 'line')} above the table, beginning {title!r}."
        notes.append(Note("set aside", (), message))
    number, cells = sample[top]
    names = [_shown(cell) for cell in cells] if headed else [""] * width
    if headed and len(names) > width and names[0] == "#":
        del names[0]
    body = [cells for _, cells in sample[top + 1 :]]
    shifted = len(names) == width - 1 and any(len(r) == width and r[-1].strip() for r in body)
    names = ["", *names] if shifted else names
    if headed and options.header is None and _is_data(names[:_LOOKED_AT], rows[top + 1 :]):
        raise InputError(
            f"Line {number} holds values ({', '.join(names[:4])}) where column names belong. Set "
            "'header: false' or 'column_names' if it is data, or 'header: true' if these are names."
        )
    if options.column_names is not None:
        given = [*[""] * shifted, *options.column_names]
        if len(given) != len(names):
            raise InputError(
                f"Option 'column_names' has {count_of(len(given), 'name')}, and line {number} has "
                f"{count_of(len(names), 'cell')}. Give one name for each."
            )
        names = given
    elif not headed:
        names = [f"column_{j + 1}" for j in range(width)]
    first = top + headed
    extra = sample[first : first + count_subheadings(rows[first:])] if headed else []
    texts = [[_shown(cell) for cell in cells] for _, cells in extra]
    if texts and is_exported_heading(texts[0]):
        names = with_answer_names(names, texts[0])
    labels, units, remarks = read_subheadings(names, [number for number, _ in extra], texts)
    return Layout(names, first + len(extra), shifted, (*notes, *remarks), labels, units)


def _shown(text: str) -> str:
    """Without the exponent that marks a workbook's numbers."""
    return re.sub(r"(\.\d+)e0\b", r"\1", tidy(text)) if "e0" in text else tidy(text)


def _is_numeric(rows: list[list[str]], j: int) -> bool:
    cells = [row[j] for row in rows if j < len(row) and not is_missing(row[j])]
    return bool(cells) and sum(map(bool, map(_NUMERIC.fullmatch, cells))) > 0.9 * len(cells)


def _is_heading(rows: list[list[str]]) -> bool:
    """Whether the first row has neither numbers nor a word that comes again in its column."""
    words = [(j, cell) for j, cell in enumerate(rows[0]) if cell]
    again = (row[j] == cell for row in rows[1:] for j, cell in words if j < len(row))
    return not _has_numbers(rows[0]) and not any(again)


def _has_numbers(cells: Sequence[str]) -> bool:
    return any(map(_NUMERIC.fullmatch, cells))


def _find_top(rows: list[list[str]], width: int, headed: bool) -> int:
    """Pass over comments and titles, which fill few of the table's columns."""
    filled = [{j for j, cell in enumerate(cells) if cell} for cells in rows]
    start = next((k for k, cells in enumerate(rows) if not cells[0].startswith("#")), 0)
    if not headed:
        return next((k for k in range(start, len(rows)) if 2 * len(rows[k]) > width), 0)
    if start and len(filled[start - 1]) >= max(width - 1, 2) and not _is_heading(rows[start:]):
        return start - 1
    used = sorted(set().union(*filled[start + 1 :] or filled))
    named = {j for j in used[1:] or used if j < width}
    fallback = None
    for k in range(start, min(len(rows), start + 30)):
        cells = rows[k]
        if k + 1 < len(rows) and len(cells) == width and is_exported_heading(rows[k + 1]):
            return k if fallback is None else fallback
        shifted = {j + 1 for j in filled[k]} if len(cells) == width - 1 > 1 else set()
        complete = named <= filled[k] or named <= shifted
        broad = len(filled[k]) > len(used) / 2 and len(cells) >= width - 1
        if complete and fallback is None:
            return k
        if complete and _is_heading(rows[k:]):
            return k
        if fallback is not None and sum(map(bool, map(_NUMERIC.fullmatch, cells))) > len(used) / 2:
            break
        if fallback is None and broad:
            fallback = k
    return start if fallback is None else fallback


def _is_data(names: list[str], body: list[list[str]]) -> bool:
    """Whether a supposed header has numbers, and no word above a column of numbers."""
    numbers = [name for name in names if _NUMERIC.fullmatch(name)]
    if not numbers:
        return False
    if all(name.isdecimal() and len(name) < 19 for name in numbers):
        steps = {int(b) - int(a) for a, b in pairwise(numbers)}
        if steps and min(steps) > 0 and (len(numbers) > 4 or (steps == {1} and numbers[0] == "0")):
            return False
    words = (j for j, name in enumerate(names) if not is_missing(name) and name not in numbers)
    return not any(_is_numeric(body, j) for j in words)


def table_rows(
    rows: Iterator[Row], layout: Layout, pad: bool, notes: list[Note]
) -> Iterator[list[str]]:
    """The rows of data, all of the header's width, without repeated headers and a footer."""
    width, names = len(layout.names), layout.names
    least = max((j + 1 for j, name in enumerate(names) if name), default=width)
    held: list[Row] = []
    ordinary: set[str] = set()  # a label such as "Average" that has stood among the data
    previous = None

    def fitted(number: int, cells: list[str]) -> list[str]:
        if len(cells) == width:
            return cells
        if not is_blank(cells[width:]) or (len(cells) < least and not pad):
            short = " If cells are left off at the end, set 'pad_rows: true'." * (
                len(cells) < width
            )
            raise InputError(
                f"Line {number} has {count_of(len(cells), 'cell')} where the table has {width:,}. "
                f"Check its separators and quotation marks.{short}"
            )
        return cells[:width] + [""] * (width - len(cells))

    for number, cells in rows:
        gap, previous = previous is not None and number > previous + 1, number
        if cells[0] == names[0] and cells == names:
            message = f"Line {number} repeats the header and was skipped, like any others that do."
            notes += [] if notes else [Note("set aside", (), message)]
        elif width > 1 and len(held) < 50 and _is_remark(cells, width, gap or bool(held)):
            held.append((number, cells))
        else:
            if held:
                ordinary.update(row[1][0] for row in held if _SUMMARY.fullmatch(row[1][0]))
                yield from (fitted(*row) for row in held if not row[1][0].startswith("# "))
                held.clear()
            yield cells if len(cells) == width else fitted(number, cells)
    labels = [cells[0] for _, cells in held]
    while (
        held and (labels[0] in ordinary or labels.count(labels[0]) > 1) and len(held[0][1]) == width
    ):
        ordinary.add(labels.pop(0))
        yield held.pop(0)[1]
    if held:
        text = _shown(" ".join(held[0][1]))[:60]
        message = f"Skipped {count_of(len(held), 'line')} below the table, beginning {text!r}."
        notes.append(Note("set aside", (), message))


def _is_remark(cells: list[str], width: int, apart: bool) -> bool:
    """Whether a row, if no data follow it, is a total or a footnote."""
    first = cells[0].strip()
    if not first or (first[0] in "-.0123456789" and " " not in first and first[:3] != "---"):
        return False
    if _SUMMARY.fullmatch(first):
        return all(not cell.strip() or _NUMERIC.fullmatch(cell) for cell in cells[1:])
    prose = " " in first or first[0] in "#*-`" or first.endswith(":")
    if len(cells) < width:
        return apart + prose + (not _has_numbers(cells)) >= 2
    return prose and (apart or len(first) > 20) and is_blank(cells[1:])
