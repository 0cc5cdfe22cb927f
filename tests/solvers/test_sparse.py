from itertools import combinations, islice

import numpy as np
import pytest
import statsmodels.api as sm
from sklearn.linear_model import Lasso

from missel.families import family_of
from missel.solvers.lasso_path import lasso_path
from missel.solvers.spanning import strong_forest
from missel.solvers.sparse import WideModel
from missel.solvers.stepwise import StepwiseSearch, deviance_slope, predict_moves, weakest_terms
from missel.solvers.thresholding import hard_threshold
from tests.samples import FAMILIES, outcome_of


def wide_model(family, widths, forced=(), n=120, seed=0):
    rng = np.random.default_rng(seed)
    starts = np.cumsum([1, *widths])
    terms = rng.standard_normal((starts[-1], n)) + 0.6 * rng.standard_normal(n)
    terms[0] = 1.0
    y = outcome_of(rng, family, 1.5 * (terms[1] - terms[4]) + terms[6])
    loss = family_of(family).screening_loss(y, np.ones(n), np.zeros(n))
    return WideModel(terms, starts, forced, loss, 1e-9), y


@pytest.mark.parametrize("family", FAMILIES)
def test_a_fit_on_some_groups_is_the_glm(family):
    model, y = wide_model(family, [1, 2, 3, 1], forced=(3,))
    reference = sm.GLM(
        y, model.regressors[[0, 2, 3, 7]].T, getattr(sm.families, family.title())()
    ).fit()
    np.testing.assert_allclose(model.fit([1]).coefficients, reference.params, atol=1e-3)


def test_predicted_moves_are_exact_for_least_squares():
    model, _ = wide_model("gaussian", [2, 1, 1, 1, 1, 1], forced=(4,))
    fit = model.fit([0, 1])
    moves, slope = predict_moves(model, fit), deviance_slope(model, fit)
    assert moves.leaving == (0, 1)
    for g in (2, 3, 5):
        falls = [slope * (fit.value - model.fit([*kept, g]).value) for kept in ([0, 1], [1], [0])]
        np.testing.assert_allclose([moves.added[g], *moves.swapped[:, g]], falls, atol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_moves_that_build_on_a_submodels_are_those_made_afresh(family):
    model, _ = wide_model(family, [2, 1, 1, 3, 1, 1], forced=(4,))
    moves = None
    for support in ([], [3], [3, 0], [3, 0, 5]):
        fit = model.fit(support)
        moves = predict_moves(model, fit, swaps=False, nested=moves)
        np.testing.assert_allclose(moves.added, predict_moves(model, fit).added, atol=1e-9)


def test_groups_that_leave_together_are_those_of_backward_elimination():
    model, _ = wide_model("gaussian", [2] * 10)
    staying, gone = set(range(10)), []
    for _ in range(6):
        gone.append(min(staying, key=lambda g: model.fit(staying - {g}).value))
        staying.remove(gone[-1])
    assert weakest_terms(model, model.fit(range(10)), 0.0, 6, together=True) == gone


@pytest.mark.parametrize("family", FAMILIES)
def test_the_search_finds_the_best_subset(family):
    model, _ = wide_model(family, [1, 2, 1, 1, 1, 2, 1, 1], forced=(7,))
    search = StepwiseSearch(model, 4.0, lambda size: 2.0 * size, most_regressors=20)
    search.descend(search.fit([1, 5]))
    subsets = (subset for size in range(8) for subset in combinations(range(7), size))
    assert search.best.support == min(map(model.fit, subsets), key=search.criterion).support


def test_hard_thresholding_leaves_a_poor_start_for_the_true_support():
    model, _ = wide_model("gaussian", [1] * 400, forced=(9,))
    (fit,) = hard_threshold(model, [model.fit([20, 21, 22, 23])], 5)
    assert len(fit.support) == 5
    assert {0, 3, 5, 9} <= set(fit.support)


def test_the_lasso_path_is_scikit_learn_s():
    model, y = wide_model("gaussian", [1] * 200)
    for strength, fit in islice(lasso_path(model, 0.6, tolerance=1e-7), 5):
        reference = Lasso(strength / len(y), tol=1e-12).fit(model.regressors[1:].T, y)
        np.testing.assert_allclose(model.padded(fit)[1:], reference.coef_, atol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_group_lasso_meets_its_optimality_conditions(family):
    model, _ = wide_model(family, [1, 3, 2] * 30, forced=(8,))
    strength, fit = next(islice(lasso_path(model, 0.6, tolerance=1e-6), 3, None))
    pulls = np.sqrt(model.by_term(model.gradient(fit.score) ** 2) / model.widths) / strength
    np.testing.assert_allclose(pulls[list(fit.support)], np.array(fit.support) != 8, atol=1e-4)
    assert pulls.max() < 1 + 1e-4


def test_a_forest_of_one_kind_is_the_maximum_spanning_forest():
    from scipy.sparse.csgraph import minimum_spanning_tree

    gains = np.triu(np.random.default_rng(0).normal(-1.3, 1, (25, 25)), 1)
    parents, order = strong_forest(gains + gains.T, np.zeros(25, bool))
    total = sum((gains + gains.T)[v, u] for v, u in enumerate(parents) if u >= 0)
    assert total == pytest.approx(-minimum_spanning_tree(-gains.clip(0)).sum())
    assert all(parents[v] in (-1, *order[:k]) for k, v in enumerate(order))


def test_two_discrete_vertices_are_never_joined_through_a_continuous_one():
    gains = np.array([[0, 9, 8], [9, 0, 1], [8, 1, 0.0]])
    assert strong_forest(gains, np.array([False, True, True]))[0].tolist() == [1, -1, 1]
