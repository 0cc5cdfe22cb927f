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
from missel.likelihood.information.block import block_moments, with_outcome, within_block
from missel.likelihood.information.nodes import at_nodes, node_moments
from missel.likelihood.information.scores import completion_scores, score_variance
from missel.likelihood.model import JointModel
from missel.likelihood.profile import OffsetInformation
from missel.likelihood.score import block_places, sum_over
from missel.solvers.linear import as_run


def outcome_information(chunks: Sequence[Chunk], model: JointModel) -> Floats:
    """The information on the outcome's parameters when all others are held fixed.

    With several linear predictors it is the expected one, which costs far less.
    """

    def statistics(post: Posterior) -> list[Floats]:
        if model.outcome.width > 1:
            return [vector.curvature(post) - score_variance(post, whole=False)]
        return [_outcome_curvature(post) - score_variance(post, whole=False)]

    information = sum_over(chunks, model, statistics)[0] + model.ridge_of(model.outcome)
    return _profiled(information, chunks, model, whole=False)


def observed_information(
    chunks: Sequence[Chunk], model: JointModel, within: Floats | None = None
) -> Floats:
    """The information on all parameters, with the ridges, at a maximum of the objective. That
    `within` the block may be known."""

    def statistics(post: Posterior) -> list[Floats]:
        if model.outcome.width > 1:
            pieces = (with_covariates(piece, node_moments(piece)) for piece in at_nodes(post))
            return reduce(lambda totals, more: list(map(np.add, totals, more)), pieces)
        # They are needed only for the cells that are integrated exactly.
        slopes = (
            _outcome_slopes(post)
            if len(post.covariances)
            else (np.zeros((0, model.outcome.size)),) * 2
        )
        moments = block_moments(post, *slopes, whole=within is None)
        return with_covariates(post, [*moments, _outcome_curvature(post)])

    def with_covariates(post: Posterior, of_outcome: list[Floats]) -> list[Floats]:
        chain = post.chain.weighted(post.weights) if post.chain else []
        return [
            score_variance(post, whole=True),
            _block_products(post),
            *of_outcome,
            *(fit.information(weights, observed=True) for fit, weights in chain),
        ]

    variance, cross, fourth, third, *own = sum_over(chunks, model, statistics, "Standard errors")
    size, start = model.n_parameters, 0
    information = np.zeros((size, size))
    for equation, part in zip(model.regressions, own, strict=True):
        span = slice(start, start + equation.size)
        information[span, span] = part + model.ridge_of(equation)
        start += equation.size
    between = with_outcome(model.block, third)
    information[: len(between), start:] = between
    information[start:, : len(between)] = between.T
    information -= variance
    if within is None:
        information[start:, start:] += within_block(model.block, cross, fourth)
    else:
        information[start:, start:] = within
    return _profiled(information, chunks, model, whole=True)


def _block_products(post: Posterior) -> Floats:
    """The weighted products of the block's predictors with themselves and with its residuals."""
    predictors = post.chunk.matrix.take(post.model.block.predictors)
    expected = (post.residuals + post.shift) * post.weights[:, None]
    return np.hstack([predictors.gram(post.weights), predictors.sums(expected)])


def _profiled(
    information: Floats, chunks: Sequence[Chunk], model: JointModel, whole: bool
) -> Floats:
    """Allow for the estimation of a baseline hazard."""
    with_offsets = OffsetInformation.observed(
        chunks, model, lambda post: row_scores(post, whole), model.intercepts if whole else [0]
    )
    return information if with_offsets is None else information - with_offsets.lost()


def expected_regressors(post: Posterior) -> Floats:
    """Each row's posterior mean of the outcome's regressors."""
    regressors = post.expected_regressors()[:, post.model.outcome.predictors]
    return post.chunk.total(regressors * post.probabilities[:, None])


