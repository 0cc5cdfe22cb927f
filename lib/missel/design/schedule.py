"""The visits that were scheduled for every patient, whichever of them a table has rows for."""

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.grouping import Grouping


def has_schedule(design: Design) -> bool:
    return design.grouping is not None and design.grouping.structure.visits is not None


def scheduled_cells(design: Design) -> Floats:
    """By visit, the cells of the columns that are functions of it, and NaN in the others."""
    assert design.grouping is not None
    assert design.grouping.cells is not None
    visits, values = design.grouping.cells[design.has_outcome, 0], design.values[design.has_outcome]
    schedule = Grouping("", tuple(design.grouping.structure.names), visits.astype(np.int64))
    return np.where(schedule.is_constant(values), values[schedule.leaders], np.nan)


def averaging_weights(design: Design) -> Floats:
    """The rows' weights in an average. On a schedule each patient counts once, and not by the
    number of visits that they attended."""
    if design.grouping is None or not has_schedule(design):
        return design.weights
    codes = design.grouping.codes
    return design.weights / np.bincount(codes)[codes] * len(codes) / design.grouping.count


def at_every_visit(design: Design, values: Floats) -> Floats:
    """On a schedule, a copy of these rows at each visit. Otherwise the rows themselves."""
    if not has_schedule(design):
        return values
    return np.vstack([np.where(np.isnan(own), values, own) for own in scheduled_cells(design)])


def absent_visits(design: Design) -> tuple[Ints, Ints]:
    """Each one's visit, and the row that its group has nearest before it, or else after."""
    grouping = design.grouping
    if grouping is None or grouping.structure.visits is None or grouping.cells is None:
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    known, count = np.flatnonzero(~np.isnan(grouping.cells[:, 0])), len(grouping.structure.names)
    rows = np.full((grouping.count, count), -1)
    rows[grouping.codes[known], grouping.cells[known, 0].astype(np.int64)] = known
    groups, visits = np.nonzero((rows < 0) & (rows >= 0).any(axis=1, keepdims=True))
    lags = visits[:, None] - np.arange(count)
    distances = np.where(rows[groups] < 0, np.inf, np.abs(lags) + count * (lags < 0))
    return visits, rows[groups, distances.argmin(axis=1)]
