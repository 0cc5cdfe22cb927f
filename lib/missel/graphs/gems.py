"""Graph selection inside EM (Xu et al., GEMS, section 5.2).

A step takes the covariance that one model expects, proposes a graph from it at some strength, and
fits that graph. The steps first go down a ladder of strengths. They then start again from each
criterion's best graph for as long as that criterion falls.
"""

from math import log, nan

import numpy as np

from missel.arrays import Floats
from missel.graphs.expectation import Moments, expect, log_likelihood
from missel.graphs.lasso import PATIENCE, lasso_strengths
from missel.graphs.model import Fitted, Gaussian, Pattern
from missel.graphs.pool import CRITERIA, Pool, Singular, model_of
from missel.graphs.refit import refit_graph, rough_tolerance
from missel.graphs.search import search_graph
from missel.path import Candidate
from missel.runtime import track
from missel.solvers.glasso import solve_glasso

RATIO = 0.85
NEARBY = (1.0, 0.92, 1.1, 1.35)
"""The multiples of its own strength that are tried from the best graph."""


def trace_gems(pool: Pool, glasso: bool) -> None:
    """Add the graphs that the search at each node proposes, or else the graphical lasso."""
    n, p = pool.cells.values.shape
    steps = _Steps(pool, glasso)
    current = steps.empty
    if glasso:
        strengths = lasso_strengths(steps.moments(current).covariance)[1:]
    else:
        strengths = _costs(n, p, pool.gamma)
    idle = 0
    for strength in track(strengths.tolist(), "Searching graphs", len(strengths)):
        found = steps.take(current, strength, "path")
        if found is None or pool.too_dense(found):
            pool.cut_short = True
            break
        if found is not current:
            idle = 0 if pool.best("bic") is found else idle + 1
        if idle == PATIENCE:
            break
        current = found
    # On a wide table a step is slow and moves the criterion little, and BIC is a poor guide.
    for criterion, budget in zip(CRITERIA, (15_000 // p, 1000 // p), strict=True):
        for _ in track(range(min(budget, 16)), "Improving the best graph"):
            best = pool.best(criterion)
            around = strengths[0] if best is steps.empty else best.strength
            untried = [around * factor for factor in NEARBY if steps.is_new(best, around * factor)]
            if pool.too_dense(best):
                untried = [strength for strength in untried if strength >= around]
            if not untried:
                break
            steps.take(best, untried[0], "neighbour")


def _costs(n: int, p: int, gamma: float) -> Floats:
    """From above what EBIC charges for an edge of a sparse graph, to below what BIC charges."""
    highest = 1.3 * (log(n) + 2 * gamma * log(p / 2))
    count = int(log(0.75 * log(n) / highest) / log(RATIO)) + 1
    return highest * RATIO ** np.arange(count, dtype=np.float64)


class _Steps:
    """Takes steps, and does no work twice."""

    def __init__(self, pool: Pool, glasso: bool) -> None:
        self.pool, self.glasso, self.p = pool, glasso, pool.cells.values.shape[1]
        model = Gaussian.independent(self.p)
        fitted = Fitted(model, log_likelihood(pool.cells, model), converged=True)
        self.empty = pool.add(fitted, nan, "no edges")
        self.known: dict[bytes, Candidate | None] = {b"": self.empty}
        self.tried: set[tuple[int, float]] = set()
        self.latest: tuple[Candidate, Moments] | None = None

    def is_new(self, start: Candidate, strength: float) -> bool:
        return (id(start), strength) not in self.tried

    def moments(self, start: Candidate) -> Moments:
        if self.latest is None or self.latest[0] is not start:
            self.latest = None  # Frees a wide table's matrix before the next is made.
            self.latest = start, expect(self.pool.cells, model_of(start, self.p), whole=True)
        return self.latest[1]

    def take(self, start: Candidate, strength: float, source: str) -> Candidate | None:
        """The graph that `start` leads to, or None if it cannot be fitted."""
        self.tried.add((id(start), strength))
        moments = self.moments(start)
        pattern = self._propose(moments.covariance, Pattern(self.p, start.support), strength)
        found = None
        if pattern is not None:
            key = pattern.edges.tobytes()
            if key not in self.known:
                fitted = refit_graph(self.pool.cells, pattern, moments, rough_tolerance(self.p))
                self.known[key] = fitted and self.pool.add(fitted, strength, source)
            found = self.known[key]
        if found is None and self.pool.best("ebic") is start and not self.pool.cells.ridge:
            raise Singular
        return found

    def _propose(self, covariance: Floats, start: Pattern, strength: float) -> Pattern | None:
        cells = self.pool.cells
        if not self.glasso:
            return search_graph(cells, covariance, start, strength)
        state, _ = solve_glasso(covariance, strength, cells.together > 0, 1e-3)
        return state and Pattern.of(state.precision)
