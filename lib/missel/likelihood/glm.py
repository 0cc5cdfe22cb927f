"""Generalised linear models on complete data, the multinomial included, by Newton's method."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import helmert

from missel.arrays import Floats
from missel.likelihood.families import FAMILIES

PIECE = 2048
"""A multinomial's curvature takes so many cases at a time, each with a number a coefficient."""


@dataclass(frozen=True)
class GlmFit:
    """A Gaussian's `log_likelihood` and `information` are at a dispersion of 1."""

    coefficients: Floats
    log_likelihood: float
    """Without the ridge."""
    information: Floats
    """With the ridge."""
    converged: bool


@cache
def contrasts(width: int) -> Floats:
    """Orthonormal contrasts from a multinomial's predictors to its logits: no level is special."""
    return np.ascontiguousarray(helmert(width + 1).T)


def log_density_and_mean(family: str, y: Floats, predictor: Floats) -> tuple[Floats, Floats]:
    """Each case's log density at unit dispersion, and its mean or its levels' probabilities.

    `predictor` and the mean have one column a case. A multinomial's `y` holds level numbers.
    """
    if family != "multinomial":
        return FAMILIES[family].log_density(y, predictor[0]), FAMILIES[family].mean(predictor)
    logits = contrasts(len(predictor)) @ predictor
    logits -= logits.max(axis=0)
    odds = np.exp(logits)
    total = odds.sum(axis=0)
    return logits[y.astype(np.int64), np.arange(len(y))] - np.log(total), odds / total


def residuals(family: str, y: Floats, mean: Floats) -> Floats:
    """The derivative of the log density in each linear predictor, one column a case."""
    if family != "multinomial":
        return y - mean
    basis = contrasts(len(mean) - 1).T
    return basis[:, y.astype(np.int64)] - basis @ mean


def curvature(family: str, x: Floats, mean: Floats, weights: Floats) -> Floats:
    """Minus the Hessian of the log-likelihood, the coefficients of one predictor after another."""
    if family != "multinomial":
        return gram(x, weights * FAMILIES[family].variance(mean[0]))
    basis = contrasts(len(mean) - 1)
    scaled = np.ascontiguousarray(x.T) * np.sqrt(weights)
    by_level = np.array([(part := scaled * np.sqrt(share)) @ part.T for share in mean])
    within = np.tensordot(basis[:, :, None] * basis[:, None], by_level, (0, 0)).swapaxes(1, 2)
    total = within.reshape([basis.shape[1] * len(scaled)] * 2)
    centres = basis.T @ mean
    for start in range(0, len(x), PIECE):
        cases = slice(start, start + PIECE)
        between = (centres[:, None, cases] * scaled[:, cases]).reshape(len(total), -1)
        total -= between @ between.T
    return total


def gram(x: Floats, weights: Floats) -> Floats:
    """`x' diag(weights) x`, for weights that are not negative."""
    scaled = x * np.sqrt(weights)[:, None]
    return scaled.T @ scaled


def fit_glm(
    x: Floats,
    y: Floats,
    family: str,
    weights: Floats | None = None,
    ridge: float | Floats = 0.0,
    start: Floats | None = None,
    tolerance: float = 1e-10,
    max_iterations: int = 30,
) -> GlmFit:
    """Maximise the weighted log-likelihood less `b' ridge b / 2`. Column 0 of `x` is the intercept.

    A scalar ridge spares the intercept. A multinomial needs `start`, with a row for each of its
    predictors. Iteration stops when Newton's step would gain less than `tolerance`.
    """
    weights = np.ones(len(y)) if weights is None else weights
    size = x.shape[1]
    if start is None:
        start = np.zeros(size)
        start[0] = FAMILIES[family].link(float(weights @ y / weights.sum()))
    prior = np.asarray(ridge) if np.ndim(ridge) else np.diag(ridge * (np.arange(size) > 0))
    width = start.size // size
    prior = np.kron(np.eye(width), prior) if width > 1 else prior

    def evaluate(point: Floats) -> tuple[float, float, Floats]:
        density, mean = log_density_and_mean(family, y, point.reshape(width, size) @ x.T)
        value = float(weights @ density)
        return value, value - 0.5 * float(point @ prior @ point), mean

    point = start.ravel()
    value, objective, mean = evaluate(point)
    for iteration in range(max_iterations + 1):
        score = ((residuals(family, y, mean) * weights) @ x).ravel() - prior @ point
        information = curvature(family, x, mean, weights) + prior
        floor = 1e-13 * information.diagonal().max() + 1e-300
        step = np.linalg.solve(information + floor * np.eye(len(point)), score)
        converged = bool(score @ step < 2 * tolerance)
        if converged or iteration == max_iterations:
            break
        for halvings in range(40):
            trial = point + step / 2**halvings
            found = evaluate(trial)
            if found[1] >= objective - 1e-12 * abs(objective):
                point, (value, objective, mean) = trial, found
                break
    return GlmFit(point.reshape(start.shape), value, information, converged)
