"""Refit by EM the models that could win a criterion: the path's, and their neighbours.

A quadratic around the best model so far foresees each neighbour's fit, so few need the refit.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cache, cached_property, partial

import numpy as np

from missel.arrays import Floats
from missel.design.design import Design
from missel.likelihood.effective_df import extra_df, missing_odds
from missel.likelihood.em import Ascent, maximise
from missel.likelihood.fit import JointFit
from missel.likelihood.information.observed import outcome_information
from missel.likelihood.information.profile_path import ProfilePath
from missel.likelihood.model import JointModel
from missel.likelihood.score import Evaluation, MStep, evaluate
from missel.path import ModelPath
from missel.runtime import track
from missel.selection.candidates import group_level_savings, with_effects
from missel.selection.neighbours import Moves, Quadratic, Support
from missel.selection.quadratic import Groups
from missel.solvers.linear import profiled

TOLERANCE = 1e-4
DOUBT = {"ebic": 0.25, "bic": 0.25, "aic": 0.05}
"""The share of a foreseen change that may be error. AIC's is low, as its ties matter little."""
MOST_TRIES = 12
"""The refits that may fail to improve on one model, for one criterion."""


class GroupSearch(ABC):
    """The refits made so far, by support. A subclass says what a refit is."""

    def __init__(
        self, groups: Groups, full: JointModel, counts: ModelPath, effects: Floats | None = None
    ) -> None:
        """`effects` multiply the groups' prices."""
        self.refits: dict[Support, Ascent] = {}
        self._full, self._intercepts = full, int(groups.starts[0])
        self._widths = np.append(np.diff(groups.starts) * (1.0 if effects is None else effects), 0)
        self._complexity = cache(with_effects(counts, effects).complexity)
        self._savings: dict[str, Floats] = {}
        """By criterion: how much less than its usual price each group costs, and a last zero."""
        self._quadratics: dict[Support, Quadratic] = {}
        self._refitted: dict[tuple[str, Support], float] = {}

    @abstractmethod
    def _climb(self, support: Support, near: JointModel, slopes: Floats) -> Ascent:
        """Fit a support, starting from these coefficients and the other parameters of `near`."""

    @abstractmethod
    def _expand(self, reached: Evaluation) -> Quadratic:
        """The quadratic around a refit."""

    def _moves(self, quadratic: Quadratic, support: Support) -> Moves:
        return quadratic.moves(support)

    def _extra_df(self, model: JointModel) -> float:
        """The degrees of freedom that a refit uses beyond its own coefficients."""
        return 0.0

    def refit(self, support: Support, near: JointModel, slopes: Floats) -> None:
        if support not in self.refits:
            self.refits[support] = self._climb(support, near, slopes)

    def run(self, path: Iterable[Support], at_mle: Quadratic) -> None:
        """Find a model that no neighbour beats, for each criterion."""
        starts = {support: at_mle.maximiser(support) for support in path}
        for criterion in track(DOUBT, "Searching models", len(DOUBT)):
            foreseen = {s: self._score(criterion, s, at_mle.value(b)) for s, b in starts.items()}
            for support in sorted(foreseen, key=foreseen.__getitem__):
                if not self.refits or foreseen[support] < self._best(criterion)[0]:
                    self.refit(support, self._full, starts[support])
            while self._improve(criterion):
                pass

    def _df(self, support: Support) -> float:
        return self._intercepts + float(self._widths[list(support)].sum())

    def _score(self, criterion: str, support: Support, value: float, extra: float = 0) -> float:
        cost = self._complexity(self._df(support) + extra, len(support))[criterion]
        return cost - self._saved(criterion, support) - 2 * value

    def _saved(self, criterion: str, support: Support) -> float:
        savings = self._savings.get(criterion)
        return 0.0 if savings is None else float(savings[list(support)].sum())

    def _refitted_score(self, criterion: str, support: Support) -> tuple[float, Support]:
        if (key := (criterion, support)) not in self._refitted:
            reached = self.refits[support].evaluation
            extra = self._extra_df(reached.model)
            self._refitted[key] = self._score(criterion, support, reached.log_likelihood, extra)
        return self._refitted[key], support

    def _best(self, criterion: str) -> tuple[float, Support]:
        return min(self._refitted_score(criterion, support) for support in self.refits)

    def _improve(self, criterion: str) -> bool:
        """Try where the quadratic leads, and then each neighbour that may be better."""
        score, support = self._best(criterion)
        reached = self.refits[support].evaluation
        if support not in self._quadratics:
            self._quadratics[support] = self._expand(reached)
        quadratic = self._quadratics[support]
        moves = self._moves(quadratic, support)
        scores = self._scores(criterion, moves)
        hopeful = np.flatnonzero(scores < score + 2 * DOUBT[criterion] * moves.distances)
        trials = [moves[k] for k in hopeful[np.argsort(scores[hopeful])][:MOST_TRIES]]
        for trial in (self._descend(criterion, quadratic, moves, score), *trials):
            self.refit(trial, reached.model, quadratic.maximiser(trial))
            if self._refitted_score(criterion, trial) < (score, support):
                return True
        return False

    def _descend(self, criterion: str, quadratic: Quadratic, moves: Moves, score: float) -> Support:
        """Take the best move for as long as the quadratic foresees a gain."""
        while len(scores := self._scores(criterion, moves)) and scores.min() < score - 1e-6:
            score, moves = float(scores.min()), self._moves(quadratic, moves[int(scores.argmin())])
        return moves.support

    def _scores(self, criterion: str, moves: Moves) -> Floats:
        terms = self._widths[moves.entering] - self._widths[moves.leaving]
        groups = (moves.entering >= 0) * 1 - (moves.leaving >= 0)
        df, size = self._df(moves.support), len(moves.support)
        costs = np.array([self._complexity(df, size + more)[criterion] for more in (-1, 0, 1)])
        per_term = self._complexity(1, 0)[criterion] - self._complexity(0, 0)[criterion]
        scores = costs[groups + 1] + per_term * terms - 2 * moves.log_likelihoods
        if (savings := self._savings.get(criterion)) is not None:
            scores += savings[moves.leaving] - savings[moves.entering]
        return scores - self._saved(criterion, moves.support)


