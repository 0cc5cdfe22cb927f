"""The log-likelihood with random effects, its score, and its curvatures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from missel.arrays import Floats
from missel.likelihood.estep.exact import Chunk, Posterior
from missel.likelihood.groups.covariance import factor_curvature
from missel.likelihood.groups.estep import GroupedPosterior, grouped_posterior
from missel.likelihood.groups.model import GroupedModel
from missel.likelihood.groups.nest import Nest
from missel.likelihood.groups.normal import conditioned, inverses, product
from missel.likelihood.groups.restricted import restriction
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
"""Nodes times completions. It leaves ten nodes for an intercept, and seven for each of several."""


@dataclass(frozen=True)
class GroupedEvaluation(Evaluation):
    """Its curvatures are in the outcome's coefficients for all regressors, its own parameters, and
    the covariance's: the whole one, and the part that the independent groups' means give."""

    model: GroupedModel
    steps: tuple[Step, ...] = ()
    """The covariate models' M-steps, with the curvature."""
    covariate_curvatures: tuple[list[Floats], ...] = ()

    @property
    def curvature(self) -> Floats:
        """In the parameters that the outcome has, and the covariance's, with any ridge."""
        ridge = self.model.ridge_of(self.model.outcome)
        return self._held(self.curvatures[0]) + np.pad(ridge, (0, self.model.covariance.size))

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
    weights = nest.top.design.weights
    if nest.shared:
        by_member = weights[nest.grouping.codes[nest.member_row]]
        slope_score[nest.shared_regressors] = by_member @ post.product_scores
    objective, spread = rows.objective + top.objective, weights @ covariance_scores(post)
    if outcome.ridged:
        shrinkage = model.ridge @ model.slopes
        slope_score, objective = (
            slope_score - shrinkage,
            objective - float(shrinkage @ model.slopes) / 2,
        )
    if nest.restricted:
        factor, slope = restriction(nest, model)
        objective, spread = objective + factor, spread + slope
    fitted = rows.score[len(rows.model.outcome.predictors) : rows.model.outcome.size]
    own = [slope_score[outcome.predictors], fitted, spread]
    rest = [np.append(0.0, part.score[part.model.outcome.size :]) for part in (rows, top)]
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


def covariance_scores(post: GroupedPosterior) -> Floats:
    """Each group's, unweighted, with an equal share of its outer group's."""
    outer = np.zeros(post.nest.grouping.count)
    if post.outer is not None:
        owners = post.nest.in_outer.owners
        outer = (post.outer.slopes[:, 0, 0] / np.bincount(owners))[owners]
    return post.model.covariance.score(post.by_group(post.cases.slopes), outer)


def _covariate_curvatures(posteriors: Sequence[Posterior]) -> list[Floats]:
    def of(post: Posterior) -> list[Floats]:
        chain = post.chain.weighted(post.weights) if post.chain else []
        cross = post.chunk.matrix.take(post.model.block.predictors).gram(post.weights)
        return [*(fit.information(weights) for fit, weights in chain), cross]

    return [np.ones((1, 1)), *(np.sum(own, 0) for own in zip(*map(of, posteriors), strict=True))]


