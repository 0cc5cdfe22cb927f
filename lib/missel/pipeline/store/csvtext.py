"""CSV files that a spreadsheet shows as they are meant."""

import re
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from missel.pipeline.store.files import replacing
from missel.report.html.spreadsheet import defuse

_ACTIVE = re.compile(r"\s*([=@]|[+-].*[(|!])", re.DOTALL)
"""A formula, as opposed to a label that begins with a sign and can call nothing."""


def write_csv(path: Path, frame: pd.DataFrame, *, for_programs: bool = False) -> None:
    """Write UTF-8, with an apostrophe before text that a spreadsheet would evaluate.

    Other programs match labels such as `+` and `-ve`, so a file that is meant for them leaves those
    as they are. It also has no byte-order mark, which only spreadsheets need.
    """
    frame = as_text(frame, for_programs)
    encoding = "utf-8" if for_programs or _is_ascii(frame) else "utf-8-sig"
    with replacing(path) as partial:
        frame.to_csv(partial, index=False, encoding=encoding)


def as_text(frame: pd.DataFrame, for_programs: bool) -> pd.DataFrame:
    """The table with the apostrophes of `write_csv` in its cells and its header."""

    def text(cell: Any) -> Any:
        return cell if for_programs and not _ACTIVE.match(str(cell)) else defuse(cell)

    frame = frame.rename(columns=text)
    for place, cells in _texts(frame).items():
        if any(text(cell) is not cell for cell in cells):
            frame.isetitem(place, pd.Series([*map(text, cells)], frame.index, object))
    return frame


def _texts(frame: pd.DataFrame) -> dict[int, list[Any]]:
    """The cells of each column that is not of numbers, by its place."""
    places = (j for j, kind in enumerate(frame.dtypes) if not pd.api.types.is_numeric_dtype(kind))
    return {place: frame.iloc[:, place].tolist() for place in places}


def _is_ascii(frame: pd.DataFrame) -> bool:
    return all(str(cell).isascii() for cell in chain(frame.columns, *_texts(frame).values()))
