"""skglm on the table of pairs: the recipe of Zhao, Yang and Ning (2018, section 3)."""

import numpy as np
from scipy.special import expit
from skglm.datafits import Logistic
from skglm.penalties import WeightedL1
from skglm.solvers import ProxNewton

from missel.arrays import Floats, Ints
from missel.solvers.penalties import Penalty

MAX_ROUNDS = 20
TOLERANCE = 1e-2


def expand(x: Floats, y: Floats) -> Floats:
    """One row a pair, signed so that every pair's response is 1."""
    i, j = np.triu_indices(len(y), 1)
    return np.asfortranarray((x[i] - x[j]) * (y[i] - y[j])[:, None])


def weighted_lasso(pairs: Floats, weights: Floats, start: Floats, tolerance: float) -> Floats:
    solver = ProxNewton(tol=tolerance, fit_intercept=False)
    response, penalty = np.ones(len(pairs)), WeightedL1(1.0, weights)
    return solver.solve(pairs, response, Logistic(), penalty, start.copy(), pairs @ start)[0]


def scad_path(pairs: Floats, scad: Penalty, strengths: list[float]) -> list[Floats]:
    """Local linear approximation from the lasso, to the same tolerance as missel's path."""
    lasso, path = np.zeros(pairs.shape[1]), []
    for strength in strengths:
        weights, slack = np.full(len(lasso), strength), TOLERANCE * strength
        fit = lasso = weighted_lasso(pairs, weights, lasso, slack)
        for _ in range(MAX_ROUNDS):
            previous, weights = weights, scad.slope(np.abs(fit), strength)
            if np.abs(weights - previous).max() <= slack:
                break
            fit = weighted_lasso(pairs, weights, fit, slack)
        path.append(fit)
    return path


def best_multiple(pairs: Floats, fit: Floats) -> Floats:
    """Undo the fit's overall shrinkage as missel does, by Newton steps up from a factor of 1."""
    margins, factor, step = pairs @ fit, 1.0, float(fit.any())
    while step > 1e-6 * factor:
        wrong = expit(-factor * margins)
        step = wrong @ margins / (wrong * (1 - wrong) @ margins**2 + 1e-12)
        factor += step
    return factor * fit


def cross_validated_scad(
    x: Floats, y: Floats, scad: Penalty, folds: Ints, strengths: list[float], n_validated: int
) -> Ints:
    """Trace the path, validate its first strengths, and give the best fit's columns."""
    path, losses = scad_path(expand(x, y), scad, strengths), np.zeros(n_validated)
    for fold in np.unique(folds):
        out = folds == fold
        pairs = expand(x[~out], y[~out])
        fits = [best_multiple(pairs, f) for f in scad_path(pairs, scad, strengths[:n_validated])]
        losses += np.logaddexp(0, -expand(x[out], y[out]) @ np.transpose(fits)).mean(axis=0)
    return np.flatnonzero(path[losses.argmin()])
