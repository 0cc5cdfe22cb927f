import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit

import missel
from missel.likelihood import em
from missel.likelihood.covariates.start import start_model
from missel.likelihood.estep import completions
from tests.brute_force import brute_force_fit, logistic
from tests.samples import FAMILIES, example, fitted, mixed_table

ORACLES = {
    "gaussian": sm.families.Gaussian,
    "binomial": sm.families.Binomial,
    "poisson": sm.families.Poisson,
}


def test_airquality_matches_full_information_maximum_likelihood_in_lavaan():
    """The values are lavaan's for `Ozone ~ Solar.R + Wind + Temp + Month + Day` on all 153 rows.
    Its errors lack the factor of least squares, for 116 outcomes and 6 coefficients."""
    fit = missel.fit_mle(
        example("datasets", "airquality"),
        outcome="Ozone",
        distributions="normal",
        standard_errors="model",
    )
    estimates = [-69.25781, 0.051729, -3.099980, 1.900907, -2.793615, 0.287299]
    errors = np.array([22.778, 0.023107, 0.622674, 0.268809, 1.464867, 0.220057])
    assert list(fit.coefficients.index) == ["intercept", "Solar.R", "Wind", "Temp", "Month", "Day"]
    assert np.abs((fit.coefficients["estimate"] - estimates) / errors).max() < 1e-4
    np.testing.assert_allclose(
        fit.coefficients["std_error"], errors * (116 / 110) ** 0.5, rtol=1e-4
    )
    assert fit.dispersion == pytest.approx(419.4603, abs=1e-3)
    assert (fit.n_rows, fit.n_used, fit.n_complete, fit.converged) == (153, 153, 111, True)


def test_pima_maximises_the_observed_likelihood():
    table = example("MASS", "Pima.tr2")
    fit = missel.fit_mle(table, outcome="type", distributions="normal")
    table = table.assign(type=table["type"] == "Yes")
    oracle, found = brute_force_fit(table, "type", logistic, table.columns[:-1]), fit.coefficients
    assert np.abs((found["estimate"] - oracle.coefficients) / found["std_error"]).max() < 1e-3
    assert fit.log_likelihood == pytest.approx(oracle.log_likelihood, abs=1e-4)
    assert fit.event == "Yes"


def test_hip_fracture_agrees_with_multiple_imputation(paper_data):
    """The values are pooled from 20 imputations by R's mice, with `glm(fracture ~ ., binomial)` on
    each. Its Monte Carlo error and its other model of the holes set the tolerance."""
    table = missel.read_table(paper_data("bone.rda"), missing_codes=[-9])
    fit = missel.fit_mle(table, outcome="fracture")
    by_mice = {
        "etoh": (1.279, 0.326), "smoke": (0.896, 0.368), "dement": (1.540, 0.519),
        "NSAIDs": (-0.760, 0.298), "Antisz": (2.960, 0.748), "AntiCh": (-1.282, 0.574),
        "wt": (-0.031, 0.011), "BUN": (0.036, 0.014), "albumin": (-0.781, 0.270),
    }  # fmt: skip
    for term, (estimate, error) in by_mice.items():
        assert abs(fit.coefficients.loc[term, "estimate"] - estimate) < 0.5 * error
        assert fit.coefficients.loc[term, "std_error"] == pytest.approx(error, rel=0.1)
    assert fit.converged
    assert any(
        "Separation in the models" in note.message and "'seizure'" in note.message
        for note in fit.notes
    )
    normal = missel.fit_mle(table, outcome="fracture", distributions="normal")
    assert any("weighted points" in note.message for note in normal.notes)


@pytest.mark.parametrize("family", FAMILIES)
def test_complete_data_gives_the_ordinary_glm(family):
    table = mixed_table(family, share=0.0)
    fit = missel.fit_mle(table, outcome="y", family=family)
    x = pd.get_dummies(table.drop(columns="y"), drop_first=True, dtype=float)
    x = sm.add_constant(x[["age", "smoker", "stage_II", "stage_III", "dose", "noise"]])
    oracle = sm.GLM(table["y"], x, ORACLES[family]()).fit(tol=1e-13, use_t=family == "gaussian")
    expected = np.column_stack([oracle.params, oracle.bse, oracle.conf_int(), oracle.pvalues])
    np.testing.assert_allclose(fit.coefficients.iloc[:, :5], expected, atol=1e-6)
    assert fit.log_likelihood == pytest.approx(oracle.llf, abs=1e-6)
    assert list(fit.coefficients.index[2:5]) == ["smoker", "stage[II]", "stage[III]"]
    assert fit.warnings == []


def test_the_log_likelihood_is_in_the_users_units():
    """With holes in one column only, the normal likelihood factors into two regressions."""
    table = mixed_table("gaussian", share=0.0)[["dose", "y"]]
    table.loc[table["y"] > 1, "dose"] = np.nan
    seen, y = table.dropna(), table["y"]
    expected = sm.OLS(seen["dose"], sm.add_constant(seen["y"])).fit().llf
    expected += stats.norm.logpdf(y, y.mean(), y.std(ddof=0)).sum()
    assert missel.fit_mle(table, outcome="y").log_likelihood == pytest.approx(expected, abs=1e-6)


