"""The log-likelihood with a random intercept, its score, and its curvatures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from missel.arrays import Floats
from missel.likelihood.estep.exact import Chunk, Posterior
from missel.likelihood.groups.estep import GroupedPosterior, Nest, grouped_posterior
from missel.likelihood.groups.model import GroupedModel
from missel.likelihood.model import JointModel
from missel.likelihood.objective import Step
from missel.likelihood.score import (
    Evaluation,
    MStep,
    evaluate_posteriors,
    predictor_gradients,
)
from missel.solvers.linear import gram

NODES = (3, 5, 7, 10, 15, 22, 33, 50, 75)
MOST_POINTS = 3_000_000
"""Nodes times completions. It bounds the nodes only from the fourth size on."""


@dataclass(frozen=True)
class GroupedEvaluation(Evaluation):
    """Its curvatures are in the outcome's coefficients for all regressors, its own parameters, and
    the deviation: the whole one, and the part of it that the groups' means give."""

    model: GroupedModel
    steps: tuple[Step, ...] = ()
    """The covariate models' M-steps, with the curvature."""
    covariate_curvatures: tuple[list[Floats], ...] = ()

    @property
    def curvature(self) -> Floats:
        """In the parameters that the outcome has, and the deviation, with any ridge."""
        ridge = self.model.ridge_of(self.model.outcome)
        return self._held(self.curvatures[0]) + np.pad(ridge, (0, 1))

    @property
    def between(self) -> Floats:
        return self._held(self.curvatures[1])

    def _held(self, whole: Floats) -> Floats:
        own = np.append(
            self.model.outcome.predictors, np.arange(self.model.n_regressors, len(whole))
        )
        return whole[own[:, None], own]


def evaluate_grouped(
    post: GroupedPosterior, curved: bool = False, covariates: bool = True
) -> GroupedEvaluation:
    """The score, and if `curved` the curvatures: the outcome's, and perhaps the `covariates`'."""
    model, nest, outcome = post.model, post.nest, post.model.outcome
    rows, top = evaluate_posteriors(post.rows), evaluate_posteriors(post.top)
    slope_score = np.zeros(model.n_regressors)
    slope_score[nest.rows.regressors] = rows.slope_score[nest.rows.places]
    slope_score[nest.top.regressors] = top.slope_score[nest.top.places]
    objective = rows.objective + top.objective
    if outcome.ridged:
        shrinkage = model.ridge @ model.slopes
        slope_score, objective = (
            slope_score - shrinkage,
            objective - float(shrinkage @ model.slopes) / 2,
        )
    own, rest = [slope_score[outcome.predictors]], []
    for part in (rows, top):
        own.append(part.score[len(part.model.outcome.predictors) : part.model.outcome.size])
        rest.append(np.append(0.0, part.score[part.model.outcome.size :]))
    value, score = rows.log_likelihood + top.log_likelihood, np.concatenate([*own, *rest])
    found = GroupedEvaluation(model, value, float(objective), score, slope_score, [])
    if not curved:
        return found
    found = replace(found, curvatures=_outcome_curvatures(post))
    if not covariates:
        return found
    curvatures = tuple(map(_covariate_curvatures, (post.rows, post.top)))
    steps = (
        MStep(replace(rows, model=level, curvatures=own))
        for level, own in zip(model.covariates, curvatures, strict=True)
    )
    return replace(found, steps=tuple(steps), covariate_curvatures=curvatures)


def _covariate_curvatures(posteriors: Sequence[Posterior]) -> list[Floats]:
    def of(post: Posterior) -> list[Floats]:
        chain = post.chain.weighted(post.weights) if post.chain else []
        cross = post.chunk.matrix.take(post.model.block.predictors).gram(post.weights)
        return [*(fit.information(weights) for fit, weights in chain), cross]

    return [np.ones((1, 1)), *(np.sum(own, 0) for own in zip(*map(of, posteriors), strict=True))]


