"""Bound the size of the regressions that model categorical columns.

A column of 20 levels on 150 regressors would have 3,000 coefficients, and the work grows with the
square of that. Such a regression keeps the columns that say most about its response.
"""

from dataclasses import replace

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.likelihood.model import Equation, JointModel
from missel.solvers.linear import gram

MOST_COEFFICIENTS = 600


def reduced(design: Design, model: JointModel, most: int = MOST_COEFFICIENTS) -> JointModel:
    """The model with at most this many coefficients in each multinomial regression."""
    if not any(_too_large(equation, most) for equation in model.equations):
        return model
    regressors = design.matrix()
    equations = list(model.equations)
    for k, equation in enumerate(equations):
        if _too_large(equation, most):
            kept = _best_regressors(design, regressors, equation, most)
            left_out = tuple(np.setdiff1d(equation.predictors, kept).tolist())
            equations[k] = replace(equation, left_out=left_out).on(
                kept, equation.padded(model.n_regressors)
            )
    return replace(model, equations=tuple(equations))


def _too_large(equation: Equation, most: int) -> bool:
    return equation.width > 1 and equation.size > most


def _best_regressors(design: Design, regressors: Floats, equation: Equation, most: int) -> Ints:
    """Forward regression of the response, by the variance explained for each regressor added.

    That is Pillai's trace, which no recoding of levels changes.
    """
    starts, seen = design.starts, ~np.isnan(design.values[:, equation.column])
    left = _swept(gram(regressors, design.weights * seen / seen.sum()), slice(0, 1))
    response = slice(starts[equation.column], starts[equation.column + 1])
    spans = {
        j: slice(starts[j], starts[j + 1])
        for j in sorted(range(len(design.columns)), key=lambda j: design.columns[j].name)
        if starts[j] in equation.predictors
    }
    given = equation.predictors[equation.predictors >= starts[-1]]
    chosen, room = [], most // len(equation.coefficients) - 1 - len(given)
    while spans := {j: span for j, span in spans.items() if design.columns[j].width <= room}:
        gains = {
            j: np.trace(left[response, span] @ _slopes(left, span)[:, response])
            / design.columns[j].width
            for j, span in spans.items()
        }
        chosen.append(best := max(gains, key=lambda j: round(gains[j], 9)))
        left, room = _swept(left, spans.pop(best)), room - design.columns[best].width
    return np.append(design.regressors_of(np.sort(chosen)), given)


def _slopes(moments: Floats, span: slice) -> Floats:
    own = moments[span, span]
    return np.asarray(np.linalg.solve(own + 1e-6 * np.eye(len(own)), moments[span]))


def _swept(moments: Floats, span: slice) -> Floats:
    """The second moments of what these regressors leave unexplained."""
    return moments - moments[:, span] @ _slopes(moments, span)
