"""The covariance of a fit's estimates: the bread alone, or the sandwich."""

from dataclasses import replace
from itertools import pairwise, starmap

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.estimates import Estimates
from missel.likelihood.information.rare import with_rare_levels
from missel.likelihood.information.sandwich import sandwich
from missel.likelihood.model import JointModel
from missel.likelihood.objective import Bread, Objective
from missel.messages import Note


def estimates_of(
    objective: Objective, model: JointModel, bread: Bread, support: Ints, robust: bool
) -> tuple[Estimates, tuple[Note, ...]]:
    """At a maximum of the objective. A survey always gets the sandwich."""
    design, notes = objective.design, bread.notes
    freedom, factor = objective.freedom(model, robust)
    covariance = modelled = factor * bread.covariance
    if (robust or design.survey is not None) and np.isfinite(modelled).all():
        leverage = None if design.survey else objective.leverage(model)
        covariance = sandwich(objective.influences(model, bread), design.survey, leverage)
        covariance, on_levels = with_rare_levels(design, model.outcome, covariance, modelled)
        notes += on_levels
    estimates = Estimates.of(design, support, model.outcome.tabulated, covariance, freedom)
    return replace(estimates, model_covariance=modelled), notes


def design_effects(design: Design, estimates: Estimates, bread: Bread, dispersion: float) -> Floats:
    """By term: how many times its variance exceeds the one that a criterion assumes (Rao and Scott,
    1981). A sandwich that comes out below the model's, at this dispersion, has too few rows to go
    by."""
    assert estimates.model_covariance is not None
    ratios = []
    for own in starmap(slice, pairwise(design.layout.starts)):
        assumed, modelled = bread.assumed[own, own], estimates.model_covariance[own, own]
        correction = np.trace(modelled) / np.trace(bread.covariance[own, own])
        known = estimates.covariance[own, own], dispersion * modelled
        traces = (np.trace(np.linalg.solve(correction * assumed, one)) for one in known)
        ratios.append(max(traces) / len(assumed))
    return np.nan_to_num(ratios, nan=dispersion)
