"""Refit by EM the models that could win a criterion: the path's, their neighbours, and among few
candidates the best of all subsets.

A quadratic around the best model so far foresees each rival's fit, so few need the refit.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import cache, cached_property, partial
from itertools import islice
from math import ceil

import numpy as np

from missel.arrays import Floats
from missel.design.design import Design
from missel.likelihood.fit import JointFit
from missel.likelihood.model import JointModel
from missel.likelihood.objective import Maximum, Objective
from missel.likelihood.score import Evaluation
from missel.path import ModelPath
from missel.runtime import track
from missel.selection.effective_df import extra_df, missing_odds
from missel.selection.neighbours import Moves, Quadratic, Support
from missel.selection.prices import Prices
from missel.selection.quadratic import Terms

TOLERANCE = 1e-4
DOUBT = {"ebic": 0.25, "bic": 0.25, "aic": 0.05}
"""The share of a foreseen change that may be error. AIC's is low, as its ties matter little."""
MOST_TRIES = 12
"""The refits that may fail to improve on one model, for one criterion."""
MOST_EXACT = 25
"""The candidates up to which all subsets are searched."""
RIVALS = 25
"""How many subsets a quadratic proposes."""
SUBSET_DOUBT = 0.1
"""As `DOUBT`, of a subset's squared distance. It is lower, as there are many more of them."""
BARRED = 1e12
"""A price that keeps a term out."""
FARTHEST = 24.0
"""The squared distance, in standard errors, beyond which a subset gets no more benefit of doubt."""


class TermSearch(ABC):
    """The refits made so far, by support. A subclass says what a refit is."""

    def __init__(self, terms: Terms, full: JointModel, prices: Prices) -> None:
        self.refits: dict[Support, Maximum] = {}
        self._full, self._intercepts, self._prices = full, int(terms.starts[0]), prices
        self._widths = np.append(np.diff(terms.starts), 0)
        self._complexity = cache(prices.counts.complexity)
        self._quadratics: dict[Support, Quadratic] = {}
        self._unbeaten: dict[str, Support] = {}
        self._refitted: dict[tuple[str, Support], float] = {}

    @abstractmethod
    def _maximise(self, support: Support, near: JointModel, slopes: Floats) -> Maximum:
        """Fit a support, starting from these coefficients and the other parameters of `near`."""

    @abstractmethod
    def _expand(self, reached: Evaluation) -> Quadratic:
        """The quadratic around a refit."""

    def _moves(self, quadratic: Quadratic, support: Support) -> Moves:
        return quadratic.moves(support)

    def _tries(self, criterion: str) -> int:
        return MOST_TRIES

    def _extra_df(self, model: JointModel) -> float:
        """The degrees of freedom that a refit uses beyond its own coefficients."""
        return 0.0

    def refit(self, support: Support, near: JointModel, slopes: Floats) -> None:
        if support not in self.refits:
            self.refits[support] = self._maximise(support, near, slopes)

    def run(self, path: Iterable[Support], at_mle: Quadratic) -> None:
        """Find a model that no neighbour beats, for each criterion."""
        starts = {support: at_mle.maximiser(support) for support in path}
        for criterion in track(DOUBT, "Searching models", len(DOUBT)):
            foreseen = {s: self._score(criterion, s, at_mle.value(b)) for s, b in starts.items()}
            for support in sorted(foreseen, key=foreseen.__getitem__):
                if not self.refits or foreseen[support] < self._best(criterion)[0]:
                    self.refit(support, self._full, starts[support])
            self._search(criterion)
        # A refit that was made for one criterion can be another's best, with better neighbours.
        while stale := [c for c in DOUBT if self._best(c)[1] != self._unbeaten[c]]:
            self._search(stale[0])

    def _search(self, criterion: str) -> None:
        while self._improve(criterion):
            pass
        self._unbeaten[criterion] = self._best(criterion)[1]

    def _df(self, support: Support) -> float:
        return self._intercepts + float(self._widths[list(support)].sum())

    def _score(self, criterion: str, support: Support, value: float, extra: float = 0) -> float:
        cost = self._complexity(self._df(support) + extra, len(support))[criterion]
        return cost + self._prices.surcharge(criterion, support) - 2 * value

    def _refitted_score(self, criterion: str, support: Support) -> tuple[float, Support]:
        if (key := (criterion, support)) not in self._refitted:
            reached = self.refits[support].evaluation
            extra = self._extra_df(reached.model)
            self._refitted[key] = self._score(criterion, support, reached.log_likelihood, extra)
        return self._refitted[key], support

    def _best(self, criterion: str) -> tuple[float, Support]:
        return min(self._refitted_score(criterion, support) for support in self.refits)

    def _improve(self, criterion: str) -> bool:
        """Refit the rivals of the best model until one beats it."""
        score, support = self._best(criterion)
        reached = self.refits[support].evaluation
        if support not in self._quadratics:
            self._quadratics[support] = self._expand(reached)
        quadratic = self._quadratics[support]
        for trial in self._rivals(criterion, quadratic, support, score):
            if trial not in self.refits:
                self.refit(trial, reached.model, quadratic.maximiser(trial))
                if self._refitted_score(criterion, trial) < (score, support):
                    return True
        return False

    def _rivals(
        self, criterion: str, quadratic: Quadratic, support: Support, score: float
    ) -> Iterator[Support]:
        """Where the quadratic leads, and then each neighbour that may be better."""
        moves = self._moves(quadratic, support)
        yield self._descend(criterion, quadratic, moves, score)
        scores = self._scores(criterion, moves)
        hopeful = np.flatnonzero(scores < score + 2 * DOUBT[criterion] * moves.distances)
        yield from (
            moves[k] for k in hopeful[np.argsort(scores[hopeful])][: self._tries(criterion)]
        )

    def _descend(self, criterion: str, quadratic: Quadratic, moves: Moves, score: float) -> Support:
        """Take the best move for as long as the quadratic foresees a gain."""
        while len(scores := self._scores(criterion, moves)) and scores.min() < score - 1e-6:
            score, moves = float(scores.min()), self._moves(quadratic, moves[int(scores.argmin())])
        return moves.support

    def _scores(self, criterion: str, moves: Moves) -> Floats:
        regressors = self._widths[moves.entering] - self._widths[moves.leaving]
        terms = (moves.entering >= 0) * 1 - (moves.leaving >= 0)
        df, size = self._df(moves.support), len(moves.support)
        costs = np.array([self._complexity(df, size + more)[criterion] for more in (-1, 0, 1)])
        per_regressor = self._complexity(1, 0)[criterion] - self._complexity(0, 0)[criterion]
        scores = costs[terms + 1] + per_regressor * regressors - 2 * moves.log_likelihoods
        if (surcharges := self._prices.surcharges.get(criterion)) is not None:
            scores += surcharges[moves.entering] - surcharges[moves.leaving]
        return scores + self._prices.surcharge(criterion, moves.support)


