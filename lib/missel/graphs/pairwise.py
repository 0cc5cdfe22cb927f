"""Kolar and Xing's (2012) covariance: each entry from the rows that observe both of its columns."""

import numpy as np
from scipy.linalg import eigh, lapack

from missel.arrays import Floats
from missel.graphs.expectation import Cells
from missel.graphs.model import Gaussian

LEAST_EIGENVALUE = 0.01


def pairwise_covariance(cells: Cells) -> Floats:
    """It is unbiased if holes are completely at random, and need not be positive definite.

    A pair that no row observes gets 0.
    """
    covariance = cells.values.T @ cells.values
    covariance /= np.maximum(cells.together, 1)
    covariance.flat[:: len(covariance) + 1] += cells.ridge
    return covariance


def is_definite(covariance: Floats) -> bool:
    return not lapack.dpotrf(covariance, clean=False)[1]


def is_bounded(model: Gaussian) -> bool:
    """Whether the model's covariance has no eigenvalue below `LEAST_EIGENVALUE`."""
    room = -model.precision
    room[model.pattern.diagonal] += 1 / LEAST_EIGENVALUE
    return is_definite(model.pattern.dense(room))


def nearest_definite(covariance: Floats) -> Floats:
    """With its low eigenvalues raised to `LEAST_EIGENVALUE`, and scaled back to its variances."""
    values, vectors = eigh(covariance, subset_by_value=(LEAST_EIGENVALUE, np.inf))
    vectors *= np.sqrt(values - LEAST_EIGENVALUE)
    raised = vectors @ vectors.T
    raised.flat[:: len(raised) + 1] += LEAST_EIGENVALUE
    scales = np.sqrt(np.diag(covariance) / np.diag(raised))
    return np.asarray(raised * np.outer(scales, scales))
