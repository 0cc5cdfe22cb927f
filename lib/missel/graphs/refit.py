"""The maximum-likelihood fit of a known graph, by EM."""

import numpy as np

from missel.graphs.expectation import Cells, Moments, expect, log_likelihood
from missel.graphs.model import LARGE, Fitted, Gaussian, Pattern
from missel.runtime import track
from missel.solvers.glasso import Working, sweep_graph


def rough_tolerance(p: int) -> float:
    """For comparing graphs. The differences between neighbours on a path grow with `p`."""
    return float(np.clip(1e-5 * p, 1e-4, 3e-2))


def fine_tolerance(p: int) -> float:
    """For the estimates that are reported, on the scale of a partial correlation."""
    return float(np.clip(1e-10 * p**2, 1e-8, 1e-3))


def refit_graph(
    cells: Cells,
    pattern: Pattern,
    start: Moments,
    tolerance: float,
    *,
    em: bool = True,
    final: bool = False,
) -> Fitted | None:
    """Fit the graph from a whole expected covariance. None if the likelihood has no maximum.

    An M-step ends once its sweeps move far less than the last step of EM did. A looser one would
    feed its own error to the E-step, so it tightens whenever the steps of EM grow.
    Without `em`, the one M-step is all.

    A large graph's `final` fit works in single precision, which halves the wait. No search may
    start from such a fit, since its rounding would decide near ties.
    """
    large = pattern.p > LARGE
    working: Working = start.covariance.astype(np.float32 if large and final else np.float64)
    mean, targets = start.mean, start.covariance[pattern.rows, pattern.columns]
    rows = np.zeros(len(targets))
    model = anchor = Gaussian(pattern, mean, rows.copy())
    incomplete = em and bool(cells.missing.any())
    step, strictness, age, fresh = 0.3 * incomplete, 0.2, 0, True
    limit = int(-np.log10(tolerance) * (100 if large else 1000))
    for _ in track(range(limit), "Fitting a graph"):
        relaxation, age = 2 - 2 / (1 + np.sqrt(1 + min(age, 100) / 2)), age + 1
        if not sweep_graph(pattern.starts, pattern.columns, targets, relaxation, working, rows):
            if fresh:
                return None
            # The last E-step moved the targets too far for the working matrix to follow.
            working[:] = expect(cells, anchor, whole=True).covariance
            age, fresh = 0, True
            continue
        before, model = model, Gaussian(pattern, mean, (rows + rows[pattern.mirror]) / 2)
        if model.distance(before) > max(strictness * step, 0.2 * tolerance):
            continue
        if incomplete:
            moments = expect(cells, model)
            if np.isnan(moments.misfit):
                strictness /= 2
                continue
            last, step = step, model.distance(anchor)
            if last < step < 1:
                strictness = max(0.7 * strictness, 0.01)
            mean, targets, anchor, fresh = moments.mean, moments.covariance, model, False
        if step <= tolerance:
            value = log_likelihood(cells, model)
            if np.isfinite(value):
                return Fitted(model, value, converged=True)
            tolerance /= 3
    value = log_likelihood(cells, model) if model.precision.any() else np.nan
    return Fitted(model, value, converged=False) if np.isfinite(value) else None


def shrink_precision(cells: Cells, model: Gaussian) -> Gaussian:
    """Raise each residual variance, and leave the partial correlations as they are.

    With `d` neighbours on `m` rows, maximum likelihood overstates a node's precision by about
    `(d + 3) / m`. Twice that much shrinkage also removes some of its variance.
    """
    pattern = model.pattern
    rows = np.minimum.reduceat(cells.together[pattern.rows, pattern.columns], pattern.starts[:-1])
    degrees = np.diff(pattern.starts) - 1
    factors = 1 / np.sqrt(1 + 2 * (degrees + 3) / np.maximum(rows, 1).astype(float))
    precision = model.precision * factors[pattern.rows] * factors[pattern.columns]
    return Gaussian(pattern, model.mean, precision)
