"""How many columns the joint likelihood can fit quickly and soundly, and how many to keep."""

from collections.abc import Sequence
from math import log

import numpy as np

from missel.design.design import Design

MOST_REGRESSORS = 200
MOST_INCOMPLETE = 60
MOST_WORK = 500
"""The most `discrete_work` in a table that passes whole."""
MOST_COMBINATIONS = 256
"""Beyond this many in a row, the likelihood samples them."""


def thesis_size(design: Design) -> int:
    """`n / log n` columns, halved for counts and quartered for a binary outcome (Xu, 2.5.1)."""
    n = max(design.distribution.sample_size(design.y), 3)
    return max(round(n / (design.distribution.rows_per_column * log(n))), 1)


def most_regressors(design: Design) -> float:
    """What the outcomes can bear, but at least ten regressors."""
    n, supported = design.n_observed, design.distribution.supported_regressors(design.y)
    return min(max(supported, min(10, n / 3)), MOST_REGRESSORS, fittable_regressors(design))


def fittable_regressors(design: Design) -> int:
    """With more, the coefficients of all linear predictors would be as many as the rows."""
    return (design.n_observed - 1) // design.width - 1


def is_narrow(design: Design) -> bool:
    """Whether the joint likelihood can take every column."""
    return _fits(design, range(len(design.columns)), MOST_WORK)


def bears_shrinkage(design: Design) -> bool:
    """Whether it can, if the coefficients are then shrunk. Few events are no bar to that."""
    room = min(design.n_observed / 3 / design.width, MOST_REGRESSORS)
    every = range(len(design.columns))
    return _fits(design, every, 40 * MOST_WORK, room) and has_room_between(design)


def has_room_between(design: Design) -> bool:
    """Whether, with a random intercept, there are two groups for each group-level coefficient."""
    if not design.has_random_intercept:
        return True
    between = np.flatnonzero(design.group_level[: len(design.columns)])
    return 2 * (len(design.regressors_of(between)) - 1) <= design.n_informative_groups


def admit(design: Design, required: Sequence[int], wanted: Sequence[int]) -> list[int]:
    """The required columns, and in turn each wanted one that the joint likelihood easily bears."""
    admitted, room = list(required), most_regressors(design)
    for j in dict.fromkeys(wanted):
        discrete = design.columns[j].discrete and np.isnan(design.values[:, j]).any()
        work = MOST_WORK / 5 if discrete else np.inf
        if j not in admitted and _fits(design, [*admitted, j], work, room):
            admitted.append(j)
    return admitted


def _fits(design: Design, columns: Sequence[int], work: float, room: float | None = None) -> bool:
    room = most_regressors(design) if room is None else room
    if len(columns) > room or sum(design.columns[j].width for j in columns) > room:
        return False
    if len(columns) > MOST_INCOMPLETE:
        incomplete = sum(bool(np.isnan(design.values[:, j]).any()) for j in columns)
        if incomplete > MOST_INCOMPLETE:
            return False
    return work == np.inf or discrete_work(design, columns) <= work


def discrete_work(design: Design, columns: Sequence[int]) -> float:
    """The mean combinations of a row's missing levels, times the incomplete discrete regressors."""
    discrete = [j for j in columns if design.columns[j].discrete]
    if not discrete:
        return 0.0
    missing, widths = np.isnan(design.values[:, discrete]), np.diff(design.starts)[discrete]
    combinations = np.exp(np.minimum(missing @ np.log(widths + 1), log(MOST_COMBINATIONS)))
    return float(combinations.mean() * (widths @ missing.any(axis=0)))
