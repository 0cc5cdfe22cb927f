"""Restricted cubic splines, with the knots and the basis of Harrell (2015, section 2.4.5).

A column's curved part is a group of its own that needs the linear part, as a square does. So it is
held as the product of the column with itself, and the column's knots tell the two apart.
"""

from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from missel.arrays import Floats
from missel.messages import InputError
from missel.options.analysis import Options
from missel.tables.column import Column

if TYPE_CHECKING:
    from missel.design.design import Design

KNOT_SHARES = {3: (0.1, 0.5, 0.9), 4: (0.05, 0.35, 0.65, 0.95)}
FEW_ROWS = 100
FEWEST_VALUES = 5


def cubic_terms(x: Floats, knots: tuple[float, ...]) -> Floats:
    """The basis beyond the linear term, one row a cell. It has the units of `x`."""
    *inner, before, last = (np.maximum(x - knot, 0.0) for knot in knots)
    before, last, gap = before * before * before, last * last * last, knots[-1] - knots[-2]
    terms = [
        own * own * own - (before * (knots[-1] - knot) - last * (knots[-2] - knot)) / gap
        for own, knot in zip(inner, knots, strict=False)
    ]
    return np.column_stack(terms) / (knots[-1] - knots[0]) ** 2


@cache
def orthogonaliser(knots: tuple[float, ...]) -> Floats:
    """The matrix from `[1, x, cubic terms]` to terms that are nearly uncorrelated with each other
    and with `x`, and of unit variance, in a column whose quantiles these knots are."""
    shares, margin = KNOT_SHARES[len(knots)], np.diff(knots)
    ends = [knots[0] - margin[0] / 2, *knots, knots[-1] + margin[-1] / 2]
    x = np.interp(np.linspace(0, 1, 201), [0, *shares, 1], ends)
    terms = np.column_stack([np.ones(len(x)), x, cubic_terms(x, knots)])
    root = np.linalg.cholesky(terms.T @ terms / len(x)).T
    return np.asarray(np.linalg.inv(root)[:, 2:])


def curved_terms(x: Floats, knots: tuple[float, ...]) -> Floats:
    """The group's terms on the inside scale."""
    matrix = orthogonaliser(knots)
    return matrix[0] + x[:, None] * matrix[1] + cubic_terms(x, knots) @ matrix[2:]


def spline_name(name: str) -> str:
    """The name of a column's curved part."""
    return f"spline({name})"


def user_knots(column: Column) -> Floats:
    return column.centre + column.scale * np.array(column.knots)


def user_basis(column: Column, x: Floats) -> Floats:
    """What the coefficients of `age`, `age'` and `age''` multiply, at these ages."""
    return np.column_stack([x, cubic_terms(x, tuple(user_knots(column)))])


def find_knots(cells: Floats) -> tuple[float, ...]:
    """Knots at the usual quantiles: of the distinct values, if ties would join two. There are none
    for a column with too few values."""
    seen = np.sort(cells[~np.isnan(cells)])
    distinct = seen[np.append(True, seen[1:] > seen[:-1])] if len(seen) else seen
    if len(distinct) < FEWEST_VALUES:
        return ()
    shares = KNOT_SHARES[3 if len(seen) < FEW_ROWS or len(distinct) < 2 * FEWEST_VALUES else 4]
    knots = _quantiles(seen, shares)
    return tuple(knots if len(set(knots)) == len(knots) else _quantiles(distinct, shares))


def _quantiles(ascending: Floats, shares: tuple[float, ...]) -> list[float]:
    places = np.multiply(shares, len(ascending) - 1)
    return np.interp(places, np.arange(len(ascending)), ascending).tolist()


def with_splines(design: "Design", options: Options) -> "Design":
    """The design with the curved parts of the columns that `splines` names."""
    if not options.splines:
        return design
    columns, products = list(design.columns), list(design.products)
    for j, column in enumerate(design.columns):
        if column.name not in options.splines:
            continue
        knots = () if column.discrete else find_knots(design.values[:, j])
        if not knots:
            raise InputError(
                f"Option 'splines' names {column.name!r}, and a spline needs a continuous column "
                f"with at least {FEWEST_VALUES} different values. Remove it from 'splines'."
            )
        if (j, j) in products:
            raise InputError(
                f"Column {column.name!r} has both a square under 'interactions' and a spline, "
                "which would say the same. Remove one."
            )
        columns[j] = replace(column, knots=knots)
        products.append((j, j))
    added = len(products) - len(design.products)
    return replace(
        design, columns=tuple(columns), products=tuple(products), n_choices=design.n_choices + added
    )
