"""The observed information, exactly, by Louis's formula, and the rows' scores.

It is the weighted sum of the completions' own information, less the variance of their scores
within each row. The block's parameters are taken in the coordinates whose scores are `h e'`, where
`e` is its residual and `h` joins its predictors and `e`. The outcome's part of the inverse, which
is all that is reported, does not depend on that choice.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from missel.arrays import Floats, Ints
from missel.likelihood.estep import vector
from missel.likelihood.estep.exact import Chunk, Posterior
from missel.likelihood.information.block import assemble, block_moments, block_parameters
from missel.likelihood.information.nodes import at_nodes, node_moments
from missel.likelihood.model import JointModel
from missel.likelihood.profile import OffsetInformation
from missel.likelihood.score import block_places, predictor_gradients, sum_over
from missel.solvers.linear import gram


def count_parameters(model: JointModel) -> int:
    q, k = model.block.coefficients.shape[::-1]
    return sum(equation.size for equation in model.regressions) + q * k + q * (q + 1) // 2


def outcome_information(chunks: Sequence[Chunk], model: JointModel) -> Floats:
    """The information on the outcome's parameters when all others are held fixed.

    With several linear predictors it is the expected one, which costs far less.
    """

    def statistics(post: Posterior) -> list[Floats]:
        if model.outcome.width > 1:
            return [vector.curvature(post) - _score_variance(post, whole=False)]
        return [
            _outcome_curvature(post, *_outcome_slopes(post)) - _score_variance(post, whole=False)
        ]

    information = sum_over(chunks, model, statistics)[0] + model.ridge_of(model.outcome)
    return _profiled(information, chunks, model, whole=False)


def observed_information(chunks: Sequence[Chunk], model: JointModel) -> Floats:
    """The information on all parameters, with the ridges, at a maximum of the objective."""

    def statistics(post: Posterior) -> list[Floats]:
        if model.outcome.width > 1:
            pieces = (with_covariates(piece, node_moments(piece)) for piece in at_nodes(post))
            return reduce(lambda totals, more: list(map(np.add, totals, more)), pieces)
        first, second, own = _outcome_slopes(post)
        moments = block_moments(post, first, second)
        return with_covariates(post, [*moments, _outcome_curvature(post, first, second, own)])

    def with_covariates(post: Posterior, of_outcome: list[Floats]) -> list[Floats]:
        chain = post.chain.weighted(post.weights) if post.chain else []
        return [
            _score_variance(post, whole=True),
            _block_products(post),
            *of_outcome,
            *(fit.information(weights, observed=True) for fit, weights in chain),
        ]

    variance, cross, fourth, third, *own = sum_over(chunks, model, statistics)
    size, start = count_parameters(model), 0
    information = np.zeros((size, size))
    for equation, part in zip(model.regressions, own, strict=True):
        span = slice(start, start + equation.size)
        information[span, span] = part + model.ridge_of(equation)
        start += equation.size
    within, between = assemble(model.block, cross, fourth, third)
    information[start:, start:] = within
    information[: len(between), start:] = between
    information[start:, : len(between)] = between.T
    information -= variance
    return _profiled(information, chunks, model, whole=True)


def _block_products(post: Posterior) -> Floats:
    """The weighted products of the block's predictors with themselves and with its residuals."""
    predictors = post.chunk.terms[:, post.model.block.predictors]
    return (predictors.T * post.weights) @ np.hstack([predictors, post.residuals + post.shift])


def _profiled(
    information: Floats, chunks: Sequence[Chunk], model: JointModel, whole: bool
) -> Floats:
    """Allow for the estimation of a baseline hazard."""
    with_offsets = OffsetInformation.observed(chunks, model, lambda post: row_scores(post, whole))
    return information if with_offsets is None else information - with_offsets.lost()


def row_scores(post: Posterior, whole: bool) -> Floats:
    """Each row's unweighted score: in all parameters, or in the outcome's."""
    if whole and post.model.outcome.width > 1:
        return np.vstack([_row_scores(piece, whole) for piece in at_nodes(post)])
    return _row_scores(post, whole)


