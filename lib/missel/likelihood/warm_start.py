"""A long table's fit begins on a part of its rows, which gives it a start and its curvature."""

from dataclasses import replace

import numpy as np

from missel.design.folds import canonical_rows
from missel.likelihood.driver import bounded_maximum
from missel.likelihood.estep.completions import FINE
from missel.likelihood.information.held import ROWS_A_PARAMETER, Held, is_worth_holding
from missel.likelihood.information.observed import observed_information
from missel.likelihood.model import JointModel
from missel.likelihood.rows import Rows

SPARSEST = 24
"""The part has one row of so many, or more if the model is large."""


def warm_started(rows: Rows, model: JointModel) -> tuple[Rows, JointModel]:
    """Unchanged if the part cannot speak for the table, as when it lacks a rare value's rows."""
    design, n = rows.design, len(rows.design.y)
    if rows.proposal or model.classes or model.auxiliary or not is_worth_holding(model, n):
        return rows, model
    step = min(SPARSEST, 5 * n // (ROWS_A_PARAMETER * model.n_parameters))
    part = Rows(design.take_rows(canonical_rows(design)[step // 2 :: step]))
    if np.isnan(part.design.values).all(axis=0).any():
        return rows, model
    part = part.redrawn(model, (0,), FINE)
    if part.sample.approximate_rows or any(equation.ridged for equation in model.regressions):
        return rows, model
    # The part's maximum is half a unit of its log-likelihood a parameter from the table's anyway.
    found = bounded_maximum(part, model, model.n_parameters / 1000)
    if not found.converged or any(equation.ridged for equation in found.model.regressions):
        return rows, model
    information = observed_information(part.chunks, found.model) * (n / len(part.design.y))
    return replace(rows, held=Held(found.model, information, n)), found.model
