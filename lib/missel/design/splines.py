"""Restricted cubic splines, with the knots and the basis of Harrell (2015, section 2.4.5)."""

from functools import cache

import numpy as np

from missel.arrays import Floats
from missel.tables.column import Column

KNOT_SHARES = {3: (0.1, 0.5, 0.9), 4: (0.05, 0.35, 0.65, 0.95), 5: (0.05, 0.275, 0.5, 0.725, 0.95)}
FEW_ROWS = 100
FEWEST_VALUES = 5


def cubic_basis(x: Floats, knots: tuple[float, ...]) -> Floats:
    """The basis beyond the linear regressor, one row a cell. It has the units of `x`."""
    *inner, before, last = (np.maximum(x - knot, 0.0) for knot in knots)
    before, last, gap = before * before * before, last * last * last, knots[-1] - knots[-2]
    regressors = [
        own * own * own - (before * (knots[-1] - knot) - last * (knots[-2] - knot)) / gap
        for own, knot in zip(inner, knots, strict=False)
    ]
    return np.column_stack(regressors) / (knots[-1] - knots[0]) ** 2


@cache
def orthogonaliser(knots: tuple[float, ...]) -> Floats:
    """The matrix from `[1, x, cubic basis]` to regressors that are nearly uncorrelated with each
    other and with `x`, and of unit variance, in a column whose quantiles these knots are."""
    shares, margin = KNOT_SHARES[len(knots)], np.diff(knots)
    ends = [knots[0] - margin[0] / 2, *knots, knots[-1] + margin[-1] / 2]
    x = np.interp(np.linspace(0, 1, 201), [0, *shares, 1], ends)
    regressors = np.column_stack([np.ones(len(x)), x, cubic_basis(x, knots)])
    root = np.linalg.cholesky(regressors.T @ regressors / len(x)).T
    return np.asarray(np.linalg.inv(root)[:, 2:])


def average_slopes(knots: tuple[float, ...]) -> Floats:
    """Of `x` and each of the cubic basis: the straight line that the curved regressors leave."""
    matrix = orthogonaliser(knots)
    return np.append(1.0, -np.linalg.solve(matrix[2:].T, matrix[1]))


def curved_regressors(x: Floats, knots: tuple[float, ...]) -> Floats:
    """The term's regressors on the inside scale."""
    matrix = orthogonaliser(knots)
    return matrix[0] + x[:, None] * matrix[1] + cubic_basis(x, knots) @ matrix[2:]


def spline_labels(column: Column) -> list[str]:
    """The rows of a column with knots in a table of coefficients, its straight line's first."""
    return [column.name + "'" * k for k in range(len(column.knots) - 1)]


def user_knots(column: Column) -> Floats:
    return column.centre + column.scale * np.array(column.knots)


def user_basis(column: Column, x: Floats) -> Floats:
    """What the coefficients of `age`, `age'` and `age''` multiply, at these ages."""
    return np.column_stack([x, cubic_basis(x, tuple(user_knots(column)))])


def find_knots(cells: Floats, count: int | None = None) -> tuple[float, ...]:
    """Knots at the usual quantiles: of the distinct values, if ties would join two. There are none
    for a column with too few values."""
    seen = np.sort(cells[~np.isnan(cells)])
    distinct = seen[np.append(True, seen[1:] > seen[:-1])] if len(seen) else seen
    if len(distinct) < FEWEST_VALUES:
        return ()
    few = len(seen) < FEW_ROWS or len(distinct) < 2 * FEWEST_VALUES
    shares = KNOT_SHARES[count or (3 if few else 4)]
    knots = _quantiles(seen, shares)
    return tuple(knots if len(set(knots)) == len(knots) else _quantiles(distinct, shares))


def _quantiles(ascending: Floats, shares: tuple[float, ...]) -> list[float]:
    places = np.multiply(shares, len(ascending) - 1)
    return np.interp(places, np.arange(len(ascending)), ascending).tolist()
