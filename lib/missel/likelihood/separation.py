"""Separation: directions in which a regression's likelihood is flat, and the ridge that ends it."""

from dataclasses import replace

import numpy as np
from scipy.linalg import eigh

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.likelihood.model import Equation, JointModel
from missel.solvers.linear import profiled

PRIOR_SD = 2.5
"""Of a ridged coefficient: per standard deviation, or between two levels (Gelman et al., 2008)."""
FLAT = 0.01
"""A direction is flat once its standard error exceeds ten per standard deviation."""
STEEP = 15.0
"""Log odds with a larger standard deviation than this are taken to be running away."""


def ridge_matrix(design: Design, n_terms: int) -> Floats:
    """The prior precision of the terms' coefficients. It treats all levels alike."""
    ridge = np.eye(n_terms) / PRIOR_SD**2
    ridge[0, 0] = 0.01
    for j, column in enumerate(design.columns):
        if column.discrete:
            span = slice(design.starts[j], design.starts[j + 1])
            centred = column.coding - column.coding.mean(axis=0)
            ridge[span, span] = 2 * centred.T @ centred / PRIOR_SD**2
    return ridge


def separating_terms(equation: Equation, curvature: Floats, moments: Floats) -> Ints:
    """The predictors that carry a flat direction, given all terms' second moments.

    The curvature is measured against the moments, so that mere collinearity does not count.
    """
    width, size = equation.coefficients.shape
    own = moments[equation.predictors][:, equation.predictors] + 1e-6 * np.eye(size)
    metric = np.kron(np.eye(width), own) if width > 1 else own
    if equation.by_term:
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
        slopes = (equation.coefficients * (equation.predictors > 0)).ravel()
        if not equation.distribution.bounded or slopes @ metric @ slopes < STEEP**2:
            return equation.predictors[:0]
        flat = slopes[:, None]
    loadings = (flat**2).sum(axis=1).reshape(width, size).sum(axis=0) * own.diagonal()
    named = loadings > 0.1 * loadings[1:].max(initial=0.0)
    named[0] = True
    return equation.predictors[named]


def terms_of_empty_cells(design: Design, equation: Equation, cells: Floats, y: Floats) -> Ints:
    """The factors with a level at which some level of a discrete response `y` is never seen.

    That is separation, and it shows without a fit. `cells` has no hole in a discrete column.
    """
    seen, count, found = ~np.isnan(y), equation.width + 1, []
    for j, column in enumerate(design.columns):
        if column.discrete and design.starts[j] in equation.predictors:
            pairs = (cells[seen, j] * count + y[seen]).astype(np.int64)
            if not np.bincount(pairs, minlength=count * len(column.levels)).all():
                found.append(j)
    return design.terms_of(np.array(found)) if found else equation.predictors[:0]


def with_ridges(model: JointModel, positions: set[int]) -> JointModel:
    """Turn on the ridge of these regressions, the outcome being number 0."""
    outcome, *equations = (
        replace(equation, ridged=True) if k in positions else equation
        for k, equation in enumerate(model.regressions)
    )
    return replace(model, outcome=outcome, equations=tuple(equations))
