"""What a page is made of. All text in these is plain, and the template escapes it."""

from __future__ import annotations

import csv
import io
import re
from base64 import b64encode
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from missel.report.html.spreadsheet import defuse
from missel.report.prose.wording import CRITERIA, Numeral, capital, cell

if TYPE_CHECKING:
    import pandas as pd

MOST_SAVED = 2000
"""How many rows of a table a page carries for saving."""

Record = Mapping[str, Any]
_NUMBER = re.compile(r"\N{MINUS SIGN}?[\d,]+(\.\d+)?(e[+-]\d+)?")


@dataclass(frozen=True)
class Link:
    """Words that lead to another page, a file or a place on this page."""

    text: str
    target: str


@dataclass(frozen=True)
class Text:
    """A paragraph: the `lead` answer, `plain` prose, a small `aside`, or a passage to `quote`."""

    text: str
    style: Literal["lead", "plain", "aside", "quote"] = "plain"
    see: Sequence[Link] = ()


@dataclass(frozen=True)
class Items:
    """A list. An `alarm` or a `caution` stands out in a box."""

    items: Sequence[str | Link]
    title: str = ""
    style: Literal["plain", "alarm", "caution", "routine", "references"] = "plain"
    first: int | None = None
    """The number of the first item of a list of warnings, by which links find each."""


@dataclass(frozen=True)
class Tiles:
    """A few key figures, each under its label."""

    values: Mapping[str, str | Link]


@dataclass(frozen=True)
class Facts:
    """Labelled values, one to a line."""

    values: Mapping[str, str]


@dataclass(frozen=True)
class Table:
    """Its file is made from these same words and numbers, and so cannot differ from the page."""

    name: str
    """The stem of the saved file."""
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | Link]]
    note: str = ""
    marked: frozenset[int] = frozenset()
    indented: frozenset[int] = frozenset()
    """The rows that belong to the one above them."""
    unshown: frozenset[int] = frozenset()
    """The rows for which only the file has room."""
    see: Mapping[int, Sequence[Link]] = field(default_factory=dict)
    """By row, the warnings on it."""
    to_quote: bool = False

    @property
    def shown(self) -> list[tuple[int, Sequence[str | Link]]]:
        return [(k, row) for k, row in enumerate(self.rows) if k not in self.unshown]

    @property
    def csv(self) -> bytes:
        lines = [list(map(_saved, row)) for row in (self.header, *self.rows)]
        for k in self.indented:
            lines[k + 1][0] = f"  {lines[k + 1][0]}"
        text = io.StringIO()
        csv.writer(text).writerows(lines)
        content = text.getvalue()
        return content.encode("ascii" if content.isascii() else "utf-8-sig", "replace")

    @property
    def download(self) -> str:
        return "data:text/csv;charset=utf-8;base64," + b64encode(self.csv).decode()

    @property
    def numeric(self) -> list[bool]:
        columns = zip(*self.rows, strict=True)
        return [any(isinstance(words(text), Numeral) for text in column) for column in columns]


@dataclass(frozen=True)
class Picture:
    """A figure as SVG, as `drawing.picture` makes it."""

    name: str
    title: str
    caption: str
    svg: str
    width: int
    """In CSS pixels."""
    png: Callable[[], bytes]
    """Draws it in pixels, for a word processor."""
    narrow: str = ""
    """Another layout as SVG, for a phone."""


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


def anchor(title: str) -> str:
    """What follows the `#` in a link to a section."""
    return "part-" + re.sub(r"\W+", "-", title.lower()).strip("-")


def section_link(title: str) -> Link:
    return Link(title, f"#{anchor(title)}")


def words(value: str | Link) -> str:
    return value.text if isinstance(value, Link) else value


def _saved(value: str | Link) -> str:
    """A lone number is written so that a spreadsheet or a program reads it as one."""
    if isinstance(value, Numeral) and _NUMBER.fullmatch(value):
        return value.replace("\N{MINUS SIGN}", "-").replace(",", "")
    return str(defuse(words(value)))


def heading(name: str) -> str:
    """A column's name as a table shows it."""
    known = {"ci_low": "95% CI low", "ci_high": "95% CI high", "p_value": "p", "sd": "SD"}
    known |= {"column": "Variable", "columns": "Variables"} | CRITERIA
    return known.get(name, capital(name.replace("std_", "standard_").replace("_", " ")))


def tabulate(
    name: str,
    title: str,
    frame: pd.DataFrame,
    show: Callable[[Record], Mapping[str, str | Link]] | None = None,
    *,
    most: int = 40,
    note: str = "",
    mark: Callable[[Record], bool] | None = None,
    see: Callable[[Record], Sequence[Link]] | None = None,
) -> Table | None:
    """A table of a frame's first rows, without its index, or None if it has no rows.

    `show` turns a row into its cells by heading, `mark` says whether to highlight it, and `see`
    gives the warnings on it.
    """
    if frame.empty:
        return None
    head = frame.head(MOST_SAVED)
    labels = [str(label) for label in frame.columns]
    values = list(zip(*(column.tolist() for _, column in head.items()), strict=True))
    records = [dict(zip(labels, row, strict=True)) for row in values]
    shown = [
        show(record) if show else {heading(key): cell(value) for key, value in record.items()}
        for record in records
    ]
    if len(frame) > most:
        saved = "them all" if len(frame) <= MOST_SAVED else f"the first {MOST_SAVED:,}"
        note = f"Shown: {most} of {len(frame):,} rows. The CSV file has {saved}. {note}".strip()
    links = {k: see(record) for k, record in enumerate(records[:most])} if see else {}
    marked = frozenset(k for k, record in enumerate(records) if mark and mark(record))
    rows = [list(row.values()) for row in shown]
    unshown = frozenset(range(most, len(rows)))
    return Table(name, title, list(shown[0]), rows, note, marked, unshown=unshown, see=links)
