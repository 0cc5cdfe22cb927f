"""What a page is made of. All text in these is plain, and the template escapes it."""

from __future__ import annotations

import csv
import io
from base64 import b64encode
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from missel.report.html.spreadsheet import defuse
from missel.report.prose.wording import CRITERIA, Numeral, cell

if TYPE_CHECKING:
    import pandas as pd

MOST_SAVED = 2000
"""How many rows of a table a page carries for saving."""

Record = Mapping[str, Any]


@dataclass(frozen=True)
class Text:
    """A paragraph: the `lead` answer, `plain` prose, a small `aside`, or a passage to `quote`."""

    text: str
    style: Literal["lead", "plain", "aside", "quote"] = "plain"


@dataclass(frozen=True)
class Items:
    """A list. An `alarm` or a `caution` stands out in a box."""

    items: Sequence[str]
    title: str = ""
    style: Literal["plain", "alarm", "caution", "routine", "references"] = "plain"


@dataclass(frozen=True)
class Tiles:
    """A few key figures, each under its label."""

    values: Mapping[str, str]


@dataclass(frozen=True)
class Facts:
    """Labelled values, one to a line."""

    values: Mapping[str, str]


@dataclass(frozen=True)
class Link:
    """A table's cell that leads to another page."""

    text: str
    target: str


@dataclass(frozen=True)
class Table:
    """The rows that are shown, and the CSV file of the values behind them."""

    name: str
    """The stem of the saved file."""
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | Link]]
    download: str
    """A data URL."""
    note: str = ""
    marked: frozenset[int] = frozenset()
    indented: frozenset[int] = frozenset()
    """The rows that belong to the one above them."""

    @property
    def numeric(self) -> list[bool]:
        columns = zip(*self.rows, strict=True)
        return [any(isinstance(text, Numeral) for text in column) for column in columns]


@dataclass(frozen=True)
class Picture:
    """A figure as SVG, as `drawing.picture` makes it."""

    name: str
    title: str
    caption: str
    svg: str
    width: int
    """In CSS pixels."""


@dataclass(frozen=True)
class Fold:
    """Detail that stays closed until it is asked for."""

    title: str
    blocks: Sequence[Block | None]
    printed: bool = True
    """Whether paper shows it. What only repeats the page in another form need not."""


Block = Text | Items | Tiles | Facts | Table | Picture | Fold


@dataclass(frozen=True)
class Section:
    """A part of a page, with an entry in its menu. A block that is None is skipped."""

    title: str
    blocks: Sequence[Block | None]


def csv_bytes(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> bytes:
    """These values in full precision, for a spreadsheet."""
    text = io.StringIO()
    lines = ((None if value != value else defuse(value) for value in row) for row in rows)
    csv.writer(text).writerows([map(defuse, header), *lines])
    content = text.getvalue()
    return content.encode("ascii" if content.isascii() else "utf-8-sig", "replace")


def csv_url(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    return "data:text/csv;charset=utf-8;base64," + b64encode(csv_bytes(header, rows)).decode()


def heading(name: str) -> str:
    """A column's name as a table shows it."""
    known = {"ci_low": "95% low", "ci_high": "95% high", "p_value": "p", "sd": "SD"} | CRITERIA
    words = name.replace("std_", "standard_").replace("_", " ")
    return known.get(name, words[:1].upper() + words[1:])


def tabulate(
    name: str,
    title: str,
    frame: pd.DataFrame,
    show: Callable[[Record], Mapping[str, str]] | None = None,
    *,
    most: int = 40,
    note: str = "",
    mark: Callable[[Record], bool] | None = None,
) -> Table | None:
    """A table of a frame's first rows, without its index, or None if it has no rows.

    `show` turns a row into its cells by heading, and `mark` says whether to highlight it.
    """
    if frame.empty:
        return None
    head = frame.head(MOST_SAVED)
    labels = [str(label) for label in frame.columns]
    values = list(zip(*(column.tolist() for _, column in head.items()), strict=True))
    records = [dict(zip(labels, row, strict=True)) for row in values[:most]]
    shown = [
        show(record) if show else {heading(key): cell(value) for key, value in record.items()}
        for record in records
    ]
    if len(frame) > most:
        saved = "them all" if len(frame) <= MOST_SAVED else f"the first {MOST_SAVED:,}"
        note = f"Shown: {most} of {len(frame):,} rows. The CSV file has {saved}. {note}".strip()
    marked = frozenset(k for k, record in enumerate(records) if mark and mark(record))
    rows = [list(row.values()) for row in shown]
    return Table(name, title, list(shown[0]), rows, csv_url(labels, values), note, marked)
