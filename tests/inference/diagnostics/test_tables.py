import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import missel
from tests.samples import diagnosed, example, mixed_table


def test_the_flow_gives_each_loss_its_first_reason():
    table = mixed_table("gaussian", 120, share=0.1).assign(w=np.tile([1, 1, 1, 0], 30))
    adults = table[table["dose"] >= 3]
    weighed = adults[adults["w"] > 0]
    options = {"weights": "w", "filter": {"dose": {"at_least": 3}}}
    losses = [(table["dose"] < 3).sum(), table["dose"].isna().sum(), len(adults) - len(weighed)]
    complete, without = len(weighed.dropna()), weighed["y"].isna().sum()
    holes = [len(weighed) - complete - without, without]
    flow = diagnosed(table, "y", **options).diagnostics["row_flow"]
    assert flow["rows"].tolist() == [120, *losses, len(weighed), complete, *holes]
    tables = diagnosed(table, "y", method="complete-case", **options).diagnostics
    assert tables["row_flow"]["rows"].tolist() == [120, *losses, *holes[::-1], complete, complete]
    sizes = tables["characteristics"].groupby("group")["rows"].first()
    assert sizes[["Complete", "Incomplete"]].tolist() == [complete, sum(holes)]


def test_characteristics_are_those_of_pandas_and_a_weight_counts_as_copies():
    table = mixed_table("binomial", 150).assign(w=np.tile([1, 2, 4], 50))
    found = diagnosed(table, "y", exclude=["w"]).diagnostics["characteristics"]
    groups = {
        "All": table,
        "1": table[table["y"] == 1],
        "Incomplete": table[table.isna().any(axis=1)],
    }
    found = found.set_index(["group", "column", "level"])
    for name, rows in groups.items():
        dose, stage = found.loc[name, "dose", ""], found.loc[name, "stage", "III"]
        expected = rows["dose"].describe()[["mean", "std", "25%", "50%", "75%"]]
        assert dose[["mean", "sd", "q1", "median", "q3"]].tolist() == pytest.approx(
            expected.tolist()
        )
        assert (dose["rows"], dose["missing"]) == (len(rows), rows["dose"].isna().sum())
        assert stage["share"] == pytest.approx((rows["stage"].dropna() == "III").mean())
    weighted = diagnosed(table, "y", weights="w").diagnostics["characteristics"]
    age = weighted.query("group == 'All' and column == 'age'").iloc[0]
    copies = table["age"].repeat(table["w"])
    assert age["mean"] == pytest.approx(copies.mean())
    assert age["median"] == pytest.approx(np.quantile(copies, 0.5, method="inverted_cdf"))


def test_modelled_values_find_the_deleted_ones_and_residuals_show_no_false_trend():
    rng = np.random.default_rng(0)
    x = rng.normal(10, 2, 1500)
    y = x + rng.standard_normal(1500)
    holes = rng.random(1500) < np.where(y > 10, 0.7, 0.05)
    tables = diagnosed(pd.DataFrame({"x": np.where(holes, np.nan, x), "y": y}), "y").diagnostics
    means = tables["modelled_values"].set_index("source")["mean"]
    assert means["observed"] == pytest.approx(x[~holes].mean())
    assert means["modelled"] == pytest.approx(x[holes].mean(), abs=0.15)
    assert tables["modelled_bins"].groupby("source")["share"].sum().tolist() == pytest.approx(
        [1, 1]
    )
    assert tables["residual_bins"].eval("residual / std_error").abs().max() < 3


def test_quantile_residuals_are_normal_only_under_the_right_count_model():
    rng = np.random.default_rng(1)
    x = rng.standard_normal(600)
    table = pd.DataFrame({"x": x, "y": rng.negative_binomial(2, 2 / (2 + np.exp(1 + x / 2)))})
    p_values = {
        family: stats.kstest(tables["residual_points"]["residual"], "norm").pvalue
        for family in ("poisson", "negative-binomial")
        for tables in [diagnosed(table, "y", family=family).diagnostics]
    }
    assert p_values["poisson"] < 1e-3 < 0.05 < p_values["negative-binomial"]


@pytest.mark.parametrize("survival", [False, True])
def test_binned_residuals_are_the_means_of_an_independent_fit_s(survival):
    rng = np.random.default_rng(2)
    x, entry, site = rng.standard_normal(250), rng.random(250) / 4, rng.integers(2, size=250)
    time, y = entry + rng.exponential(np.exp(-x)), 1 * (rng.logistic(size=250) < 1 + x)
    table = pd.DataFrame({"x": x, "y": y})
    if survival:
        table = table.assign(t=time, e=entry, s=site)
        result = diagnosed(table, "y", time="t", entry="e", baseline_strata="s")
        risk = np.exp(x * sm.PHReg(time, x[:, None], y, entry, site).fit().params[0])
        at_risk = (entry < time[:, None]) & (time >= time[:, None]) & (site == site[:, None])
        residuals = y - risk * (y / (at_risk @ risk) @ at_risk)
    else:
        result = diagnosed(table, "y")
        residuals = sm.Logit(y, sm.add_constant(x)).fit(disp=0).resid_response
    found = result.diagnostics["residual_bins"].query("against == 'x'")["residual"]
    np.testing.assert_allclose(found, residuals[np.argsort(x)].reshape(10, 25).mean(1), atol=1e-3)


def test_survival_is_calibrated_against_kaplan_meier_with_greenwood_s_error():
    rng = np.random.default_rng(3)
    x, status = np.append(np.tile([0.0, 1.0], 60), 2.5), 1 * (rng.random(121) < 0.7)
    time = np.ceil(10 * rng.exponential(np.exp(-x)))
    result = diagnosed(pd.DataFrame({"x": x, "y": status, "t": time}), "y", time="t", keep=["x"])
    found = result.diagnostics["apparent_calibration"]
    assert found["rows"].tolist() == [60, 61]
    curve = sm.SurvfuncRight(time[x == 0], status[x == 0])
    last = curve.surv_times.searchsorted(found["time"][0], side="right") - 1
    expected = [1 - curve.surv_prob[last], curve.surv_prob_se[last]]
    assert found.loc[0, ["observed", "std_error"]].tolist() == pytest.approx(expected)


def test_a_discovery_that_screening_had_dropped_is_described_like_any_other():
    table = example("modeldata", "meats").drop(columns=["water", "protein"]).head(80)
    table.loc[:4, "fat"] = np.nan
    result = diagnosed(table, "fat", criterion="fdr", sensitivity=True)
    assert set(result.selected) - set(missel.screen_features(table, "fat").selected)
    assert set(result.selected) <= set(result.diagnostics["characteristics"]["column"])
    assert set(result.sensitivity.comparison["column"]) == set(result.selected)


def test_a_filter_that_takes_one_row_a_patient_leaves_out_no_patient():
    colon, rule = example("survival", "colon"), {"etype": [2], "age": {"at_least": 30}}
    tables = diagnosed(colon, "status", predictors=["age", "sex"], filter=rule).diagnostics
    young = colon.loc[colon["age"] < 30, "id"].nunique()
    assert tables["row_flow"]["rows"].tolist()[:3] == [929, young, 929 - young]


def test_labels_that_start_again_in_each_site_are_different_patients():
    table = mixed_table("gaussian", 120, share=0.0)
    table = table.assign(patient=np.arange(120) % 60 + 1, centre=np.arange(120) // 60)
    tables = diagnosed(table, "y", exclude=["patient"], filter={"centre": [0]}).diagnostics
    assert tables["row_flow"]["rows"].tolist()[:3] == [120, 60, 60]
