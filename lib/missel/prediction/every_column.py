"""A model of every column, for new rows, which may lack one that the training rows all had."""

from dataclasses import replace

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.likelihood.covariates.classes import Classes
from missel.likelihood.covariates.expected import SHARED
from missel.likelihood.covariates.flexible import Copula, find_margins, scores_within
from missel.likelihood.covariates.margins import Margin
from missel.likelihood.covariates.reduction import reduced
from missel.likelihood.covariates.start import fit_block, fit_equation
from missel.likelihood.covariates.structure import (
    default_order,
    with_classes_in_equations,
    zero_model,
)
from missel.likelihood.estep.equations import distinct_rows
from missel.likelihood.fit import JointFit
from missel.likelihood.model import JointModel
from missel.solvers.linear import gram
from missel.tables.column import Column

MOST_COEFFICIENTS = 300
"""In one categorical column's regression. There is one for every such column, complete or not."""


def model_of_every_column(fit: JointFit) -> JointModel:
    """One M-step on the fit's posterior. The outcome has the fit's coefficients."""
    design, (known, count, parts) = fit.design, fit.objective.expected_columns(fit.model)
    if design.formulas:  # A new row may hold a derived column and no source.
        design = replace(design, formulas={})
    first, classes = int(design.starts[-1]), fit.model.classes
    complete = [
        j
        for j, column in enumerate(design.columns)
        if not (column.discrete or j in known or np.isnan(design.values[:, j]).any())
    ]
    # Classes and curves were fitted to the columns on their present scales.
    further = (
        {} if classes or fit.model.curves else find_margins(design, complete, fit.distributions)
    )
    unscored = sum(role in SHARED for role in fit.model.layout.roles) - len(fit.model.margins)
    added = Copula(further, unscored + len(known))
    scores = scores_within(added.intervals(design, np.arange(len(design.y))))
    size = added.first_regressor + len(added.margins)
    count *= bool(classes or design.discrete.any())  # The block needs only their moments.
    regressors, weights = np.empty((count, size)), np.empty(count)
    span, (moments, scatter) = slice(0, 0), np.zeros((2, size, size))

    for rows, masses, shared, of_holes in parts:
        x = np.hstack([shared, scores[rows]])
        if count:
            span = slice(span.stop, span.stop + len(x))
            regressors[span], weights[span] = x, masses
        moments += gram(x, masses)
        scatter[: len(of_holes), : len(of_holes)] += of_holes

    # No outcome holds a new row's values back, so they stay in the range that was seen.
    margins = {j: margin.within_range() for j, margin in (known | added.margins).items()}
    drawn = margins or design.has_bends or (classes and design.derived)
    copula = Copula(margins, first) if drawn else None
    if classes is not None:
        coded = regressors[:, fit.model.layout.find("class")]
        sizes = np.bincount(_levels(coded, classes.column), weights, classes.count)
        classes = Classes.at_random(classes.shares, np.log(sizes + 1e-6))
    order = default_order(design, range(len(design.columns)))
    model = zero_model(design, order, copula, classes=classes, curves=fit.model.curves)
    model = with_classes_in_equations(reduced(design, model, MOST_COEFFICIENTS))
    equations = []
    for equation in model.equations:
        cells = regressors[:, design.starts[equation.column] : design.starts[equation.column + 1]]
        # Completions that differ only in later columns are one case.
        used = np.append(equation.predictors, np.arange(*design.starts[equation.column :][:2]))
        members, totals = distinct_rows(regressors, used, weights)
        levels = _levels(cells[members], design.columns[equation.column]).astype(float)
        ridged = replace(equation, ridged=True)
        equations.append(fit_equation(model, ridged, regressors[members], levels, totals))
    inside = model.block.responses
    block = fit_block(model.block, moments, scatter[inside[:, None], inside])
    outcome = replace(
        model.outcome, coefficients=fit.model.outcome.padded(fit.model.n_regressors)[:, :first]
    )
    return replace(model, outcome=outcome, equations=tuple(equations), block=block)


def _levels(regressors: Floats, column: Column) -> Ints:
    """Those that a discrete column's regressors stand for."""
    return np.asarray((2 * regressors @ column.coding.T - (column.coding**2).sum(axis=1)).argmax(1))


def with_limits(design: Design, model: JointModel) -> JointModel:
    """The model for rows with censored cells: a normal column gets a score that equals it."""
    new = [j for j in design.censored if j not in model.margins]
    if not new:
        return model
    margins = model.margins | dict.fromkeys(new, Margin.identity())
    first = model.n_regressors - len(model.margins)
    copula, responses = Copula(margins, first), model.block.responses.copy()
    scored = np.isin(model.block.columns, list(margins))
    responses[scored] = copula.regressors_of(model.block.columns.tolist())
    block, ridge = replace(model.block, responses=responses), np.pad(model.ridge, (0, len(new)))
    layout = model.layout.added("score", (design.columns[j].name for j in new))
    return replace(model, block=block, layout=layout, ridge=ridge, copula=copula)
