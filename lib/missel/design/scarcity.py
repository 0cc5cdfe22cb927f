"""Columns and levels with too few observations to learn from."""

from dataclasses import replace

import numpy as np

from missel.arrays import Bools, Floats
from missel.design.design import Design
from missel.messages import Note, quote_names
from missel.readers.blocks import chunks
from missel.readers.frames import name_columns
from missel.tables.checks.suspicion import Complaint, as_setting, merged
from missel.tables.column import Column
from missel.tables.kinds import Reading, discrete_column

FEWEST_VALUES = 10
"""With fewer, a column can mimic any other by chance. Half of a tiny table is always enough."""
FEW_VALUES = 20
FEWEST_MEASURED = 3
VALUES_A_TERM = 3
FEW_ON_A_SIDE = 5
_NO_CONTRAST = "empty or constant in the rows that have an outcome"
SPARSE = Complaint(
    "too few values to model",
    "keep",
    "That is too few to model it on the other columns, so such a column was set aside. To use it "
    "anyway, set {line}.",
    "set aside",
)
UNUSABLE = Complaint(
    "too little to go by",
    "exclude",
    "Such a column was set aside. If its blanks stand for a value, give that under 'fill' or "
    "'skipped'. Otherwise {line} ends this warning.",
    "set aside",
)
THIN = Complaint(
    "thin evidence",
    "exclude",
    "Any effect rests on those few rows and on the model of the missing values. To do without, set "
    "{line}.",
)
SINGLE = Complaint(
    "levels seen once",
    "missing_codes",
    "Such a level's effect rests on one row. Correct it if it is a slip, merge it with another "
    "under 'derive', or make it missing with {line}.",
)


def set_aside_sparse(design: Design) -> Design:
    """The design without mostly missing columns that have too few values for their own regression.

    The joint likelihood would fit those few values almost exactly from the other columns and the
    outcome, and take that for a strong effect.
    """
    counts = np.count_nonzero(known_cells(design), axis=0)
    n_regressors = int(design.starts[len(design.columns)])
    sparse = (counts < VALUES_A_TERM * n_regressors) & (counts < len(design.y) / 3)
    sparse[design.required] = False
    names = [design.columns[j].name for j in np.flatnonzero(sparse)]
    if not names:
        return design
    notes = merged(
        SPARSE.about([name], f"column {name!r} has {count} observed values", [name])
        for name, count in zip(names, counts[sparse], strict=True)
    )
    design = design.take_columns(np.flatnonzero(~sparse)).noting(*notes)
    return replace(design, n_choices=design.n_choices - len(names))


def set_aside_barely_measured(design: Design) -> Design:
    """The design without the columns under `below_limit` whose spread is unknown."""
    required, scarce = set(design.required), []
    for j in (j for j in design.censored if design.columns[j].below_limit):
        cells = design.values[:, j]
        if len(set(cells[~np.isnan(cells)][: 20 * FEWEST_MEASURED].tolist())) < FEWEST_MEASURED:
            scarce.append(j)
    names = [design.columns[j].name for j in scarce if j not in required]
    if not names or len(names) == len(design.columns):
        return design
    why = f"fewer than {FEWEST_MEASURED} different measured values, too few for a regression"
    each = tuple(f"Column {name!r} has {why}." for name in names)
    message = f"{name_columns(names, 3)}: {why}. Such a column is ranked, and not selected."
    kept = np.setdiff1d(np.arange(len(design.columns)), [*set(scarce) - required])
    design = replace(design.take_columns(kept), n_choices=design.n_choices - len(names))
    return design.noting(Note("set aside", tuple(names), message, by_column=each))


def known_cells(design: Design) -> Bools:
    """The cells that hold a value or a limit."""
    known = ~np.isnan(design.values)
    for j, limits in design.censored.items():
        known[:, j] |= np.isfinite(limits).any(axis=1)
    return known


