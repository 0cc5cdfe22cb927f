"""The observed outcome at each scheduled visit, by arm: who was seen, and how they were."""

import numpy as np
import pandas as pd

from missel.design.design import Design
from missel.inference.diagnostics.characteristics import in_units, summarise

FIELDS = ["by", "group", "patients", "analysed", "visit", "count", "mean", "sd"]


def outcome_by_visit(design: Design, arm: int | None) -> pd.DataFrame:
    """One row a visit and a `group`, which is everyone if `by` is empty. Of its `patients`, those
    `analysed` have an outcome at some visit, and `count` at this one."""
    grouping, outcome = design.grouping, design.outcome
    assert grouping is not None
    assert grouping.cells is not None
    assert outcome is not None
    groups = [("", "All", np.ones(len(design.y), dtype=bool))]
    if arm is not None:
        column, cells = design.columns[arm], design.values[:, arm]
        groups += [(column.name, level, cells == k) for k, level in enumerate(column.levels)]
    y, records = in_units(outcome, design.y), []
    for by, group, rows in groups:
        sizes = (len(np.unique(grouping.codes[own])) for own in (rows, rows & design.has_outcome))
        shared = dict(zip(FIELDS, (by, group, *sizes), strict=False))
        for k, visit in enumerate(grouping.structure.names):
            own = rows & (grouping.cells[:, 0] == k)
            summary = next(summarise(outcome, y[own], design.weights[own]))
            records.append(shared | {"visit": visit} | summary)
    return pd.DataFrame(records, columns=FIELDS)
