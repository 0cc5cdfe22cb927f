"""Effects that the data cannot tell from the missing values, or from each other."""

import numpy as np

from missel.design.design import Design
from missel.design.scarcity import known_cells
from missel.estimates import Estimates
from missel.likelihood.model import JointModel
from missel.likelihood.objective import Objective
from missel.likelihood.separation import FLAT
from missel.messages import Note, quote_names
from missel.tables.checks.suspicion import Complaint, as_setting, merged

UNIDENTIFIED = Complaint(
    "unidentified",
    "filter",
    "The level's effect then cannot be told from a difference in the missing values, and its "
    "estimate means nothing. Merge the level with another under 'derive', exclude one of the two "
    "columns, or leave its rows out with {line}.",
)

RARE_LEVEL, OUTNUMBERED, SWOLLEN = 100, 2.0, 5.0
"""A level of fewer rows is taken over if it is given so many times as many holes, and so many times
its share of them."""


def levels_taken_over(objective: Objective, model: JointModel) -> list[tuple[int, int, int, float]]:
    """Rare levels that the fit uses to explain outliers among the rows that lack their column. Each
    is a column and a level, with the rows that have the level and the holes that it is given."""
    design, found = objective.design, []
    for j in np.flatnonzero(design.discrete).tolist():
        column, cells = design.columns[j], design.values[design.has_outcome, j]
        holes = np.isnan(cells)
        seen = np.bincount(cells[~holes].astype(np.int64), minlength=len(column.levels))
        least = np.maximum(seen, 1) * max(OUTNUMBERED, SWOLLEN * holes.sum() / max(seen.sum(), 1))
        if not (rare := (seen < RARE_LEVEL) & (least < holes.sum() / 2)).any():
            continue
        terms = objective.expected_terms(model, [j])[design.has_outcome][holes].sum(axis=0)
        coding = np.vstack([np.ones(len(seen)), column.coding.T])
        given = np.linalg.solve(coding, np.append(holes.sum(), terms))
        taken = np.flatnonzero(rare & (given > least)).tolist()
        found += [(j, k, seen[k], given[k]) for k in taken]
    return found


def on_levels_taken_over(objective: Objective, model: JointModel) -> list[Note]:
    columns, found = objective.design.columns, levels_taken_over(objective, model)
    each = "; ".join(
        f"{columns[j].name!r} is {columns[j].levels[k]!r} in {seen} rows, and the fit gives that "
        f"level to about {given:.0f} in which it is missing"
        for j, k, seen, given in found[:3]
    )
    message = (
        f"A rare level's effect rests on missing values: {each}. Such a level may only be taking "
        "up outliers, and its effect is then false however clear it looks. Compare it with the "
        "complete cases, and merge rare levels under 'derive'."
    )
    names = tuple(dict.fromkeys(columns[j].name for j, *_ in found))
    return [Note("caution", names, message)] if found else []


def on_unidentified(design: Design, model: JointModel, estimates: Estimates) -> list[Note]:
    """Name each level in which a measurement of the model is never observed, and any other term
    whose standard error is as large as a separated one's."""
    columns = estimates.support[estimates.support < len(design.columns)].tolist()
    known, notes = known_cells(design), []
    holed = [k for k in columns if not (design.columns[k].discrete or known[:, k].all())]
    for j in (j for j in columns if design.columns[j].discrete and holed):
        column = design.columns[j]
        for level, label in enumerate(column.levels):
            rows = np.flatnonzero(design.values[:, j] == level)
            unseen = [design.columns[k].name for k in holed if not known[rows, k].any()]
            if len(rows) and unseen:
                evidence = f"no row in which {column.name!r} is {label!r} has {quote_names(unseen)}"
                setting = {column.name: {"none_of": [as_setting(label)], "missing": "keep"}}
                notes.append(UNIDENTIFIED.about([column.name], evidence, setting))
    if notes or model.outcome.ridged or model.moments is None:
        return merged(notes)
    outcome = model.outcome
    spread = (model.moments.diagonal() - model.moments[0] ** 2)[outcome.predictors]
    variances = estimates.covariance.diagonal()[: outcome.coefficients.size]
    flat = variances.reshape(-1, outcome.width).max(axis=1) * spread > 1 / FLAT
    names = model.layout.owners(outcome.predictors[flat])
    message = (
        f"The data say next to nothing on the effect of {quote_names(names)}, given the other "
        "columns and their missing values, so its estimate means nothing. Exclude one of them, or "
        "merge rare levels under 'derive'."
    )
    return [Note("caution", names, message, kind=UNIDENTIFIED.name)] if names else []
