"""A complete column's curve, as a predictor of the incomplete ones: a restricted cubic spline."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from missel.arrays import Bools, Floats
from missel.design.splines import curved_regressors, find_knots
from missel.solvers.linear import gram, residuals_of

MOST_CURVES = 4
HARDLY = 0.1
WIDE = (0.005, 0.2, 0.8, 0.995)
"""The shares under a second set of knots, for a curve that goes on bending in its tails."""


@dataclass(frozen=True)
class Curve:
    column: int
    knots: tuple[float, ...]

    @property
    def width(self) -> int:
        return len(self.knots) - 2

    def of(self, values: Floats) -> Floats:
        """Its regressors on rows of all columns. A row that lacks the column gets their mean."""
        return np.nan_to_num(curved_regressors(values[:, self.column], self.knots))


def curves_of(j: int, cells: Floats, seen: Bools) -> list[Curve]:
    """Those that are tried for a column, given which responses each row has `seen`.

    There are none if a fifth of the column hardly observes some response. Its curve there would be
    free to take up whatever the outcome's model misses.
    """
    edges = np.nanquantile(cells, np.linspace(0, 1, 6), method="nearest")
    shares = [seen[(cells >= low) & (cells <= high)].mean(axis=0) for low, high in pairwise(edges)]
    cells = cells[seen.any(axis=1)]  # A curve is straight beyond its knots.
    if np.min(shares) < HARDLY or not (usual := find_knots(cells)):
        return []
    wide = tuple(np.nanquantile(cells, WIDE).tolist())
    return [Curve(j, knots) for knots in (usual, wide) if len(set(knots)) == len(knots)]


def best_curves(
    curves: Sequence[Curve],
    values: Floats,
    x: Floats,
    responses: Floats,
    weights: Floats,
    least: float,
) -> tuple[Curve, ...]:
    """By forward selection, for a regression of the responses on `x`. Beyond the price that BIC
    asks, a curve must gain `least` in each row's log-likelihood."""
    (n, width), found = responses.shape, list[Curve]()
    regressors = {curve: curve.of(values) for curve in curves}

    def fit(chosen: Sequence[Curve]) -> float:
        own = np.hstack([np.ones((n, 1)), x, *(regressors[curve] for curve in chosen)])
        squares = gram(residuals_of(responses, own, weights), weights)
        price = own.shape[1] * width * np.log(n) / 2 + least * n * len(chosen)
        return float(-n * np.linalg.slogdet(squares + 1e-6 * np.eye(width))[1] / 2 - price)

    reached = fit(found)
    while len(found) < MOST_CURVES:
        tried = {curve: fit([*found, curve]) for curve in curves if curve not in found}
        if max(tried.values(), default=-np.inf) <= reached:
            break
        found.append(max(tried, key=tried.__getitem__))
        reached = tried[found[-1]]
    return tuple(found)
