"""EM, accelerated by quasi-Newton corrections (Jamshidian and Jennrich, 1997).

The EM step is the first guess of an L-BFGS step. The observed log-likelihood is exact, so a line
search keeps the ascent monotone, and the score decides when to stop.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeGuard

import numpy as np

from missel.arrays import Floats, Ints
from missel.likelihood.covariates.factored import FactoredStep
from missel.likelihood.estep.exact import Chunk
from missel.likelihood.model import JointModel
from missel.likelihood.score import Evaluation, MStep, evaluate
from missel.runtime import track
from missel.solvers.compiled import kernel

MAX_ITERATIONS = 1000
MEMORY = 100
SLOW = 16
"""After so many iterations, the steps allow for the missing information."""
FAR = 0.02
"""A gain a row that moves the curvatures."""
EXACT = 1e-11
"""The tolerance for estimates that are reported: about 1e-5 standard errors."""

Evaluator = Callable[[Sequence[Chunk], JointModel, bool], Evaluation]
Step = Callable[[JointModel, Floats], Floats]


@dataclass(frozen=True)
class Ascent:
    """Where EM stopped."""

    evaluation: Evaluation
    converged: bool
    iterations: int


def maximise(
    chunks: Sequence[Chunk],
    start: Evaluation,
    tolerance: float = EXACT,
    abandon: Callable[[Evaluation], bool] | None = None,
    evaluator: Evaluator = evaluate,
    stepper: Callable[[Evaluation], Step] = MStep,
    noise: float = 0.0,
) -> Ascent:
    """Climb from an evaluation with curvatures, until a step would gain under `tolerance / 2`.

    `abandon` sees each evaluation that has curvatures, and may end the climb unconverged. A model
    under constraints brings its own `evaluator` and `stepper`. A step may lose up to `noise`, for
    an objective that is integrated numerically around the chunks.
    """
    nothing_missing = not noise and all(chunk.is_complete for chunk in chunks)
    history = _History(0 if nothing_missing else MEMORY, len(start.score))
    current, rows = start, sum(len(chunk.rows) for chunk in chunks)
    for iteration in track(range(MAX_ITERATIONS), "EM"):
        if current.curvatures:
            if abandon is not None and abandon(current):
                return Ascent(current, False, iteration)
            m_step, renewed_at = stepper(current), current.objective
            if iteration >= SLOW and _is_plain(m_step, chunks, current.model, noise):
                m_step.factored = FactoredStep.of(chunks, current.model)
        direction = history.direction(current.score, partial(m_step, current.model))
        gain = float(current.score @ direction)
        if 0 <= gain < tolerance:
            return Ascent(current, True, iteration)
        # The curvatures change slowly and cost more than the score, so they are seldom renewed.
        far = max(20.0, rows * FAR)
        if iteration % 8 == 7:
            curved = iteration & (iteration + 1) == 0 or current.objective - renewed_at > far / 20
        else:
            curved = iteration < 8 and gain > far
        curved |= nothing_missing
        found = (
            _line_search(partial(evaluator, chunks), current, direction, curved, noise)
            if gain > 0
            else None
        )
        if found is None:
            if not history.count:
                return Ascent(current, 0 <= gain < 1e-5 + noise, iteration)
            history.count = 0
            continue
        step, reached = found
        history.add(step, current.score - reached.score)
        current = reached
    return Ascent(current, False, MAX_ITERATIONS)


def _is_plain(
    step: Step, chunks: Sequence[Chunk], model: JointModel, noise: float
) -> TypeGuard[MStep]:
    """Whether it is EM's own step, on a free covariate model with missing information."""
    if type(step) is not MStep or step.factored or noise or model.block.outcome_terms:
        return False
    return chunks[0].fixed is None and not all(chunk.is_complete for chunk in chunks)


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
    evaluate_at: Callable[[JointModel, bool], Evaluation],
    current: Evaluation,
    direction: Floats,
    curved: bool,
    noise: float,
) -> tuple[Floats, Evaluation] | None:
    """Halve the step until the objective rises, allowing for the rounding of its sum."""
    step = direction / max(1.0, float(np.abs(direction).max()) / 5)
    noise += 1e-12 * (abs(current.objective) + 1)
    for _ in range(25):
        try:
            with np.errstate(all="ignore"):
                reached = evaluate_at(current.model.moved(step), curved)
            gain = reached.objective - current.objective
            if gain >= 1e-4 * (current.score @ step) - noise and np.isfinite(reached.score).all():
                return step, reached
        except np.linalg.LinAlgError:
            pass
        step = step / 2
    return None
