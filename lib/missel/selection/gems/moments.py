"""The E-step for the forest: expected moments given the observed cells and the outcome."""

from math import exp

import numpy as np

from missel.arrays import Floats
from missel.screening.fill import BLOCK
from missel.selection.gems.beliefs import Beliefs, Discrete, Normal, condition
from missel.selection.gems.forest import Moments, feature_starts
from missel.selection.gems.outcome import (
    SMALLEST_DISPERSION,
    ObservedFit,
    ObservedModel,
    posterior,
)
from missel.tables.column import Column


def expected_moments(model: ObservedModel, fit: ObservedFit) -> Moments:
    """Exact for each column and each edge of the forest, and so for an EM step on that forest.

    For other pairs, two holes in a row count as dependent only through the outcome's regressors.
    """
    design, forest = model.design, model.beliefs.forest
    rows = model.completions(fit.support)
    dispersion = exp(fit.log_dispersion) + SMALLEST_DISPERSION
    post = posterior(design, rows, fit.coefficients, dispersion)
    effects = model.padded(fit)[design.starts[:-1]]
    size = feature_starts(design.columns)[-1]
    means, products = np.zeros(size), np.zeros((size, size))
    step = max(BLOCK // size, 256)
    for first in range(0, len(rows.owners), step):
        block = slice(first, first + step)
        values = design.values[rows.owners[block]]
        for v, cells in rows.cells.items():
            if forest.discrete[v]:
                values[:, v] = cells[block]
        beliefs, chances = condition(forest, values), post.chances[block]
        features, within = _untilted(beliefs, design.columns, chances)
        loadings = _covariances_with_predictor(beliefs, design.columns, effects)
        features += loadings * post.g[1, block]
        means += features @ chances
        features *= np.sqrt(chances)
        touched = np.flatnonzero(loadings.any(axis=1))
        narrowing = (loadings[touched] * (chances * post.g[2, block])) @ loadings[touched].T
        products += features @ features.T + within
        products[np.ix_(touched, touched)] += narrowing
    n = len(design.values)
    return Moments(design.columns, means / n, products / n)


def _untilted(
    beliefs: Beliefs, columns: tuple[Column, ...], chances: Floats
) -> tuple[Floats, Floats]:
    """The expected features, and the total covariance within each column and each edge."""
    starts = feature_starts(columns).tolist()
    means, variances = beliefs.marginals()
    within = np.zeros((starts[-1], starts[-1]))
    for v, node in enumerate(beliefs.forest.nodes):
        own, law, u = slice(starts[v], starts[v + 1]), beliefs.laws[v], node.parent
        if isinstance(law, Discrete):
            within[own, own] = np.diag(means[v] @ chances) - (means[v] * chances) @ means[v].T
        else:
            within[own, own] = variances[v] @ chances
        if u < 0:
            continue
        weighted = means[u] * chances
        if isinstance(law, Discrete):
            across = node.table * ((weighted / law.total) @ law.evidence.T) - weighted @ means[v].T
        elif u in variances:
            across = np.array([[node.slope * (law.gain * variances[u]) @ chances]])
        else:
            across = (weighted * (node.table[:, None] - node.table @ means[u])) @ law.gain[:, None]
        within[starts[u] : starts[u + 1], own] = across
        within[own, starts[u] : starts[u + 1]] = across.T
    return np.vstack([means[v] for v in range(len(columns))]), within


def _covariances_with_predictor(
    beliefs: Beliefs, columns: tuple[Column, ...], effects: Floats
) -> Floats:
    """One row a feature. `effects` holds each continuous column's coefficient."""
    forest, starts = beliefs.forest, feature_starts(columns)
    laws = {v: law for v in forest.order.tolist() if isinstance(law := beliefs.laws[v], Normal)}
    # First what a change in a cell does to the predictor, through the holes below it as well.
    reach: dict[int, Floats | float] = {v: float(effects[v]) for v in laws}
    for v, law in reversed(laws.items()):
        if (node := forest.nodes[v]).parent in laws:
            reach[node.parent] = reach[node.parent] + law.gain * node.slope * reach[v]
    loadings = np.zeros((starts[-1], len(beliefs.values)))
    for v, law in laws.items():
        node = forest.nodes[v]
        inherited = law.gain * node.slope * loadings[starts[node.parent]] if node.slope else 0.0
        loadings[starts[v]] = law.variance * reach[v] + inherited
    return loadings
