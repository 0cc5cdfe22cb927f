"""Block coordinate descent for a quadratic with a weighted group-lasso penalty.

With weights from `Penalty.slope` this is the local linear approximation of Zou and Li (2008).
Term `g` has the coefficients `starts[g]:starts[g + 1]`. Those before `starts[0]` are unpenalised.
"""

import numpy as np

from missel.arrays import Floats, Ints
from missel.solvers.compiled import kernel

SWEEPS = 200
"""Descent crawls among nearly collinear slopes, so after this many sweeps it takes Newton steps."""
MAX_ROUNDS = 200


def term_sizes(coefficients: Floats, starts: Ints) -> Floats:
    """The Euclidean norm of each term."""
    if len(starts) == 1:
        return np.zeros(0)
    if starts[-1] - starts[0] == len(starts) - 1:
        return np.abs(coefficients[starts[0] : starts[-1]])
    return np.sqrt(np.add.reduceat(coefficients[: starts[-1]] ** 2, starts[:-1]))


class Descent:
    """A Hessian with what every problem on it shares, as along a path."""

    def __init__(self, hessian: Floats, starts: Ints) -> None:
        self._hessian, self._free = np.ascontiguousarray(hessian), np.zeros(starts[0])
        self._edges = edges = np.concatenate([np.arange(starts[0]), starts])
        self._bounds = np.diag(hessian)[edges[:-1]]
        for g in np.flatnonzero(np.diff(edges) > 1):
            block = slice(edges[g], edges[g + 1])
            self._bounds[g] = np.linalg.eigvalsh(hessian[block, block])[-1]
        # Where an unfinished descent stops depends on its order, so that follows the content.
        sizes = term_sizes(np.linalg.norm(self._hessian, axis=1), edges)
        self._order = np.argsort(-sizes, kind="stable")

    def solve(
        self, linear: Floats, weights: Floats, start: Floats, tolerance: float = 1e-10
    ) -> tuple[Floats, bool]:
        """Minimise `b'Hb / 2 - linear'b + sum_g weights[g] |b_g|`, and say whether it converged."""
        hessian, edges, order, bounds = self._hessian, self._edges, self._order, self._bounds
        solution, weights = start.astype(np.float64), np.concatenate([self._free, weights])
        for _ in range(MAX_ROUNDS):
            gradient = hessian @ solution - linear
            if _descend(hessian, gradient, edges, order, bounds, weights, solution, tolerance):
                return solution, True
            active = (term_sizes(solution, edges) > 0).repeat(np.diff(edges))
            terms = np.repeat(np.arange(len(weights)), np.diff(edges))[active]
            solution[active] = _newton(
                hessian[active][:, active], linear[active], terms, weights, solution[active]
            )
        return solution, False


def solve_quadratic(
    hessian: Floats,
    linear: Floats,
    starts: Ints,
    weights: Floats,
    start: Floats,
    tolerance: float = 1e-10,
) -> tuple[Floats, bool]:
    """`Descent.solve` for a Hessian that is used once."""
    return Descent(hessian, starts).solve(linear, weights, start, tolerance)


def _newton(hessian: Floats, linear: Floats, terms: Ints, weights: Floats, point: Floats) -> Floats:
    """Newton's step for regressors that are not zero. A term that it would turn round stops at
    zero, and the others go on without it."""

    def sizes_at(b: Floats) -> Floats:
        return np.sqrt(np.bincount(terms, b * b))[terms]

    sizes, own = sizes_at(point), weights[terms]
    unit, same = point / sizes, terms[:, None] == terms
    penalty_hessian = (own / sizes)[:, None] * same * (np.eye(len(point)) - np.outer(unit, unit))
    gradient = hessian @ point - linear
    step = np.linalg.lstsq(hessian + penalty_hessian, -gradient - own * unit, rcond=1e-14)[0]
    inward = -(own > 0).astype(float) * (same @ (unit * step)) / sizes
    most = inward.max(initial=1.0)
    staying = (inward < most) | (most == 1)
    trial = (point + step / most) * staying
    change = trial - point
    gain = change @ (gradient + hessian @ change / 2)
    if gain + own @ ((sizes_at(trial) - sizes) / same.sum(axis=1)) >= 0:
        return point
    if most > 1 and staying.any():
        rest = hessian[staying][:, staying], linear[staying], terms[staying]
        trial[staying] = _newton(*rest, weights, trial[staying])
    return trial


@kernel
def _descend(
    hessian: Floats,
    gradient: Floats,
    edges: Ints,
    order: Ints,
    bounds: Floats,
    weights: Floats,
    solution: Floats,
    tolerance: float,
) -> bool:
    target = np.empty(len(solution))
    for _ in range(SWEEPS):
        largest = 0.0
        for g in order:
            if bounds[g] <= 0.0:
                continue
            squared = 0.0
            for j in range(edges[g], edges[g + 1]):
                target[j] = solution[j] - gradient[j] / bounds[g]
            for j in range(edges[g], edges[g + 1]):  # Apart, for the reason given under `kernel`.
                squared += target[j] ** 2
            score_norm = bounds[g] * np.sqrt(squared)
            shrink = 1.0 - weights[g] / score_norm if score_norm > weights[g] else 0.0
            for j in range(edges[g], edges[g + 1]):
                step = shrink * target[j] - solution[j]
                if step != 0.0:
                    solution[j] = shrink * target[j]
                    largest = max(largest, abs(step) * bounds[g])
                    for k in range(len(solution)):
                        gradient[k] += step * hessian[j, k]
        if largest <= tolerance:
            return True
    return False
