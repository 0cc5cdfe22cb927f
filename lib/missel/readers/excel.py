"""Excel workbooks, old and new."""

import re
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from missel.messages import InputError, Note, quote_names, suggest
from missel.options.data import FileOptions
from missel.readers import limits
from missel.readers.cells import number_label
from missel.readers.frames import carry, count_of
from missel.readers.grid import read_grid
from missel.readers.layout import Row
from missel.readers.streams import PIECE, ZIP, first_bytes

_CELL = re.compile(rb"<(?:\w+:)?c\b[^<>]*?\br=[\"']([A-Za-z]+)(\d+)[^<>]*(?<!/)>")
_ERROR = re.compile(rb"<(?:\w+:)?v>#(?:DIV|VALUE|REF|NAME|NUM)")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
_STALE = re.compile(rb"fullCalcOnLoad=[\"'](?:1|true)")


def is_workbook(path: Path) -> bool:
    start = first_bytes(path)
    if not start.startswith(ZIP):
        return start.startswith(b"\xd0\xcf\x11\xe0")
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def read_workbook(path: Path, options: FileOptions) -> pd.DataFrame:
    from python_calamine import CalamineWorkbook

    doubts = _scan(path) if first_bytes(path).startswith(ZIP) else []
    with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
        name, notes = _choose_sheet(book, options.sheet)
        sheet = book.get_sheet_by_name(name)
        if not sheet.height:
            raise InputError(f"Sheet {name!r} is empty.")
        rows = islice(_rows(sheet, doubts), options.skip_rows or 0, None)
        frame = read_grid(rows, sheet.height + 2, options)
    return carry(frame, [*notes, *doubts])


def _scan(path: Path) -> list[Note]:
    """Check the limits, and note what the reader passes over: errors, and formulas' stale results.

    The reader lays a sheet out as a full rectangle, so one far cell could exhaust the memory.
    """
    n_errors, n_formulas, stale = 0, 0, False
    with zipfile.ZipFile(path) as archive:
        limits.check_unpacked(sum(member.file_size for member in archive.infolist()))
        for name in (name for name in archive.namelist() if name.lower().endswith(".xml")):
            n_rows, n_columns, n_cells, tail = 0, 0, 0, b""
            with archive.open(name) as stream:
                while piece := stream.read(PIECE):
                    found, tail = _CELL.findall(tail + piece), piece[-200:]
                    n_cells += piece.count(b"</c>") + piece.count(b"</si>")
                    n_rows = max([n_rows, *map(int, {row for _, row in found})])
                    n_columns = max([n_columns, *map(_column_number, {col for col, _ in found})])
                    limits.check_size(n_rows, n_columns, limits.MAX_SHEET_CELLS)
                    limits.check_count("cells", n_cells, limits.MAX_SHEET_CELLS)
                    n_errors += len(_ERROR.findall(piece))
                    if "worksheets/" in name:
                        n_formulas += len(_FORMULA.findall(piece))
                    stale = stale or bool(_STALE.search(piece))
    notes = []
    if n_errors:
        cells = count_of(n_errors, "cell")
        message = f"The workbook has an error such as #DIV/0! in {cells}, read as missing."
        notes.append(Note("recoded", (), message))
    if n_formulas and stale:
        message = (
            f"The workbook has {count_of(n_formulas, 'formula')} whose stored results may be "
            "absent, zero or out of date. Open it in a spreadsheet program and save it again."
        )
        notes.append(Note("caution", (), message))
    return notes


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**k for k, letter in enumerate(letters.upper()[::-1][:8]))


def _choose_sheet(book: Any, asked: str | None) -> tuple[str, list[Note]]:
    names = book.sheet_names
    if asked in names:
        return str(asked), []
    if asked is not None:
        if asked.isdecimal() and 1 <= int(asked) <= len(names):
            return names[int(asked) - 1], []
        raise InputError(
            f"It has no sheet {asked!r}.{suggest(asked, names)} It has {quote_names(names, 20)}."
        )
    shown = [s.name for s in book.sheets_metadata if str(s.visible).endswith(".Visible")] or names
    if len(shown) == 1:
        return shown[0], []
    shapes = {
        name: (s.height, s.width) for name in shown if (s := book.get_sheet_by_name(name)).height
    }
    tables = [name for name, (height, _) in shapes.items() if height > 4] or list(shapes) or shown
    tables = [name for name in tables if shapes.get(name, (0, 0))[1] > 1] or tables
    if len(tables) > 1:
        raise InputError(
            f"It has the sheets {quote_names(tables, 20)}. Choose one with the option 'sheet'."
        )
    others = quote_names(name for name in shapes if name != tables[0])
    message = f"Sheet {tables[0]!r} was read, and not {others}. The option 'sheet' picks another."
    return tables[0], [Note("caution", (), message)] if others else []


def _rows(sheet: Any, notes: list[Note]) -> Iterator[Row]:
    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        for cells in rows[top + 1 : bottom + 1] if left == right < len(rows[0]) else ():
            cells[left] = rows[top][left]  # a cell merged downwards holds for each of its rows
    if any(timedelta in map(type, cells) for cells in rows):
        message = "Cells in a duration format such as [h]:mm were read as numbers of days."
        notes.append(Note("recoded", (), message))
    for number, cells in enumerate(rows, 1):
        yield number, [_as_text(cell) for cell in cells]


def _as_text(cell: Any) -> str:
    """The exponent marks a stored number, which no decimal convention may reinterpret."""
    if isinstance(cell, timedelta):
        cell = cell / timedelta(days=1)
    if not isinstance(cell, float):
        return str(cell)
    text = number_label(cell)
    return f"{text}e0" if "." in text and "e" not in text else text
