"""A model of every column, for new rows, which may lack one that the training rows all had."""

from dataclasses import replace

import numpy as np

from missel.design.design import Design
from missel.likelihood.covariates.flexible import Copula, find_margins, scores_within
from missel.likelihood.covariates.margins import Margin
from missel.likelihood.covariates.reduction import reduced
from missel.likelihood.covariates.start import fit_block, fit_equation
from missel.likelihood.covariates.structure import default_order, zero_model
from missel.likelihood.estep.equations import distinct_rows
from missel.likelihood.fit import JointFit
from missel.likelihood.model import JointModel

MOST_COEFFICIENTS = 300
"""In one categorical column's regression. There is one for every such column, complete or not."""


def model_of_every_column(fit: JointFit) -> JointModel:
    """One M-step on the fit's posterior. The outcome has the fit's coefficients."""
    design, posteriors = fit.objective.by_rows(fit.model)
    first, known = int(design.starts[-1]), fit.model.margins
    complete = [
        j
        for j, column in enumerate(design.columns)
        if not (column.discrete or j in known or np.isnan(design.values[:, j]).any())
    ]
    added = Copula(find_margins(design, complete, fit.distributions), first + len(known))
    scores = scores_within(added.intervals(design, np.arange(len(design.y))))
    size = added.first_regressor + len(added.margins)
    fitted = fit.model.block.responses
    own = fitted < added.first_regressor
    count = sum(len(chunk.regressors) for chunk in fit.objective.sample.chunks) or len(design.y)
    regressors, weights, scatter = np.empty((count, size)), np.empty(count), np.zeros((size, size))
    span = slice(0, 0)
    for post in posteriors:
        span = slice(span.stop, span.stop + len(post.weights))
        regressors[span, : added.first_regressor] = post.expected_regressors()[
            :, : added.first_regressor
        ]
        regressors[span, added.first_regressor :] = post.chunk.repeat(scores[post.chunk.rows])
        weights[span] = post.weights
        scatter[np.ix_(fitted[own], fitted[own])] += post.block_scatter()[np.ix_(own, own)]

    # No outcome holds a new row's values back, so they stay in the range that was seen.
    margins = {j: margin.within_range() for j, margin in (known | added.margins).items()}
    copula = Copula(margins, first) if margins or design.has_splines else None
    model = zero_model(design, default_order(design, range(len(design.columns))), copula)
    model = reduced(design, model, MOST_COEFFICIENTS)
    equations = []
    for equation in model.equations:
        cells = regressors[:, design.starts[equation.column] : design.starts[equation.column + 1]]
        # Completions that differ only in later columns are one case.
        used = np.append(equation.predictors, np.arange(*design.starts[equation.column :][:2]))
        members, totals = distinct_rows(regressors, used, weights)
        coding = design.columns[equation.column].coding
        levels = (2 * cells[members] @ coding.T - (coding**2).sum(axis=1)).argmax(axis=1)
        ridged = replace(equation, ridged=True)
        equations.append(fit_equation(model, ridged, regressors[members], 1.0 * levels, totals))
    inside = model.block.responses
    block = fit_block(model.block, regressors, weights, scatter[inside[:, None], inside])
    outcome = replace(
        model.outcome, coefficients=fit.model.outcome.padded(fit.model.n_regressors)[:, :first]
    )
    return replace(model, outcome=outcome, equations=tuple(equations), block=block)


def with_limits(design: Design, model: JointModel) -> JointModel:
    """The model for rows with censored cells: a normal column gets a score that equals it."""
    new = [j for j in design.censored if j not in model.margins]
    if not new:
        return model
    margins = model.margins | dict.fromkeys(new, Margin.identity())
    copula, responses = Copula(margins, int(design.starts[-1])), model.block.responses.copy()
    scored = np.isin(model.block.columns, list(margins))
    responses[scored] = copula.regressors_of(model.block.columns.tolist())
    block, ridge = replace(model.block, responses=responses), np.pad(model.ridge, (0, len(new)))
    layout = model.layout.added("score", (design.columns[j].name for j in new))
    return replace(model, block=block, layout=layout, ridge=ridge, copula=copula)
