"""How many columns the joint likelihood can fit quickly and soundly, and how many to keep."""

from math import log

import numpy as np

from missel.arrays import Floats
from missel.tables.design import Design

MOST_TERMS = 200
MOST_INCOMPLETE = 60
MOST_INCOMPLETE_DISCRETE_TERMS = 25
ROWS_PER_LOG = {"gaussian": 1, "poisson": 2, "binomial": 4}


def thesis_size(design: Design) -> int:
    """`n / log n` columns, halved for counts and quartered for a binary outcome (Xu, 2.5.1)."""
    n = max(design.n_observed, 3)
    return max(round(n / (ROWS_PER_LOG[design.family] * log(n))), 1)


def most_terms(design: Design) -> float:
    """Six rows a term, and three of a binary outcome's rarer value, but at least ten terms."""
    n = design.n_observed
    supported = n / 6
    if design.family == "binomial":
        events = float(np.nansum(design.y))
        supported = min(events, n - events) / 3
    return min(max(supported, min(10, n / 3)), MOST_TERMS)


def _loads(design: Design, columns: list[int]) -> Floats:
    """One row a column: the share that it takes of each limit."""
    widths = np.diff(design.starts)[columns]
    incomplete = np.isnan(design.values[:, columns]).any(axis=0)
    discrete = np.array([design.columns[j].discrete for j in columns], dtype=bool)
    return np.column_stack(
        [
            widths / most_terms(design),
            incomplete / MOST_INCOMPLETE,
            (incomplete & discrete) * widths / MOST_INCOMPLETE_DISCRETE_TERMS,
        ]
    )


def within_limits(design: Design, columns: list[int]) -> int:
    """How many of these columns, taken in order, stay within every limit."""
    return int(np.count_nonzero(_loads(design, columns).cumsum(axis=0).max(axis=1) <= 1 + 1e-9))


def is_narrow(design: Design) -> bool:
    """Whether all columns together are within every limit."""
    terms = design.starts[len(design.columns)] - 1
    if terms > most_terms(design):
        return False
    if sum(c.width for c in design.columns if c.discrete) <= MOST_INCOMPLETE_DISCRETE_TERMS and (
        len(design.columns) <= MOST_INCOMPLETE
    ):
        return True
    return within_limits(design, list(range(len(design.columns)))) == len(design.columns)
