"""The estimates' covariance with a random intercept: the inverse information, or the groups'
sandwich.

The information of the outcome's parameters, with themselves and with the covariate models', is the
difference quotient of the exact score. That among the covariate models' own is Louis's, row-wise.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from missel.arrays import Floats
from missel.likelihood.estep.exact import Posterior
from missel.likelihood.groups.estep import GroupedPosterior, grouped_posterior
from missel.likelihood.groups.levels import Level
from missel.likelihood.groups.rowwise import RowWise, nearest_row_wise
from missel.likelihood.groups.score import GroupedEvaluation, evaluate_grouped
from missel.likelihood.information.observed import (
    count_parameters,
    observed_information,
    row_scores,
)
from missel.likelihood.information.variance import (
    MAX_PARAMETERS,
    Variance,
    on_singular,
    on_too_many,
)
from missel.likelihood.model import JointModel
from missel.messages import Note
from missel.runtime import track
from missel.solvers.linear import make_definite

STEP = 0.005
"""In standard errors."""


@dataclass(frozen=True)
class Information:
    """On the outcome's parameters and the deviation, the covariate models being estimated too."""

    inverse: Floats
    regressions: tuple[Floats | None, ...]
    """By level: how much of the outcome's score each of the covariate model's scores explains."""
    notes: tuple[Note, ...]


def grouped_information(post: GroupedPosterior, at: GroupedEvaluation, n_nodes: int) -> Information:
    nest, model, size = post.nest, post.model, post.model.outcome.size + 1
    holed = [np.isnan(level.design.values).any() for level in (nest.rows, nest.top)]
    if model.outcome.has_variance and not any(holed):  # Then Fisher's information is at hand.
        information, *across = at.curvature, np.zeros(0), np.zeros(0)
    else:
        information, *across = model.split(_score_slopes(post, at, n_nodes))
        information = (information + information.T) / 2
    regressions: list[Floats | None] = [None, None]
    notes = []
    for k, level in enumerate(nearest_row_wise(post) if any(holed) else ()):
        if count_parameters(level.model) > MAX_PARAMETERS:
            notes.append(on_too_many(level.model))
        elif holed[k]:
            cross = _in_louis_coordinates(model.covariates[k], across[k])
            regressions[k] = solved = cho_solve(cho_factor(_nuisance_information(level)), cross)
            information = information - cross.T @ solved
    if not np.isfinite(information).all():
        note = Note("not converged", (), "The standard errors are not finite.")
        return Information(np.full((size, size), np.nan), (None, None), (note,))
    if information[-1, -1] < 1e-2:  # A variance of zero is a flat maximum at worst.
        information[-1] = information[:, -1] = np.arange(size) == size - 1
    information, added = make_definite(information)
    notes += [on_singular(added)] if added else []
    return Information(np.asarray(np.linalg.inv(information)), tuple(regressions), tuple(notes))


def _score_slopes(post: GroupedPosterior, at: GroupedEvaluation, n_nodes: int) -> Floats:
    """Minus the whole score's derivative in the outcome's parameters and the deviation. The steps
    are along the curvature's axes, so that collinear terms do not magnify their error."""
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


def group_sandwich(post: GroupedPosterior, information: Information, whole: bool) -> Floats:
    """The covariance from each group's score. Unless `whole`, the covariate models are as known."""
    nest, outcome, size = post.nest, post.model.outcome, len(information.inverse)

    def scores(level: Level, posteriors: list[Posterior], k: int, own: slice) -> Floats:
        found, regression = np.zeros((len(level.design.y), size)), information.regressions[k]
        held, first = np.isin(level.terms, outcome.predictors), posteriors[0].model.outcome
        terms = outcome.predictors.searchsorted(level.terms[held])
        places = first.predictors.searchsorted(level.places[held])
        for part in posteriors:
            rows, each = part.chunk.rows, row_scores(part, whole and regression is not None)
            found[rows[:, None], terms] = each[:, places]
            found[rows, own] = each[:, len(first.predictors) : first.size]
            if whole and regression is not None:
                found[rows] -= each[:, first.size :] @ regression
        return found * level.design.weights[:, None]

    below = scores(nest.rows, post.rows, 0, slice(len(outcome.predictors), -1))
    totals = nest.grouping.total(below) + scores(nest.top, post.top, 1, slice(-1, None))
    influences = totals @ information.inverse
    return influences.T @ influences


def as_variance(model: JointModel, information: Information, reported: Floats) -> Variance:
    slopes, size = slice(len(model.outcome.predictors)), len(model.outcome.tabulated)
    plain = information.inverse[slopes, slopes]
    variance = Variance(plain, reported[slopes, slopes], (), information.notes, None, plain)
    return replace(variance, with_own=reported[:size, :size]) if size > slopes.stop else variance
