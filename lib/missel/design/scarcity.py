"""Columns and levels with too few observations to learn from."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from missel.arrays import Floats
from missel.design.design import Design
from missel.messages import Note, quote_names
from missel.readers.blocks import chunks
from missel.readers.frames import name_columns
from missel.tables.column import Column
from missel.tables.kinds import Reading, discrete_column

FEWEST_VALUES = 10
"""With fewer, a column can mimic any other by chance. Half of a tiny table is always enough."""
FEW_VALUES = 20
VALUES_A_TERM = 3
FEW_ON_A_SIDE = 5


def set_aside_sparse(design: Design) -> Design:
    """The design without mostly missing columns that have too few values for their own regression.

    The joint likelihood would fit those few values almost exactly from the other columns and the
    outcome, and take that for a strong effect.
    """
    counts = np.count_nonzero(~np.isnan(design.values), axis=0)
    n_terms = int(design.starts[len(design.columns)])
    sparse = (counts < VALUES_A_TERM * n_terms) & (counts < len(design.y) / 3)
    sparse[[*design.keep, *(j for pair in design.products for j in pair)]] = False
    notes = [
        Note(
            "set aside",
            (design.columns[j].name,),
            f"Column {design.columns[j].name!r} was set aside: {counts[j]} observed values are too "
            f"few to model it on {n_terms} terms. List it under 'keep' to use it anyway.",
            grave=True,
        )
        for j in np.flatnonzero(sparse)
    ]
    if not notes:
        return design
    design = design.take_columns(np.flatnonzero(~sparse)).noting(*notes)
    return replace(design, n_choices=design.n_choices - len(notes))


def check_scarcity(reading: Reading, y: Floats | None) -> None:
    """Give the reading its reasons and notes. `y` is the outcome of a regression."""
    counts, n = reading.counts, reading.cells.shape[1]
    has_outcome = None if y is None else ~np.isnan(y)
    for j in np.flatnonzero((counts < FEW_VALUES) & (2 * counts < n)).tolist():
        name = reading.names[j]
        if j in reading.columns and counts[j] < FEWEST_VALUES:
            reading.reasons.setdefault(j, f"only {counts[j]} observed values")
        elif j in reading.columns:
            message = f"Column {name!r} has only {counts[j]} observed values to go by."
            reading.notes.append(Note("caution", (name,), message))
    partly = has_outcome is not None and not has_outcome.all()
    for part in chunks(len(counts), n) if partly else ():
        cells = reading.cells[part][:, has_outcome]
        varies = np.fmax.reduce(cells, axis=1) > np.fmin.reduce(cells, axis=1)
        for j in (np.flatnonzero(~varies) + part.start).tolist():
            reading.reasons.setdefault(j, "empty or constant in the rows that have an outcome")
    if y is not None:
        _check_contrast(reading, y)
    single: dict[str, list[str]] = {}
    for j, column in [item for item in reading.columns.items() if item[1].levels]:
        if j not in reading.reasons:
            if partly:
                column = _without_unestimable(reading, j, reading.cells[j, has_outcome])
            once = zip(column.levels, column.shares, strict=True)
            if levels := [level for level, share in once if share * counts[j] < 1.5]:
                single[column.name] = levels
    if single:
        first = min(single)
        message = (
            f"{name_columns(sorted(single))}: a level is seen only once "
            f"({quote_names(single[first])} in {first!r}), so its effect rests on one row. "
            "Consider merging it with another under 'derive'."
        )
        reading.notes.append(Note("caution", tuple(sorted(single)), message))


def _check_contrast(reading: Reading, y: Floats) -> None:
    """Find columns that only one kind of outcome has, as a cause of death has only the dead.

    The likelihood would give such a column a large effect that comes from its shape alone.
    """
    values, ties = np.unique(y[~np.isnan(y)], return_counts=True)
    usual = y == values[ties.argmax()]
    sides = [~usual & ~np.isnan(y), usual][: 1 + (len(values) == 2)]
    incomplete, doubted = np.flatnonzero(reading.counts < len(y)), []
    for part in chunks(len(incomplete), len(y)):
        seen = ~np.isnan(reading.cells[incomplete[part]])
        for side in sides:
            found = np.count_nonzero(seen[:, side], axis=1)
            for j in incomplete[part][found == 0].tolist():
                reading.reasons.setdefault(j, "observed with only one value of the outcome")
            doubted += incomplete[part][found < min(FEW_ON_A_SIDE, side.sum() / 10)].tolist()
    if names := sorted({reading.names[j] for j in doubted if j not in reading.reasons}):
        message = (
            f"{name_columns(names)}: the outcome has one value in all but a few of the rows that "
            "observe it. Any effect rests on those rows and on the covariate model."
        )
        reading.notes.append(Note("caution", tuple(names), message))


def _without_unestimable(reading: Reading, j: int, with_outcome: Floats) -> Column:
    """Blank the levels that no row with an outcome has: nothing can be said of their effect."""
    column, cells = reading.columns[j], reading.cells[j]
    seen = np.unique(with_outcome[~np.isnan(with_outcome)]).astype(np.int64)
    if len(seen) == len(column.levels):
        return column
    lost = tuple(level for k, level in enumerate(column.levels) if k not in seen)
    cells[:] = np.where(np.isin(cells, seen), np.searchsorted(seen, cells), np.nan)
    reading.counts[j] = np.count_nonzero(~np.isnan(cells))
    narrowed = discrete_column(column.name, [column.levels[k] for k in seen], cells)
    reading.columns[j] = replace(narrowed, unestimable=lost)
    message = (
        f"In column {column.name!r}, level {quote_names(lost)} is seen only where the outcome is "
        "missing. Its effect cannot be estimated, so it is treated as a missing cell."
    )
    reading.notes.append(Note("recoded", (column.name,), message))
    return reading.columns[j]


def doubt_pairs(values: Floats, columns: Sequence[Column]) -> list[Note]:
    """A note on the columns that are never observed together."""
    counts = len(values) - np.isnan(values).sum(axis=0)
    sparse = np.flatnonzero(counts + counts.min(initial=len(values)) <= len(values))
    present = (~np.isnan(values[:, sparse])).astype(np.float32)
    apart = sparse[np.argwhere(np.triu(present.T @ present == 0))]
    pairs = sorted(sorted((columns[a].name, columns[b].name)) for a, b in apart)
    if not pairs:
        return []
    listed = "; ".join(map(quote_names, pairs[:5]))
    more = f"; and {len(pairs) - 5:,} more pairs" if len(pairs) > 5 else ""
    message = (
        f"Some columns are never observed together ({listed}{more}). The data cannot say how they "
        "are related, so a model with both rests on the assumed covariate model."
    )
    return [Note("caution", tuple(sorted({name for pair in pairs for name in pair})), message)]