class RegressionSearch(GroupSearch):
    """The search among an outcome's regressions."""

    def __init__(self, design: Design, fit: JointFit, counts: ModelPath) -> None:
        super().__init__(design.layout, fit.model, counts, fit.design_effects)
        self.design, self.fit, self._odds = design, fit, missing_odds(design)
        self._held: list[Floats] = []
        self._step: MStep | None = None
        self._savings = group_level_savings(design)

    @cached_property
    def _path(self) -> ProfilePath:
        """It is no guide where a column is mostly missing, or a mixture has fixed the weights."""
        return ProfilePath.of(self.fit.model, self.fit.variance, self.design.n_observed)

    def _extra_df(self, model: JointModel) -> float:
        return extra_df(self.design, model, self._odds)

    def _climb(self, support: Support, near: JointModel, slopes: Floats) -> Ascent:
        model = near.restricted(self.design.terms_of(np.array(support)), slopes)
        if self.fit.mixture is None and not self._odds.max(initial=0.0) > 1:
            model = self._path.follow(near, model)
        start = evaluate(self.fit.chunks, model, True, self._held)
        # A refit hardly moves the covariate model, whose curvature can cost more than all else.
        self._held = start.curvatures[1:]
        evaluator = partial(evaluate, held=self._held)
        return maximise(self.fit.chunks, start, TOLERANCE, None, evaluator, self._stepper)

    def _stepper(self, evaluation: Evaluation) -> MStep:
        self._step = MStep(evaluation, self._step)
        return self._step

    def _expand(self, reached: Evaluation) -> Quadratic:
        """The covariate model is held, and so is the variance of least squares."""
        size = int(self.design.layout.starts[-1])
        model = reached.model.restricted(np.arange(self.design.starts[-1]))
        free = slice(size if model.outcome.has_variance else None)
        hessian = outcome_information(self.fit.chunks, model)[free, free]
        if np.linalg.eigvalsh(hessian)[0] <= 0:  # Far from the MLE it need not be concave.
            expected = evaluate(self.fit.chunks, model, True, self._held).curvatures[0]
            hessian = (expected + model.ridge_of(model.outcome))[free, free]
            hessian = hessian + 1e-10 * hessian.max() * np.eye(len(hessian))
        return Quadratic.around(
            self.design.layout,
            model.slopes[:size],
            reached.log_likelihood,
            reached.slope_score[:size],
            profiled(hessian, size),
        )