def check_scarcity(reading: Reading, y: Floats | None) -> None:
    """Give the reading its reasons and notes. `y` is the outcome of a regression."""
    counts, n = reading.counts, reading.cells.shape[1]
    has_outcome = None if y is None else ~np.isnan(y)
    for j in np.flatnonzero((counts < FEW_VALUES) & (2 * counts < n)).tolist():
        name = reading.names[j]
        if j in reading.columns and counts[j] < FEWEST_VALUES:
            _set_aside(reading, j, f"only {counts[j]} observed values", "has")
        elif j in reading.columns:
            evidence = f"column {name!r} has only {counts[j]} observed values"
            reading.notes.append(THIN.about([name], evidence, [name]))
    partly = has_outcome is not None and not has_outcome.all()
    for part in chunks(len(counts), n) if partly else ():
        cells = reading.cells[part][:, has_outcome]
        varies = np.fmax.reduce(cells, axis=1) > np.fmin.reduce(cells, axis=1)
        for j in (np.flatnonzero(~varies) + part.start).tolist():
            if j in reading.limits and not np.isnan(cells[j - part.start]).all():
                continue
            if np.isnan(cells[j - part.start]).any():
                _set_aside(reading, j, _NO_CONTRAST, "is")
            reading.reasons.setdefault(j, _NO_CONTRAST)
    if y is not None:
        _check_contrast(reading, y)
    for j, column in [item for item in reading.columns.items() if item[1].levels]:
        if j not in reading.reasons:
            if partly:
                column = _without_unestimable(reading, j, reading.cells[j, has_outcome])
            once = zip(column.levels, column.shares, strict=True)
            if levels := [level for level, share in once if share * counts[j] < 1.5]:
                name, setting = column.name, {column.name: [*map(as_setting, levels)]}
                evidence = (
                    f"in column {name!r}, a level is seen only once ({quote_names(levels, 3)})"
                )
                reading.notes.append(SINGLE.about([name], evidence, setting))


def _set_aside(reading: Reading, j: int, reason: str, verb: str) -> None:
    if j in reading.columns and j not in reading.reasons:
        name, reading.reasons[j] = reading.names[j], reason
        reading.remedies[j] = UNUSABLE.about([name], f"column {name!r} {verb} {reason}", [name])


def _check_contrast(reading: Reading, y: Floats) -> None:
    """Find columns that only one kind of outcome has, as a cause of death has only the dead.

    The likelihood would give such a column a large effect that comes from its shape alone.
    """
    values, ties = np.unique(y[~np.isnan(y)], return_counts=True)
    usual = y == values[ties.argmax()]
    sides = [~usual & ~np.isnan(y), usual][: 1 + (len(values) == 2)]
    incomplete, doubted = np.flatnonzero(reading.counts < len(y)), []
    for part in chunks(len(incomplete), len(y)):
        seen = reading.known(incomplete[part])
        for side in sides:
            found = np.count_nonzero(seen & side, axis=1)
            for j in incomplete[part][found == 0].tolist():
                _set_aside(reading, j, "observed with only one value of the outcome", "is")
            doubted += incomplete[part][found < min(FEW_ON_A_SIDE, side.sum() / 10)].tolist()
    for name in sorted({reading.names[j] for j in doubted if j not in reading.reasons}):
        evidence = (
            f"column {name!r}: the outcome has one value in all but a few rows that observe it"
        )
        reading.notes.append(THIN.about([name], evidence, [name]))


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
        "missing. Its effect cannot be estimated, so it is treated as a missing value."
    )
    reading.notes.append(Note("recoded", (column.name,), message))
    return reading.columns[j]


def doubt_pairs(design: Design) -> list[Note]:
    """A note on the columns that are never observed together."""
    known, columns = known_cells(design), design.columns
    counts = known.sum(axis=0)
    sparse = np.flatnonzero(counts + counts.min(initial=len(known)) <= len(known))
    present = known[:, sparse].astype(np.float32)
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
