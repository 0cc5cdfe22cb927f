"""The outcome's half of the E-step when it has several linear predictors, as a multinomial has.

The formulas of `exact` hold with matrices in the place of numbers. `b` has a column for each
predictor. The rows of `g` are the log integral, its gradient in the predictors' mean, and then its
derivative `G` in their covariance, row by row. Its Hessian in the mean is `2 G - g' g'^T`.
"""

import numpy as np

from missel.arrays import Floats, Ints
from missel.families import multinomial
from missel.likelihood.estep.exact import Posterior, predictor_law
from missel.likelihood.model import JointModel
from missel.solvers.integration.cubature import Roots, spherical_radial_rule
from missel.solvers.linear import signed_grams, upper_triangle


def slope_score(post: Posterior) -> Floats:
    """The weighted score in the coefficients of all regressors, regressor by regressor."""
    slope, in_covariance = post.derivatives
    score = (post.filled.T * post.weights) @ slope
    scaled = 2 * in_covariance * post.weights[:, None, None]
    score[post.model.block.responses] += np.tensordot(post.loadings, scaled, ((0, 2), (0, 1)))
    return score.ravel()


def completion_scores(post: Posterior, picked: Ints) -> Floats:
    """These completions' scores in the outcome's parameters."""
    (slope, in_covariance), predictors = post.derivatives, post.model.outcome.predictors
    x = post.filled.take(predictors, axis=1).take(picked, axis=0)
    scores = np.einsum("ij,ik->ijk", x, slope[picked])
    if post.predictor[1].any():
        _, held, cells = np.intersect1d(predictors, post.model.block.responses, True, True)
        loadings = post.row_loadings[:, cells][post.chunk.owners[picked]]
        scores[:, held] += loadings @ (2 * in_covariance[picked])
    return np.asarray(scores.reshape(len(scores), -1))


def curvature(post: Posterior) -> Floats:
    """Fisher's information on the outcome's parameters, with its integral taken as normal. It is
    exact where the predictors are known."""
    model, y, variance = post.model, post.chunk.responses[0], post.predictor[1]
    outcome, width = model.outcome, model.outcome.width
    if uncertain := bool(variance.any()):
        complete = outcome.distribution.curvature_at(y, post.derivatives[0])
        kept = np.asarray(np.linalg.solve(np.eye(width) + complete @ variance, complete))
    else:
        kept = -post.mean_hessian
    weighted, x = kept * post.weights[:, None, None], post.filled.take(outcome.predictors, axis=1)
    information, (a, c) = np.empty((width, x.shape[1], width, x.shape[1])), upper_triangle(width)
    information[a, :, c] = information[c, :, a] = signed_grams(x, weighted[:, a, c].T)
    if uncertain:  # The coefficients of the block's cells move the predictors' covariance too.
        _, held, cells = np.intersect1d(outcome.predictors, model.block.responses, True, True)
        b = post.loadings[:, cells]
        bent = b @ kept
        added = np.tensordot(bent * post.weights[:, None, None], bent, (0, 0)).transpose(3, 0, 1, 2)
        inner = (b @ bent.mT).reshape(len(b), -1)
        both = weighted.reshape(len(b), -1).T @ inner
        added += both.reshape(width, width, len(cells), len(cells)).transpose(0, 2, 1, 3)
        information[np.ix_(np.arange(width), held, np.arange(width), held)] += added
    return information.transpose(1, 0, 3, 2).reshape(outcome.size, outcome.size)


def expected_log_density(post: Posterior, regressors: Floats, model: JointModel) -> float:
    """Of another outcome model, whose predictors' posterior is taken as normal.

    `regressors` is the regressors' posterior mean.
    """
    y, family = post.chunk.responses[0], model.outcome.distribution
    mean, variance = predictor_law(post.chunk, model, regressors, post.covariances)
    along = model.outcome.padded(model.n_regressors)[:, model.block.responses] @ post.loadings
    variance = variance + along @ post.mean_hessian @ along.mT
    seen = ~np.isnan(y)
    uncertain = seen & (np.trace(variance, axis1=1, axis2=2) > 1e-9)
    known = seen & ~uncertain
    total = post.weights[known] @ family.log_density(y[known], mean[:, known])
    rest = multinomial.FAMILY.expected_log_density(
        y[uncertain], mean[:, uncertain], variance[uncertain]
    )
    return float(total + post.weights[uncertain] @ rest)


def tilted(post: Posterior, picked: Ints, noise: Floats, uniforms: Floats) -> Floats:
    """Turn draws of the block's holes about their mean, made without the outcome, into draws from
    the posterior of the `picked` completions. The predictors move to a point of their rule."""
    outcome, y = post.model.outcome, post.chunk.responses[0, picked]
    rows = np.flatnonzero(~np.isnan(y))
    own, (nodes, weights) = picked[rows], spherical_radial_rule(outcome.width)
    roots = Roots.of(post.predictor[1][own])
    density = outcome.distribution.log_density(
        y[rows, None], roots.points(post.predictor[0][:, own])
    )
    passed = (np.exp(density - density.max(axis=1, keepdims=True)) * weights).cumsum(axis=1)
    drawn = nodes[(passed < uniforms[rows, None] * passed[:, -1:]).sum(axis=1)]
    inside, inverse = (
        outcome.padded(post.model.n_regressors)[:, post.model.block.responses],
        roots.power(-1),
    )
    moves = drawn[:, :, None] - inverse @ (noise[rows] @ inside.T)[:, :, None]
    noise = noise.copy()
    noise[rows] += (post.loadings[own] @ inverse @ moves)[:, :, 0]
    return noise
