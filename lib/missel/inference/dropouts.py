"""What a tipping point needs of scheduled visits: those that have no row, and the last one."""

from dataclasses import replace

import numpy as np
import pandas as pd

from missel.design.design import Design
from missel.design.schedule import absent_visits, scheduled_cells
from missel.design.units import Units
from missel.likelihood.fit import JointFit


def with_last_visit(effects: Units, fit: JointFit, arm: int) -> Units:
    """With each arm's difference from the first at the last visit, if the model lets it vary."""
    design, support = fit.design, fit.estimates.support
    if design.grouping is None or (visits := design.grouping.structure.visits) is None:
        return effects
    column, last = design.columns[arm], scheduled_cells(design)[-1]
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
    scheduled = scheduled_cells(design)[visits]
    cells[n:, 0], values[n:] = visits, np.where(np.isnan(scheduled), values[n:], scheduled)
    y = np.append(design.y, np.full(len(visits), np.nan))
    longer = replace(longer, y=y, weights=design.weights[rows])
    objective, model = fit.objective.on_complete(longer, fit.model)
    return replace(longer, y=objective.draw(model, rng)[:, -1])
