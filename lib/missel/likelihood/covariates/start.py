"""First estimates of a joint model, from rows whose holes are filled."""

from dataclasses import replace

import numpy as np

from missel.arrays import Floats
from missel.design.design import Design
from missel.design.folds import canonical_rows
from missel.families.gaussian import SMALLEST_VARIANCE
from missel.families.glm import fit_glm
from missel.likelihood.covariates.structure import CLASS_ROWS
from missel.likelihood.estep.equations import distinct_rows
from missel.likelihood.estep.filling import Filling
from missel.likelihood.model import Block, Equation, JointModel
from missel.likelihood.profile import with_baseline
from missel.likelihood.separation import (
    bulk_moments,
    regressors_of_empty_cells,
    separating_regressors,
)
from missel.solvers.linear import gram
from missel.tables.column import Column

ENOUGH_ROWS = 25_000
"""A much longer table starts from a sample of about so many."""
COSTLY = 100
"""With more coefficients, a fit that only runs away to show a separation is worth avoiding."""


def start_model(design: Design, model: JointModel) -> JointModel:
    """The estimates, with a ridge on each regression that is separated.

    A discrete hole gets the commonest level, which unlike the mean cannot hide a separation.
    """
    if (sample := _sample(design)) is not None:
        started = start_model(sample, model)
        # A sample that is separated may only lack the rows of some rare value.
        if not any(equation.separated_by for equation in started.regressions):
            added = started.outcome.added_squares
            added += SMALLEST_VARIANCE * (design.n_observed - sample.n_observed) * bool(added)
            return replace(started, outcome=replace(started.outcome, added_squares=added))
    filling = Filling.of(design, np.arange(len(design.y)), model)
    missing, (centres, reaches) = np.isnan(filling.cells), design.bulk
    for j, column in enumerate(design.columns):
        if column.discrete:
            commonest = max(
                range(column.width + 1), key=lambda v: (column.shares[v], column.levels[v])
            )
            filling.cells[missing[:, j], j] = commonest
        elif abs(centres[j]) > reaches[j] / 2:  # A few far cells have pulled the mean away.
            filling.cells[missing[:, j], j] = centres[j]
    chunk = filling.chunk(model)
    # With every slope at zero, a baseline hazard is the Nelson-Aalen estimate.
    model = replace(with_baseline([chunk], model), moments=bulk_moments(design, chunk.regressors))
    equations = []
    for k, equation in enumerate(model.regressions):
        if equation.indicator:  # At first, cells are missing completely at random.
            intercept = equation.distribution.start(chunk.responses[k], np.ones(len(missing)))[0]
            equations.append(
                replace(equation, coefficients=intercept * (equation.predictors[None] == 0))
            )
            continue
        if missing[:, equation.column].all():  # A chain without an outcome has an inert one.
            equations.append(equation)
            continue
        response = np.where(missing[:, equation.column], np.nan, chunk.responses[k])
        if k and equation.width > 1 and equation.size > COSTLY and not equation.ridged:
            known = regressors_of_empty_cells(design, equation, filling.cells, response)
            equation = equation.separated(known)
        of_outcome = (
            (0.0, None) if k and not equation.cause else (chunk.offset(equation), design.outcome)
        )
        equations.append(
            fit_equation(model, equation, chunk.regressors, response, design.weights, *of_outcome)
        )
    outcome = equations[0]
    if outcome.has_variance:
        # Where few rows are complete, the outcome could fit those exactly and its variance vanish.
        ridge = outcome.dispersion / 4 * (model.block.prior_rows > CLASS_ROWS)
        outcome = replace(outcome, added_squares=ridge + SMALLEST_VARIANCE * design.n_observed)
    scatter = np.diag(chunk.holes.counts(design.weights)) / 2
    block = fit_block(model.block, gram(chunk.regressors, design.weights), scatter)
    started = replace(model, outcome=outcome, equations=tuple(equations[1:]), block=block)
    return with_baseline([chunk], started)


def _sample(design: Design) -> Design | None:
    """Evenly spread rows of a long table, if they hold every level of its outcome."""
    if len(design.y) < 2 * ENOUGH_ROWS or design.exposure or design.grouping:
        return None
    sample = design.take_rows(canonical_rows(design)[:: len(design.y) // ENOUGH_ROWS])
    levels = range(len(design.outcome.levels)) if design.outcome else ()
    return sample if np.isin(levels, sample.y).all() else None


def fit_equation(
    model: JointModel,
    equation: Equation,
    regressors: Floats,
    response: Floats,
    weights: Floats,
    offset: Floats | float = 0.0,
    outcome: Column | None = None,
) -> Equation:
    """Fit one regression to filled rows, with the ridge if it is separated."""
    seen, family = ~np.isnan(response), equation.distribution
    x, y, weights = regressors[:, equation.predictors], response[seen], weights[seen]
    x, offset = x if seen.all() else x[seen], np.broadcast_to(offset, len(seen))[seen]
    if equation.size > COSTLY and equation.width > 1:  # Factors repeat a row many times over.
        cases = np.column_stack([x, y])
        alike, weights = distinct_rows(cases, np.arange(cases.shape[1]), weights)
        x, y, offset = x[alike], y[alike], offset[alike]
    start = equation.coefficients if equation.width > 1 else None
    own = family.first_own(y, weights, outcome) if outcome else family.start(y, weights)[1]
    if not equation.ridged:
        fit = fit_glm(x, y, family.name, weights, 0.0, start, 1e-5, own=own, offset=offset)
        assert model.moments is not None
        plain = replace(equation, by_regressor=False)
        equation = equation.separated(separating_regressors(plain, fit.information, model.moments))
    if equation.ridged:
        ridge = model.ridge[equation.predictors][:, equation.predictors]
        fit = fit_glm(x, y, family.name, weights, ridge, start, 1e-5, own=own, offset=offset)
    coefficients = np.atleast_2d(fit.coefficients)
    coefficients[:, 0] *= not family.has_baseline
    own = family.fit_own(y, x @ coefficients[0] + offset, weights, own)
    return replace(equation, coefficients=coefficients, own=own)


def fit_block(block: Block, products: Floats, scatter: Floats) -> Block:
    """The block's M-step from the filled rows' weighted cross-products, and the total covariance
    `scatter` of their holes."""
    both, split = np.concatenate([block.predictors, block.responses]), len(block.predictors)
    moments = products[both[:, None], both] + block.prior_rows * np.diag(both > 0)
    moments[split:, split:] += scatter
    coefficients = np.linalg.solve(moments[:split, :split], moments[:split, split:])
    left = moments[split:, split:] - moments[split:, :split] @ coefficients
    covariance = (left + left.T) / (2 * (products[0, 0] + block.prior_rows))
    block = replace(block, coefficients=coefficients, covariance=covariance)
    if block.is_free:
        return block
    held = block.constrained(coefficients, np.linalg.inv(moments[:split, :split]))
    gap = held - coefficients
    covariance = covariance + gap.T @ moments[:split, :split] @ gap / products[0, 0]
    return replace(block, coefficients=held, covariance=covariance)
