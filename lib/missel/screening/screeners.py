"""The table of screeners, and the choice of how many columns they keep."""

from collections.abc import Callable

import numpy as np

from missel.messages import InputError, Note
from missel.screening.forward import screen_forward
from missel.screening.isis import screen_isis
from missel.screening.lasso import screen_lasso
from missel.screening.limits import MOST_INCOMPLETE, loads, thesis_size
from missel.screening.problem import Problem, build_problem, forced_columns
from missel.screening.search import search_models
from missel.screening.sis import screen_sis
from missel.screening.smle import screen_smle
from missel.solvers.sparse import WideModel, largest
from missel.solvers.stepwise import Search
from missel.tables.design import Design

SCREENERS: dict[str, Callable[[WideModel, int], list[int]]] = {
    "sis": screen_sis,
    "isis": screen_isis,
    "forward": screen_forward,
    "lasso": screen_lasso,
    "smle": screen_smle,
}


def run_screener(
    design: Design, screener: str, asked: int | None
) -> tuple[list[int], tuple[Note, ...]]:
    """The columns that a screener keeps. A size that the user asked for counts the forced ones."""
    forced = forced_columns(design)
    if asked is not None and asked < len(forced):
        raise InputError(
            f"Option 'screen_size' is {asked}, but 'keep' and 'interactions' name {len(forced)} "
            "columns that screening must keep. Raise it."
        )
    usual = min(len(forced) + min(thesis_size(design), MOST_INCOMPLETE), len(design.columns))
    size = usual if asked is None else asked
    if size >= len(design.columns) and (asked or screener != "search"):
        return list(range(len(design.columns))), ()
    if size == len(forced):
        return list(forced), ()
    problem = build_problem(design)
    if screener == "search":
        return _keep_best_models(*search_models(problem, usual), usual, asked)
    if problem.filler is not None and screener != "sis":
        problem, _ = search_models(problem, usual)
    return SCREENERS[screener](problem.model, size), ()


def _keep_best_models(
    problem: Problem, search: Search, usual: int, asked: int | None
) -> tuple[list[int], tuple[Note, ...]]:
    best, excess = search.best.support, search.profile()
    excess[list(problem.model.forced)] = -np.inf
    size = asked or max(usual, len(best) + 10)
    ranked = largest(-excess, size).tolist()
    if asked is None:
        within = loads(problem.design, ranked).cumsum(axis=0).max(axis=1) <= 1 + 1e-9
        ranked = ranked[: max(int(within.sum()), len(best) + 1)]
    return ranked, ()
