"""EM, accelerated by quasi-Newton corrections (Jamshidian and Jennrich, 1997).

The EM step is the first guess of an L-BFGS step. The observed log-likelihood is exact, so a line
search keeps the maximum monotone, and the score decides when to stop.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from missel.arrays import Floats, Ints
from missel.likelihood.model import JointModel
from missel.likelihood.objective import Abandon, Maximum, Objective
from missel.likelihood.score import Evaluation
from missel.runtime import track
from missel.solvers.compiled import kernel

MAX_ITERATIONS = 1000
MEMORY = 100
SLOW = 16
"""After so many iterations, the steps allow for the missing information."""
FAR = 0.02
"""A gain a row that moves the curvatures."""
EXACT, SAMPLED, ROUGH = 1e-11, 1e-5, 0.1
"""Tolerances: of estimates that are reported (about 1e-5 standard errors), of those on sampled
completions (0.003, far below what the sample moves), and of those that only place a new sample."""


def maximise(
    objective: Objective,
    model: JointModel,
    tolerance: float = EXACT,
    abandon: Abandon | None = None,
) -> Maximum:
    """`Objective.maximise` for one whose score is the gradient of its value."""
    current = start = objective.evaluate(model, curved=True)
    history = _History(0 if objective.has_exact_steps else MEMORY, len(start.score))
    far = max(20.0, len(objective.design.y) * FAR)

    def stop(converged: bool, iterations: int) -> Maximum:
        gain = (current.objective - start.objective) / model.n_parameters
        return Maximum(objective, current, converged, iterations, gain)

    for iteration in track(range(MAX_ITERATIONS), "EM"):
        if current.curvatures:
            if abandon is not None and abandon(current):
                return stop(False, iteration)
            m_step, renewed_at = objective.step(current, iteration >= SLOW), current.objective
        direction = history.direction(current.score, partial(m_step, current.model))
        gain = float(current.score @ direction)
        if 0 <= gain < tolerance:
            return stop(True, iteration)
        # The curvatures change slowly and cost more than the score, so they are seldom renewed.
        if iteration % 8 == 7:
            curved = iteration & (iteration + 1) == 0 or current.objective - renewed_at > far / 20
        else:
            curved = iteration < 8 and gain > far
        curved |= objective.has_exact_steps
        found = _line_search(objective, current, direction, curved) if gain > 0 else None
        if found is None:
            if not history.count:
                return stop(0 <= gain < 1e-5 + objective.noise, iteration)
            history.count = 0
            continue
        step, reached = found
        history.add(step, current.score - reached.score)
        current = reached
    return stop(False, MAX_ITERATIONS)


class _History:
    """The last steps and the falls in the score along them, in a ring."""

    def __init__(self, memory: int, size: int) -> None:
        self.count, self._pairs = 0, np.empty((memory, 2, size))

    def add(self, step: Floats, change: Floats) -> None:
        if len(self._pairs) and (curvature := step @ change) > 0:
            place, scale = self._pairs[self.count % len(self._pairs)], curvature**-0.5
            place[0], place[1], self.count = scale * step, scale * change, self.count + 1

    def direction(self, score: Floats, first_guess: Callable[[Floats], Floats]) -> Floats:
        """The two loops of L-BFGS."""
        if not self.count:
            return first_guess(score)
        order = np.arange(max(self.count - len(self._pairs), 0), self.count) % len(self._pairs)
        direction, factors = score.copy(), np.zeros(len(self._pairs))
        _project(self._pairs, order[::-1].copy(), 0, factors, direction)
        direction = first_guess(direction)
        _project(self._pairs, order, 1, factors, direction)
        return direction


@kernel
def _project(pairs: Floats, order: Ints, side: int, factors: Floats, direction: Floats) -> None:
    for k in order:
        factor = -factors[k]
        for j in range(len(direction)):
            factor += pairs[k, side, j] * direction[j]
        for j in range(len(direction)):
            direction[j] -= factor * pairs[k, 1 - side, j]
        factors[k] = factor


def _line_search(
    objective: Objective, current: Evaluation, direction: Floats, curved: bool
) -> tuple[Floats, Evaluation] | None:
    """Halve the step until the objective rises, allowing for the rounding of its sum."""
    step = direction / max(1.0, float(np.abs(direction).max()) / 5)
    noise = objective.noise + 1e-12 * (abs(current.objective) + 1)
    for _ in range(25):
        try:
            with np.errstate(all="ignore"):
                reached = objective.evaluate(current.model.moved(step), curved)
            gain = reached.objective - current.objective
            if gain >= 1e-4 * (current.score @ step) - noise and np.isfinite(reached.score).all():
                return step, reached
        except np.linalg.LinAlgError:
            pass
        step = step / 2
    return None
