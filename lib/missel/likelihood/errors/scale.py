"""How the size of a continuous outcome's errors varies with the complete columns.

Completions that were weighted as if it did not would shrink the slopes, when the holes depend on
the outcome. The scale is log-linear, and is fitted to the absolute residuals (Harvey, 1976).
"""

from collections.abc import Sequence

import numpy as np

from missel.arrays import Floats
from missel.design.design import Design
from missel.likelihood.estep.exact import Posterior
from missel.likelihood.model import WIDEST_SCALE
from missel.solvers.linear import gram

CLEAR = 3.5
"""The z-value at which a regressor is taken to bear on the scale."""
STEPS = 8


def scale_slopes(design: Design, matrix: Floats, posteriors: Sequence[Posterior]) -> Floats:
    """The log scale's coefficients for the design's `matrix`, or none if it is constant.

    The squared scales have a mean of one.
    """
    sizes = np.full(len(design.y), np.nan)
    for post in posteriors:
        residuals = np.abs(post.chunk.responses[0] - post.predictor[0])
        sizes[post.chunk.rows] = post.chunk.total(residuals * post.probabilities)
    seen = ~np.isnan(design.y)
    regressors = design.regressors_of(np.flatnonzero(~np.isnan(design.values).any(axis=0)))
    sizes, weights = sizes[seen] / (sizes[seen].mean() + 1e-12), design.weights[seen]

    # With the variance of equal scales and that of the residuals, neither a few rows nor an
    # outlier makes a regressor clear.
    x = matrix[seen][:, regressors]
    influence = np.linalg.pinv(gram(x, weights), hermitian=True) @ (x.T * weights)
    linear = influence @ sizes
    squares = (sizes - x @ linear) ** 2
    variances = np.maximum(influence**2 @ squares, (influence**2).sum(axis=1) * squares.mean())
    regressors = regressors[(linear**2 > CLEAR**2 * variances) | (regressors == 0)]
    if len(regressors) == 1:
        return np.zeros(0)

    x, found = matrix[seen][:, regressors], np.zeros(len(regressors))
    inverse = np.linalg.pinv(gram(x, weights), hermitian=True)
    for _ in range(STEPS):  # Fisher scoring for a gamma regression.
        scales = np.exp((x @ found).clip(-WIDEST_SCALE, WIDEST_SCALE))
        found += (inverse @ (weights * (sizes / scales - 1) @ x)).clip(-0.5, 0.5)
    found[0] -= np.log(np.average(scales**2, weights=weights)) / 2
    slopes = np.zeros(matrix.shape[1])
    slopes[regressors] = found
    return slopes