def _outcome_curvatures(post: GroupedPosterior) -> list[Floats]:
    """Fisher's information with each group's posterior taken as normal: that at known effects, less
    what the effects absorb. And what the independent groups' own effects say."""
    nest, covariance, weights = post.nest, post.model.covariance, post.nest.top.design.weights
    curvature, sums = _given_effects(post)
    rows, constant = nest.every_row, nest.constant
    holes = post.by_group(np.concatenate([top.predictor[1] for top in post.top]))
    prior = covariance.effects + holes[:, None, None] * np.outer(constant, constant)
    information, across = (
        part / weights[:, None, None] for part in (rows.grams(sums[:, 0]), rows.sums(sums))
    )
    left = conditioned(prior, information)[0]
    solved, precisions = product(left.mT, across), product(information, left)
    absorbed = product(prior * weights[:, None, None], solved).reshape(-1, len(curvature))
    curvature -= across.reshape(absorbed.shape).T @ absorbed
    slopes = post.by_group(post.cases.slopes)
    spread = [factor_curvature(covariance.root, precisions, slopes, weights)]
    if (units := nest.grouping.units) is not nest.grouping:
        # The outer groups see 1' V^-1 X, whose first entry is 1' V^-1 1.
        totals = nest.in_outer.sums(np.einsum("j,ijk->ik", constant, solved))[:, 0]
        weights = nest.rows.design.weights[units.leaders]
        kept = 1 / (1 + covariance.outer_variance * totals[:, 0])
        curvature -= gram(totals, weights * covariance.outer_variance * kept)
        solved = (totals * kept[:, None])[:, None]
        precisions = solved[:, :, :1]
    if post.outer is not None:
        root = covariance.outer[:, None]
        spread.append(factor_curvature(root, precisions, post.outer.slopes, weights))
    ridges = (1e-9 * precisions.trace(axis1=1, axis2=2) + 1e-12)[:, None, None]
    inverse = inverses(precisions + ridges * np.eye(precisions.shape[1]))[0]
    own = product(inverse * weights[:, None, None], solved).reshape(-1, len(curvature))
    of_means = solved.reshape(own.shape).T @ own
    whole = block_diag((curvature + curvature.T) / 2, *spread)
    return [whole, np.pad(of_means, (0, covariance.size))]


def _given_effects(post: GroupedPosterior) -> tuple[Floats, Floats]:
    """The information at known random effects, and each row's with a shift of its predictor."""
    nest, outcome, n_regressors = post.nest, post.model.outcome, post.model.n_regressors
    size, codes, first = n_regressors + len(outcome.own), nest.grouping.codes, 0
    own = np.append(nest.rows.regressors, np.arange(n_regressors, size))
    curvature, sums = np.zeros((size, size)), np.zeros((len(codes), size))
    for rows, chunk in zip(post.rows, nest.rows.chunks, strict=True):
        span = slice(first, first := first + len(rows.log_prior))
        shifts = post.shifts[nest.row_of[span]] if not outcome.has_variance else 0.0
        among, with_intercept = _of_rows(
            rows, chunk, nest, post.curvatures[span], rows.predictor[0] + shifts
        )
        curvature[own[:, None], own] += among
        sums[chunk.rows[:, None], own] = chunk.total(with_intercept)
    if len(shared := np.append(nest.top.regressors, nest.shared_regressors)):
        means = post.by_group(np.vstack([top.filled[:, nest.top.places] for top in post.top]))
        x = np.hstack([means[codes], post.products])
        sums[:, shared] = x * sums[:, :1]
        curvature[shared] = x.T @ sums
        curvature[:, shared] = curvature[shared].T
    return curvature, sums


def _of_rows(
    post: Posterior, chunk: Chunk, nest: Nest, curvatures: Floats, mean: Floats
) -> tuple[Floats, Floats]:
    """Some rows' information at known effects, and each completion's row of it for the first."""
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


def rule_sizes(nest: Nest) -> list[int]:
    """The nodes for each effect that a table can bear, or the sweeps of propagation."""
    if nest.propagates:
        return list(NODES[:4])
    most, size = MOST_POINTS / len(nest.pair_case), len(nest.constant)
    return [n for n in NODES[1:] if n <= NODES[2 + (size == 1)] or n**size <= most]


def count_nodes(known: GroupedPosterior, accuracy: float) -> tuple[int, float]:
    """The smallest rule that a larger one moves the estimates from by under so many standard
    errors, and the last such move."""
    nest, model, sizes = known.nest, known.model, rule_sizes(known.nest)
    if nest.is_normal and not len(model.covariance.outer):
        return sizes[0], 0.0
    post, size, move = grouped_posterior(nest, model, sizes[0]), model.size, 0.0
    first = evaluate_grouped(post, curved=True, covariates=False)
    inverse, score = np.linalg.pinv(first.curvature, hermitian=True), first.score[:size]
    for fewer, more in pairwise(sizes):
        found = evaluate_grouped(grouped_posterior(nest, model, more, post)).score[:size]
        move, score = float(np.sqrt(abs((found - score) @ inverse @ (found - score)))), found
        if move < accuracy:
            return fewer, move
    return sizes[-1], move
