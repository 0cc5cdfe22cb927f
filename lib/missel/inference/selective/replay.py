"""Where a criterion would still select a column, as one estimate of the full model moves.

Liu, Markovic and Tibshirani (2018) do this for the lasso. On the log-likelihood's quadratic, each
model's criterion is a parabola in the step, and the column is selected where the lowest holds it.
"""

from dataclasses import replace

import numpy as np

from missel.arrays import Floats
from missel.design.design import Design
from missel.inference.selective.truncated import region_between
from missel.likelihood.fit import JointFit
from missel.path import ModelPath
from missel.selection.neighbours import Moves, Quadratic, Support
from missel.selection.search import RegressionSearch

NEAR = 3.0
"""An edge within so many standard errors of the estimate is worth placing with care."""
CLOSE = 10.0
"""A refitted model whose criterion is within this of the best keeps its exact distance from it."""
LEAST_LEAD = 1.0
"""The search did choose its model, so it leads any that it did not refit, whatever is foreseen."""


class Replay(RegressionSearch):
    """The search again, on the quadratic alone, with one term held in or out."""

    def __init__(
        self,
        design: Design,
        fit: JointFit,
        path: ModelPath,
        criterion: str,
        scores: Floats,
        chosen: int,
    ) -> None:
        super().__init__(design, fit, path)
        self._criterion, self._term = criterion, -1
        self._chosen = tuple(path.candidates[chosen].support.tolist())
        self._exact = {
            tuple(candidate.support.tolist()): excess
            for candidate, excess in zip(path.candidates, scores - scores[chosen], strict=True)
            if excess < CLOSE and "not refitted" not in candidate.source
        }
        self._best_without: dict[int, Support] = {}
        self._solved: dict[Support, tuple[Floats, Floats, float]] = {}

    def region(self, term: int, direction: Floats) -> Floats:
        """The steps along `direction` from the MLE at which the term is selected."""
        self._term, tilt = term, self._at_mle.hessian @ direction
        children = {g for g, pair in self.design.needs.items() if term in pair}
        without = tuple(g for g in self._chosen if g != term and g not in children)
        if term not in self._best_without:
            self._best_without[term] = self._best_from(without, self._at_mle)
        models = {*self._exact, tuple(range(self.design.n_terms)), self._best_without[term]}
        region = self._region_among(models, tilt)
        edges = region[np.isfinite(region)]
        if np.abs(edges).min(initial=np.inf) > NEAR:
            return region
        # Near an edge, other companions than the chosen ones may be best for the term.
        moved = (replace(self._at_mle, linear=self._at_mle.linear + t * tilt) for t in edges)
        found = {self._best_from(self._chosen, quadratic) for quadratic in moved}
        return region if found <= models else self._region_among(models | found, tilt)

    def _moves(self, quadratic: Quadratic, support: Support) -> Moves:
        moves = quadratic.moves(support)
        return moves.take((moves.leaving != self._term) & (moves.entering != self._term))

    def _best_from(self, support: Support, quadratic: Quadratic) -> Support:
        """The best model that holds the term if this one does, and otherwise lacks it."""
        criterion, term = self._criterion, (self._term,)
        score = self._foreseen(criterion, quadratic, support)
        if not self._is_exact:
            return self._descend(criterion, quadratic, self._moves(quadratic, support), score)
        held, barred = (term, ()) if self._term in support else ((), term)
        return next(iter(self._subsets(criterion, quadratic, score, 1, held, barred)), support)

    def _solve(self, support: Support) -> tuple[Floats, Floats, float]:
        """A model's inverse curvature among all regressors, its estimates, and its criterion."""
        if support not in self._solved:
            regressors, hessian = (
                self.design.layout.regressors_of(np.array(support)),
                self._at_mle.hessian,
            )
            inverse = np.zeros_like(hessian)
            inverse[regressors[:, None], regressors] = np.linalg.inv(
                hessian[regressors[:, None], regressors]
            )
            slopes = inverse @ self._at_mle.linear
            score = self._score(self._criterion, support, self._at_mle.value(slopes))
            self._solved[support] = inverse, slopes, score
        return self._solved[support]

    def _parabola(self, support: Support, tilt: Floats) -> tuple[float, float, float]:
        """The criterion above the chosen model's, as coefficients of 1, the step and its square."""
        inverse, slopes, score = self._solve(support)
        excess = self._exact.get(support, max(score - self._solve(self._chosen)[2], LEAST_LEAD))
        return excess, -2 * float(slopes @ tilt), -float(tilt @ inverse @ tilt)

    def _region_among(self, models: set[Support], tilt: Floats) -> Floats:
        parabolas = np.array([self._parabola(support, tilt) for support in models])
        holds = np.array([self._term in support for support in models])
        c, b, a = (parabolas[holds, None] - parabolas[~holds]).reshape(-1, 3).T
        with np.errstate(divide="ignore", invalid="ignore"):
            q = -(b + np.copysign(np.sqrt(b * b - 4 * a * c), b)) / 2
            roots = np.concatenate([q / a, c / q])
        edges = np.unique(roots[np.isfinite(roots)])
        middles = (edges[1:] + edges[:-1]) / 2
        lowest = (parabolas @ middles ** np.arange(3)[:, None]).argmin(axis=0)
        return region_between(edges, holds[lowest])
