"""The scheduled visits that a table has no row for, as outcomes that are missing."""

from dataclasses import replace

import numpy as np

from missel.arrays import Ints
from missel.design.design import Design
from missel.design.grouping import Grouping
from missel.likelihood.fit import JointFit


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


def with_absent_visits(design: Design, fit: JointFit, rng: np.random.Generator) -> Design:
    """A complete design of the fit's terms, with a last row for each absent visit. Its outcome is
    drawn. A column that is no function of the visit is carried forward from the nearest row."""
    (visits, nearest), n = absent_visits(design), len(design.y)
    if not len(visits):
        return design
    rows = np.append(np.arange(n), nearest)
    longer = design.take_rows(rows)
    assert longer.grouping is not None
    assert longer.grouping.cells is not None
    cells, values = longer.grouping.cells, longer.values
    known = np.flatnonzero(~np.isnan(cells[:n, 0]))
    schedule = Grouping("", tuple(longer.grouping.structure.names), cells[known, 0].astype(np.int64))
    timed = schedule.is_constant(values[known])
    cells[n:, 0], values[n:, timed] = visits, values[known[schedule.leaders[visits]]][:, timed]
    y = np.append(design.y, np.full(len(visits), np.nan))
    longer = replace(longer, y=y, weights=design.weights[rows])
    objective, model = fit.objective.on_complete(longer, fit.model)
    return replace(longer, y=objective.draw(model, rng)[:, -1])