def _outcome_curvatures(post: GroupedPosterior) -> list[Floats]:
    """Fisher's information with each intercept's posterior taken as normal: what the rows say
    within their groups, and what the groups' means say."""
    nest, outcome, n_regressors = post.nest, post.model.outcome, post.model.n_regressors
    size, codes, first = n_regressors + len(outcome.own), nest.grouping.codes, 0
    own = np.append(nest.rows.regressors, np.arange(n_regressors, size))
    curvature, sums = np.zeros((size, size)), np.zeros((len(codes), len(own)))
    for rows, chunk in zip(post.rows, nest.rows.chunks, strict=True):
        span = slice(first, first := first + len(rows.log_prior))
        totals = post.totals[0][codes[nest.row_of[span]]]
        among, with_intercept = _given_intercepts(
            rows, chunk, nest, post.curvatures[span], rows.predictor[0] + totals
        )
        curvature[own[:, None], own] += among
        sums[chunk.rows] = chunk.total(with_intercept)
    means = np.zeros((nest.grouping.count, size))
    means[:, own] = nest.grouping.total(sums)
    within = means[:, 0].copy()
    means /= within[:, None] + 1e-12
    curvature -= gram(means, within)
    for top in post.top:
        filled = top.filled[:, nest.top.places] * top.probabilities[:, None]
        means[top.chunk.rows[:, None], nest.top.regressors] = top.chunk.total(filled)
    weights, variance = nest.top.design.weights, post.model.deviation**2
    holes = post.by_group(np.concatenate([top.predictor[1] for top in post.top]))
    between = within / (weights + within * (variance + holes))
    of_means = gram(means, weights * between)
    slope = weights @ post.by_group(post.case_g[2] + post.case_g[1] ** 2)
    of_deviation = 2 * variance * weights @ between**2 + max(-float(slope), 1e-3)
    return [block_diag(curvature + of_means, of_deviation), np.pad(of_means, (0, 1))]


def _given_intercepts(
    post: Posterior, chunk: Chunk, nest: Nest, curvatures: Floats, mean: Floats
) -> tuple[Floats, Floats]:
    """Some rows' information at known intercepts, and each completion's row of it for the first."""
    outcome, y = post.model.outcome, chunk.responses[0]
    x, weights = predictor_gradients(post, nest.rows.places)[0], post.weights
    among, first = gram(x, weights * curvatures), x * (weights * curvatures)[:, None]
    if not len(outcome.own):
        return among, first
    g = np.array([post.g[0], post.g[1], -curvatures])
    across, _, own = outcome.distribution.own_curvature(
        y, mean, post.predictor[1], outcome.own, g, weights
    )
    whole = np.block([[among, (across @ x).T], [across @ x, own]])
    if np.linalg.eigvalsh(whole)[0] < -1e-9 * whole.max():  # As it can be far from the MLE.
        whole, across = block_diag(among, gram(post.g[5:].T, weights)), 0 * across
    return whole, np.hstack([first, across.T])


def stepper(evaluation: Evaluation) -> Step:
    """The linear map from a score to a step."""
    assert isinstance(evaluation, GroupedEvaluation)
    values, vectors = np.linalg.eigh(evaluation.curvature)
    inverse = vectors / (np.abs(values) + 1e-9) @ vectors.T

    def step(model: JointModel, score: Floats) -> Floats:
        assert isinstance(model, GroupedModel)
        own, *parts = model.split(score)
        rest = zip(evaluation.steps, model.covariates, parts, strict=True)
        return np.concatenate([inverse @ own, *(to(level, part) for to, level, part in rest)])

    return step


def count_nodes(known: GroupedPosterior, accuracy: float) -> tuple[int, float]:
    """The fewest nodes that a larger rule moves the estimates from by under so many standard
    errors, and the last such move. Three are exact for a normal outcome whose holes are normal."""
    nest, model = known.nest, known.model
    if model.outcome.has_variance and not nest.has_mixtures:
        return NODES[0], 0.0
    sizes = [n for n in NODES[1:] if n <= max(NODES[3], MOST_POINTS / len(nest.pair_case))]
    post, size, move = grouped_posterior(nest, model, sizes[0]), model.outcome.size + 1, 0.0
    first = evaluate_grouped(post, curved=True, covariates=False)
    inverse, score = np.linalg.pinv(first.curvature, hermitian=True), first.score[:size]
    for fewer, more in pairwise(sizes):
        found = evaluate_grouped(grouped_posterior(nest, model, more, post)).score[:size]
        move, score = float(np.sqrt(abs((found - score) @ inverse @ (found - score)))), found
        if move < accuracy:
            return fewer, move
    return sizes[-1], move
