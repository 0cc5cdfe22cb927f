from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import missel
from missel.likelihood.score import evaluate
from missel.options.analysis import Options
from missel.selection.one_step.method import penalty_of
from missel.selection.penalized_em.ascent import Iterate, em_iterates
from missel.selection.penalized_em.random_effects import BOUND, Marginal
from tests.samples import FAMILIES, example, fitted, mixed_table, outcome_of

TRUTH = ["age", "smoker", "stage", "dose"]


def select(table, **options):
    return missel.select_variables(table, "y", method="penalized-em", **options)


def penalised(table, penalty, **values):
    design, fit = fitted(table, **values)
    return design, fit, penalty_of(design, fit, Options(outcome="y", penalty=penalty))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("name", "strength"), [("scad", 0.07), ("mcp", 0.1), ("lasso", 0.05), ("adaptive-lasso", 0.01)]
)
def test_em_never_lowers_the_objective_and_stops_at_a_stationary_point(family, name, strength):
    design, fit, penalty = penalised(mixed_table(family, 120), name, family=family)
    start = Iterate.at(evaluate(fit.chunks, fit.model, curved=True))
    steps = [start, *em_iterates(fit.chunks, penalty, strength, start, 1e-11)]
    assert 3 < len(steps) < 60
    assert steps[-1].converged
    for pair in pairwise(step.evaluation.model for step in steps):
        unit = design.n_observed / pair[0].outcome.dispersion
        before, after = (
            evaluate(fit.chunks, model).objective - unit * penalty.value(model.slopes, strength)
            for model in pair
        )
        assert after >= before - 1e-9
    last = steps[-1].evaluation
    bounds = unit * penalty.weights(last.model.slopes, strength)
    for bound, (a, b) in zip(bounds, pairwise(design.starts), strict=True):
        own, score = last.model.slopes[a:b], last.score[a:b]
        if own.any():
            np.testing.assert_allclose(score, bound * own / np.linalg.norm(own), atol=1e-3)
        else:
            assert np.linalg.norm(score) <= bound
    assert np.abs(last.score[design.starts[-1] :]).max() < 1e-3


@pytest.mark.parametrize(
    ("family", "strength"), [("gaussian", 0.05), ("gaussian", 0.4), ("binomial", 0.04)]
)
@pytest.mark.slow
def test_the_lasso_on_complete_data_is_skglm_s_and_scikit_learn_s(family, strength):
    from skglm import Lasso
    from sklearn.linear_model import LogisticRegression

    rng = np.random.default_rng(0)
    x = rng.standard_normal((150, 6)) @ (np.eye(6) + 0.3)
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    y = outcome_of(rng, family, x[:, :3] @ [3, -1, 0.5])
    y = y / y.std() if family == "gaussian" else y
    # skglm's logistic solver takes long to compile.
    logistic = LogisticRegression(
        C=1 / (150 * strength), l1_ratio=1, solver="saga", tol=1e-10, max_iter=9999, random_state=0
    )
    if logistic.get_params().get("penalty") == "l2":  # Older releases then ignore `l1_ratio`.
        logistic.set_params(penalty="elasticnet")
    oracle = (Lasso(alpha=strength, tol=1e-10) if family == "gaussian" else logistic).fit(x, y)
    table = pd.DataFrame(x, columns=list("abcdef")).assign(y=y)
    ours = select(table, penalty="lasso", strength=strength).coefficients["estimate"]
    assert 1 < len(ours) < 7
    np.testing.assert_allclose(
        ours.reindex(["intercept", *"abcdef"], fill_value=0.0),
        np.append(oracle.intercept_, oracle.coef_),
        atol=1e-5,
    )


def test_no_penalty_gives_the_mle():
    table = mixed_table("binomial")
    pd.testing.assert_frame_equal(
        select(table, strength=0).coefficients, missel.fit_mle(table, "y").coefficients
    )


def test_scad_leaves_strong_columns_at_their_own_mle():
    table = mixed_table("gaussian", 600, seed=2)
    chosen, refitted = select(table), missel.select_variables(table, "y")
    assert chosen.selected == refitted.selected == TRUTH
    ours, theirs = chosen.coefficients, refitted.coefficients
    np.testing.assert_allclose(ours["estimate"], theirs["estimate"], atol=1e-4)
    np.testing.assert_allclose(ours["std_error"], theirs["std_error"], rtol=0.05)


@pytest.mark.parametrize("penalty", ["scad", "adaptive-lasso"])
def test_one_candidate_has_the_random_effects_strength(penalty):
    chosen = select(mixed_table("gaussian"), penalty=penalty, criterion="random-effects")
    assert chosen.criteria["random-effects"].count() == 1
    assert chosen.path["source"][chosen.chosen] == "random effects"
    assert set(TRUTH) <= set(chosen.selected)


