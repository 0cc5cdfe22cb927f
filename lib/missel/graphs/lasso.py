"""Graphical-lasso paths: `mglasso` on a pairwise covariance, and `missglasso` inside EM.

MissGlasso is that of Städler and Bühlmann (2012). Both are scored by the observed likelihood of the
penalised estimates, as in Xu et al. (GEMS), section 6.2, above a floor that refits set.
"""

from dataclasses import replace

import numpy as np

from missel.arrays import Floats
from missel.graphs.expectation import Cells, Moments, expect
from missel.graphs.model import Fitted, Gaussian, Pattern
from missel.graphs.notes import explain_raised_eigenvalues
from missel.graphs.pairwise import is_bounded, is_definite, nearest_definite, pairwise_covariance
from missel.graphs.pool import CRITERIA, Pool, Singular, model_of, too_dense
from missel.graphs.refit import fine_tolerance, refit_graph, rough_tolerance
from missel.runtime import track
from missel.solvers.glasso import LassoState, solve_glasso

RATIO = 0.88
PATIENCE = 3
"""A path ends after so many strengths that do not lower BIC, which prefers the densest graphs."""
MAX_ITERATIONS = 2000
PATH_ITERATIONS = 60
"""Under strong dependence EM can drift for thousands of steps. Along a path it is cut off."""


def lasso_strengths(covariance: Floats) -> Floats:
    """Falling strengths, of which the first leaves no edge."""
    return np.abs(np.triu(covariance, 1)).max() * RATIO ** np.arange(60)


def trace_lasso(pool: Pool, strength: float | None, em: bool) -> None:
    """Add the fit at one fixed strength, or those along a path."""
    cells, (n, p) = pool.cells, pool.cells.values.shape
    lasso = _Lasso(cells, expect(cells, Gaussian.independent(p), whole=True), em)
    if not em and cells.missing.any():
        lasso = _PluggedIn(cells, replace(lasso.moments, covariance=pairwise_covariance(cells)))
    fixed = strength is not None
    strengths = (
        lasso_strengths(lasso.moments.covariance).tolist() if strength is None else [strength]
    )
    tolerance = fine_tolerance(p) if fixed else min(rough_tolerance(p), 2e-3)
    idle = 0
    for level in track(strengths, "Graphical lasso"):
        fitted = lasso.fit(level, tolerance, MAX_ITERATIONS if fixed else PATH_ITERATIONS)
        if fitted is None:
            if not pool.candidates or pool.best("ebic") is pool.candidates[-1]:
                raise Singular
            pool.cut_short = True
            break
        candidate = pool.add(fitted, level, "fixed strength" if fixed else "path")
        # Edges enter shrunk to nothing, so BIC may rise until the strength nears that of noise.
        idle = 0 if pool.best("bic") is candidate or level > 3 / np.sqrt(n) else idle + 1
        if idle == PATIENCE:
            break
        if not fixed and too_dense(cells, candidate.support):
            pool.cut_short = True
            break
    _rule_out_too_sparse(pool)
    if lasso.raised_from >= min(pool.best(criterion).strength for criterion in CRITERIA):
        pool.notes += (explain_raised_eigenvalues(lasso.raised_from),)


def _rule_out_too_sparse(pool: Pool) -> None:
    """If refits show that EBIC's choice lacks edges, let no graph before their choice compete.

    A weak edge enters so shrunken that it never pays for itself, however sure it is.
    """
    cells, p = pool.cells, pool.cells.values.shape[1]
    chosen = pool.best("ebic")
    first = floor = next(k for k, candidate in enumerate(pool.candidates) if candidate is chosen)
    if first == len(pool.candidates) - 1:
        return
    refits, idle = Pool(cells, pool.gamma), 0
    for k, candidate in enumerate(pool.candidates[first:], first):
        if k > first and np.array_equal(candidate.support, pool.candidates[k - 1].support):
            continue
        model = model_of(candidate, p)
        start = expect(cells, model, whole=True)
        fitted = refit_graph(cells, model.pattern, start, max(rough_tolerance(p), 1e-2))
        if fitted is None:
            break
        improved = refits.add(fitted, candidate.strength, "refit") is refits.best("ebic")
        floor, idle = (k, 0) if improved else (floor, idle + 1)
        if idle == 2:
            break
    if floor > first:
        out = dict.fromkeys(CRITERIA, np.nan)
        pool.candidates[:floor] = [
            replace(candidate, source="too sparse", scores=out)
            for candidate in pool.candidates[:floor]
        ]


