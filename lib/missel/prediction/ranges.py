"""New rows that lie far from the fitted ones, as when a column has changed its unit."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from missel.arrays import Floats
from missel.design.design import Design
from missel.messages import Note
from missel.readers.frames import count_of
from missel.tables.column import Column
from missel.tables.logarithms import logarithms_in

Ranges = Mapping[str, tuple[float, float]]
"""Each measurement's least and greatest fitted value, in the user's units."""

FOLD = 10
"""A positive column's cell is far if it is this many times smaller than any that was fitted,
and a logarithm's if it stands for one so many times smaller or larger."""
FEWEST_ROWS = 5
"""For most of them to be outside to mean anything."""
MOST_NAMED = 5


def ranges_of(design: Design) -> Ranges:
    ranges = {}
    for j, column in enumerate(design.columns):
        cells = design.values[:, j]
        cells = np.append(cells, design.censored[j]) if j in design.censored else cells
        if not column.discrete and len(cells := cells[np.isfinite(cells)]):
            low, high = column.centre + column.scale * np.array([cells.min(), cells.max()])
            ranges[column.name] = float(low), float(high)
    return ranges


def on_far_rows(
    ranges: Ranges, columns: Sequence[Column], values: Floats, used: Iterable[int]
) -> list[Note]:
    """One warning for all the `used` columns that have far cells."""
    said = {}
    for j in (j for j in used if columns[j].name in ranges):
        column, (low, high) = columns[j], ranges[columns[j].name]
        cells = column.centre + column.scale * values[~np.isnan(values[:, j]), j]
        beyond = np.maximum(low - cells, cells - high) / (high - low or column.scale)
        far = beyond > 1
        if FOLD * low > column.centre > 0:
            far |= (cells > 0) & (FOLD * cells < low)
        if logarithms_in([column.name]):  # A change of unit only shifts it.
            far |= np.maximum(low - cells, cells - high) > np.log(FOLD)
        if len(cells) >= FEWEST_ROWS and (beyond > 1e-9).mean() > 0.9:
            far = beyond > 1e-9
        if far.any():
            worst, ends = cells[beyond.argmax()], np.round(np.array([low, high]) / column.scale, 12)
            fitted = " to ".join(f"{end * column.scale + 0:.6g}" for end in ends)
            said[column.name] = (
                f"{column.name!r} lies far outside the fitted range of {fitted} in "
                f"{count_of(int(far.sum()), 'new row')}, and reaches {worst:.6g}."
            )
    more = [f"So do {len(said) - MOST_NAMED} more columns."] * (len(said) > MOST_NAMED)
    advice = "Those predictions are extrapolations. Check the units and any missing-value codes."
    message = " ".join([*list(said.values())[:MOST_NAMED], *more, advice])
    return [Note("caution", tuple(said), message)] if said else []
