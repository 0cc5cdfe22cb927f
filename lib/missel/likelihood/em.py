"""EM, accelerated by quasi-Newton corrections (Jamshidian and Jennrich, 1997).

The EM step is the first guess of an L-BFGS step. The observed log-likelihood is exact, so a line
search keeps the ascent monotone, and the score decides when to stop.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from missel.arrays import Floats
from missel.likelihood.estep.exact import Chunk
from missel.likelihood.model import JointModel
from missel.likelihood.score import Evaluation, MStep, evaluate
from missel.runtime import track

MAX_ITERATIONS = 1000
MEMORY = 100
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
    history: deque[tuple[Floats, Floats, float]] = deque(maxlen=0 if nothing_missing else MEMORY)
    current = start
    for iteration in track(range(MAX_ITERATIONS), "EM"):
        if current.curvatures:
            if abandon is not None and abandon(current):
                return Ascent(current, False, iteration)
            m_step = stepper(current)
        direction = _direction(current, m_step, history)
        gain = float(current.score @ direction)
        if 0 <= gain < tolerance:
            return Ascent(current, True, iteration)
        # The curvatures change slowly and cost more than the score, so they are seldom renewed.
        curved = nothing_missing or iteration % 8 == 7 or (iteration < 8 and gain > 20)
        found = (
            _line_search(partial(evaluator, chunks), current, direction, curved, noise)
            if gain > 0
            else None
        )
        if found is None:
            if not history:
                return Ascent(current, 0 <= gain < 1e-5 + noise, iteration)
            history.clear()
            continue
        step, reached = found
        change = current.score - reached.score
        if step @ change > 0:
            history.append((step, change, 1 / float(step @ change)))
        current = reached
    return Ascent(current, False, MAX_ITERATIONS)


def _direction(
    current: Evaluation, m_step: Step, history: Sequence[tuple[Floats, Floats, float]]
) -> Floats:
    direction, factors = current.score.copy(), []
    for step, change, scale in reversed(history):
        factors.append(scale * (step @ direction))
        direction -= factors[-1] * change
    direction = m_step(current.model, direction)
    for (step, change, scale), factor in zip(history, reversed(factors), strict=True):
        direction += (factor - scale * (change @ direction)) * step
    return direction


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
