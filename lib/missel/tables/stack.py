"""From one row a patient to one row a visit."""

import numpy as np
import pandas as pd

from missel.messages import InputError, Note, quote_names
from missel.options.data import Stack
from missel.readers.cells import storable
from missel.readers.frames import carry, column_places, find_column
from missel.readers.limits import check_size


def stacked(frame: pd.DataFrame, stack: Stack) -> pd.DataFrame:
    """A visit whose cell is blank keeps its row. A message still names the row of the file."""
    places, visits = column_places(frame), len(stack.columns)
    wide = [find_column(places, name, "stack") for name in stack.columns]
    others = [j for j in places.values() if j not in wide]
    for name in (name for name in (stack.into, stack.by) if places.get(name) in others):
        raise InputError(f"Option 'stack' makes a column {name!r}, which the table has. Rename it.")
    check_size(visits * len(frame), len(others) + 3)
    rows = np.arange(len(frame)).repeat(visits)
    long = frame.iloc[rows, others].reset_index(drop=True)
    if stack.id not in places:
        long.insert(0, stack.id, rows + 1)
    labels = pd.Series(list(stack.columns.values()))
    numbers = pd.to_numeric(labels, errors="coerce")
    labels = numbers if numbers.notna().all() else labels.astype(pd.CategoricalDtype(labels))
    long[stack.by] = labels.array.take(np.tile(np.arange(visits), len(frame)))
    cells = pd.concat([frame.iloc[:, j] for j in wide], ignore_index=True)
    cells = cells.take(np.arange(len(cells)).reshape(visits, -1).T.ravel())
    long[stack.into] = (cells if cells.dtype.kind in "fiub" else storable(cells)).array
    long.index, long.attrs = pd.Index(rows), frame.attrs
    message = (
        f"Columns {quote_names(stack.columns)} were stacked into {stack.into!r}, with one row for "
        f"each {stack.id!r} and {stack.by!r}."
    )
    return carry(long, [Note("recoded", (stack.into,), message)], numbered=True)
