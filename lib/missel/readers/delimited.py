"""Text files whose cells are divided by a character or by whitespace."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import pandas as pd

from missel.messages import InputError, Note
from missel.options.data import FileOptions
from missel.readers.frames import carry
from missel.readers.grid import read_grid
from missel.readers.layout import Row, take_sample
from missel.readers.limits import MAX_COLUMNS, check_size
from missel.readers.streams import STRAY_BYTES, count_lines, find_encoding, unpacked

_SEPARATORS = "\t;|, "
"""In order of preference: a comma or a space is likelier than the others to be part of a cell."""
_UNDIVIDED = "\x1f"


def read_delimited(path: Path, options: FileOptions) -> pd.DataFrame:
    n_lines = count_lines(path)
    encoding, notes = find_encoding(path, options.encoding)
    errors = STRAY_BYTES if notes and encoding == "utf-8" else "strict"
    with unpacked(path) as stream, io.TextIOWrapper(stream, encoding, errors) as text:
        try:
            first = text.readline().lstrip("\ufeff")
            hint = re.fullmatch(r'"?sep=(.)"?\1*\s*', first, re.I)
            skipped = max(options.skip_rows or 0, bool(hint))
            lines = islice(chain([first], text), skipped, None)
            start = take_sample(lines, _checked_length, 4_000_000)
            if (
                "".join(start[:2])
                .lstrip()
                .startswith(("<?xml", "<!", "<html", "<table", '{"', "[{"))
            ):
                raise InputError("It holds HTML, XML or JSON. Save the table as CSV or xlsx.")
            separator = options.separator or (hint[1] if hint else _find_separator(start))
            rows = _rows(chain(start, lines), separator, skipped, notes)
            frame = read_grid(rows, n_lines, options, separator)
        except UnicodeError:
            raise InputError(
                f"Its text is not valid {encoding}. Set the option 'encoding', or save it as UTF-8."
            ) from None
    return carry(frame, notes)


def _checked_length(line: str) -> int:
    """Splitting a line takes far more memory than the line, so its cells are counted first."""
    if len(line) > MAX_COLUMNS:
        check_size(1, max(map(line.count, ",;\t|")) or len(line.split(maxsplit=MAX_COLUMNS)))
    return len(line)


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _rows(lines: Iterable[str], separator: str, skipped: int, notes: list[Note]) -> Iterator[Row]:
    """Each record with the number of its first line."""
    reader = _split(chain(lines, ["\n"]), separator)
    number = skipped + 1
    unclosed = "opens a quotation mark that takes in the lines after it. Close or remove it."
    try:
        for cells in reader:
            after = skipped + reader.line_num + 1  # type: ignore[attr-defined]
            if after > number + 1 and _swallows_rows(cells, separator):
                if after > number + 3 or cells[-1].endswith("\n"):
                    raise InputError(f"Line {number} {unclosed}")
                message = f"Line {number} has a quoted cell that takes in the next line. Check it."
                notes += [Note("caution", (), message)][len(notes) // 3 :]
            yield number, cells
            number = after
    except csv.Error:
        raise InputError(f"Line {number} has an overlong cell, or {unclosed}") from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell of several lines looks like rows of the table."""
    texts = (cell.rstrip("\n") for cell in cells)
    least = max(len(cells) - 1, 1)
    return any(t.count(separator) >= least * t.count("\n") > 0 for t in texts)


def _find_separator(lines: list[str]) -> str:
    """The separator that gives the most lines the same number of cells."""
    lines = [line for line in lines if line.strip() and not line.startswith("# ")] or lines
    if _is_one_column(lines):
        return _UNDIVIDED
    scores = {}
    for separator in (mark for mark in _SEPARATORS if any(mark in line for line in lines)):
        try:
            rows = list(_split(lines, separator))
        except csv.Error:
            continue
        widths = Counter(map(len, rows))
        width = max(widths, key=lambda width: (widths[width], width))
        if width > 1:
            # Ragged lines and R's short header still speak for a separator that they hold.
            scores[separator] = widths[width] + 2 * (len(rows) - widths[1])
            scores[separator] += separator not in ", "
    if " " in scores and len(scores) > 1:
        share = _share_dividing_commas(lines)
        if share > 0.5 or scores.keys() - {" ", ","}:
            del scores[" "]
        elif share == 0:
            del scores[","]
    return max(scores, key=scores.__getitem__, default=_UNDIVIDED)


def _share_dividing_commas(lines: list[str]) -> float:
    """The share of lines with a comma that is neither quoted nor part of a number."""
    number = re.compile(r"[-+]?(\d+([.'\xa0]\d{3})*,\d+([eE][-+]?\d+)?|\d+(,\d{3})+(\.\d+)?)")
    words = (re.sub(r'"([^"]*)"', "q", line).split(" ") for line in lines)
    divided = (
        any("," in w and not number.fullmatch(w.strip().strip("<>≤≥$€£%")) for w in row)
        for row in words
    )
    return sum(divided) / len(lines)


def _is_one_column(lines: list[str]) -> bool:
    """A lone heading above numbers: their commas are decimal or thousands marks."""
    numbers = sum(bool(re.fullmatch(r"\s*[-+]?[\d.]+(,\d+)?\s*", line)) for line in lines[1:])
    others = any(re.search(r"[;\t|]|,.*,|,(?!\d)|(?<!\d),", line) for line in lines)
    return numbers > len(lines) / 2 and not others and "," not in lines[0]
