"""Checks of the outcome's variance, which decide whether to take the sandwich."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from missel.arrays import Floats
from missel.design.design import Design
from missel.likelihood.estep.exact import Chunk, Posterior
from missel.likelihood.model import JointModel
from missel.likelihood.score import predictor_gradients, sum_over

LEVEL = 0.002
"""The chance that a right variance model fails its check."""
MOST_DISPERSION = 1.15


@dataclass(frozen=True)
class VarianceCheck:
    """What the residuals say of the outcome's variance model."""

    failed: bool = False
    dispersion: float = 1.0
    """How many times too much a count or a cost varies."""
    growth: float = 0.0
    """The slope of the log variance in the mean, per standard deviation of that, if it is clear."""


def check_variance(design: Design, chunks: Sequence[Chunk], model: JointModel) -> VarianceCheck:
    if design.distribution.fixed_dispersion or design.distribution.variance_follows_mean:
        return _check_dispersion(design, chunks, model)
    if design.distribution.least_squares and model.outcome.dispersion > 1e-9:
        return _check_equal_variance(chunks, model)
    return VarianceCheck()


def _check_dispersion(design: Design, chunks: Sequence[Chunk], model: JointModel) -> VarianceCheck:
    """The variance of the intercept's score against its information."""

    def statistics(post: Posterior) -> list[Floats]:
        return [post.weights @ post.g[1] ** 2, -post.weights @ post.g[2]]

    squares, information = sum_over(chunks, model, statistics)
    ratio = float(squares / information)
    # An estimated dispersion follows Pearson's, which leaves their ratio about half its noise.
    reach = (4 if design.distribution.fixed_dispersion else 2) * np.sqrt(2 / design.n_observed)
    failed = design.distribution.needs_sandwich or ratio > max(MOST_DISPERSION, 1 + reach)
    return VarianceCheck(bool(failed), ratio)


def _check_equal_variance(chunks: Sequence[Chunk], model: JointModel) -> VarianceCheck:
    """Score tests of a variance that follows the mean, a regressor, or the square of either, as
    studentised by Koenker (1981). Each row's part is its expectation over the row's holes."""
    regressors = model.outcome.predictors[1:]
    if not len(regressors):
        return VarianceCheck()

    def with_mean(by_regressor: Floats) -> Floats:
        return np.column_stack([by_regressor @ model.slopes[regressors], by_regressor])

    def statistics(post: Posterior) -> list[Floats]:
        g1, g2, weights = post.g[1], post.g[2], post.weights
        x, excess = with_mean(post.filled.take(regressors, axis=1)), g1 * g1 + g2
        rest = np.zeros(2 * x.shape[1])
        if len(post.covariances):
            b, twice = with_mean(predictor_gradients(post, regressors)[1] / 2), 2 * weights * g2
            x += b * g1[:, None]
            rest = np.append(twice * g1 @ b, 2 * twice * g1 @ (x * b) + twice * g2 @ (b * b))
        seen = weights * ~np.isnan(post.chunk.responses[0])
        own, squares = seen * post.chunk.repeat(post.chunk.weights), x * x
        by_row = post.chunk.total(post.probabilities * excess)
        totals = np.array([seen.sum(), own.sum(), post.chunk.weights @ by_row**2, weights @ excess])
        factors = np.array([weights * excess, seen, own])
        scores, sums, weighted = np.hstack([factors @ x, factors @ squares])
        higher = np.append(weighted[x.shape[1] :], own @ np.square(squares, out=squares))
        return [scores + rest, sums, weighted, higher, totals]

    scores, sums, weighted, squares, (n, size, variance, total) = sum_over(
        chunks, model, statistics
    )
    centre = sums / n
    scatter = np.maximum(squares - 2 * centre * weighted + centre**2 * size, 1e-9 * size)
    scores = scores - centre * total
    z = scores / np.sqrt(scatter * variance / n + 1e-300)
    bound = -ndtri(LEVEL / 2 / len(z))
    growth = scores[0] * model.outcome.dispersion / np.sqrt(scatter[0] / size) / n
    return VarianceCheck(bool(np.abs(z).max() > bound), growth=float(growth * (z[0] > bound)))
