"""The hazards of the events that compete with the outcome's: their table, and doubts about them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from missel.arrays import Floats
from missel.design.design import Design
from missel.estimates import Estimates
from missel.likelihood.fit import JointFit
from missel.likelihood.information.sandwich import sandwich
from missel.likelihood.model import JointModel
from missel.likelihood.notes import ROWS_A_TERM
from missel.messages import Note, quote_names
from missel.readers.frames import count_of


def rival_covariance(fit: JointFit) -> Floats | None:
    """Of all their coefficients, cause after cause. None if the joint model is too large."""
    model, columns = fit.model, fit.bread.of_rivals
    if columns is None:
        return None
    if fit.robust or fit.design.survey is not None:
        influences = fit.objective.influences(model, replace(fit.bread, sensitivity=columns))
        return sandwich(influences, fit.design.survey)
    return columns[model.intercepts[1] :][: columns.shape[1]]


def rival_table(fit: JointFit) -> dict[str, pd.DataFrame]:
    """Each cause's log hazard ratios, in the model with every column."""
    if (covariance := rival_covariance(fit)) is None:
        return {}
    design, tables = fit.design, []
    for k, rival in enumerate(fit.model.rivals):
        span, terms = slice(k * rival.size, (k + 1) * rival.size), np.arange(design.n_terms)
        own = Estimates.of(design, terms, rival.flat, covariance[span, span], fit.estimates.freedom)
        table = own.table().reset_index()
        table.insert(0, "cause", design.follow_up.causes[rival.cause - 1])
        tables.append(table)
    return {"competing_hazards": pd.concat(tables, ignore_index=True)}


def on_rivals(design: Design, model: JointModel) -> list[Note]:
    """Nothing is selected for a competing event, so a rare one's hazard can be overfitted."""
    assert design.outcome is not None
    notes = []
    for rival in model.rivals:
        cause, size = design.follow_up.causes[rival.cause - 1], rival.size - 1
        if names := model.layout.owners(rival.separated_by):
            message = (
                f"The data do not bound the effect of {quote_names(names)} on the competing event "
                f"{cause!r}. A weak ridge keeps that hazard finite."
            )
            notes.append(Note("regularised", names, message))
        events = int(np.nansum(design.follow_up.status(design.y, rival.cause)))
        if ROWS_A_TERM * size > events:
            message = (
                f"The hazard of the competing event {cause!r} has {count_of(size, 'coefficient')} "
                f"for {count_of(events, 'event')}, so predicted risks are less certain than they "
                "seem. Merge rare causes under 'derive', or list fewer 'predictors'."
            )
            notes.append(Note("caution", (design.outcome.name,), message))
    return notes
