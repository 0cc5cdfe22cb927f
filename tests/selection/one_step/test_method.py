from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import missel
from missel.design.prepare import build_design
from missel.likelihood.fit import fit_joint
from missel.options.analysis import Options
from missel.selection import search
from missel.selection.candidates import empty_path
from missel.selection.effective_df import extra_df, missing_odds
from missel.selection.search import RegressionSearch
from missel.studies.recovery import STUDIES
from tests.brute_force import brute_force_fit, logistic
from tests.samples import FAMILIES, example, fitted, mixed_table

TRUTH = ["age", "smoker", "stage", "dose"]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("penalty", ["scad", "mcp", "lasso", "adaptive-lasso"])
def test_the_true_columns_are_found_and_a_factor_enters_whole(family, penalty):
    chosen = missel.select_variables(mixed_table(family, 1000), "y", family=family, penalty=penalty)
    assert chosen.selected == TRUTH
    assert {"stage[II]", "stage[III]"} <= set(chosen.coefficients.index)
    assert chosen.converged
    assert chosen.criteria[["ebic", "bic", "aic", "icq"]].notna().all(axis=None)


@pytest.mark.parametrize("seed", range(4))
def test_the_search_finds_the_best_of_all_subsets(seed):
    table = STUDIES["w2"].draw(np.random.default_rng(seed)).table.iloc[:, [0, 1, 2, 3, 4, 9, 20]]
    table = table.dropna(subset=["x1", "x2"]).fillna(0.0)
    columns, scores = list(table.columns[:-1]), {}
    for subset in (s for size in range(7) for s in combinations(columns, size)):
        x = table[list(subset)].assign(one=1.0)
        fit = sm.GLM(table["y"], x, sm.families.Binomial()).fit()
        scores[subset] = {"bic": fit.bic_llf, "aic": fit.aic}
    for criterion in ("bic", "aic"):
        chosen = missel.select_variables(table, "y", criterion=criterion)
        best = min(scores, key=lambda subset, criterion=criterion: scores[subset][criterion])
        assert tuple(chosen.selected) == best
        assert chosen.criteria[criterion].min() == pytest.approx(scores[best][criterion], abs=1e-3)


def test_the_search_finds_the_best_of_all_subsets_with_holes():
    rng, n = np.random.default_rng(0), 200
    x = rng.standard_normal((n, 4)) + 0.7 * rng.standard_normal((n, 1))
    table = pd.DataFrame(x, columns=list("abcd"))
    table["y"] = 1.0 * (x @ [0.7, -0.4, 0.3, 0] > rng.logistic(size=n))
    table[["a", "b"]] = table[["a", "b"]].mask(rng.random((n, 2)) < 0.2 + 0.2 * table[["y"]].values)
    subsets = [s for size in range(5) for s in combinations("abcd", size)]
    deviances = {s: -2 * brute_force_fit(table, "y", logistic, s).log_likelihood for s in subsets}
    for criterion, price in (("bic", np.log(n)), ("aic", 2)):
        scores = {s: deviance + price * (1 + len(s)) for s, deviance in deviances.items()}
        chosen = missel.select_variables(table, "y", criterion=criterion, distributions="normal")
        assert tuple(chosen.selected) == min(scores, key=scores.get)
        assert chosen.criteria[criterion].min() == pytest.approx(min(scores.values()), abs=1e-2)


@pytest.mark.slow
def test_the_lasso_path_on_complete_data_is_skglm_s():
    from skglm import Lasso

    table = example("datasets", "airquality").dropna()
    standard = (table - table.mean()) / table.std(ddof=0)
    x, y = standard.drop(columns="Ozone"), standard["Ozone"]
    chosen = missel.select_variables(table, "Ozone", penalty="lasso", refit=False)
    path = chosen.trace.pivot_table(index="candidate", columns="column", values="estimate")
    assert len(path) >= 4
    for candidate, estimates in path.reindex(columns=x.columns).fillna(0.0).iterrows():
        oracle = Lasso(alpha=chosen.path["strength"][candidate], tol=1e-12).fit(x, y)
        np.testing.assert_allclose(estimates, oracle.coef_, atol=1e-7)


