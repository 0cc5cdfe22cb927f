"""The cumulative incidence of an event among competing ones, from the hazards of all causes.

In a step of the baselines, a row leaves with the chance `1 - exp(-sum of its hazards)`, and each
cause takes its share of that. R's `survfit` does the same for a multi-state `coxph`.
"""

import numpy as np

from missel.arrays import Floats, Ints
from missel.solvers.compiled import kernel

LARGEST_PREDICTOR = 100.0
STEPS, STEPS_AT_NODES = 1000, 32
"""More steps are joined into so many: for known linear predictors, and at the nodes of a rule."""


def cumulative_incidence(totals: Floats, ends: Ints, mean: Floats, variance: Floats) -> Floats:
    """The first cause's and then that of any, by time and case, averaged over normal predictors.

    `totals` has each cause's cumulative baseline hazard in a column, from a first row of zeros, and
    `ends` each time's row. `mean` has a row a cause, and `variance` a matrix a case or only zeros.
    """
    from missel.solvers.integration.cubature import Roots, spherical_radial_rule
    from missel.solvers.integration.quadrature import KNOWN

    def at(eta: Floats, most: int) -> Floats:
        edges = np.unique(np.linspace(0, len(totals) - 1, most + 1).round().astype(np.int64))
        risks = np.ascontiguousarray(np.exp(np.minimum(eta, LARGEST_PREDICTOR)).T)
        return _incidence(totals, edges, ends, np.argsort(ends), risks)

    uncertain = np.zeros(mean.shape[1], bool)
    if variance.ndim == 3:
        uncertain = np.trace(variance, axis1=1, axis2=2) >= KNOWN
    found = np.empty((2, len(ends), mean.shape[1]))
    found[:, :, ~uncertain] = at(mean[:, ~uncertain], STEPS)
    weights, cases = spherical_radial_rule(len(mean))[1], np.flatnonzero(uncertain)
    for own in np.split(cases, range(1024, len(cases), 1024)):
        points = Roots.of(variance[own]).points(mean[:, own]) if len(own) else mean[:, own]
        by_node = at(points.reshape(len(mean), -1), STEPS_AT_NODES)
        found[:, :, own] = by_node.reshape(2, len(ends), len(own), len(weights)) @ weights
    return found


@kernel
def _step(totals: Floats, first: int, last: int, risks: Floats) -> tuple[float, float]:
    """The chances of the first cause and of any, for one who is at risk as the step begins."""
    hazard = 0.0
    for k in range(len(risks)):
        hazard += (totals[last, k] - totals[first, k]) * risks[k]
    if not hazard > 0:
        return 0.0, 0.0
    leaves = -np.expm1(-hazard)
    return leaves * (totals[last, 0] - totals[first, 0]) * risks[0] / hazard, leaves


@kernel
def _incidence(totals: Floats, edges: Ints, ends: Ints, order: Ints, risks: Floats) -> Floats:
    found = np.empty((2, len(ends), len(risks)))
    for i in range(len(risks)):
        incidence, free, step = 0.0, 1.0, 0
        for t in order:
            while step + 1 < len(edges) and edges[step + 1] <= ends[t]:
                own, leaves = _step(totals, edges[step], edges[step + 1], risks[i])
                incidence, free, step = incidence + free * own, free * (1 - leaves), step + 1
            own, leaves = _step(totals, edges[step], ends[t], risks[i])
            found[0, t, i], found[1, t, i] = incidence + free * own, 1 - free * (1 - leaves)
    return found