class _Lasso:
    """Penalised fits, each of which starts from the last. Without `em` the moments never change."""

    raised_from = -1.0
    """The strength from which the covariance's low eigenvalues were raised, if they were."""

    def __init__(self, cells: Cells, moments: Moments, em: bool) -> None:
        self.cells, self.moments, self.em = cells, moments, em and bool(cells.missing.any())
        self.model = Gaussian.independent(len(moments.mean))
        self.state: LassoState | None = None
        self.allowed = cells.together > 0

    def fit(self, strength: float, tolerance: float, iterations: int) -> Fitted | None:
        """None if no positive-definite solution is found."""
        step, strictness, fitted = 0.1 * self.em, 1.0, None
        ahead, rises, reached = self.moments, 0, -np.inf
        for _ in range(iterations):
            inner = max(0.2 * step, tolerance)
            found, moments, solved = self._step(ahead, strength, strictness * inner)
            if found is None:
                # Moments with momentum, or an unfinished solution, need not be positive definite.
                if ahead is self.moments and (not solved or strictness < 1e-6):
                    return None
                strictness /= 10 if ahead is self.moments else 1
                ahead, rises = self.moments, 0
                continue
            fitted, model, last = found, found.model, self.model
            if self.em:
                pattern = model.pattern
                before = last.pattern.dense(last.precision)[pattern.rows, pattern.columns]
                step = model.distance(Gaussian(pattern, last.mean, before))
                penalty = 2 * strength * np.abs(model.precision[pattern.upper]).sum()
                objective = 2 * fitted.log_likelihood / len(self.cells.values) - penalty
                rises, reached = rises + 1 if objective > reached else 0, objective
                ahead = _carried_on(self.moments, moments, rises)
                self.model, self.moments = model, moments
            if not solved or max(step, inner) <= tolerance:
                return fitted
        return fitted and replace(fitted, converged=False)

    def _step(
        self, start: Moments, strength: float, tolerance: float
    ) -> tuple[Fitted | None, Moments, bool]:
        """An M-step and the E-step after it, and whether the graphical lasso converged."""
        self.state, solved = solve_glasso(
            start.covariance, strength, self.allowed, tolerance, self.state
        )
        if self.state is None:
            return None, start, False
        precision = self.state.precision
        pattern = Pattern.of(precision)
        model = Gaussian(pattern, start.mean, precision[pattern.rows, pattern.columns])
        moments = expect(self.cells, model, whole=self.em)
        value = (len(self.cells.values) * model.log_determinant() - moments.misfit) / 2
        return None if np.isnan(value) else Fitted(model, value, solved), moments, solved


class _PluggedIn(_Lasso):
    """Fits to a pairwise covariance, which need not be positive definite.

    If it is not, only a strong enough penalty gives the lasso a minimum, and that runs off to
    infinity as the penalty weakens. From there on the nearest definite matrix takes its place.
    """

    def __init__(self, cells: Cells, moments: Moments) -> None:
        super().__init__(cells, moments, em=False)
        self.indefinite = not is_definite(moments.covariance)

    def fit(self, strength: float, tolerance: float, iterations: int) -> Fitted | None:
        if not self.indefinite:
            return super().fit(strength, tolerance, iterations)
        covariance = self.moments.covariance
        if self.state is None:  # Only a stronger penalty's solution is a definite start.
            for level in (level for level in lasso_strengths(covariance) if level > strength):
                self.state, _ = solve_glasso(covariance, level, self.allowed, 1e-2, self.state)
                if self.state is None:
                    break
        fitted = super().fit(strength, tolerance, iterations)
        if fitted and fitted.converged and is_bounded(fitted.model):
            return fitted
        self.moments = replace(self.moments, covariance=nearest_definite(covariance))
        self.indefinite, self.state, self.raised_from = False, None, strength
        return super().fit(strength, tolerance, iterations)


def _carried_on(before: Moments, after: Moments, rises: int) -> Moments:
    """Nesterov's momentum, which grows for as long as the penalised likelihood rises."""
    if rises < 2:
        return after
    share = (rises - 1) / (rises + 2)
    return replace(
        after,
        mean=after.mean + share * (after.mean - before.mean),
        covariance=after.covariance + share * (after.covariance - before.covariance),
    )
