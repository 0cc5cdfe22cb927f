"""The table of screeners, and the choice of how many columns they keep."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from math import log

import numpy as np

from missel.design.design import Design
from missel.families import binomial
from missel.families.glm import fit_glm
from missel.messages import InputError, Note, quote_names
from missel.screening.forward import screen_forward
from missel.screening.isis import screen_isis
from missel.screening.lasso import screen_lasso
from missel.screening.limits import (
    MOST_INCOMPLETE,
    MOST_REGRESSORS,
    admit,
    fittable_regressors,
    thesis_size,
)
from missel.screening.problem import Problem, build_problem
from missel.screening.search import search_models
from missel.screening.sis import screen_sis
from missel.screening.smle import lasso_starts, screen_smle
from missel.solvers.sparse import SparseFit, WideModel, largest
from missel.solvers.stepwise import StepwiseSearch, weakest_terms

MOST_RIVALS = 10
CLOSE = 3.0
"""A model whose EBIC is within this of the best is always a close rival."""
SCREENERS: dict[str, Callable[[StepwiseSearch, int], list[int]]] = {
    "sis": screen_sis,
    "isis": screen_isis,
    "forward": screen_forward,
    "lasso": screen_lasso,
    "smle": screen_smle,
}


def run_screener(
    design: Design, screener: str, asked: int | None, distributions: str
) -> tuple[list[int], tuple[Note, ...]]:
    """The columns that a screener keeps. A size that the user asked for counts the forced ones."""
    forced = design.required
    if asked is not None and asked < len(forced):
        raise InputError(
            f"Option 'screen_size' is {asked}, but screening must keep {len(forced)} columns, "
            "for 'keep', 'interactions', 'splines' or a 'treatment' and its predictors. Raise it."
        )
    free = min(thesis_size(design), MOST_REGRESSORS)
    if free > MOST_INCOMPLETE and np.isnan(design.values).any():
        free = MOST_INCOMPLETE
    usual = min(len(forced) + free, len(design.columns))
    size = usual if asked is None else asked
    if size >= len(design.columns) and (asked or screener != "search"):
        return list(range(len(design.columns))), ()
    if size == len(forced):
        return list(forced), ()
    if design.width > 1:
        return _screen_parts(design, screener, asked, size, distributions)
    problem = build_problem(design, distributions)
    if screener == "search":
        return _keep_best_models(*search_models(problem), usual, asked)
    if problem.filler is not None and screener != "sis":
        problem = search_models(problem)[0]
    return SCREENERS[screener](problem.search(), size), ()


def _screen_parts(
    design: Design, screener: str, asked: int | None, size: int, distributions: str
) -> tuple[list[int], tuple[Note, ...]]:
    """For several linear predictors: screen each binary part of the outcome, and rank what they
    keep by Wald's statistic in one fit of the whole."""
    forced = design.required
    parts = [
        run_screener(
            replace(design, family=binomial.FAMILY.name, y=y), screener, asked, distributions
        )
        for y in design.distribution.binary_parts(design.y)
    ]
    union = np.array(sorted({j for kept, _ in parts for j in kept}))
    small = replace(design, derived=()).take_columns(union).take_rows(~np.isnan(design.y))
    x, start = small.matrix(), np.zeros((design.width, small.starts[-1]))
    fit = fit_glm(x, small.y, design.family, small.weights, 1.0, start, tolerance=1e-3)
    covariance, places = np.linalg.inv(fit.information), np.arange(start.size).reshape(start.shape)
    gains = []
    for first, stop in pairwise(small.starts):
        own = places[:, first:stop].ravel()
        slopes = fit.coefficients.ravel()[own]
        gains.append(slopes @ np.linalg.solve(covariance[own[:, None], own], slopes) - 2 * len(own))
    ranked = list(dict.fromkeys([*forced, *union[largest(np.array(gains), len(union))].tolist()]))
    notes = tuple(dict.fromkeys(note for _, doubted in parts for note in doubted))

    def with_notes(kept: list[int]) -> tuple[list[int], tuple[Note, ...]]:
        names = dict.fromkeys(name for note in notes for name in note.columns)
        lost = [name for name in names if design.places[name] not in kept]
        return kept, (*(note for note in notes if not note.columns), *_on_left_out(lost))

    if screener != "search" or asked is not None:
        return with_notes(ranked[:size])
    # The columns that BIC would hold go on whatever the room, as a best model's do.
    clear = union[np.array(gains) > (log(len(x)) - 2) * design.width * np.diff(small.starts)]
    sure = [j for j in ranked if j in forced or j in clear] or ranked[:1]
    fitted = np.cumsum([design.columns[j].width for j in sure]) <= fittable_regressors(design)
    return with_notes(admit(design, sure[: max(int(fitted.sum()), len(forced), 1)], ranked))