def test_ic_q_is_bic_when_nothing_is_missing_and_gcv_is_the_usual_one():
    table = mixed_table("gaussian", share=0.0)
    chosen = missel.select_variables(table, "y", criterion="gcv")
    np.testing.assert_allclose(chosen.criteria["icq"], chosen.criteria["bic"], atol=1e-6)
    mean_square, df = ((table["y"] - chosen.predict(table)) ** 2).mean(), len(chosen.coefficients)
    assert chosen.criteria["gcv"].min() == pytest.approx(
        mean_square / (1 - df / 200) ** 2, rel=1e-5
    )


def test_no_penalty_gives_the_mle():
    table = mixed_table("binomial")
    chosen = missel.select_variables(table, "y", strength=0, refit=False)
    pd.testing.assert_frame_equal(chosen.coefficients, missel.fit_mle(table, "y").coefficients)


@pytest.mark.parametrize("penalty", ["scad", "mcp", "lasso"])
def test_shrinking_an_orthogonal_column_leaves_its_z_value_as_it_was(penalty):
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(np.column_stack([np.ones(200), rng.standard_normal((200, 3))]))[0]
    table = pd.DataFrame(basis[:, 1:3] * 200**0.5, columns=["a", "b"])
    table["y"] = 0.3 * table["a"] + table["b"] + basis[:, 3] * 200**0.5
    shrunk = missel.select_variables(table, "y", penalty=penalty, strength=0.18, refit=False)
    ours = shrunk.coefficients.loc["a"]
    plain = sm.OLS(table["y"], sm.add_constant(table[["a", "b"]])).fit()
    assert ours["estimate"] < 0.8 * plain.params["a"]
    assert ours["estimate"] / ours["std_error"] == pytest.approx(plain.tvalues["a"], rel=1e-3)


def test_shi_s_published_settings_find_the_truth():
    settings = {"information": "scores", "refit": False, "criterion": "bic"}
    assert missel.select_variables(mixed_table("binomial", 1500), "y", **settings).selected == TRUTH


@pytest.mark.parametrize("refit", [True, False])
def test_kept_columns_are_in_every_model(refit):
    chosen = missel.select_variables(mixed_table("gaussian"), "y", keep="noise", refit=refit)
    assert chosen.path["columns"].str.contains("noise").all()
    assert "noise" in chosen.selected


@pytest.mark.parametrize("refit", [True, False])
def test_an_interaction_enters_only_with_its_main_effects(refit):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((400, 3)), columns=list("abc"))
    table["y"] = table["a"] * table["b"] + rng.standard_normal(400)
    table.loc[::6, "a"] = np.nan
    chosen = missel.select_variables(table, "y", interactions=[("a", "b"), ("c", "c")], refit=refit)
    assert chosen.selected == ["a", "b", "a:b"]
    assert chosen.coefficients.loc["a:b", "estimate"] == pytest.approx(1, abs=0.15)
    for columns in chosen.path["columns"].str.split(" + ", regex=False).map(set):
        assert "a:b" not in columns or {"a", "b"} <= columns
        assert "c^2" not in columns or "c" in columns


def test_complete_cases_are_the_ordinary_analysis_of_the_complete_rows():
    table = mixed_table("binomial", 600)
    baseline = missel.select_variables(table, "y", method="complete-case")
    pd.testing.assert_frame_equal(
        baseline.coefficients, missel.select_variables(table.dropna(), "y").coefficients
    )
    assert (baseline.n_rows, baseline.n_used) == (600, len(table.dropna()))
    chosen = missel.select_variables(table, "y")
    beside = missel.fit_mle(table.dropna(), "y", predictors=chosen.selected).terms
    pd.testing.assert_frame_equal(chosen.complete_case, beside, atol=1e-6)


