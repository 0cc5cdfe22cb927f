import numpy as np
import pytest
from sklearn.covariance import graphical_lasso

from missel.graphs.model import Pattern
from missel.solvers.glasso import solve_glasso, sweep_graph


def correlations(n, p, seed):
    rng = np.random.default_rng(seed)
    return np.corrcoef(rng.normal(size=(n, p)) + rng.normal(size=(n, 1)), rowvar=False)


def assert_optimal(state, covariance, strength, allowed):
    precision = state.precision
    pull = np.linalg.inv(precision) - covariance
    off = ~np.eye(len(pull), dtype=bool)
    active = off & (precision != 0)
    assert np.diag(pull) == pytest.approx(0, abs=1e-7)
    assert pull[active] == pytest.approx(strength * np.sign(precision[active]), abs=1e-7)
    assert np.abs(pull[off & allowed]).max() <= strength + 1e-7
    assert not precision[off & ~allowed].any()


def test_the_graphical_lasso_equals_scikit_learns():
    covariance = correlations(60, 9, 1)
    state, converged = solve_glasso(covariance, 0.3, np.ones((9, 9), bool), 1e-10)
    expected = graphical_lasso(covariance, 0.3, tol=1e-11, enet_tol=1e-13, max_iter=1000)[1]
    assert converged
    assert state.precision == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_warm_starts_stay_optimal_with_few_rows_and_barred_pairs(seed):
    covariance = correlations(10, 25, seed)
    allowed = np.add.outer(np.arange(25), np.arange(25)) % 5 != 0
    state = None
    for strength in (0.6, 0.3, 0.05):
        state, converged = solve_glasso(covariance, strength, allowed, 1e-10, state)
        assert converged
        assert_optimal(state, covariance, strength, allowed)


def test_a_singular_covariance_has_no_unpenalised_solution():
    assert solve_glasso(correlations(5, 9, 1), 0.0, np.ones((9, 9), bool), 1e-8) == (None, False)


@pytest.mark.parametrize("relaxation", [1.0, 1.5])
def test_sweeps_match_the_covariance_on_a_graph_that_spans_several_blocks(relaxation):
    covariance = correlations(50, 150, 2)
    joined = np.random.default_rng(3).random((150, 150)) < 0.012
    pattern = Pattern.of(joined | joined.T)
    targets, working = covariance[pattern.rows, pattern.columns], covariance.copy()
    precision = np.zeros(len(targets))
    for _ in range(150):
        assert sweep_graph(pattern.starts, pattern.columns, targets, relaxation, working, precision)
    inverse = np.linalg.inv(pattern.dense(precision))
    assert inverse[pattern.rows, pattern.columns] == pytest.approx(targets, abs=1e-8)
    assert np.abs(inverse - working).max() < 1e-8
