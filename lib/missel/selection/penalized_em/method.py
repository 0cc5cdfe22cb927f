"""Selection by penalised EM along a path of strengths (Garcia, Ibrahim and Zhu, 2010)."""

from dataclasses import replace
from functools import cached_property
from itertools import count

import numpy as np

from missel.arrays import Floats
from missel.design.design import Design
from missel.likelihood.em import EXACT
from missel.likelihood.fit import JointFit, log_jacobian
from missel.likelihood.score import evaluate
from missel.options.analysis import Options
from missel.path import Candidate, ModelPath
from missel.runtime import track
from missel.selection.candidates import Fitted, joint_path
from missel.selection.final import FinalFit
from missel.selection.one_step.method import penalised_estimate, penalty_of
from missel.selection.penalized_em.ascent import Iterate, penalised_maximum
from missel.selection.penalized_em.random_effects import random_effects_strength
from missel.selection.quadratic import support_of
from missel.solvers.penalties import Lasso

ROUGH = 1e-3
"""The tolerance of a fit that only shows which columns a strength selects."""


def find_path(design: Design, fit: JointFit, options: Options) -> ModelPath:
    """Each support on the path, with the estimate of it that fits best."""
    solver = _Solver(design, fit, options)
    if options.strength is not None:
        return joint_path(design, fit, options, [solver.best(options.strength)])
    penalised, estimates = solver.penalised, solver.at_mle.slopes
    information = fit.information
    strengths = penalised.strengths(information / penalised.unit, estimates)
    # A concave penalty has local maxima, and the two ends of the path lead to different ones.
    sweeps = [solver.sweep(strengths, downwards=True)]
    sweeps += [solver.sweep(strengths, downwards=False)] if solver.concave else []
    points = sorted(
        (point for sweep in sweeps for point in sweep.items()),
        key=lambda point: point[1].evaluation.log_likelihood,
    )
    leaders = {solver.support(reached): (level, reached) for level, reached in points}
    finished = [solver.finish(*p) for p in track(leaders.values(), "Penalised EM", len(leaders))]
    finished.sort(key=lambda fitted: fitted.log_likelihood)
    models = list({fitted.support: fitted for fitted in finished}.values())
    if options.penalty in ("scad", "adaptive-lasso"):
        strength, evidence = random_effects_strength(penalised, information, estimates, strengths)
        scores = {"random-effects": -2 * (fit.value + log_jacobian(design) + evidence)}
        models.append(replace(solver.best(strength), source="random effects", scores=scores))
    return joint_path(design, fit, options, models)


def estimate(design: Design, fit: JointFit, candidate: Candidate, options: Options) -> FinalFit:
    return penalised_estimate(design, fit, candidate, options, candidate.estimates)


class _Solver:
    """Penalised EM for one fit and one penalty."""

    def __init__(self, design: Design, fit: JointFit, options: Options) -> None:
        self._design = design
        self._chunks, self.penalised = fit.chunks, penalty_of(design, fit, options)
        self.concave = not isinstance(self.penalised.penalty, Lasso)
        at_mle = Iterate.at(evaluate(fit.chunks, fit.model, curved=True))
        self.at_mle = replace(at_mle, converged=fit.converged)

    @cached_property
    def _empty(self) -> Iterate:
        """The fit of the forced terms alone: that of a lasso too strong for any other."""
        lasso = replace(self.penalised, penalty=Lasso())
        return penalised_maximum(self._chunks, lasso, 1e12, self.at_mle, ROUGH)

    def support(self, reached: Iterate) -> tuple[int, ...]:
        return support_of(self.penalised.design, reached.slopes)

    def _solve(self, strength: float, start: Iterate, tolerance: float = ROUGH) -> Iterate:
        if not strength:
            return self.at_mle
        return penalised_maximum(self._chunks, self.penalised, strength, start, tolerance)

    def sweep(self, strengths: Floats, downwards: bool) -> dict[float, Iterate]:
        """Solve, by bisection, the strengths between which the support changes. Each starts from
        the nearest solution above it, or from the nearest below."""
        levels = strengths.tolist()
        solved = {0.0: self.at_mle, levels[0]: self._solve(levels[0], self._empty)}
        # The grid comes from a quadratic, which may misjudge what it takes to empty the model.
        while levels[0] and self.support(solved[levels[0]]) != self.support(self._empty):
            levels.insert(0, 1.2 * levels[0])
            solved[levels[0]] = self._solve(levels[0], self._empty)
        spans = [(0, len(levels) - 1)]
        for _ in track(count(), "Penalised EM"):
            if not spans:
                break
            high, low = spans.pop()
            above, below, middle = solved[levels[high]], solved[levels[low]], (high + low) // 2
            if low - high > 1 and self.support(above) != self.support(below):
                solved[levels[middle]] = self._solve(levels[middle], above if downwards else below)
                spans += [(high, middle), (middle, low)]
        return solved

    def finish(self, strength: float, start: Iterate) -> Fitted:
        reached = self._solve(strength, start, EXACT)
        support, value = self.support(reached), reached.evaluation.log_likelihood
        model = reached.evaluation.model.restricted(self._design.regressors_of(np.array(support)))
        return Fitted(support, model, value, strength, "path", reached.converged)

    def best(self, strength: float) -> Fitted:
        """The estimate at one strength. For a concave penalty, the better from the two ends."""
        if not self.concave:
            return self.finish(strength, self.at_mle)
        ends = [self._solve(strength, start) for start in (self.at_mle, self._empty)]
        return self.finish(strength, min(ends, key=lambda end: self._loss(end, strength)))

    def _loss(self, iterate: Iterate, strength: float) -> float:
        """What penalised least squares, or its like for another family, would minimise."""
        reached, n = iterate.evaluation, self.penalised.design.n_observed
        outcome = reached.model.outcome
        scaled = (outcome.has_variance or outcome.distribution.scaled) and not self.penalised.raw
        misfit = outcome.dispersion / 2 if scaled else -reached.objective / n
        return misfit + self.penalised.value(iterate.slopes, strength)
