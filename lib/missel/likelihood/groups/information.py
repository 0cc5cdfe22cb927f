"""The bread with random effects, and the groups' scores.

The information of the outcome's parameters, with themselves and with the covariate models', is the
difference quotient of the exact score. That among the covariate models' own is Louis's, row-wise.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from missel.arrays import Floats
from missel.design.design import Design
from missel.likelihood.estep.exact import Posterior
from missel.likelihood.groups.estep import GroupedPosterior, grouped_posterior
from missel.likelihood.groups.levels import Level
from missel.likelihood.groups.rowwise import RowWise, nearest_row_wise
from missel.likelihood.groups.score import GroupedEvaluation, covariance_scores, evaluate_grouped
from missel.likelihood.information.bread import MAX_PARAMETERS, inverse_columns, on_too_many
from missel.likelihood.information.observed import (
    observed_information,
    row_scores,
)
from missel.likelihood.model import JointModel
from missel.likelihood.objective import Bread
from missel.messages import Note
from missel.runtime import track
from missel.solvers.linear import make_definite

STEP = 2e-4
"""In standard errors. The quotient is one-sided, so its error is about a tenth of this."""
MANY_INCOMPLETE = 0.1
FLAT = 1e-2
"""With less information, a variance parameter is at a boundary, where the maximum is flat."""


@dataclass(frozen=True)
class GroupedBread(Bread):
    """Its sensitivity has a row for each of the outcome's parameters, and the covariance's."""

    regressions: tuple[Floats | None, ...] = ()
    """By level: how much of the outcome's score each of the covariate model's scores explains."""


def grouped_bread(post: GroupedPosterior, at: GroupedEvaluation, n_nodes: int) -> GroupedBread:
    nest, model, size = post.nest, post.model, post.model.size
    holed = [np.isnan(level.design.values).any() for level in (nest.rows, nest.top)]
    if model.outcome.has_variance and not any(holed):  # Then Fisher's information is at hand.
        information, *across = at.curvature, np.zeros(0), np.zeros(0)
    else:
        information, *across = model.split(_score_slopes(post, at, n_nodes))
        information = (information + information.T) / 2
    regressions: list[Floats | None] = [None, None]
    notes: list[Note] = []
    for k, level in enumerate(nearest_row_wise(post) if any(holed) else ()):
        if level.model.n_parameters > MAX_PARAMETERS:
            notes += on_too_many(level.model)
        elif holed[k]:
            cross = _in_louis_coordinates(model.covariates[k], across[k])
            regressions[k] = solved = cho_solve(cho_factor(_nuisance_information(level)), cross)
            information = information - cross.T @ solved
    if model.outcome.has_variance and not nest.grouping.structure.is_intercept:
        information = _toward_fisher(information, nest.design, len(model.outcome.predictors))
    first = model.outcome.size - model.covariance.with_errors
    values, vectors = np.linalg.eigh(information[first:, first:])
    flat = np.pad(vectors[:, values < FLAT], ((first, 0), (0, 0)))
    free = np.eye(size) - flat @ flat.T
    information = free @ information @ free + flat @ flat.T
    inverse, doubts = inverse_columns(information, np.eye(size, len(model.outcome.tabulated)))
    plain = inverse[: inverse.shape[1]]
    return GroupedBread(inverse, plain, plain, (*notes, *doubts), tuple(regressions))


def _toward_fisher(information: Floats, design: Design, size: int) -> Floats:
    """Without holes, Fisher's information has no entries between coefficients and variances.
    The observed one has, by chance, and many variances make them count. So they come in with the
    share of incomplete rows, and one hole changes little."""
    share = 1 - design.complete.sum() / design.n_observed
    scaled = information.copy()
    scaled[:size, size:] *= min(share / MANY_INCOMPLETE, 1.0)
    scaled[size:, :size] = scaled[:size, size:].T
    return scaled


def _score_slopes(post: GroupedPosterior, at: GroupedEvaluation, n_nodes: int) -> Floats:
    """Minus the whole score's derivative in the outcome's and the covariance's parameters. The
    steps follow the curvature's axes, so that collinear regressors do not magnify their error."""
    values, vectors = np.linalg.eigh(at.curvature)
    lengths, changes = STEP / np.sqrt(np.maximum(np.abs(values), 1.0)), []
    for step in track((vectors * lengths).T, "Standard errors", len(values)):
        moved = post.model.moved(np.pad(step, (0, len(at.score) - len(step))))
        changes.append(
            at.score - evaluate_grouped(grouped_posterior(post.nest, moved, n_nodes, post)).score
        )
    return np.transpose(changes) / lengths @ vectors.T


def _in_louis_coordinates(model: JointModel, scores: Floats) -> Floats:
    """Columns of a covariate model's scores, as `observed_information` lays them out."""
    block, count = model.block, scores.shape[1]
    first = sum(equation.size for equation in model.regressions)
    split, covariance = first + block.coefficients.size, block.covariance
    coefficients = scores[first:split].T.reshape(count, *block.coefficients.shape) @ covariance
    excess = 2 * covariance @ scores[split:].T.reshape(count, *covariance.shape) @ covariance
    upper = excess[:, *np.triu_indices(len(covariance))]
    return np.vstack([scores[1:first], coefficients.reshape(count, -1).T, upper.T])


def _nuisance_information(level: RowWise) -> Floats:
    size = level.model.outcome.size
    return make_definite(observed_information(level.chunks, level.model)[size:, size:])[0]


def group_scores(post: GroupedPosterior, regressions: tuple[Floats | None, ...]) -> Floats:
    """Each independent group's weighted score. A covariate model without a regression is taken as
    known."""
    nest, outcome, grouping = post.nest, post.model.outcome, post.nest.grouping

    def scores(level: Level, posteriors: list[Posterior], k: int) -> Floats:
        found, regression = np.zeros((len(level.design.y), post.model.size)), regressions[k]
        held, first = np.isin(level.regressors, outcome.predictors), posteriors[0].model.outcome
        regressors = outcome.predictors.searchsorted(level.regressors[held])
        places = first.predictors.searchsorted(level.places[held])
        for part in posteriors:
            rows, each = part.chunk.rows, row_scores(part, regression is not None)
            found[rows[:, None], regressors] = each[:, places]
            if level is nest.rows:
                own = each[:, len(first.predictors) : first.size]
                found[rows, len(outcome.predictors) : outcome.size] = own
            if regression is not None:
                found[rows] -= each[:, first.size :] @ regression
        return found

    found = grouping.total(scores(nest.rows, post.rows, 0)) + scores(nest.top, post.top, 1)
    found[:, outcome.size :] += covariance_scores(post)
    held = np.isin(nest.shared_regressors, outcome.predictors)
    products = nest.by_group @ (nest.by_case @ post.product_scores[:, held])
    found[:, outcome.predictors.searchsorted(nest.shared_regressors[held])] += products
    return nest.in_outer.sums(found * nest.top.design.weights[:, None])[:, 0]
