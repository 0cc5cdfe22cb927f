import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import logit
from sklearn.metrics import brier_score_loss, r2_score, roc_auc_score

import missel
from missel.design.folds import deal_rows
from missel.design.prepare import build_design
from missel.options.analysis import Options
from tests.samples import example, mixed_table


def test_apparent_figures_are_those_of_the_predictions():
    table = mixed_table("binomial")
    chosen = missel.select_variables(table, "y")
    seen = table.dropna(subset="y")
    y, risk = seen["y"], chosen.predict(seen)
    slope = sm.Logit(y, sm.add_constant(logit(risk))).fit(disp=0).params.iloc[1]
    expected = [roc_auc_score(y, risk), brier_score_loss(y, risk), slope]
    assert list(chosen.validation.index) == ["auc", "brier", "calibration_slope"]
    np.testing.assert_allclose(chosen.validation["apparent"], expected, atol=1e-4)
    assert chosen.validation["validated"].isna().all()


def test_validation_is_the_whole_selection_repeated_without_each_fold():
    table = mixed_table("gaussian", 80, share=0.0).drop(columns="stage")
    chosen = missel.select_variables(table, "y", validate=1)
    options = Options.parse({"outcome": "y"})
    folds = deal_rows(build_design(table, options), options, 10, 0)
    parts = [
        missel.select_variables(table[folds != k], "y").predict(table[folds == k])
        for k in range(10)
    ]
    held_out = pd.concat(parts).sort_index()
    expected = [r2_score(table["y"], held_out), np.polyfit(held_out, table["y"], 1)[0]]
    np.testing.assert_allclose(chosen.validation["validated"], expected, atol=1e-4)
    groups = table["y"].groupby(pd.qcut(held_out, 4), observed=True).mean()
    np.testing.assert_allclose(chosen.calibration["observed"], groups)


def test_a_model_of_noise_looks_good_only_on_its_own_rows():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((100, 400))).add_prefix("x")
    table["y"] = rng.integers(2, size=100)
    figures = missel.select_variables(table, "y", criterion="aic", validate=1).validation
    assert figures.loc["auc", "apparent"] > 0.7
    assert figures.loc["auc", "validated"] == pytest.approx(0.5, abs=0.15)


def test_a_survival_model_has_a_concordance_and_calibrated_risks():
    table = example("survival", "cancer")[["time", "status", "sex", "ph.ecog"]].dropna()
    chosen = missel.select_variables(table, "status", time="time", validate=1)
    risk, time = chosen.predict(table).to_numpy().round(10), table["time"].to_numpy()
    died = table["status"].to_numpy() == 2
    pairs = died[:, None] & ((time[:, None] < time) | ((time[:, None] == time) & ~died))
    agreeing = (np.sign(risk[:, None] - risk)[pairs] + 1).mean() / 2
    assert chosen.validation.loc["c_index", "apparent"] == pytest.approx(agreeing)
    assert chosen.validation.loc["calibration_slope", "apparent"] == pytest.approx(1, abs=1e-3)
    assert 0.55 < chosen.validation.loc["c_index", "validated"] < agreeing
    means = chosen.calibration[["predicted", "observed"]].mean()
    assert means["predicted"] == pytest.approx(means["observed"], abs=0.03)


def test_rows_of_one_fold_of_the_user_are_held_out_together():
    table = mixed_table("gaussian", 60).assign(site=np.arange(60) // 4)
    options = Options.parse({"outcome": "y", "fold_column": "site"})
    folds = pd.Series(deal_rows(build_design(table, options), options, 10, 3))
    assert (folds.groupby(table["site"]).nunique() == 1).all()
    assert folds.nunique() == 10


def test_a_method_that_cannot_predict_is_refused():
    with pytest.raises(missel.InputError, match="cannot honour option 'validate'"):
        missel.select_variables(mixed_table("gaussian"), "y", method="pairwise", validate=1)


def test_a_cell_under_a_detection_limit_is_predicted_from_its_limit():
    rng = np.random.default_rng(0)
    x = rng.normal(10, 2, 200).round(2)
    table = pd.DataFrame({"x": np.where(x < 9, "<9", x.astype(str)), "y": rng.normal(x)})
    chosen = missel.select_variables(table, "y", distributions="normal")
    r2 = 1 - ((table["y"] - chosen.predict(table)) ** 2).mean() / table["y"].var(ddof=0)
    assert chosen.validation.loc["r2", "apparent"] == pytest.approx(r2)


def test_groups_are_held_out_whole_so_that_their_own_columns_cannot_recall_them():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((30, 9))).add_prefix("x").rename(columns={"x8": "y"})
    table = table.loc[np.arange(30).repeat(8)].rename_axis("ward").reset_index()
    table["y"] += rng.standard_normal(240) / 3
    options = {"keep": [f"x{j}" for j in range(8)], "validate": 1, "sensitivity": False}
    by_rows = missel.select_variables(table.drop(columns="ward"), "y", **options).validation
    by_groups = missel.select_variables(table, "y", groups="ward", **options).validation
    assert by_groups.loc["r2", "validated"] < 0 < by_rows.loc["r2", "validated"]
