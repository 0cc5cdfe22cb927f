"""The forest's inference against sums and integrals over a grid of the missing cells."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from missel.design.prepare import build_design
from missel.families import family_of
from missel.options.analysis import Options
from missel.selection.gems.forest import Forest, Moments, Node, choose_forest, feature_starts
from missel.selection.gems.moments import expected_moments
from missel.selection.gems.outcome import observed_model
from tests.samples import FAMILIES, outcome_of

# a -> b -> u -> v -> w, and z alone.
FOREST = Forest(
    (
        Node(-1, np.array([[0.3, 0.7]])),
        Node(0, np.array([[0.6, 0.3, 0.1], [0.2, 0.3, 0.5]])),
        Node(1, np.array([-1.0, 0.2, 0.8]), 0.0, 0.6),
        Node(2, np.array([0.1]), 0.7, 0.5),
        Node(3, np.array([-0.2]), -0.6, 0.7),
        Node(-1, np.array([0.3]), 0.0, 1.2),
    ),
    np.arange(6),
    np.arange(6) < 2,
    0.0,
)
GRID = np.arange(-7, 7.1, 0.25)


def drawn(rng, n):
    x = np.zeros((n, 6))
    for v, node in enumerate(FOREST.nodes):
        level = x[:, node.parent].astype(int) if node.parent in (0, 1) else np.zeros(n, int)
        if v < 2:
            x[:, v] = (rng.random((n, 1)) > node.table[level].cumsum(axis=1)).sum(axis=1)
        else:
            x[:, v] = rng.normal(
                node.table[level] + node.slope * x[:, node.parent], node.variance**0.5
            )
    return x


def design_of(x, y, family):
    table = pd.DataFrame(x, columns=list("abuvwz")).assign(y=y)
    return build_design(table, Options(outcome="y", family=family, types={"b": "categorical"}))


def features(x):
    return np.hstack([np.eye(2)[x[:, 0].astype(int)], np.eye(3)[x[:, 1].astype(int)], x[:, 2:]])


def on_grid(row):
    """The row's completions, with their joint densities times the grid's cell volume."""
    axes = [range(2), range(3), *[GRID] * 4]
    axes = [axis if np.isnan(cell) else [cell] for cell, axis in zip(row, axes, strict=True)]
    x = np.array(list(product(*axes)), dtype=float)
    mass = np.full(len(x), 0.25 ** np.isnan(row[2:]).sum())
    for v, node in enumerate(FOREST.nodes):
        level = x[:, node.parent].astype(int) if node.parent in (0, 1) else 0
        if v < 2:
            mass *= node.table[level, x[:, v].astype(int)]
        else:
            mean = node.table[level] + node.slope * x[:, node.parent]
            mass *= norm.pdf(x[:, v], mean, node.variance**0.5)
    return x, mass


@pytest.mark.parametrize("family", FAMILIES)
def test_likelihoods_and_expected_moments_are_exact(family):
    rng = np.random.default_rng(0)
    x = drawn(rng, 90)
    y = outcome_of(rng, family, 0.6 * (x[:, 3] + x[:, 5] - x[:, 0]))
    holes = rng.random(x.shape) < 0.35
    holes[:, 2:] &= holes[:, 2:].cumsum(axis=1) <= 2
    x[holes], y[:5] = np.nan, np.nan
    design = design_of(x, y, family)
    model = observed_model(design, FOREST, rng.random(90))
    fit = model.fit([0, 3, 5])

    def brute_force(coefficients):
        totals, moments = [], 0.0
        for (cells, mass), outcome in zip(grids, design.y, strict=True):
            predictor = design.matrix(cells)[:, fit.positions] @ coefficients
            law = family_of(family).log_density(outcome, predictor, np.array([fit.log_dispersion]))
            joint = mass * (1.0 if np.isnan(outcome) else np.exp(law))
            totals.append(joint.sum() / mass.sum())
            moments += (features(cells).T * joint) @ features(cells) / joint.sum() / 90
        return np.log(totals).sum(), moments

    grids = [on_grid(row) for row in design.values]
    of_predictors = np.log([mass.sum() for _, mass in grids])
    np.testing.assert_allclose(model.beliefs.log_likelihoods, of_predictors, atol=1e-6)
    value, products = brute_force(fit.coefficients)
    assert fit.log_likelihood == pytest.approx(value, abs=1e-3)
    assert all(brute_force(fit.coefficients + step)[0] < value for step in (-0.03, 0.03))
    found, starts = expected_moments(model, fit), feature_starts(design.columns)
    for v, u in [*enumerate(range(6)), (1, 0), (2, 1), (3, 2), (4, 3)]:
        block = slice(*starts[v : v + 2]), slice(*starts[u : u + 2])
        np.testing.assert_allclose(found.products[block], products[block], atol=1e-4)


def test_the_true_forest_is_recovered_from_complete_rows():
    x = drawn(np.random.default_rng(1), 20_000)
    cells, columns = features(x), design_of(x, x[::-1, 5], "gaussian").columns
    found = choose_forest(Moments(columns, cells.mean(axis=0), cells.T @ cells / len(x)), len(x))
    for node, true in zip(found.nodes, FOREST.nodes, strict=True):
        assert node.parent == true.parent
        np.testing.assert_allclose(node.table, true.table, atol=0.03)
        assert (node.slope, node.variance) == pytest.approx((true.slope, true.variance), abs=0.03)