def with_sparse_noise(seed, n, observed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.standard_normal((n, 7)), columns=list("abcdefg"))
    table["y"] = 0.2 * table[list("abcd")].sum(axis=1) + rng.standard_normal(n)
    table.loc[observed:, "g"] = np.nan
    return table


def test_a_column_with_too_few_values_for_its_own_regression_is_set_aside_unless_kept():
    table = with_sparse_noise(0, 1000, 15)
    chosen = missel.select_variables(table, "y")
    assert chosen.selected == list("abcd")
    assert chosen.screening.set_index("column")["stage"]["g"] == "set aside"
    assert any(
        "can stand in" in text for text in missel.select_variables(table, "y", keep="g").warnings
    )


@pytest.mark.slow
def test_a_mostly_missing_column_pays_for_what_it_lends_the_outcome():
    design, fit = fitted(with_sparse_noise(0, 2000, 40))
    slopes = np.zeros(8)
    slopes[7] = 0.8
    model = fit.model.restricted(np.array([0, 7]), slopes)
    own, variance = 40 / model.block.covariance.item(), 0.64 * model.block.covariance.item()
    lent = 1960 * 0.64 / (variance + model.outcome.dispersion)
    expected = 6 * np.log(lent / own) / np.log(2000)
    assert extra_df(design, model, missing_odds(design)) == pytest.approx(expected)
    chosen = [missel.select_variables(with_sparse_noise(seed, 2000, 25), "y") for seed in range(8)]
    assert sum("g" in result.selected for result in chosen) <= 1


def best_by_statsmodels(table, outcome, family, keep=()):
    free = [name for name in table if name not in (outcome, *keep)]
    subsets = [(*keep, *s) for size in range(len(free) + 1) for s in combinations(free, size)]

    def bic(subset):
        x = pd.get_dummies(table[list(subset)].assign(one=1.0), drop_first=True).astype(float)
        return sm.GLM(table[outcome], x, family).fit().bic_llf

    return set(min(subsets, key=bic))


@pytest.mark.parametrize("keep", [(), ("ph",)])
def test_the_best_subset_is_found_although_no_single_move_leads_there(keep, monkeypatch):
    table = example("boot", "urine").dropna()
    options = {"criterion": "bic", "screen": "none", "standard_errors": "model", "keep": keep}
    best = best_by_statsmodels(table, "r", sm.families.Binomial(), keep)
    assert set(missel.select_variables(table, "r", **options).selected) == best
    monkeypatch.setattr(search, "MOST_EXACT", 0)
    assert set(missel.select_variables(table, "r", **options).selected) != best


def test_a_model_that_one_criterion_found_is_searched_around_for_the_others(monkeypatch):
    """BIC's optimum is a neighbour of AIC's, and of no model that BIC's own search visits."""
    monkeypatch.setattr(search, "MOST_EXACT", 0)
    chosen = missel.select_variables(example("datasets", "infert"), "case", criterion="bic")
    assert set(chosen.selected) == {"parity", "induced", "spontaneous"}


def test_the_subsets_have_the_scores_of_the_search_under_robust_prices_and_a_hierarchy():
    table = mixed_table("gaussian", 120, share=0.0)
    terms = {"interactions": [("age", "stage")], "splines": "dose", "keep": "noise"}
    options = Options.parse({"outcome": "y", "standard_errors": "robust", **terms})
    design = build_design(table, options)
    own = RegressionSearch(design, fit_joint(design, options), empty_path(design, options))
    supports = [
        support
        for size in range(design.n_terms + 1)
        for support in combinations(range(design.n_terms), size)
        if {*design.keep}.union(*(design.parents.get(g, ()) for g in support)) <= {*support}
    ]
    for criterion in search.DOUBT:
        scores = {support: own._foreseen(criterion, own._at_mle, support) for support in supports}
        found = own._subsets(criterion, own._at_mle, np.inf, 200)
        assert found == pytest.approx(scores)
        assert list(found) == sorted(scores, key=scores.get)
