import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import missel
from tests.samples import FAMILIES, mixed_table

ORACLES = {
    "gaussian": sm.families.Gaussian(),
    "binomial": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_rubin_s_rules_give_back_the_mle_and_its_errors(family):
    table = mixed_table(family, 400, share=0.1).drop(columns="noise")
    hidden = (table["y"] > 0) & (np.random.default_rng(1).random(400) < 0.6)
    table["dose"] = table["dose"].mask(hidden)
    long = missel.draw_imputations(table, "y", 40, family=family)
    mle = missel.fit_mle(table, "y", family=family).coefficients
    x = long.assign(intercept=1.0, **{f"stage[{v}]": long["stage"] == v for v in ("II", "III")})
    fits = [
        sm.GLM(part["y"].to_numpy(), part[mle.index].to_numpy(float), ORACLES[family]).fit()
        for _, part in x[x[".imp"] > 0].groupby(".imp")
    ]
    estimates = np.array([fit.params for fit in fits])
    total = np.mean([fit.bse**2 for fit in fits], axis=0) + estimates.var(axis=0, ddof=1) * 41 / 40
    assert (np.abs(estimates.mean(axis=0) - mle["estimate"]) < 0.4 * mle["std_error"]).all()
    np.testing.assert_allclose(np.sqrt(total), mle["std_error"], rtol=0.2)


def test_the_imputations_vary_as_much_as_the_parameters_are_uncertain():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.standard_normal(1000), "y": rng.standard_normal(1000)})
    table.loc[100:, "y"] = np.nan
    means = missel.draw_imputations(table, "y", 100).groupby(".imp")["y"].mean()[1:]
    assert means.std() == pytest.approx(table["y"].sem() * np.sqrt(0.9), rel=0.25)


def test_the_long_form_keeps_the_table_s_cells_labels_and_other_columns():
    table = mixed_table("binomial", 80)
    table["y"] = table["y"].map({0: "lived", 1: "died"})
    table["stage"] = pd.Categorical(table["stage"], ["III", "II", "I"])
    table["smoker"] = table["smoker"].astype("boolean")
    table.index = table.index[::-1] * 3
    long = missel.draw_imputations(table, "y", 2, exclude="noise")
    assert list(long.columns) == [".imp", ".id", *table.columns]
    assert long[".imp"].tolist() == [0] * 80 + [1] * 80 + [2] * 80
    assert long[".id"].tolist() == list(range(1, 81)) * 3
    original, *copies = (long[table.columns][80 * k :][:80].set_axis(table.index) for k in range(3))
    pd.testing.assert_frame_equal(original, table)
    for copy in copies:
        assert copy.columns[copy.isna().any()].tolist() == ["noise"]
        pd.testing.assert_frame_equal(copy.mask(table.isna()), table)
    assert not copies[0].equals(copies[1])


def test_a_row_gets_the_same_imputations_wherever_it_stands():
    table = mixed_table("gaussian", 60)
    one, two = (missel.draw_imputations(t, "y", 1)[60:] for t in (table, table.iloc[::-1, ::-1]))
    pd.testing.assert_frame_equal(
        one[table.columns], two[table.columns][::-1].set_axis(one.index), atol=1e-4
    )


def test_a_selection_model_imputes_the_high_values_that_went_missing():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(500)
    table = pd.DataFrame({"x": x, "y": x + rng.standard_normal(500)})
    table.loc[rng.logistic(size=500) < 2.5 * x - 1, "x"] = np.nan
    options = {"mechanism": "selection-model", "missingness": {"x": ["x"]}}
    ignoring, modelling = (
        missel.draw_imputations(table, "y", 3, **given)["x"][500:].mean() for given in ({}, options)
    )
    assert abs(modelling - x.mean()) < 0.08 < x.mean() - ignoring


def test_a_column_with_a_reserved_name_is_refused():
    table = mixed_table("gaussian", 60).rename(columns={"noise": ".imp"})
    with pytest.raises(missel.InputError, match="Rename"):
        missel.draw_imputations(table, "y", 1)


def test_outcomes_that_are_missing_beyond_the_observed_range_are_drawn_there():
    rng = np.random.default_rng(3)
    x = rng.normal(size=600)
    table = pd.DataFrame({"x": x, "y": np.where(x > 0.5, np.nan, x + 0.5 * rng.normal(size=600))})
    long = missel.draw_imputations(table, "y", 60).query("`.imp` > 0")
    slopes = [np.polyfit(own["x"], own["y"], 1)[0] for _, own in long.groupby(".imp")]
    # Rows that lack only the outcome add nothing to least squares on the others.
    right = sm.OLS(table["y"], sm.add_constant(x), missing="drop").fit()
    assert np.mean(slopes) == pytest.approx(right.params["x1"], abs=0.5 * right.bse["x1"])


def test_draws_keep_to_zero_and_to_a_ceiling_and_a_count_stays_whole():
    rng = np.random.default_rng(4)
    x = rng.normal(size=400)
    score, count = (60 + 30 * x + rng.normal(0, 15, 400)).clip(0.5, 100), rng.poisson(np.exp(2 + x))
    table = pd.DataFrame({"x": x, "score": score, "count": np.where(x > 1.2, np.nan, count)})
    table.loc[rng.random(400) < 0.3, "score"] = np.nan
    long = missel.draw_imputations(table, "score", 10, family="gaussian")
    assert long["score"].max() == 100
    assert long["score"].min() >= 0
    assert long["count"].max() > table["count"].max()
    assert (long["count"].dropna() % 1 == 0).all()
