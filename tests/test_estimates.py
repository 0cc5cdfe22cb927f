"""`.covariance`, whichever method made it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import missel
from missel.selection.methods import MODULES
from tests.samples import mixed_table


def test_it_is_that_of_least_squares_in_the_users_units():
    table = mixed_table("gaussian", share=0)
    fit = missel.fit_mle(table, "y", interactions=[["age", "dose"]], standard_errors="model")
    oracle = smf.ols("y ~ age * dose + smoker + stage + noise", table).fit().cov_params()
    names = {name: name.replace("[T.", "[").replace("Intercept", "intercept") for name in oracle}
    oracle = oracle.rename(index=names, columns=names).loc[
        fit.covariance.index, fit.covariance.columns
    ]
    np.testing.assert_allclose(fit.covariance, oracle, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("method", MODULES)
def test_its_diagonal_holds_the_standard_errors(method):
    quick = {"sias": {"draws": 200}, "impute": {"imputations": 3}}.get(method, {})
    chosen = missel.select_variables(
        mixed_table("gaussian", share=0.1), "y", method=method, **quick
    )
    assert list(chosen.covariance) == list(chosen.covariance.index) == list(chosen.terms.index)
    np.testing.assert_allclose(np.diag(chosen.covariance), chosen.terms["std_error"] ** 2)


def test_a_column_named_term_is_stored_beside_the_names_of_the_terms():
    table = mixed_table("gaussian", share=0).rename(columns={"dose": "term"})
    stored = missel.select_variables(table, "y").tables()["covariance"]
    assert stored.columns.is_unique
    assert stored["(term)"].tolist() == stored.columns[1:].tolist()


@pytest.mark.parametrize("options", [{}, {"screen_size": 3}], ids=str)
def test_a_chain_that_names_a_column_which_is_left_out_keeps_the_complete_cases(options):
    table = mixed_table("gaussian", 400, share=0.1)
    chosen = missel.select_variables(table, "y", chain=["noise", "smoker"], **options)
    assert "noise" not in chosen.selected
    assert list(chosen.complete_case.index) == list(chosen.terms.index)


def test_the_lack_of_a_complete_case_fit_is_said():
    table = mixed_table("gaussian", share=0).assign(other=np.arange(200.0) % 7)
    table.loc[2:110, "noise"] = table.loc[100:, "other"] = np.nan
    chosen = missel.select_variables(table, "y")
    assert chosen.complete_case is None
    assert any("the 2 complete rows are too few" in note.message for note in chosen.notes)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(4))
def test_a_level_without_residuals_has_a_robust_error_of_next_to_nothing(seed):
    level = np.arange(240) % 6
    y = level + (level > 0) * np.random.default_rng(seed).normal(size=240)
    table = pd.DataFrame({"level": np.array(list("abcdef"))[level], "y": y + 5})
    fit = missel.fit_mle(table, "y", standard_errors="robust")
    assert 0 < fit.coefficients.loc["intercept", "std_error"] < 1e-6
