"""Selection by penalised EM along a path of strengths (Garcia, Ibrahim and Zhu, 2010)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from missel.arrays import Floats
from missel.likelihood.em import EXACT
from missel.likelihood.fit import JointFit
from missel.likelihood.score import evaluate
from missel.options.analysis import Options
from missel.path import Candidate, ModelPath
from missel.runtime import track
from missel.selection.candidates import Fitted, joint_path
from missel.selection.estimate import Estimate
from missel.selection.one_step import penalised_estimate, penalty_of
from missel.selection.penalized_ascent import Iterate, penalised_maximum
from missel.selection.quadratic import support_of
from missel.selection.random_effects import random_effects_strength
from missel.tables.design import Design

ROUGH = 1e-3
"""The tolerance of a fit that only shows which columns a strength selects."""


def find_path(design: Design, fit: JointFit, options: Options) -> ModelPath:
    path = _Path(design, fit, options)
    if options.strength is not None:
        return joint_path(design, fit, options, [path.alone(options.strength)])
    penalised, estimates = path.penalised, path.solved[0.0].slopes
    information = np.linalg.inv(fit.variance.model_based)
    strengths = penalised.strengths(information / penalised.unit, estimates)
    for strength in track(path.changes(strengths), "Penalised EM"):
        path.solve(strength, ROUGH)
    least = {path.support(level): level for level in sorted(path.solved, reverse=True)}
    finished = [path.finish(level) for level in track(least.values(), "Penalised EM", len(least))]
    finished.sort(key=lambda fitted: fitted.log_likelihood)
    models = list({fitted.support: fitted for fitted in finished}.values())
    if options.penalty in ("scad", "adaptive-lasso"):
        strength, evidence = random_effects_strength(penalised, information, estimates, strengths)
        scores = {"random-effects": -2 * (fit.log_likelihood + evidence)}
        models.append(replace(path.finish(strength), source="random effects", scores=scores))
    return joint_path(design, fit, options, models)


def estimate(design: Design, fit: JointFit, candidate: Candidate, options: Options) -> Estimate:
    return penalised_estimate(design, fit, candidate, options)


class _Path:
    """The penalised estimates found so far, by strength."""

    def __init__(self, design: Design, fit: JointFit, options: Options) -> None:
        self.chunks, self.penalised = fit.chunks, penalty_of(design, fit, options)
        at_mle = Iterate.at(evaluate(fit.chunks, fit.model, curved=True))
        self.solved = {0.0: replace(at_mle, converged=fit.converged)}

    def support(self, strength: float) -> tuple[int, ...]:
        return support_of(self.penalised.design, self.solved[strength].slopes)

    def changes(self, strengths: Floats) -> Iterator[float]:
        """The strengths to solve next: by bisection, those between which the support changes."""
        top = float(strengths[0])
        yield top
        # The grid comes from a quadratic, which may misjudge what it takes to empty the model.
        while top and self.penalised.loadings[list(self.support(top))].any() and top < 1e12:
            top *= 1.5
            strengths = np.append(top, strengths)
            yield top
        levels, spans = strengths.tolist(), [(0, len(strengths) - 1)]
        while spans:
            high, low = spans.pop()
            if low - high > 1 and self.support(levels[high]) != self.support(levels[low]):
                middle = (high + low) // 2
                yield levels[middle]
                spans += [(high, middle), (middle, low)]

    def solve(self, strength: float, tolerance: float) -> Iterate:
        """Start from the nearest solution on either side, whichever is better at this strength."""
        below = max(level for level in self.solved if level <= strength)
        above = min((level for level in self.solved if level >= strength), default=below)
        start = min(self.solved[below], self.solved[above], key=lambda s: self._loss(s, strength))
        if strength:
            start = penalised_maximum(self.chunks, self.penalised, strength, start, tolerance)
        self.solved[strength] = start
        return start

    def finish(self, strength: float) -> Fitted:
        reached = self.solve(strength, EXACT)
        model, value = reached.evaluation.model, reached.evaluation.log_likelihood
        return Fitted(self.support(strength), model, value, strength, "path", reached.converged)

    def alone(self, strength: float) -> Fitted:
        """One strength's estimate. A concave penalty is also tried from the empty model."""
        if strength:
            empty = self.solve(1e6 * strength + 1e6, ROUGH)
            ends = [
                penalised_maximum(self.chunks, self.penalised, strength, start, ROUGH)
                for start in (self.solved[0.0], empty)
            ]
            self.solved[strength] = min(ends, key=lambda end: self._loss(end, strength))
        return self.finish(strength)

    def _loss(self, iterate: Iterate, strength: float) -> float:
        """What penalised least squares, or its like for another family, would minimise."""
        reached, n = iterate.evaluation, self.penalised.design.n_observed
        outcome = reached.model.outcome
        misfit = outcome.dispersion / 2 if outcome.has_variance else -reached.objective / n
        return misfit + self.penalised.value(iterate.slopes, strength)
