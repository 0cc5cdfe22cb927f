"""What a tipping point needs of scheduled visits: those that have no row, and the last one."""

from dataclasses import replace

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.grouping import Grouping
from missel.design.units import Units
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


def _scheduled(design: Design) -> Floats:
    """By visit, the cells of the columns that are functions of it, and NaN in the others."""
    assert design.grouping is not None
    assert design.grouping.cells is not None
    visits, values = design.grouping.cells[design.has_outcome, 0], design.values[design.has_outcome]
    schedule = Grouping("", tuple(design.grouping.structure.names), visits.astype(np.int64))
    return np.where(schedule.is_constant(values), values[schedule.leaders], np.nan)


def with_last_visit(effects: Units, fit: JointFit, arm: int) -> Units:
    """With each arm's difference from the first at the last visit, if the model lets it vary."""
    design, support = fit.design, fit.estimates.support
    if design.grouping is None or (visits := design.grouping.structure.visits) is None:
        return effects
    column, last = design.columns[arm], _scheduled(design)[-1]
    products = [term.parents for term in design.derived_in(support).values() if arm in term.parents]
    if not column.discrete or all(np.isnan(last[list(own)]).all() for own in products):
        return effects
    assert design.outcome is not None
    rows = np.tile(last, (len(column.levels), 1))
    rows[:, arm] = np.arange(len(rows))
    x = design.matrix(rows)[:, design.regressors_of(support)] * design.outcome.scale
    names = [f"{term} at {visits.name} {visits.levels[-1]}" for term in column.terms]
    return Units(
        pd.concat([effects.rows, pd.DataFrame({"column": column.name}, names)]),
        np.vstack([effects.matrix, x[1:] - x[0]]),
        np.pad(effects.shift, (0, len(names))),
    )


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
    scheduled = _scheduled(design)[visits]
    cells[n:, 0], values[n:] = visits, np.where(np.isnan(scheduled), values[n:], scheduled)
    y = np.append(design.y, np.full(len(visits), np.nan))
    longer = replace(longer, y=y, weights=design.weights[rows])
    objective, model = fit.objective.on_complete(longer, fit.model)
    return replace(longer, y=objective.draw(model, rng)[:, -1])
