"""The observed likelihood written out plainly, and maximised by a general optimiser."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(24)


@dataclass(frozen=True)
class BruteFit:
    coefficients: np.ndarray
    log_likelihood: float


def brute_force_fit(table, outcome, log_density, predictors):
    """Incomplete columns are jointly normal given the others, and the outcome has
    `log_density(y, linear_predictor)`. Its integral over the holes is taken on a fixed grid."""
    raw, y = table.drop(columns=outcome), table[outcome].to_numpy(float)
    centre, scale = raw.mean(), raw.std()
    standard, holed = (raw - centre) / scale, raw.isna().any().to_numpy()
    x, places = standard.to_numpy(), raw.columns.get_indexer(list(predictors))
    given, z, k = np.column_stack([np.ones(len(y)), x[:, ~holed]]), x[:, holed], holed.sum()
    patterns, which = np.unique(np.isnan(z), axis=0, return_inverse=True)
    lower, first = np.tril_indices(k), 1 + len(places)

    def log_likelihood(point):
        slopes, root = np.zeros(len(holed)), np.zeros((k, k))
        slopes[places], root[lower] = point[1:first], point[len(point) - len(lower[0]) :]
        means = given @ point[first : first + given.shape[1] * k].reshape(given.shape[1], k)
        covariance, own, total = root @ root.T, slopes[holed], 0.0
        known = point[0] + x[:, ~holed] @ slopes[~holed] + means @ own
        for number, lacking in enumerate(patterns):
            rows, seen = which.ravel() == number, ~lacking
            among, gaps = covariance[seen][:, seen], (z - means)[rows][:, seen]
            solved = np.linalg.solve(among, gaps.T)
            total -= (gaps.T * solved).sum() / 2
            total -= rows.sum() * np.linalg.slogdet(2 * np.pi * among)[1] / 2
            across = covariance[seen] @ own
            variance = own @ covariance @ own - across @ np.linalg.solve(among, across)
            eta = known[rows] + across @ solved + np.sqrt(max(variance, 0)) * NODES[:, None]
            total += np.log(WEIGHTS @ np.exp(log_density(y[rows], eta)) / WEIGHTS.sum()).sum()
        return total

    start = np.concatenate([np.zeros(first + given.shape[1] * k), np.eye(k)[lower]])
    best = minimize(lambda p: -log_likelihood(p) / len(y), start, options={"gtol": 1e-6}).x
    slopes = best[1:first] / scale.iloc[places].to_numpy()
    intercept = best[0] - slopes @ centre.iloc[places].to_numpy()
    units = (raw.count() * np.log(scale))[holed].sum()
    return BruteFit(np.append(intercept, slopes), log_likelihood(best) - units)


def logistic(y, eta):
    return y * eta - np.logaddexp(0, eta)
