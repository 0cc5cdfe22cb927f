"""Forward regression: add the column that improves the fit most (Wang, 2009)."""

from math import log

from missel.screening.sis import extend
from missel.solvers.sparse import WideModel
from missel.solvers.stepwise import Search, predict_moves


def screen_forward(model: WideModel, size: int) -> list[int]:
    """A group pays BIC's price for each of its terms, so that wide ones gain no advantage."""
    n = model.terms.shape[1]
    search = Search(model, log(n), lambda _: 0.0, most_terms=n - 1)
    fit = search.fit(())
    while len(fit.support) < size:
        larger = search.add(fit, predict_moves(model, fit, swaps=False))
        if larger is None:
            return extend(model, fit, size)
        fit = larger
    return list(fit.support)
