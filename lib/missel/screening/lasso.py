"""Screening by the group lasso's path (Xu, 2012, section 2.5.1)."""

from missel.screening.sis import extend
from missel.solvers.lasso_path import lasso_path
from missel.solvers.sparse import largest
from missel.solvers.stepwise import StepwiseSearch


def screen_lasso(search: StepwiseSearch, size: int) -> list[int]:
    """The largest terms of the first fit on the path that holds `size` of them."""
    model, fit = search.model, search.fit(())
    for _, fit in lasso_path(model, ratio=0.9):
        if len(fit.support) >= size:
            norms = model.by_term(model.padded(fit) ** 2) / model.widths
            norms[list(model.forced)] = float("inf")
            return list(map(int, largest(norms, size)))
    return extend(model, fit, size)
