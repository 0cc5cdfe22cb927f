"""The default screener: find the best small models under EBIC, and keep their columns."""

from missel.design.design import Design
from missel.screening.limits import MOST_INCOMPLETE, thesis_size
from missel.screening.problem import Problem
from missel.screening.smle import lasso_starts
from missel.solvers.sparse import SparseFit, largest
from missel.solvers.stepwise import StepwiseSearch
from missel.solvers.thresholding import hard_threshold

REFRESHES = 2
PATIENCE = 3


def search_models(problem: Problem) -> tuple[Problem, StepwiseSearch, SparseFit | None]:
    """Search, refresh the holes and the own parameters from the best model, and search again.

    The last value is the sparsest lasso fit from which the search started, if it needed one.
    """
    size = start_size(problem.design, len(problem.model.forced))
    search = problem.search()
    lasso = explore(search, size, ())
    for _ in range(REFRESHES if problem.filler or len(problem.own) else 0):
        best = search.best
        problem = problem.refreshed(best, largest(-search.profile(), 2 * size).tolist())
        search = problem.search()
        lasso = explore(search, size, best.support)
        if search.best.support == best.support:
            break
    return problem, search, lasso


def start_size(design: Design, forced: int, least: int = 1) -> int:
    """How many terms the SMLE fits hold, from which a search starts."""
    return min(forced + min(max(thesis_size(design), least), MOST_INCOMPLETE), len(design.columns))


def explore(search: StepwiseSearch, size: int, start: tuple[int, ...]) -> SparseFit | None:
    """Descend from SMLE fits pruned backwards, and then look a few steps beyond the best.

    Returns the sparsest of the lasso fits that they start from. A fit of every term needs none.
    """
    model, near = search.model, search.fit(start)
    lassos = lasso_starts(model, size, count=3) if size < len(model.widths) else []
    for fit in hard_threshold(model, lassos, size) if lassos else [model.fit(range(size), near)]:
        search.descend(search.backward(fit))
    search.forward(search.best, PATIENCE)
    search.descend(search.best)
    return lassos[0] if lassos else None