def _row_scores(post: Posterior, whole: bool) -> Floats:
    everything = np.arange(len(post.filled))
    scores = completion_scores(post, everything, whole)
    scores = post.chunk.total(scores * post.probabilities[:, None])
    if whole and len(post.covariances):
        common = post.chunk.holes.upper_triangles(post.covariances)
        scores[:, -common.shape[1] :] += common
    return scores


def _outcome_slopes(post: Posterior) -> tuple[Floats, Floats, Floats]:
    """The derivatives of `g'` and `g''` in the outcome's parameters, and the weighted Hessian of
    `g` in the family's own."""
    outcome = post.model.outcome
    in_mean, in_variance = predictor_gradients(post, outcome.predictors)
    _, g1, g2, g3, g4 = post.g[:5, :, None]
    first = g2 * in_mean + (g3 / 2 + g1 * g2) * in_variance
    second = g3 * in_mean + (g4 / 2 + g2**2 + g1 * g3) * in_variance
    if not len(outcome.own):
        return first, second, np.zeros((0, 0))
    y = post.chunk.responses[0]
    own = outcome.distribution.own_derivatives(y, *post.predictor, outcome.own)
    first, second = np.column_stack([first, *own[:, 1]]), np.column_stack([second, *own[:, 2]])
    return first, second, own[:, 5:] @ post.weights


def _outcome_curvature(post: Posterior, first: Floats, second: Floats, own: Floats) -> Floats:
    """Minus the Hessian of `g`, by the chain rule through its mean and variance."""
    model, weights = post.model, post.weights
    in_mean, in_variance = predictor_gradients(post, model.outcome.predictors)
    of_variance_slope = second / 2 + post.g[1][:, None] * first
    hessian = (in_mean.T * weights) @ first + (in_variance.T * weights) @ of_variance_slope
    slope = weights * post.variance_slope
    places = block_places(model, model.outcome.predictors)
    inside = np.flatnonzero(places >= 0)
    covariances = post.chunk.holes.total(post.covariances, post.chunk.total(slope))
    hessian[inside[:, None], inside] += 2 * covariances[places[inside][:, None], places[inside]]
    hessian = np.vstack([hessian, np.hstack([hessian[:, len(hessian) :].T, own])])
    return -(hessian + hessian.T) / 2


def completion_scores(post: Posterior, picked: Ints, whole: bool) -> Floats:
    """The scores of some completions, leaving out the `C` that all of a row's have in common."""
    model = post.model
    if model.outcome.width > 1:
        parts = [vector.completion_scores(post)[picked]]
    else:
        in_mean, in_variance = predictor_gradients(post, model.outcome.predictors)
        slopes = in_mean * post.g[1][:, None] + in_variance * post.variance_slope[:, None]
        parts = [np.column_stack([slopes, *post.g[5:]])[picked]]
    if not whole:
        return parts[0]
    terms = post.chunk.terms[picked]
    if post.chain:
        parts.append(post.chain.scores(post.chain.cases.runs.searchsorted(picked, "right") - 1))
    expected, loadings = (post.residuals + post.shift)[picked], post.loadings[picked]
    joined = np.column_stack([terms[:, model.block.predictors], expected])
    left, right = block_parameters(model.block)
    block = joined[:, left] * expected[:, right]
    upper = np.triu_indices(len(model.block.responses))
    narrowing: Floats | float = 0.0  # Several predictors are known at their nodes.
    if model.outcome.width == 1:
        narrowing = post.g[2][picked, None] * loadings[:, upper[0]] * loadings[:, upper[1]]
    block[:, model.block.coefficients.size :] += narrowing - model.block.covariance[upper]
    return np.concatenate([*parts, block], axis=1)


def _score_variance(post: Posterior, whole: bool) -> Floats:
    """The weighted sum over rows of the variance of the score across their completions."""
    chunk = post.chunk
    picked = np.flatnonzero((np.diff(chunk.first) > 1)[chunk.owners] & (post.probabilities > 1e-12))
    if not len(picked) or chunk.fixed is not None:
        return np.zeros(())
    scores = completion_scores(post, picked, whole)
    _, first, owners = np.unique(chunk.owners[picked], return_index=True, return_inverse=True)
    scores -= np.add.reduceat(scores * post.probabilities[picked, None], first, axis=0)[owners]
    return gram(scores, post.weights[picked])
