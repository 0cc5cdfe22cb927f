import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import missel
from missel.design.prepare import build_design
from missel.options.analysis import Options
from missel.selection.baselines.gibbs import canonical
from missel.selection.baselines.imputers import IMPUTERS
from tests.samples import FAMILIES, mixed_table


def select(table, **options):
    return missel.select_variables(table, "y", method="impute", **options)


@pytest.mark.parametrize("family", FAMILIES)
def test_complete_data_get_the_ordinary_fit(family):
    table = mixed_table(family, 400, share=0.0)
    chosen = select(table, family=family)
    fit = missel.fit_mle(table, "y", family=family, predictors=chosen.selected)
    pd.testing.assert_frame_equal(chosen.coefficients, fit.coefficients, atol=1e-4)
    assert chosen.log_likelihood == pytest.approx(fit.log_likelihood)


@pytest.mark.parametrize("imputer", IMPUTERS)
def test_pooling_agrees_with_the_mle_when_holes_depend_on_the_outcome(imputer):
    table = mixed_table("gaussian", 600, share=0.1)
    hidden = (table["y"] > 0) & (np.random.default_rng(1).random(600) < 0.7)
    table["dose"] = table["dose"].mask(hidden)
    chosen = select(table, imputer=imputer, keep="noise", imputations=15)
    ours, mle = chosen.coefficients, missel.fit_mle(table, "y").coefficients
    assert ((ours["estimate"] - mle["estimate"]).abs() < 0.6 * mle["std_error"]).all()
    np.testing.assert_allclose(ours["std_error"], mle["std_error"], rtol=0.25)


def test_rubin_s_rules_are_applied_to_each_table_s_own_fit():
    table = mixed_table("gaussian", 80)[["age", "dose", "y"]].dropna(subset="y")
    chosen = select(table, keep=["age", "dose"], imputations=5)
    design = canonical(build_design(table, Options(outcome="y")))[0]
    tables = IMPUTERS["chained"](design, np.random.default_rng(1))
    fits = [sm.OLS(design.y, next(tables)).fit() for _ in range(5)]
    scale = design.outcome.scale / design.columns[1].scale
    between = 1.2 * np.var([fit.params[2] for fit in fits], ddof=1)
    total = np.mean([fit.bse[2] ** 2 for fit in fits]) + between
    row = chosen.coefficients.loc["dose"]
    assert row["estimate"] == pytest.approx(scale * np.mean([fit.params[2] for fit in fits]))
    assert row["std_error"] == pytest.approx(scale * np.sqrt(total))
    assert chosen.details["pooling"]["share_from_missing"][2] == pytest.approx(between / total)


@pytest.mark.parametrize("criterion", ["ebic", "aic"])
def test_the_columns_that_most_tables_choose_are_selected(criterion):
    chosen = select(mixed_table("binomial"), criterion=criterion, imputations=6)
    votes = chosen.details["votes"]
    assert votes[criterion].between(0, 1, inclusive="neither").any()
    assert chosen.selected == votes["column"][votes[criterion] > 0.5].tolist()


def test_the_result_does_not_depend_on_the_order_of_rows_or_columns():
    table = mixed_table("poisson", 100)
    one, two = (select(t, family="poisson", imputations=2) for t in (table, table.iloc[::-1, ::-1]))
    pd.testing.assert_frame_equal(one.coefficients, two.coefficients, check_like=True)


def test_a_single_imputation_and_a_separation_are_reported():
    table = mixed_table("binomial", 100)[["age", "dose", "y"]]
    table["sign"] = (table["y"] == 1) & (table["age"] > 55)
    warnings = " ".join(select(table, imputations=1, keep="sign").warnings)
    assert "One imputation" in warnings
    assert "completed tables the data do not bound the effect of 'sign'" in warnings


def test_cross_validation_keeps_the_strong_columns():
    chosen = select(mixed_table("gaussian"), criterion="cv", folds=2, imputations=2)
    assert {"age", "smoker", "dose"} <= set(chosen.selected)


@pytest.mark.parametrize("imputer", IMPUTERS)
def test_a_level_seen_only_beside_a_hole_gives_no_wild_imputation(imputer):
    table = mixed_table("gaussian", 100, share=0.0)
    table.loc[:9, "dose"] = np.nan
    table.loc[:1, "stage"] = "IV"
    design = build_design(table, Options(outcome="y"))
    tables = IMPUTERS[imputer](design, np.random.default_rng(0))
    assert max(np.abs(next(tables)[:10, design.starts[3]]).max() for _ in range(10)) < 6
