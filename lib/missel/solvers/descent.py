"""Block coordinate descent for a quadratic with a weighted group-lasso penalty.

With weights from `Penalty.slope` this is the local linear approximation of Zou and Li (2008).
Group `g` has the coefficients `starts[g]:starts[g + 1]`. Those before `starts[0]` are unpenalised.
"""

import numpy as np

from missel.arrays import Floats, Ints
from missel.solvers.compiled import kernel

MAX_SWEEPS = 100_000


def group_sizes(coefficients: Floats, starts: Ints) -> Floats:
    """The Euclidean norm of each group."""
    if len(starts) == 1:
        return np.zeros(0)
    return np.sqrt(np.add.reduceat(coefficients[: starts[-1]] ** 2, starts[:-1]))


def solve_quadratic(
    hessian: Floats,
    linear: Floats,
    starts: Ints,
    weights: Floats,
    start: Floats,
    tolerance: float = 1e-10,
) -> tuple[Floats, bool]:
    """Minimise `b'Hb / 2 - linear'b + sum_g weights[g] |b_g|`, and say whether it converged."""
    edges = np.concatenate([np.arange(starts[0]), starts])
    bounds = np.diag(hessian)[edges[:-1]]
    for g in np.flatnonzero(np.diff(edges) > 1):
        block = slice(edges[g], edges[g + 1])
        bounds[g] = np.linalg.eigvalsh(hessian[block, block])[-1]
    solution = start.astype(np.float64)
    converged = _descend(
        np.ascontiguousarray(hessian),
        hessian @ solution - linear,
        edges,
        bounds,
        np.concatenate([np.zeros(starts[0]), weights]),
        solution,
        tolerance,
    )
    return solution, converged


@kernel
def _descend(
    hessian: Floats,
    gradient: Floats,
    edges: Ints,
    bounds: Floats,
    weights: Floats,
    solution: Floats,
    tolerance: float,
) -> bool:
    target = np.empty(len(solution))
    for _ in range(MAX_SWEEPS):
        largest = 0.0
        for g in range(len(bounds)):
            if bounds[g] <= 0.0:
                continue
            squared = 0.0
            for j in range(edges[g], edges[g + 1]):
                target[j] = solution[j] - gradient[j] / bounds[g]
                squared += target[j] ** 2
            pull = bounds[g] * np.sqrt(squared)
            shrink = 1.0 - weights[g] / pull if pull > weights[g] else 0.0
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
