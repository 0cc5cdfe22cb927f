"""Refit by EM the models that could win a criterion: the path's, and their neighbours.

A quadratic around the best model so far foresees each neighbour's fit, so few need the refit.
"""

from collections.abc import Callable, Iterable
from functools import cache

import numpy as np

from missel.arrays import Floats
from missel.likelihood.em import Ascent, maximise
from missel.likelihood.fit import JointFit
from missel.likelihood.information import outcome_information
from missel.likelihood.model import JointModel
from missel.likelihood.score import evaluate
from missel.path import ModelPath
from missel.runtime import track
from missel.selection.neighbours import Moves, Quadratic, Support
from missel.tables.design import Design

TOLERANCE = 1e-4
DOUBT = {"ebic": 0.25, "bic": 0.25, "aic": 0.05}
"""The share of a foreseen change that may be error. AIC's is low, as its ties matter little."""
MOST_TRIES = 12
"""The refits that may fail to improve on one model, for one criterion."""


class Search:
    """The refits made so far, by support."""

    def __init__(self, design: Design, fit: JointFit, counts: ModelPath) -> None:
        self.design, self.fit = design, fit
        self.refits: dict[Support, Ascent] = {}
        self._widths = np.append(np.diff(design.starts), 0)
        self._complexity = cache(counts.complexity)
        self._quadratics: dict[Support, Quadratic] = {}

    def refit(self, support: Support, near: JointModel, slopes: Floats) -> None:
        if support not in self.refits:
            model = near.restricted(self.design.terms_of(np.array(support)), slopes)
            start = evaluate(self.fit.chunks, model, curved=True)
            self.refits[support] = maximise(self.fit.chunks, start, TOLERANCE)

    def run(self, path: Iterable[Support], at_mle: Quadratic) -> None:
        """Find a model that no neighbour beats, for each criterion."""
        starts = {support: at_mle.maximiser(support) for support in path}
        for criterion in track(DOUBT, "Searching models", len(DOUBT)):
            foreseen = {s: self._score(criterion, s, at_mle.value(b)) for s, b in starts.items()}
            for support in sorted(foreseen, key=foreseen.__getitem__):
                if not self.refits or foreseen[support] < self._best(criterion)[0]:
                    self.refit(support, self.fit.model, starts[support])
            while self._improve(criterion):
                pass

    def _score(self, criterion: str, support: Support, log_likelihood: float) -> float:
        df = 1 + int(self._widths[list(support)].sum())
        return self._complexity(df, len(support))[criterion] - 2 * log_likelihood

    def _best(self, criterion: str) -> tuple[float, Support]:
        return min(
            (self._score(criterion, support, ascent.evaluation.log_likelihood), support)
            for support, ascent in self.refits.items()
        )

    def _improve(self, criterion: str) -> bool:
        """Try where the quadratic leads, and then each neighbour that may be better."""
        score, support = self._best(criterion)
        quadratic, near = self._quadratic(support), self.refits[support].evaluation.model
        moves = quadratic.moves(support)
        scores = self._scores(criterion, moves)
        hopeful = np.flatnonzero(scores < score + 2 * DOUBT[criterion] * moves.distances)
        trials = [moves[k] for k in hopeful[np.argsort(scores[hopeful])][:MOST_TRIES]]
        farthest = _descend(quadratic, moves, score, lambda m: self._scores(criterion, m))
        for trial in (farthest, *trials):
            self.refit(trial, near, quadratic.maximiser(trial))
            if self._best(criterion)[1] != support:
                return True
        return False

    def _scores(self, criterion: str, moves: Moves) -> Floats:
        widths, support = self._widths, moves.support
        dfs = 1 + widths[list(support)].sum() + widths[moves.entering] - widths[moves.leaving]
        sizes = len(support) + (np.array(moves.entering) >= 0) * 1 - (np.array(moves.leaving) >= 0)
        costs = [
            self._complexity(*pair)[criterion]
            for pair in zip(dfs.tolist(), sizes.tolist(), strict=True)
        ]
        return np.array(costs) - 2 * moves.log_likelihoods

    def _quadratic(self, support: Support) -> Quadratic:
        """Around a refit, with all parameters but the outcome's coefficients held."""
        if support not in self._quadratics:
            reached, size = self.refits[support].evaluation, int(self.design.starts[-1])
            model = reached.model.restricted(np.arange(size))
            hessian = outcome_information(self.fit.chunks, model)[:size, :size]
            if np.linalg.eigvalsh(hessian)[0] <= 0:  # Far from the MLE it need not be concave.
                expected = evaluate(self.fit.chunks, model, curved=True).curvatures[0]
                hessian = (expected + model.ridge_of(model.outcome))[:size, :size]
                hessian = hessian + 1e-10 * hessian.max() * np.eye(size)
            self._quadratics[support] = Quadratic.around(
                self.design,
                model.slopes[:size],
                reached.log_likelihood,
                reached.slope_score[:size],
                hessian,
            )
        return self._quadratics[support]


def _descend(
    quadratic: Quadratic, moves: Moves, score: float, scores_of: Callable[[Moves], Floats]
) -> Support:
    """Take the best move for as long as the quadratic foresees a gain."""
    while len(scores := scores_of(moves)) and scores.min() < score - 1e-6:
        score, moves = float(scores.min()), quadratic.moves(moves[int(scores.argmin())])
    return moves.support