@pytest.mark.parametrize(
    ("name", "strengths"), [("scad", (0.05, 0.1, 0.2)), ("adaptive-lasso", (0.003, 0.01, 0.04))]
)
def test_the_marginal_likelihood_agrees_with_importance_sampling(name, strengths):
    table = mixed_table("gaussian", 50, share=0.0)[["age", "stage", "noise", "y"]]
    design, fit, penalty = penalised(table, name)
    covariance, estimates = fit.bread.covariance, fit.model.slopes
    draws = np.random.default_rng(0).multivariate_normal(estimates, covariance, 200_000)
    radii = np.linspace(0, BOUND, 100_001)
    for strength in strengths:
        log_prior = 0.0
        for (a, b), level in zip(pairwise(design.starts), strength * penalty.loadings, strict=True):
            density = np.exp(-penalty.unit * penalty.penalty.value(radii, level))
            mass = np.trapezoid(density * (2 if b - a == 1 else 2 * np.pi * radii), radii)
            sizes = np.linalg.norm(draws[:, a:b], axis=1)
            log_prior += -penalty.unit * penalty.penalty.value(sizes, level) - np.log(mass)
        volume = np.linalg.slogdet(2 * np.pi * covariance)[1] / 2
        expected = logsumexp(log_prior) - np.log(len(draws)) + volume
        ours = Marginal(penalty, np.linalg.inv(covariance), estimates)(strength)
        assert ours == pytest.approx(expected, abs=0.25)


def test_every_model_holds_the_kept_columns_and_the_factors_of_its_products():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((200, 4)), columns=list("abcd"))
    table["y"] = table["a"] * table["b"] + rng.standard_normal(200)
    table.loc[::6, "c"] = np.nan
    chosen = select(table, interactions=[("a", "b")], keep="d", penalty="lasso")
    assert chosen.selected == ["a", "b", "d", "a:b"]
    assert (chosen.trace["estimate"] != 0).all()
    for columns in chosen.path["columns"].str.split(" + ", regex=False).map(set):
        assert "d" in columns
        assert "a:b" not in columns or {"a", "b"} <= columns


def test_a_row_split_into_two_weighted_copies_counts_as_before():
    table = example("datasets", "airquality").dropna(subset="Ozone").rename(columns={"Ozone": "y"})
    doubled = pd.concat([table, table], ignore_index=True)
    options = {"penalty": "lasso", "strength": 0.1, "distributions": "normal"}
    weighted = select(doubled.assign(w=np.repeat([0.5, 1.5], len(table))), weights="w", **options)
    np.testing.assert_allclose(
        weighted.coefficients["estimate"],
        select(table, **options).coefficients["estimate"],
        rtol=1e-4,
    )


def test_a_missingness_model_is_fitted_along_with_the_penalty():
    table = mixed_table("gaussian", 150)[["age", "dose", "noise", "y"]].dropna(
        subset=["noise", "y"]
    )
    options = {"mechanism": "selection-model"}
    chosen, refitted = select(table, **options), missel.select_variables(table, "y", **options)
    assert chosen.selected == refitted.selected
    assert chosen.log_likelihood == pytest.approx(refitted.log_likelihood, abs=1e-3)


@pytest.mark.parametrize("penalty", ["scad", "adaptive-lasso"])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_random_effects_keep_the_columns_of_a_very_close_fit(penalty, noise):
    table = mixed_table("gaussian", 80, share=0.0)[["age", "dose", "noise", "y"]]
    table["y"] = table["age"] + table["dose"] + noise * np.random.default_rng(1).standard_normal(80)
    table.loc[::7, "dose"] = np.nan
    chosen = select(table, penalty=penalty, criterion="random-effects")
    assert chosen.coefficients.loc[["age", "dose"], "estimate"].tolist() == pytest.approx(
        [1, 1], abs=0.01
    )


@pytest.mark.parametrize("name", ["lasso", "scad"])
def test_a_raw_penalty_is_stationary_in_the_users_units_with_no_variance_in_it(name):
    rng, strength = np.random.default_rng(0), 0.12
    x = np.column_stack([rng.normal(size=(80, 3)) * [0.5, 4, 1], rng.random(80) < 0.3])
    y = x @ [4, 0.25, 0, 4] + 3 * rng.normal(size=80)
    table = pd.DataFrame(x, columns=[*"abcd"]).assign(y=y)
    chosen = select(table, penalty=name, strength=strength, penalty_scale="raw")
    slopes = chosen.coefficients["estimate"].reindex([*"abcd"], fill_value=0.0).to_numpy()
    residuals = y - chosen.coefficients["estimate"].iloc[0] - x @ slopes
    score, held = x.T @ residuals / (residuals @ residuals), slopes != 0
    scad = np.clip((3.7 * strength - np.abs(slopes)) / 2.7, 0, strength)
    bounds = scad if name == "scad" else np.full(4, strength)
    assert 0 < held.sum() < 4
    np.testing.assert_allclose(score[held], (bounds * np.sign(slopes))[held], atol=2e-4)
    assert (np.abs(score[~held]) <= strength).all()
