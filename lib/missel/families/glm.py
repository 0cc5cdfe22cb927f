"""Generalised linear models on complete data, the multinomial included, by Newton's method."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from missel.arrays import Floats
from missel.families import family_of
from missel.families.cox.baseline import Baseline
from missel.solvers.newton import minimise

MOST_PROFILE_STEPS = 50


@dataclass(frozen=True)
class GlmFit:
    """A Gaussian's `log_likelihood` and `information` are at a dispersion of 1."""

    coefficients: Floats
    log_likelihood: float
    """Without the ridge."""
    information: Floats
    """With the ridge."""
    converged: bool
    own: Floats
    """The family's own parameters. If they were estimated, `information` ends with theirs."""


class _Point(NamedTuple):
    coefficients: Floats
    value: float
    """Minus the ridged log-likelihood."""
    log_likelihood: float
    slope: Floats
    curvature: Floats


def fit_glm(
    x: Floats,
    y: Floats,
    family: str,
    weights: Floats | None = None,
    ridge: float | Floats = 0.0,
    start: Floats | None = None,
    tolerance: float = 1e-10,
    max_iterations: int = 30,
    own: Floats | None = None,
    offset: Floats | float | Baseline = 0.0,
) -> GlmFit:
    """Maximise the weighted log-likelihood less `b' ridge b / 2`. Column 0 of `x` is the intercept.

    A scalar ridge spares the intercept. A multinomial needs `start`, with a row for each of its
    predictors. Iteration stops when Newton's step would gain less than `tolerance`. The family's
    `own` parameters are held, by default at their first values. A baseline hazard in the place of
    the offset is profiled out.
    """
    baseline, offset = (offset, 0.0) if isinstance(offset, Baseline) else (None, offset)
    weights = np.ones(len(y)) if weights is None else weights
    size, distribution = x.shape[1], family_of(family)
    intercept, first = distribution.start(y, weights)
    held = first if own is None else own
    if start is None:
        start = np.zeros(size)
        start[0] = intercept - np.mean(offset)
    prior = np.asarray(ridge) if np.ndim(ridge) else np.diag(ridge * (np.arange(size) > 0))
    width = start.size // size
    prior = np.kron(np.eye(width), prior) if width > 1 else prior

    def evaluate(point: Floats) -> _Point:
        eta = point.reshape(width, size) @ x.T + offset
        constants: Floats | float = 0.0
        if baseline is not None:
            fitted = baseline.given(eta[0], weights)
            eta, constants = eta + fitted.shifts, fitted.constants
        density, slope, curvature = distribution.derivatives(y, eta, held)
        value = float(weights @ (density.reshape(-1) + constants))
        return _Point(point, 0.5 * float(point @ prior @ point) - value, value, slope, curvature)

    information = np.zeros(prior.shape)

    def newton_step(at: _Point) -> Floats | None:
        nonlocal information
        score = ((at.slope * weights) @ x).ravel() - prior @ at.coefficients
        information = distribution.information(x, at.curvature, weights) + prior
        if baseline is not None:
            cross = x * (weights * at.curvature).T
            fitted = baseline.given(x @ at.coefficients, weights)
            information -= fitted.lost_information(cross, at.slope[0], weights)
        floor = 1e-13 * information.diagonal().max() + 1e-300
        step = np.asarray(np.linalg.solve(information + floor * np.eye(len(score)), score))
        return None if score @ step < 2 * tolerance else step

    last, converged = minimise(evaluate, newton_step, start.ravel(), max_iterations)
    coefficients = last.coefficients.reshape(start.shape)
    return GlmFit(coefficients, last.log_likelihood, information, converged, held)


def fit_glm_and_own(
    x: Floats,
    y: Floats,
    family: str,
    ridge: float | Floats = 0.0,
    start: Floats | None = None,
    own: Floats | None = None,
    offset: Floats | float | Baseline = 0.0,
) -> GlmFit:
    """Estimate the family's own parameters too, by Newton's method on their profile likelihood.

    Least squares needs no such thing, and keeps a dispersion of 1.
    """
    distribution, weights = family_of(family), np.ones(len(y))
    held = None if distribution.least_squares else own
    fit = fit_glm(x, y, family, None, ridge, start, own=held, offset=offset)
    if distribution.least_squares or not len(fit.own) or isinstance(offset, Baseline):
        return fit
    for _ in range(MOST_PROFILE_STEPS):
        eta = x @ fit.coefficients + offset
        score = distribution.own_slopes(y, eta, fit.own).sum(axis=1)
        across, among = distribution.own_information(y, eta, weights, fit.own)
        across = across @ x
        response = np.linalg.lstsq(fit.information, across.T)[0]
        values, vectors = np.linalg.eigh(among - across @ response)
        step = vectors @ (score @ vectors / (np.abs(values) + 1e-12))
        information = np.block([[fit.information, across.T], [across, among]])
        if score @ step < 1e-8:
            return replace(fit, information=information)
        step /= max(np.abs(step).max(), 1.0)
        near = fit.coefficients - response @ step
        fit = fit_glm(x, y, family, None, ridge, near, own=fit.own + step, offset=offset)
    return replace(fit, information=information, converged=False)
