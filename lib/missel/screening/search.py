"""The default screener: find the best small models under EBIC, and keep their columns."""

from missel.screening.problem import Problem
from missel.screening.smle import lasso_starts
from missel.solvers.sparse import largest
from missel.solvers.stepwise import Search
from missel.solvers.thresholding import hard_threshold

REFRESHES = 2
PATIENCE = 4


def search_models(problem: Problem, size: int) -> tuple[Problem, Search]:
    """Search, and while cells are missing refresh them from the best model and search again."""
    search = _explore(problem.search(), size, ())
    for _ in range(REFRESHES if problem.filler else 0):
        best = search.best
        problem = problem.refreshed(best, largest(-search.profile(), 2 * size).tolist())
        search = _explore(problem.search(), size, best.support)
        if search.best.support == best.support:
            break
    return problem, search


def _explore(search: Search, size: int, start: tuple[int, ...]) -> Search:
    """Descend from the best of a forward path, and from SMLE fits pruned backwards."""
    model = search.model
    search.forward(search.fit(start), PATIENCE)
    search.descend(search.best)
    for lasso in lasso_starts(model, size, count=4):
        search.descend(search.backward(hard_threshold(model, lasso, size)))
    search.forward(search.best, PATIENCE)
    search.descend(search.best)
    return search
