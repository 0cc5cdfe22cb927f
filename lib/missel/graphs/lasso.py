"""Graphical-lasso paths: `mglasso` on mean-filled columns, and `missglasso` inside EM.

MissGlasso is that of Städler and Bühlmann (2012). Both are scored by the observed likelihood of the
penalised estimates, as in Xu et al. (GEMS), section 6.2.
"""

from dataclasses import replace

import numpy as np

from missel.arrays import Floats
from missel.graphs.expectation import Cells, expect, log_likelihood
from missel.graphs.model import Fitted, Gaussian, Pattern
from missel.graphs.pool import Pool, Singular
from missel.graphs.refit import fine_tolerance, rough_tolerance
from missel.runtime import track
from missel.solvers.glasso import LassoState, solve_glasso

RATIO = 0.88
PATIENCE = 3
"""A path ends after so many strengths that do not lower BIC, which prefers the densest graphs."""
MAX_ITERATIONS = 2000


def lasso_strengths(covariance: Floats) -> Floats:
    """Falling strengths, of which the first leaves no edge."""
    return np.abs(np.triu(covariance, 1)).max() * RATIO ** np.arange(60)


def trace_lasso(pool: Pool, strength: float | None, em: bool) -> None:
    """Add the fit at one fixed strength, or those along a path."""
    cells, (n, p) = pool.cells, pool.cells.values.shape
    filled = cells.values.T @ cells.values / n
    filled.flat[:: p + 1] += cells.ridge
    fixed = strength is not None
    strengths = lasso_strengths(filled) if strength is None else np.array([strength])
    tolerance = fine_tolerance(p) if fixed else min(rough_tolerance(p), 2e-3)
    lasso = _Lasso(cells, None if not em or not cells.missing.any() else Gaussian.independent(p))
    idle = 0
    for level in track(strengths.tolist(), "Graphical lasso"):
        fitted = lasso.fit(filled, level, tolerance)
        if fitted is None:
            if not pool.candidates or pool.best("ebic") is pool.candidates[-1]:
                raise Singular
            pool.cut_short = True
            return
        candidate = pool.add(fitted, level, "fixed strength" if fixed else "path")
        # Edges enter shrunk to nothing, so BIC may rise until the strength nears that of noise.
        idle = 0 if pool.best("bic") is candidate or level > 3 / np.sqrt(n) else idle + 1
        if idle == PATIENCE:
            return
        if not fixed and pool.too_dense(candidate):
            pool.cut_short = True
            return


class _Lasso:
    """Penalised fits, each of which starts from the last. With no `model`, EM is not run."""

    def __init__(self, cells: Cells, model: Gaussian | None) -> None:
        self.cells, self.model = cells, model
        self.state: LassoState | None = None
        self.allowed = cells.together > 0

    def fit(self, filled: Floats, strength: float, tolerance: float) -> Fitted | None:
        if self.model is None:
            fitted = self._maximise(np.zeros(len(filled)), filled, strength, tolerance)
        else:
            fitted = self._climb(self.model, strength, tolerance)
        if fitted is None:
            return None
        value = log_likelihood(self.cells, fitted.model)
        if np.isnan(value):
            return self.fit(filled, strength, tolerance / 10) if tolerance > 1e-8 else None
        return replace(fitted, log_likelihood=value)

    def _climb(self, model: Gaussian, strength: float, tolerance: float) -> Fitted | None:
        step = 0.1
        for _ in range(MAX_ITERATIONS):
            moments = expect(self.cells, model, whole=True)
            inner = max(0.2 * step, tolerance)
            fitted = self._maximise(moments.mean, moments.covariance, strength, inner)
            if fitted is None or np.isnan(moments.misfit):
                return None
            pattern = fitted.model.pattern
            before = model.pattern.dense(model.precision)[pattern.rows, pattern.columns]
            step = fitted.model.distance(Gaussian(pattern, model.mean, before))
            self.model = model = fitted.model
            if max(step, inner) <= tolerance:
                return fitted
        return Fitted(model, np.nan, converged=False)

    def _maximise(
        self, mean: Floats, covariance: Floats, strength: float, tolerance: float
    ) -> Fitted | None:
        self.state, converged = solve_glasso(
            covariance, strength, self.allowed, tolerance, self.state
        )
        if self.state is None:
            return None
        precision = self.state.precision
        pattern = Pattern.of(precision)
        model = Gaussian(pattern, mean, precision[pattern.rows, pattern.columns])
        return Fitted(model, np.nan, converged)
