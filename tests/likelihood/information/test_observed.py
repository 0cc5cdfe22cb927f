"""The score and the information against finite differences."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from missel.likelihood.estep.exact import posterior
from missel.likelihood.score import evaluate
from tests.samples import FAMILIES, fitted, mixed_table

CASES = [(family, {}) for family in FAMILIES] + [
    ("gaussian", {"chain": ["dose", "smoker"], "interactions": [("dose", "age")]}),
    ("binomial", {"mechanism": "selection-model", "missingness": {"smoker": ["smoker", "age"]}}),
]


def free_directions(model):
    """A basis of the parameters that counts each covariance once."""
    q = len(model.block.columns)
    others = sum(equation.size for equation in model.regressions) + model.block.coefficients.size
    pairs = np.zeros((q * (q + 1) // 2, q, q))
    rows, columns = np.triu_indices(q)
    pairs[np.arange(len(rows)), rows, columns] = pairs[np.arange(len(rows)), columns, rows] = 1
    return block_diag(np.eye(others), pairs.reshape(len(rows), -1))


def differences(function, model, directions, step=1e-4):
    ahead = np.array([function(model.moved(step * d)) for d in directions])
    return (ahead - [function(model.moved(-step * d)) for d in directions]) / (2 * step)


@pytest.mark.parametrize(("family", "values"), CASES)
def test_the_score_is_the_gradient_of_the_objective(family, values):
    _, fit = fitted(mixed_table(family, 60, seed=1, share=0.35), family=family, **values)
    basis = free_directions(fit.model)
    model = fit.model.moved(np.random.default_rng(0).normal(0, 0.03, len(basis)) @ basis)
    expected = differences(lambda m: evaluate(fit.chunks, m).objective, model, basis, 1e-5)
    np.testing.assert_allclose(basis @ evaluate(fit.chunks, model).score, expected, atol=2e-4)


@pytest.mark.parametrize(("family", "values"), CASES)
@pytest.mark.parametrize("n", [45, 150])
def test_the_covariance_is_the_inverse_hessian_over_all_parameters(family, values, n):
    design, fit = fitted(mixed_table(family, n, seed=2, share=0.3), family=family, **values)
    basis, size = free_directions(fit.model), design.starts[-1]
    hessian = differences(lambda m: basis @ evaluate(fit.chunks, m).score, fit.model, basis)
    expected = np.linalg.inv(-hessian)[:size, :size]
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    np.testing.assert_allclose(fit.bread.covariance / scale, expected / scale, atol=2e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_survey_sandwich_allows_for_the_holes(family):
    table = mixed_table(family, 150, seed=3, share=0.3)
    table["weight"] = np.random.default_rng(0).uniform(1, 4, 150)
    design, fit = fitted(table, family=family, weights="weight")
    (chunk,), basis, size = fit.chunks, free_directions(fit.model), design.starts[-1]
    hessian = differences(lambda m: basis @ evaluate(fit.chunks, m).score, fit.model, basis)
    scores = differences(lambda m: posterior(chunk, m).log_likelihoods, fit.model, basis)
    influence = np.linalg.solve(-hessian, scores * chunk.weights)[:size]
    np.testing.assert_allclose(fit.estimates.covariance, 150 * np.cov(influence), atol=1e-5)
