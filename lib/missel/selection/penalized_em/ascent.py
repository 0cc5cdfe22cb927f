"""EM with a penalised M-step, at one strength (Garcia, Ibrahim and Zhu, 2010, section 2.2).

The M-step solves the local linear approximation of the penalty. Anderson's extrapolation speeds
the iteration up, and a step is taken only if it raises the penalised observed log-likelihood.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from missel.arrays import Floats
from missel.likelihood.estep.exact import Chunk
from missel.likelihood.score import Evaluation, MStep, evaluate
from missel.selection.quadratic import Penalised, support_of
from missel.solvers.descent import solve_quadratic, term_sizes
from missel.solvers.extrapolation import extrapolate

MAX_ITERATIONS = 1000
MEMORY = 8


@dataclass(frozen=True)
class Iterate:
    """A model on the way up, with the curvatures of the last evaluation that had them."""

    evaluation: Evaluation
    hessian: Floats
    """Of the outcome's parameters, with the ridge."""
    m_step: MStep
    converged: bool = False

    @classmethod
    def at(cls, evaluation: Evaluation) -> "Iterate":
        model = evaluation.model
        hessian = evaluation.curvatures[0] + model.ridge_of(model.outcome)
        return cls(evaluation, hessian, MStep(evaluation))

    @property
    def slopes(self) -> Floats:
        return self.evaluation.model.outcome.flat


def penalised_maximum(
    chunks: Sequence[Chunk], penalised: Penalised, strength: float, start: Iterate, tolerance: float
) -> Iterate:
    """Iterate until a step gains under `tolerance`. A product that enters frees its factors."""
    design = penalised.design
    while True:
        (start,) = deque(em_iterates(chunks, penalised, strength, start, tolerance), maxlen=1)
        sizes = term_sizes(start.slopes, design.starts)
        absent = [
            g for g in support_of(design, start.slopes) if not sizes[g] and penalised.loadings[g]
        ]
        if not absent:
            return start
        freed = np.isin(np.arange(design.n_terms), absent)
        penalised = replace(penalised, loadings=np.where(freed, 0.0, penalised.loadings))


def em_iterates(
    chunks: Sequence[Chunk], penalised: Penalised, strength: float, start: Iterate, tolerance: float
) -> Iterator[Iterate]:
    """Yield each model that EM reaches. The last says whether it converged.

    Unless it is raw, the penalty counts `n / dispersion` times, at the step's first dispersion.
    """
    current, starts = replace(start, converged=False), penalised.design.starts
    history: deque[tuple[Floats, Floats]] = deque(maxlen=MEMORY)
    position, active = np.zeros(len(current.evaluation.score)), np.sign(current.slopes)
    for iteration in range(1, MAX_ITERATIONS + 1):
        step, gain = _em_step(penalised, strength, current)
        target = np.sign(current.slopes + step[: starts[-1]])
        steady = np.array_equal(target != 0, current.slopes != 0)
        if gain < tolerance and steady:
            yield replace(current, converged=True)
            return
        if not steady or not np.array_equal(target != 0, active != 0):
            history.clear()
        active = target
        if steady:
            history.append((position, step))
        # The curvatures change slowly and cost more than the score, so they are seldom renewed.
        curved = gain > 1 or iteration % 16 == 0
        for trial in _trials(step, history):
            reached = _if_higher(chunks, penalised, strength, current, trial, curved)
            if reached is not None:
                break
            history.clear()
        else:
            yield replace(current, converged=gain < 1e-5)
            return
        position = position + trial
        current = Iterate.at(reached) if curved else replace(current, evaluation=reached)
        if curved:
            history.clear()
        yield current


def _em_step(penalised: Penalised, strength: float, current: Iterate) -> tuple[Floats, float]:
    """The penalised M-step, and the gain that its slope promises."""
    evaluation, slopes, design = current.evaluation, current.slopes, penalised.design
    model, score, size = evaluation.model, evaluation.score, len(slopes)
    unit = penalised.unit_at(model.outcome.dispersion)
    # The family's own parameters follow the coefficients, so they are profiled out of the step.
    own = slice(size, size if model.outcome.has_variance else model.outcome.size)
    across, among = current.hessian[own, :size], current.hessian[own, own]
    if model.outcome.distribution.scaled and not penalised.raw:
        # The penalty grows with the likelihood as the dispersion falls, so neither moves the other.
        across = np.zeros_like(across)
    inverse = np.linalg.inv(among + 1e-9 * np.eye(len(among)))
    hessian = (current.hessian[:size, :size] - across.T @ inverse @ across) / unit
    linear = hessian @ slopes + (score[:size] - across.T @ inverse @ score[own]) / unit
    weights = penalised.weights(slopes, strength)
    solution, _ = solve_quadratic(hessian, linear, design.starts, weights, slopes)
    step = current.m_step(model, score)
    step[:size] = solution - slopes
    step[own] = inverse @ (score[own] - across @ step[:size])
    if model.outcome.has_variance:
        scoring = score[size] / current.hessian[size, size]
        step[size] = np.log1p(scoring) if scoring > 0 else scoring
    growth = term_sizes(solution, design.starts) - term_sizes(slopes, design.starts)
    return step, float(score @ step - unit * (weights @ growth))


def _trials(step: Floats, history: Sequence[tuple[Floats, Floats]]) -> Iterator[Floats]:
    """Anderson's extrapolation from the past positions and steps, and then ever shorter steps."""
    if len(history) > 1:
        yield extrapolate(history)
    step = step / max(1.0, float(np.abs(step).max()) / 5)
    for halvings in range(25):
        yield step / 2**halvings


def _if_higher(
    chunks: Sequence[Chunk],
    penalised: Penalised,
    strength: float,
    current: Iterate,
    step: Floats,
    curved: bool,
) -> Evaluation | None:
    """The evaluation after a step, unless the objective falls by more than its rounding."""
    before = current.evaluation
    try:
        with np.errstate(all="ignore"):
            after = evaluate(chunks, before.model.moved(step), curved)
    except np.linalg.LinAlgError:
        return None
    unit = penalised.unit_at(before.model.outcome.dispersion)
    cost = penalised.value(after.model.outcome.flat, strength)
    cost -= penalised.value(current.slopes, strength)
    gain = after.objective - before.objective - unit * cost
    fine = gain >= -1e-13 * (abs(before.objective) + 1) and np.isfinite(after.score).all()
    return after if fine else None
