"""A quick fit with a random intercept, on a table whose holes have been drawn."""

from dataclasses import replace

import numpy as np

from missel.arrays import Floats
from missel.design.design import Design
from missel.likelihood.covariates.structure import skeleton
from missel.likelihood.estep.completions import complete
from missel.likelihood.groups.estep import Nest, grouped_posterior
from missel.likelihood.groups.fit import restart
from missel.likelihood.groups.information import grouped_information
from missel.likelihood.groups.levels import split_levels
from missel.likelihood.groups.model import GroupedModel, without_outcome
from missel.likelihood.groups.score import NODES, climb, evaluate_grouped
from missel.likelihood.model import Equation

TOLERANCE = 1e-4


def fit_complete(
    design: Design, outcome: Equation, deviation: float, observed: bool
) -> tuple[Floats, Floats]:
    """From these parameters: the coefficients, and their covariance by the `observed` information
    or by Fisher's, which costs less."""
    assert design.grouping is not None
    levels, models = [], []
    for level in split_levels(design, "normal"):
        own = skeleton(level.design, ())
        own = replace(own, outcome=replace(own.outcome, own=outcome.own))
        levels.append(replace(level, completions=complete(level.design, own, own, (0,))))
        models.append(without_outcome(own))
    plain, nest = skeleton(design, ()), Nest(design.grouping, *levels)
    model = GroupedModel(
        outcome, (), plain.block, plain.ridge, deviation=deviation, covariates=tuple(models)
    )
    n_nodes, size = NODES[0 if outcome.has_variance else 3], len(outcome.predictors)
    start = restart(model, outcome.predictors, model.slopes)
    reached = climb(nest, start, n_nodes, TOLERANCE).evaluation.model
    assert isinstance(reached, GroupedModel)
    post = grouped_posterior(nest, reached, n_nodes)
    at = evaluate_grouped(post, curved=True, covariates=False)
    if observed:
        return reached.outcome.flat, grouped_information(post, at, n_nodes).inverse[:size, :size]
    inverse = np.asarray(np.linalg.pinv(at.curvature, hermitian=True), float)
    return reached.outcome.flat, inverse[:size, :size]