def row_curvatures(post: Posterior) -> Floats:
    """Each row's information on its linear predictors, as a matrix, less what its holes hide."""
    chunk, width = post.chunk, post.model.outcome.width
    curvatures = -post.mean_hessian
    slopes = post.g[1 : 1 + width].T
    slopes = slopes - chunk.repeat(chunk.total(slopes * post.probabilities[:, None]))
    curvatures = curvatures - slopes[:, :, None] * slopes[:, None]
    curvatures = chunk.total(curvatures * post.probabilities[:, None, None])
    if width == 1:
        return np.maximum(curvatures, 0.0)
    values, vectors = np.linalg.eigh(curvatures)
    return np.asarray(vectors * np.maximum(values, 0.0)[:, None] @ vectors.mT)


def row_scores(post: Posterior, whole: bool) -> Floats:
    """Each row's unweighted score: in all parameters, or in the outcome's."""
    if whole and post.model.outcome.width > 1:
        return np.vstack([_row_scores(piece, whole) for piece in at_nodes(post)])
    return _row_scores(post, whole)


def _row_scores(post: Posterior, whole: bool) -> Floats:
    everything = np.arange(len(post.probabilities))
    scores = completion_scores(post, everything, whole).row_totals(post.probabilities)
    if whole and len(post.covariances):
        common = post.chunk.holes.upper_triangles(post.covariances)
        scores[:, -common.shape[1] :] += common
    return scores


def _in_variance(post: Posterior) -> tuple[Ints, Floats]:
    """The outcome's coefficients that move its predictor's variance, and by how much."""
    places = block_places(post.model, post.model.outcome.predictors)
    inside = np.flatnonzero((places >= 0) & (len(post.covariances) > 0))
    return inside, post.chunk.repeat(2 * post.row_loadings.take(places[inside], axis=1))


def _outcome_slopes(post: Posterior) -> tuple[Floats, Floats]:
    """The derivatives of `g'` and `g''` in the outcome's parameters."""
    outcome = post.model.outcome
    in_mean = post.filled.take(outcome.predictors, axis=1)
    (inside, in_variance), (_, g1, g2, g3, g4) = _in_variance(post), post.g[:5, :, None]
    first, second = g2 * in_mean, g3 * in_mean
    first[:, as_run(inside)] += (g3 / 2 + g1 * g2) * in_variance
    second[:, as_run(inside)] += (g4 / 2 + g2**2 + g1 * g3) * in_variance
    if not len(outcome.own):
        return first, second
    y = post.chunk.responses[0]
    own = outcome.distribution.own_derivatives(y, *post.predictor, outcome.own)
    return np.column_stack([first, *own[:, 1]]), np.column_stack([second, *own[:, 2]])


def _outcome_curvature(post: Posterior) -> Floats:
    """Minus the Hessian of `g`, by the chain rule through its mean and variance."""
    model, chunk, weights, outcome = post.model, post.chunk, post.weights, post.model.outcome
    in_mean, (inside, in_variance) = post.filled_matrix.take(outcome.predictors), _in_variance(post)
    _, g1, g2, g3, g4 = post.g[:5]
    hessian = -in_mean.gram(np.maximum(-weights * g2, 0.0))
    if (g2 > 0).any():  # The density is not log-concave.
        hessian += in_mean.gram(np.maximum(weights * g2, 0.0))
    if len(inside):
        across = in_mean.sums(in_variance * (weights * (g3 / 2 + g1 * g2))[:, None])
        hessian[:, inside] += across
        hessian[inside] += across.T
        twice = weights * (g4 / 4 + g2**2 / 2 + g1 * g3 + g1**2 * g2)
        covariances = chunk.holes.total(
            post.covariances, chunk.total(weights * post.variance_slope)
        )
        places = block_places(model, outcome.predictors[inside])
        hessian[inside[:, None], inside] += (in_variance.T * twice) @ in_variance
        hessian[inside[:, None], inside] += 2 * covariances[places[:, None], places]
    if not len(outcome.own):
        return -hessian
    own = outcome.distribution.own_derivatives(chunk.responses[0], *post.predictor, outcome.own)
    with_own = in_mean.sums((weights * own[:, 1]).T)
    with_own[inside] += in_variance.T @ (weights * (own[:, 2] / 2 + g1 * own[:, 1])).T
    among = own[:, 5:] @ weights
    return -np.block([[hessian, with_own], [with_own.T, (among + among.T) / 2]])
