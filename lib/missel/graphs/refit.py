"""The maximum-likelihood fit of a known graph, by EM."""

import numpy as np

from missel.arrays import Floats
from missel.graphs.expectation import Cells, Moments, expect, log_likelihood
from missel.graphs.model import LARGE, Fitted, Gaussian, Pattern
from missel.runtime import track
from missel.solvers.glasso import Working, sweep_graph, sweep_nodes

LOCAL_SWEEPS = 8
LOCAL_SHARE = 0.005
"""The share of a large graph's nodes around which it is swept between whole sweeps."""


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
    moved: Floats | None = None
    limit = int(-np.log10(tolerance) * (100 if large else 1000))
    for _ in track(range(limit), "Fitting a graph"):
        enough = max(strictness * step, 0.2 * tolerance)
        relaxation, age = 2 - 2 / (1 + np.sqrt(1 + min(age, 100) / 2)), age + 1
        if large and moved is not None:
            _sweep_where_moved(pattern, moved, enough, targets, working, rows)
            model = Gaussian(pattern, mean, (rows + rows[pattern.mirror]) / 2)
        if not sweep_graph(pattern.starts, pattern.columns, targets, relaxation, working, rows):
            if fresh:
                return None
            # The last E-step moved the targets too far for the working matrix to follow.
            working[:] = expect(cells, anchor, whole=True).covariance
            age, fresh, moved = 0, True, None
            continue
        before, model = model, Gaussian(pattern, mean, (rows + rows[pattern.mirror]) / 2)
        moved = np.abs(model.precision - before.precision) / model.scaling
        if model.distance(before) > enough:
            continue
        if incomplete:
            moments = expect(cells, model)
            if np.isnan(moments.misfit):
                strictness /= 2
                continue
            last, step = step, model.distance(anchor)
            if last < step < 1:
                strictness = max(0.7 * strictness, 0.01)
            moved = np.abs(moments.covariance - targets) * model.scaling
            mean, targets, anchor, fresh = moments.mean, moments.covariance, model, False
        if step <= tolerance:
            value = log_likelihood(cells, model)
            if np.isfinite(value):
                return Fitted(model, value, converged=True)
            tolerance /= 3
    value = log_likelihood(cells, model) if model.precision.any() else np.nan
    return Fitted(model, value, converged=False) if np.isfinite(value) else None


def _sweep_where_moved(
    pattern: Pattern, moved: Floats, enough: float, targets: Floats, working: Working, rows: Floats
) -> None:
    """Sweep only the nodes around the entries that have moved most, for as long as they move.

    Most of what is slow to settle in a large graph lies around a few columns with many holes.
    """
    for _ in range(LOCAL_SWEEPS):
        largest = np.maximum.reduceat(moved, pattern.starts[:-1])
        # An edge's two ends tie, so the margin keeps rounding from parting them.
        moving = largest > max(enough / 2, np.quantile(largest, 1 - LOCAL_SHARE) * (1 + 1e-6))
        nodes = np.unique(pattern.columns[moving[pattern.rows]])
        before = rows.copy()
        if not len(nodes) or not sweep_nodes(
            nodes, pattern.starts, pattern.columns, targets, working, rows
        ):
            return
        moved = np.abs(rows - before) / Gaussian(pattern, np.zeros(0), rows).scaling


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