def test_products_are_reported_in_the_users_units():
    table = mixed_table("gaussian", share=0.0)
    pairs = [("age", "dose"), ("dose", "dose"), ("smoker", "stage")]
    fit = missel.fit_mle(table, outcome="y", interactions=pairs)
    formula = "y ~ age * dose + I(dose ** 2) + smoker * stage + noise"
    oracle = sm.OLS.from_formula(formula, table).fit()
    names = [n.replace("[T.", "[").replace("I(dose ** 2)", "dose^2") for n in oracle.params.index]
    found = fit.coefficients.loc[["intercept", *names[1:]], ["estimate", "std_error"]]
    np.testing.assert_allclose(found, np.column_stack([oracle.params, oracle.bse]), atol=1e-7)
    np.testing.assert_allclose(fit.predict(table), oracle.fittedvalues, atol=1e-7)


@pytest.mark.parametrize("family", FAMILIES)
def test_em_never_lowers_the_objective(family, monkeypatch):
    design, fit = fitted(mixed_table(family, share=0.4), family=family)
    start = start_model(design, fit.model)
    values = []
    for iterations in range(12):
        monkeypatch.setattr(em, "MAX_ITERATIONS", iterations)
        values.append(em.maximise(fit.objective, start).evaluation.objective)
    assert np.diff(values).min() > -1e-8
    assert values[-1] > values[0] + 1


def test_stopping_short_is_reported(monkeypatch):
    monkeypatch.setattr(em, "MAX_ITERATIONS", 2)
    fit = missel.fit_mle(mixed_table("binomial"), outcome="y")
    assert not fit.converged
    assert any("without converging" in text for text in fit.warnings)


def test_a_sample_of_combinations_stays_close_to_listing_them_all(monkeypatch):
    rng = np.random.default_rng(0)
    x = (rng.random((300, 7)) < expit(rng.standard_normal((300, 1)))).astype(float)
    table = pd.DataFrame(np.where(rng.random((300, 1)) * 1.6 < rng.random(x.shape), np.nan, x))
    table["y"] = x[:, :3].sum(axis=1) + rng.standard_normal(300)
    exact = missel.fit_mle(table, outcome="y")
    monkeypatch.setattr(completions, "BUDGETS", (16,))
    sampled = missel.fit_mle(table, outcome="y")
    gap = (sampled.coefficients["estimate"] - exact.coefficients["estimate"]).abs()
    assert 0 < (gap / exact.coefficients["std_error"]).max() < 0.1
    assert "approximated" in set(sampled.changes["action"]) - set(exact.changes["action"])


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("holes", [0.0, 0.2])
def test_separation_is_named_and_the_answer_is_finite(family, holes):
    table, rng = mixed_table(family, 300), np.random.default_rng(1)
    table["rare"] = ((table["y"] == 0) & (rng.random(300) < 0.1)).astype(float)
    table["rare"] = table["rare"].mask(rng.random(300) < holes)
    fit = missel.fit_mle(table, outcome="y", family=family)
    (note,) = (note for note in fit.notes if note.message.startswith("Separation:"))
    assert note.columns == ("rare",)
    assert fit.converged
    assert -8 < fit.coefficients.loc["rare", "estimate"] < -1
    assert fit.coefficients["std_error"].max() < 3


def test_complete_separation_by_an_incomplete_column_is_named():
    table = mixed_table("gaussian", share=0.0)
    table["y"] = (table["dose"] > 5).astype(float)
    table.loc[::5, "dose"] = np.nan
    fit = missel.fit_mle(table, outcome="y")
    assert any("Separation:" in note.message and "dose" in note.columns for note in fit.notes)
    assert np.isfinite(fit.coefficients["std_error"]).all()


def test_a_column_that_gives_the_outcome_away_is_named():
    table = mixed_table("gaussian").assign(leak=lambda t: 2 * t["y"] + 1)
    chosen = missel.select_variables(table, outcome="y")
    assert chosen.selected == ["leak"]
    assert chosen.coefficients.loc["leak", "estimate"] == pytest.approx(0.5)
    assert any("exact linear function of 'leak'" in text for text in chosen.warnings)


def test_more_coefficients_than_rows_are_refused():
    table = pd.DataFrame(np.random.default_rng(0).standard_normal((20, 40))).rename(
        columns={0: "y"}
    )
    with pytest.raises(missel.InputError, match="no maximum-likelihood fit"):
        missel.fit_mle(table, outcome="y")


def test_the_result_is_identical_on_any_number_of_threads():
    table = mixed_table("binomial", 6000)
    one, three = (missel.fit_mle(table, outcome="y", threads=k).coefficients for k in (1, 3))
    pd.testing.assert_frame_equal(one, three, check_exact=True)


def test_an_empty_cell_gives_the_ridge_that_a_runaway_fit_would(monkeypatch):
    rng = np.random.default_rng(0)
    a, b = rng.integers(12, size=(2, 3000))
    b[(a == 0) & (b == 0)] = 1
    table = pd.DataFrame({"a": a, "b": b}).map("level {}".format).assign(y=rng.normal(b / 6))
    table.loc[::7, "b"] = None
    direct = missel.fit_mle(table, "y")
    monkeypatch.setattr("missel.likelihood.covariates.start.COSTLY", 10**6)
    fitted_first = missel.fit_mle(table, "y")
    assert any("'b' by 'a'" in note.message for note in direct.notes)
    assert direct.notes == fitted_first.notes
    pd.testing.assert_frame_equal(direct.coefficients, fitted_first.coefficients)
