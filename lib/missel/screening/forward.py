"""Forward regression: add the column that improves the fit most (Wang, 2009)."""

from dataclasses import replace

from missel.screening.sis import extend
from missel.solvers.stepwise import StepwiseSearch, predict_moves


def screen_forward(search: StepwiseSearch, size: int) -> list[int]:
    """A term pays BIC's price for each of its regressors, so that wide ones gain no advantage."""
    model = search.model
    search = replace(search, most_regressors=model.regressors.shape[1] - 1)
    fit, moves = search.fit(()), None
    while len(fit.support) < size:
        moves = predict_moves(model, fit, swaps=False, nested=moves)
        larger = search.add(fit, moves)
        if larger is None:
            return extend(model, fit, size)
        fit = larger
    return list(fit.support)
