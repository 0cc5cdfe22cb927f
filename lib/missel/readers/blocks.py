"""A wide frame's numeric columns, taken a block at a time so that copies stay small."""

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats, Ints
from missel.readers.cells import (
    is_plain_number,
)

CHUNK_CELLS = 100_000
"""Columns are worked on in pieces of this size, which fit in the processor's cache."""


def chunks(n_columns: int, n_rows: int, cells: int = CHUNK_CELLS) -> list[slice]:
    step = max(1, cells // max(n_rows, 1))
    return [slice(start, min(start + step, n_columns)) for start in range(0, n_columns, step)]


def gather_numbers(frame: pd.DataFrame, positions: Ints) -> tuple[Floats, Bools]:
    """The numeric columns among these, one a row, and which they are. The rest are NaN."""
    dtypes = frame.dtypes.to_numpy()[positions]
    plain = np.array([is_plain_number(dtype) for dtype in dtypes], dtype=bool)
    cells = np.empty((len(positions), len(frame)))
    cells[~plain] = np.nan
    numeric = np.flatnonzero(plain)
    for part in chunks(len(numeric), len(frame), 20 * CHUNK_CELLS):
        chosen = positions[numeric[part]]
        unbroken = (np.diff(chosen) == 1).all()  # a slice is a view, which saves a copy
        block = frame.iloc[:, slice(chosen[0], chosen[-1] + 1) if unbroken else chosen]
        cells[numeric[part]] = block.to_numpy(np.float64).T
    return cells, plain
