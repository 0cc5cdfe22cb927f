"""CSV files that a spreadsheet shows as they are meant."""

from pathlib import Path

import pandas as pd

from missel.pipeline.files import replacing
from missel.report.spreadsheet import defuse


def write_csv(path: Path, frame: pd.DataFrame, *, verbatim: bool = False) -> None:
    """Write UTF-8 text. Unless `verbatim`, it is prepared for a spreadsheet.

    Then a byte-order mark declares the encoding, and an apostrophe goes before any text that would
    run as a formula. Programs that match names want neither.
    """
    if not verbatim:
        frame = frame.apply(_defuse_column).rename(columns=defuse)
    encoding = "utf-8" if verbatim or _is_ascii(frame) else "utf-8-sig"
    with replacing(path) as partial:
        frame.to_csv(partial, index=False, encoding=encoding)


def _is_ascii(frame: pd.DataFrame) -> bool:
    text = frame.select_dtypes(exclude="number").to_numpy().ravel()
    return all(str(cell).isascii() for cell in (*frame.columns, *text))


def _defuse_column(column: pd.Series) -> pd.Series:
    return column if pd.api.types.is_numeric_dtype(column) else column.astype(object).map(defuse)