def _keep_best_models(
    problem: Problem, search: StepwiseSearch, lasso: SparseFit | None, usual: int, asked: int | None
) -> tuple[list[int], tuple[Note, ...]]:
    """The best model's columns, those of its close rivals, and those that help to fill its holes.

    Further places go to the lasso's columns, which hold the true ones that a correlated neighbour
    has displaced. They are kept, up to the usual size, only if they are complete, for each
    incomplete one lets the joint model fit more noise.
    """
    design, best, excess = problem.design, search.best, search.profile()
    leaving = weakest_terms(
        search.model, best, search.per_regressor, len(best.support), together=True
    )
    excess[leaving] = -1.0 - np.arange(len(leaving))
    excess[list(search.model.forced)] = -np.inf
    order = largest(-excess, max(usual, asked or 0, len(best.support) + MOST_RIVALS)).tolist()
    # A narrower table can afford a wider margin, since fewer columns fall within it by chance.
    margin = CLOSE + 5 * min(len(problem.y) / len(design.columns), 1.0)
    close = [j for j in order[: len(best.support) + MOST_RIVALS] if excess[j] < margin]
    # The strongest column's helpers come first, wherever it stands in the table.
    helpers = problem.helpers([*(j for j in best.support if j not in leaving), *leaving[::-1]])
    wanted = list(dict.fromkeys([*(close or order[:1]), *helpers]))

    def is_spare_and_complete(j: int) -> bool:
        return j not in wanted and not np.isnan(design.values[:, j]).any()

    if lasso is None and (asked or any(map(is_spare_and_complete, range(len(design.columns))))):
        lasso = lasso_starts(search.model, len(design.columns), count=3)[0]
    further = dict.fromkeys([*(_by_size(search.model, lasso) if lasso else ()), *order])
    if asked is not None:
        return list(dict.fromkeys([*wanted, *further]))[:asked], doubts(search)
    complete = list(filter(is_spare_and_complete, further))
    wanted += complete[: max(usual - len(wanted), 0)]
    kept = admit(design, best.support or order[:1], wanted)
    left_out = [design.columns[j].name for j in close if j not in kept and excess[j] < CLOSE]
    return kept, doubts(search) or _on_left_out(left_out)


def _by_size(model: WideModel, fit: SparseFit) -> list[int]:
    return largest(model.by_term(model.padded(fit) ** 2) / model.widths, len(fit.support)).tolist()


def doubts(search: StepwiseSearch) -> tuple[Note, ...]:
    """A best model that is large for the rows has probably been chosen for fitting noise."""
    model, best = search.model, search.best
    free = len(best.positions) - len(model.positions(model.forced))
    n = np.count_nonzero(best.curvature)
    if free >= MOST_REGRESSORS:
        message = (
            f"The search stopped at its limit of {MOST_REGRESSORS} terms. More columns may matter."
        )
    elif free > n / 5 and len(model.widths) > n:
        message = (
            f"The best model that the search found has {free} terms for {n} rows, so many of its "
            "columns may only fit noise. Too few rows, or counts that vary more than Poisson "
            "counts do, can cause this."
        )
    else:
        return ()
    return (Note("caution", (), message),)


def _on_left_out(names: list[str]) -> tuple[Note, ...]:
    which = "it" if len(names) == 1 else "any of them"
    message = (
        f"Screening had no room for {quote_names(names)}, though a model with {which} fits "
        "nearly as well as the best. Set 'screen_size' to keep more columns."
    )
    return (Note("caution", tuple(names), message),) if names else ()
