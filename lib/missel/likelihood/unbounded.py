"""Which combinations of a separated fit's estimates only its ridge keeps finite."""

import numpy as np

from missel.arrays import Bools, Floats
from missel.likelihood.fit import JointFit

RIDGE_SHARE, RIDGE_MOVE = 0.2, 0.4
"""The second is in standard errors."""


def rests_on_ridge(fit: JointFit, contrasts: Floats) -> Bools:
    """By row: whether the ridge makes much of its variance, or it would move far without it."""
    outcome, size = fit.model.outcome, fit.model.outcome.coefficients.size
    if not outcome.ridged:
        return np.zeros(len(contrasts), bool)
    contrasts, ridge = contrasts[:, :size], fit.model.ridge_of(outcome)[:size, :size]
    along = contrasts @ fit.bread.covariance[:size, :size]
    variances = np.maximum((along * contrasts).sum(axis=1), np.finfo(float).tiny)
    shares = (along @ ridge * along).sum(axis=1) / variances
    moves = np.abs(along @ ridge @ outcome.flat) / np.sqrt(variances)
    return np.asarray((shares > RIDGE_SHARE) | (moves > RIDGE_MOVE * (1 - shares)))
