"""GEMS for a graph as its paper has it (Xu et al., GEMS, section 5.2, Algorithm 1).

A step fits each graph of a graphical lasso's path to the expected covariance, and moves to the one
with the lowest expected complete-data criterion. The steps end when the graph stays.
"""

from dataclasses import dataclass
from math import inf, nan

import numpy as np

from missel.graphs.expectation import Moments, expect, log_likelihood
from missel.graphs.lasso import PATIENCE, lasso_strengths
from missel.graphs.model import Fitted, Gaussian, Pattern
from missel.graphs.pool import CRITERIA, DENSEST, Pool, Singular, too_dense
from missel.graphs.refit import refit_graph, rough_tolerance
from missel.runtime import track
from missel.solvers.glasso import solve_glasso

MAX_STEPS = 50


def trace_published(pool: Pool) -> None:
    """Add the steps under each criterion. Only the last competes, and under that one alone."""
    cells = pool.cells
    filled = expect(cells, Gaussian.independent(cells.values.shape[1]), whole=True)
    filled.covariance.flat[:: len(filled.mean) + 1] -= cells.missing.mean(axis=0)
    for criterion in CRITERIA:
        model, _ = _Step(pool, criterion, filled).best(None)
        for number in track(range(1, MAX_STEPS + 1), "Searching graphs"):
            before, moments = model.pattern, expect(cells, model, whole=True)
            model, strength = _Step(pool, criterion, moments).best(before)
            stayed = np.array_equal(model.pattern.edges, before.edges)
            last = stayed or number == MAX_STEPS
            out = {name: nan for name in CRITERIA if name != criterion or not last}
            fitted = Fitted(model, log_likelihood(cells, model), stayed or not last)
            cut_short = last and too_dense(cells, model.pattern.edges)
            source = DENSEST if cut_short else f"step {number} under {criterion.upper()}"
            pool.add(fitted, strength, source, out)
            if last:
                break


@dataclass(frozen=True)
class _Step:
    """The choice of a graph for a complete table with these moments."""

    pool: Pool
    criterion: str
    moments: Moments

    def best(self, current: Pattern | None) -> tuple[Gaussian, float]:
        """The best of the current graph and the lasso's, with its strength.

        The start has no current graph, and keeps the lasso's own estimates.
        """
        cells, covariance = self.pool.cells, self.moments.covariance
        best = None if current is None else self._refitted(current)
        lowest, chosen = self._score(best), nan
        state, edges, leading, idle = None, None, inf, 0
        for strength in lasso_strengths(covariance).tolist():
            state, _ = solve_glasso(covariance, strength, cells.together > 0, 1e-3, state)
            if state is None:
                break
            precision = state.precision
            pattern = Pattern.of(precision)
            if current is None:
                entries = precision[pattern.rows, pattern.columns]
                model: Gaussian | None = Gaussian(pattern, self.moments.mean, entries)
            elif edges is not None and np.array_equal(pattern.edges, edges):
                continue
            else:
                model, edges = self._refitted(pattern), pattern.edges
                if model is None and not idle and not cells.ridge:
                    raise Singular
            if (score := self._score(model)) < lowest - 1e-9:
                best, lowest, chosen = model, score, strength
            shrunk = current is None and strength > 3 / np.sqrt(len(cells.values))
            idle, leading = 0 if score < leading or shrunk else idle + 1, min(leading, score)
            if idle == PATIENCE or too_dense(cells, pattern.edges):
                break
        if best is None:
            raise Singular
        return best, chosen

    def _refitted(self, pattern: Pattern) -> Gaussian | None:
        tolerance = rough_tolerance(pattern.p)
        fitted = refit_graph(self.pool.cells, pattern, self.moments, tolerance, em=False)
        return fitted.model if fitted else None

    def _score(self, model: Gaussian | None) -> float:
        if model is None:
            return inf
        pattern = model.pattern
        trace = model.precision @ self.moments.covariance[pattern.rows, pattern.columns]
        deviance = len(self.pool.cells.values) * (trace - model.log_determinant())
        return float(deviance) + self.pool.price(len(pattern.edges), self.criterion)