class RegressionSearch(TermSearch):
    """The search among an outcome's regressions."""

    def __init__(self, design: Design, fit: JointFit, counts: ModelPath) -> None:
        super().__init__(design.layout, fit.model, Prices.of(design, counts, fit.design_effects))
        self.design, self.fit, self._odds = design, fit, missing_odds(design)

    @cached_property
    def _objective(self) -> Objective:
        return self.fit.objective.for_search(self.fit.model, self.fit.bread)

    @cached_property
    def _at_mle(self) -> Quadratic:
        slopes, layout = self.fit.model.outcome.flat, self.design.layout
        return Quadratic.around(layout, slopes, 0.0, np.zeros(len(slopes)), self.fit.information)

    @property
    def _is_exact(self) -> bool:
        return 0 < self.design.n_terms - len(self.design.keep) <= MOST_EXACT

    def _subsets(
        self,
        criterion: str,
        quadratic: Quadratic,
        ceiling: float,
        count: int = 1,
        held: Support = (),
        barred: Support = (),
    ) -> dict[Support, float]:
        """The `count` best subsets whose foreseen score is under the ceiling, best first."""
        design, complexity = self.design, self._complexity
        per_regressor = complexity(1, 0)[criterion] - complexity(0, 0)[criterion]
        prices = per_regressor * self._widths + self._prices.surcharges.get(criterion, 0.0)
        prices[list(barred)] = BARRED
        held = tuple({*design.keep, *held}.union(*(design.needs.get(g, ()) for g in held)))
        costs = [complexity(self._intercepts, s)[criterion] for s in range(design.n_terms + 1)]
        return quadratic.best(held, prices, np.array(costs), ceiling, count)

    def _rivals(
        self, criterion: str, quadratic: Quadratic, support: Support, score: float
    ) -> Iterator[Support]:
        """The neighbours, and then any other subset that may be better."""
        yield from super()._rivals(criterion, quadratic, support, score)
        if not self._is_exact:
            return
        at_mle, doubt = self._at_mle, DOUBT[criterion]
        # No quadratic foresees the fit or the price of a column that is mostly missing.
        barred = tuple(j for j in np.flatnonzero(self._odds > 1).tolist() if j not in support)
        subsets = partial(self._subsets, criterion, barred=barred)
        # This one lets the covariate model move, and does not depend on where the search is.
        yield from subsets(at_mle, self._foreseen(criterion, at_mle, support))
        found = subsets(quadratic, score + doubt * FARTHEST, RIVALS)
        if untried := [rival for rival in found if rival not in self.refits]:
            steps = quadratic.maximisers(untried) - quadratic.maximiser(support)
            distances = (steps @ quadratic.hessian * steps).sum(axis=1)
            # The second part is what a variance that is held overstates a loss by.
            shares = np.minimum(SUBSET_DOUBT + distances / (2 * self._prices.counts.n), doubt)
            pairs = zip(untried, score + shares * distances, strict=True)
            hopeful = (rival for rival, limit in pairs if found[rival] < limit)
            yield from islice(hopeful, self._tries(criterion))

    def _tries(self, criterion: str) -> int:
        """On a long table a refit is dear, and AIC's many ties matter least."""
        return ceil(MOST_TRIES / self._objective.slack) if criterion == "aic" else MOST_TRIES

    def _foreseen(self, criterion: str, quadratic: Quadratic, support: Support) -> float:
        return self._score(criterion, support, quadratic.value(quadratic.maximiser(support)))

    def _extra_df(self, model: JointModel) -> float:
        return extra_df(self.design, model, self._odds)

    def _maximise(self, support: Support, near: JointModel, slopes: Floats) -> Maximum:
        objective, regressors = self._objective, self.design.regressors_of(np.array(support))
        start = objective.start_from(near, regressors, slopes)
        # Sampled completions put a long table's values further off than this.
        slack = objective.slack**2 if objective.sample.sampled_mass else 1.0
        return objective.maximise(start, max(slack * TOLERANCE, objective.noise))

    def _expand(self, reached: Evaluation) -> Quadratic:
        hessian = self._objective.slope_curvature(reached.model)
        slopes, score = (own[: len(hessian)] for own in (reached.model.slopes, reached.slope_score))
        return Quadratic.around(self.design.layout, slopes, reached.log_likelihood, score, hessian)
