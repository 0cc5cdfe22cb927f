"""Separation: directions in which a regression's likelihood is flat, and the ridge that ends it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.linalg import eigh

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.likelihood.model import Equation, JointModel
from missel.solvers.linear import gram, profiled

Model = TypeVar("Model", bound=JointModel)

PRIOR_SD = 2.5
"""Of a ridged coefficient: per standard deviation, or between two levels (Gelman et al., 2008)."""
FLAT = 0.01
"""A direction is flat once its standard error exceeds ten per standard deviation."""
STEEP = 15.0
"""Log odds with a larger standard deviation than this are taken to be running away."""


def ridge_matrix(design: Design, n_regressors: int) -> Floats:
    """The prior precision of the regressors' coefficients. It treats all levels alike."""
    ridge = np.eye(n_regressors) / PRIOR_SD**2
    centres, reaches = design.bulk
    typical = np.eye(1, n_regressors)[0]  # The row at which the intercept's prior applies.
    for j, column in enumerate(design.columns):
        if column.discrete:
            centred = column.coding - column.coding.mean(axis=0)
            ridge[design.span(j), design.span(j)] = 2 * centred.T @ centred / PRIOR_SD**2
        elif reaches[j] < 1:  # A few far cells make the standard deviation wider than all the rest.
            ridge[design.span(j), design.span(j)] *= (reaches[j] * max(reaches[j], 0.2)) ** 2
            typical[design.span(j)] = centres[j] * (not design.distribution.has_baseline)
    ridge[0, 0] = 0.0
    return ridge + 0.01 * np.outer(typical, typical)


def bulk_moments(design: Design, regressors: Floats) -> Floats:
    """Their second moments, with a row that has a far cell weighing as if that were just in reach.

    Such a row is fitted exactly by any slope of the right sign, and so adds no curvature. At its
    full weight, it would make the slope of all other rows look flat.
    """
    centres, reaches = design.bulk
    farthest = np.fmax.reduce(np.abs(design.values - centres) / reaches, axis=1, initial=1.0)
    weights = design.weights / farthest**2
    return gram(regressors, weights / weights.sum())


def separating_regressors(equation: Equation, curvature: Floats, moments: Floats) -> Ints:
    """The predictors that carry a flat direction, given all regressors' second moments.

    The curvature is measured against the moments, so that mere collinearity does not count.
    """
    width, size = equation.coefficients.shape
    own = moments[equation.predictors][:, equation.predictors]
    spread = own - np.outer(own[0], own[0])
    own = own + np.diag(1e-6 * spread.diagonal() + 1e-13)
    metric = np.kron(np.eye(width), own) if width > 1 else own
    if equation.by_regressor:
        rows = np.arange(width * size).reshape(size, width).ravel("F")
        curvature = curvature[rows[:, None], rows]
    if equation.distribution.bounded:  # Cut points can run away together with a slope.
        curvature = profiled(curvature, width * size)
    curvature = curvature[: width * size, : width * size]
    try:
        np.linalg.cholesky(curvature - FLAT * metric)
    except np.linalg.LinAlgError:
        values, vectors = eigh(curvature, metric, check_finite=False)
        flat = vectors[:, values <= max(FLAT, values[0])]
    else:
        # Holes mask a separation, so the curvature fades only slowly while the slopes grow.
        slopes = equation.coefficients * (equation.predictors > 0)
        if not equation.distribution.bounded or (slopes @ spread * slopes).sum() < STEEP**2:
            return equation.predictors[:0]
        flat = slopes.reshape(-1, 1)
    loadings = (flat**2).sum(axis=1).reshape(width, size).sum(axis=0) * spread.diagonal()
    named = loadings > 0.1 * loadings[1:].max(initial=0.0)
    named[0] = True
    return equation.predictors[named]


def regressors_of_empty_cells(design: Design, equation: Equation, cells: Floats, y: Floats) -> Ints:
    """The factors with a level at which some level of a discrete response `y` is never seen.

    That is separation, and it shows without a fit. `cells` has no hole in a discrete column.
    """
    seen, count, found = ~np.isnan(y), equation.width + 1, []
    for j, column in enumerate(design.columns):
        if column.discrete and design.starts[j] in equation.predictors:
            pairs = (cells[seen, j] * count + y[seen]).astype(np.int64)
            if not np.bincount(pairs, minlength=count * len(column.levels)).all():
                found.append(j)
    return design.regressors_of(np.array(found)) if found else equation.predictors[:0]


def with_ridges(start: Model, reached: JointModel, curvatures: Sequence[Floats]) -> Model:
    """`start`, with a ridge on each regression that is separated at the model that was reached from
    it. It is the same object if none is."""
    assert start.moments is not None
    regressions, changed = list(start.regressions), False
    for k, (equation, curvature) in enumerate(zip(reached.regressions, curvatures, strict=False)):
        if not equation.ridged and len(
            found := separating_regressors(equation, curvature, start.moments)
        ):
            regressions[k], changed = regressions[k].separated(found), True
    if not changed:
        return start
    return replace(start, outcome=regressions[0], equations=tuple(regressions[1:]))
