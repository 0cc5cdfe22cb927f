"""The covariance of the estimates over refits under a survey's replicate weights."""

import numpy as np

from missel.arrays import Floats
from missel.design.survey import Survey, replicate_covariance
from missel.likelihood.model import JointModel
from missel.likelihood.objective import Objective
from missel.messages import Note
from missel.runtime import track

LEFT_OUT = 1e-9
"""The factor on the weight of a row that a replicate lacks."""
TOLERANCE = 1e-6
"""Of a refit, as a share of the usual replicate's squared distance from the fit."""
FARTHEST = 5.0
"""A refit that moves so many times as far as all should, to first order, has run away."""


def replicated(
    objective: Objective, model: JointModel, survey: Survey, linearised: Floats
) -> tuple[Floats, tuple[Note, ...]]:
    """The `linearised` covariance stands in if a replicate has no maximum."""
    assert survey.replicates is not None
    count, estimates = survey.replicates.shape[1], []
    reach = FARTHEST * np.sqrt(linearised.diagonal() / survey.scale) + 1e-6
    for factors in track(np.maximum(survey.replicates.T, LEFT_OUT), "Replicate weights", count):
        found = objective.reweighted(factors).maximise(model, TOLERANCE / (count * survey.scale))
        estimates.append(found.model.outcome.tabulated)
        runs = (
            objective.design.distribution.bounded
            and (np.abs(estimates[-1] - model.outcome.tabulated) > reach).any()
        )
        if runs or not found.converged:
            message = (
                "The data do not bound the estimates under some replicate weights. So the standard "
                "errors come from each replicate's first Newton step, and not from its refit."
            )
            return linearised, (Note("approximated", (), message),)
    return replicate_covariance(np.array(estimates), survey), ()
