"""Proximal Newton steps for a smooth convex loss with a concave penalty on terms.

Each step replaces the penalty by its tangent (Zou and Li, 2008) and the loss by a quadratic on the
terms that are in the model or pressing to enter, so its cost follows the model and not the table.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.solvers.descent import solve_quadratic, term_sizes
from missel.solvers.newton import minimise
from missel.solvers.penalties import Penalty

MAX_STEPS = 300
MAX_HALVINGS = 30
HESSIAN_LIFE = 2
ROUNDING = 1e-14


class SmoothLoss(Protocol):
    def evaluate(self, coefficients: Floats) -> tuple[float, Floats]: ...

    def hessian(self, coefficients: Floats, regressors: Ints) -> Floats: ...


@dataclass(frozen=True)
class Point:
    """Coefficients, with the unpenalised loss and its gradient there."""

    coefficients: Floats
    value: float
    gradient: Floats
    converged: bool = True


def point_at(loss: SmoothLoss, coefficients: Floats) -> Point:
    return Point(coefficients, *loss.evaluate(coefficients))


def minimise_penalised(
    loss: SmoothLoss, starts: Ints, penalty: Penalty, levels: Floats, point: Point, tolerance: float
) -> Point:
    """Descend from `point` until the conditions for a minimum hold to within `tolerance`.

    Term `g` has the coefficients `starts[g]:starts[g + 1]`, from 0, and the strength `levels[g]`.
    """
    widths, working = np.diff(starts), np.zeros(len(levels), dtype=bool)
    by_regressor = np.asarray if len(widths) == starts[-1] else partial(np.repeat, repeats=widths)
    for count in range(MAX_STEPS):
        sizes = term_sizes(point.coefficients, starts)
        weights = penalty.slope(sizes, levels)
        active = sizes > 0
        shrinkage = by_regressor(weights / np.where(active, sizes, 1.0)) * point.coefficients
        excess = term_sizes(point.gradient + shrinkage, starts) - np.where(active, 0.0, weights)
        if excess.max(initial=0.0) <= tolerance:
            return replace(point, converged=True)
        if count % HESSIAN_LIFE == 0 or (excess[~working] > tolerance).any():
            working = _working_set(active, excess)
            regressors = np.flatnonzero(by_regressor(working))
            edges = np.concatenate([[0], np.cumsum(widths[working])])
            hessian = loss.hessian(point.coefficients, regressors)
        current = point.coefficients[regressors]
        linear, weights = hessian @ current - point.gradient[regressors], weights[working]
        target, _ = solve_quadratic(hessian, linear, edges, weights, current, tolerance / 10)
        objective = point.value + weights @ sizes[working]
        for _ in range(MAX_HALVINGS):
            coefficients = np.zeros_like(point.coefficients)
            coefficients[regressors] = target
            trial = point_at(loss, coefficients)
            if trial.value + weights @ term_sizes(target, edges) <= objective + ROUNDING:
                break
            target = (target + current) / 2
        else:
            break
        point = trial
    return replace(point, converged=False)


def _working_set(active: Bools, excess: Floats) -> Bools:
    """The model's terms and those that press hardest, so that it at most doubles in a step."""
    entering = np.flatnonzero(~active & (excess > 0))
    working = active.copy()
    working[entering[np.argsort(-excess[entering])[: max(10, active.sum())]]] = True
    return working


def minimise_smooth(
    loss: SmoothLoss, regressors: Ints, start: Floats, gain: float = ROUNDING
) -> Point:
    """Newton's method on these regressors, the others being zero, until a step would gain less than
    `gain`. Where no minimum exists, the loss approaches its infimum."""
    coefficients = np.zeros_like(start)
    coefficients[regressors] = start[regressors]

    def step_from(point: Point) -> Floats | None:
        step = newton_step(loss, regressors, point)
        return None if -(step @ point.gradient) / 2 <= gain else step

    point, converged = minimise(partial(point_at, loss), step_from, coefficients, MAX_STEPS)
    return replace(point, converged=converged)


def newton_step(loss: SmoothLoss, regressors: Ints, point: Point) -> Floats:
    """The step to the minimum of the loss's quadratic approximation on these regressors."""
    step = np.zeros_like(point.coefficients)
    step[regressors] = -solve_damped(
        loss.hessian(point.coefficients, regressors), point.gradient[regressors]
    )
    return step


def solve_damped(hessian: Floats, right: Floats) -> Floats:
    """Solve with a positive semi-definite matrix, damped just enough to outweigh rounding."""
    damping = 1e-13 * max(np.trace(hessian), ROUNDING)
    return np.asarray(np.linalg.solve(hessian + damping * np.eye(len(hessian)), right))
