"""Graph selection inside EM (Xu et al., GEMS, section 5.2).

A step takes the covariance that one model expects, proposes a graph from it at some strength, and
fits that graph. The steps first go down a ladder of strengths. They then start again from each
criterion's best graph for as long as that criterion falls.
"""

from math import log, nan

import numpy as np

from missel.arrays import Floats
from missel.graphs.expectation import Cells, Moments, expect, log_likelihood
from missel.graphs.lasso import PATIENCE, lasso_strengths
from missel.graphs.model import Fitted, Gaussian, Pattern
from missel.graphs.pool import CRITERIA, Pool, Singular, model_of, too_dense
from missel.graphs.refit import fine_tolerance, refit_graph, rough_tolerance
from missel.graphs.search import search_graph
from missel.path import Candidate
from missel.runtime import track
from missel.solvers.glasso import solve_glasso

RATIO = 0.85
RESTARTS = 3
"""The first steps see crudely filled holes, so each forgets the edges of the one before."""
NEARBY = ((1.0, False), (1.0, True), (0.92, False), (1.1, False), (1.35, False))
"""What is tried from the best graph: a multiple of its strength, and whether to search afresh."""
WIDEST_IMPROVED = 3000
"""With more nodes than this, no step follows the ladder."""


def trace_gems(pool: Pool, glasso: bool) -> None:
    """Add the graphs that the search at each node proposes, or else the graphical lasso."""
    n, p = pool.cells.values.shape
    steps = _Steps(pool, glasso)
    current, idle = steps.empty, 0
    if glasso:
        strengths = lasso_strengths(steps.moments(current).covariance)[1:].tolist()
    else:
        strengths = _costs(n, p, pool.gamma).tolist()
    for rung, strength in enumerate(track(strengths, "Searching graphs", len(strengths))):
        found = steps.take(current, strength, rung < RESTARTS, "path")
        if found is None or too_dense(pool.cells, found.support):
            pool.cut_short = True
            break
        if found is not current:
            idle = 0 if pool.best("bic") is found else idle + 1
        if idle >= PATIENCE and glasso:
            break
        current = found
    # On a wide table a step is slow and moves the criterion little, and BIC is a poor guide.
    for criterion, budget in zip(CRITERIA, (WIDEST_IMPROVED // p, 400 // p), strict=True):
        for _ in track(range(min(budget, 20)), "Improving the best graph"):
            best = pool.best(criterion)
            around = strengths[0] if best is steps.empty else best.strength
            untried = [
                (around * factor, afresh)
                for factor, afresh in NEARBY
                if (id(best), around * factor, afresh) not in steps.tried
                and (factor > 1 or not too_dense(pool.cells, best.support))
            ]
            if not untried:
                break
            steps.take(best, *untried[0], "neighbour")


def is_fitted_finely(cells: Cells, pattern: Pattern) -> bool:
    """The last graph of a wide table's path is nearly always chosen, so it is fitted once."""
    return pattern.p > WIDEST_IMPROVED and too_dense(cells, pattern.edges)


def _costs(n: int, p: int, gamma: float) -> Floats:
    """From above what EBIC charges for an edge of a sparse graph, down to what BIC charges."""
    highest = 1.3 * (log(n) + 2 * gamma * log(p / 2))
    return np.geomspace(highest, log(n), round(log(log(n) / highest) / log(RATIO)) + 1)


class _Steps:
    """Takes steps, and does no work twice."""

    def __init__(self, pool: Pool, glasso: bool) -> None:
        self.pool, self.glasso, self.p = pool, glasso, pool.cells.values.shape[1]
        model = Gaussian.independent(self.p)
        fitted = Fitted(model, log_likelihood(pool.cells, model), converged=True)
        self.empty = pool.add(fitted, nan, "no edges")
        self.known: dict[bytes, Candidate | None] = {b"": self.empty}
        self.tried: set[tuple[int, float, bool]] = set()
        self.latest: tuple[Candidate, Moments] | None = None

    def moments(self, start: Candidate) -> Moments:
        if self.latest is None or self.latest[0] is not start:
            self.latest = None  # Frees a wide table's matrix before the next is made.
            self.latest = start, expect(self.pool.cells, model_of(start, self.p), whole=True)
        return self.latest[1]

    def take(
        self, start: Candidate, strength: float, afresh: bool, source: str
    ) -> Candidate | None:
        """The graph that `start` leads to, or None if it cannot be fitted."""
        self.tried.add((id(start), strength, afresh))
        pattern = self._propose(start, strength, afresh)
        found = None
        if pattern is not None:
            key = pattern.edges.tobytes()
            if key not in self.known:
                final = is_fitted_finely(self.pool.cells, pattern)
                tolerance = fine_tolerance(self.p) if final else rough_tolerance(self.p)
                fitted = refit_graph(
                    self.pool.cells, pattern, self.moments(start), tolerance, final=final
                )
                self.known[key] = self.pool.add(fitted, strength, source) if fitted else None
            found = self.known[key]
        if found is None and self.pool.best("ebic") is start and not self.pool.cells.ridge:
            raise Singular
        return found

    def _propose(self, start: Candidate, strength: float, afresh: bool) -> Pattern | None:
        cells, covariance = self.pool.cells, self.moments(start).covariance
        if not self.glasso:
            return search_graph(cells, covariance, Pattern(self.p, start.support), strength, afresh)
        state, _ = solve_glasso(covariance, strength, cells.together > 0, 1e-3)
        return Pattern.of(state.precision) if state else None
