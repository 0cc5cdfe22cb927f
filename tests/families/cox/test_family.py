"""A survival outcome with each method, criterion and option."""

import numpy as np
import pandas as pd
import pytest

import missel


def select(table, **options):
    return missel.select_variables(table, "status", time="time", **options)


@pytest.mark.parametrize(
    "options",
    [
        *({"criterion": name} for name in ("ebic", "bic", "gcv", "icq")),
        {"information": "scores"},
        {"refit": False},
        {"method": "penalized-em"},
        {"method": "penalized-em", "criterion": "random-effects"},
        {"method": "complete-case"},
        {"method": "impute", "imputations": 3},
        {"method": "impute", "imputations": 3, "imputer": "normal"},
    ],
    ids=str,
)
def test_the_true_columns_are_found(draw, options):
    chosen = select(draw(1, rows=400, noise=2), **options)
    assert chosen.converged
    assert chosen.coefficients["estimate"].to_dict() == pytest.approx(
        {"a": 0.8, "b": 0.6}, abs=0.25
    )


def test_criteria_count_the_events_and_no_intercept(veteran):
    # fit <- coxph(Surv(time, status) ~ karno + celltype + age, veteran); AIC(fit); BIC(fit)
    path = select(veteran, predictors=["karno", "celltype", "age"], strength=0).criteria.iloc[-1]
    assert [path["aic"], path["bic"]] == pytest.approx(951.088241 + 5 * np.array([2, np.log(128)]))


def test_cross_validation_scores_the_partial_likelihood_of_the_held_out_rows(draw):
    table = draw(2, rows=80, noise=0, missing=0).assign(fold=np.arange(80) % 2)
    expected = 0.0
    for fold in (0, 1):
        train, test = (
            table[own].drop(columns="fold")
            for own in (table["fold"] != fold, table["fold"] == fold)
        )
        risk = missel.fit_mle(train, "status", time="time").predict(test)
        for i in test.index[test["status"] == 1]:
            expected -= 2 * np.log(risk[i] / risk[test["time"] >= test["time"][i]].sum())
    path = select(table, criterion="cv", fold_column="fold").criteria
    assert path["cv"].iloc[-1] == pytest.approx(expected)


def test_imputation_of_a_table_without_holes_is_the_plain_fit(veteran):
    options = {"predictors": ["karno", "age"], "keep": ["age"], "baseline_strata": "celltype"}
    plain, imputed = (select(veteran, method=m, **options) for m in ("one-step", "impute"))
    pd.testing.assert_frame_equal(imputed.coefficients, plain.coefficients, rtol=1e-4)


def test_thousands_of_columns_are_screened(draw):
    table = draw(3, rows=400, noise=1500, missing=0.1)
    assert select(table).selected == ["a", "b"]


def test_the_bootstrap_runs_also_when_nothing_is_censored(draw):
    chosen = select(draw(4, rows=150, noise=1).assign(status=1), bootstrap=3)
    assert "a" in chosen.full.index
    assert chosen.stability.resamples == 3
    assert "intercept" not in chosen.stability.intervals.index


def test_a_model_without_columns_predicts_one_curve(draw):
    table = draw(5).drop(columns=["a", "b"])
    chosen = select(table)
    assert chosen.coefficients.empty
    order = table.sort_values("time")
    hazard = (order["status"] / np.arange(300, 0, -1))[order["time"] <= 1].sum()
    assert chosen.predict(table, times=[1])[1].tolist() == pytest.approx([np.exp(-hazard)] * 300)


def test_imputations_carry_the_effect_and_leave_a_missing_status(draw):
    table = draw(6, rows=500, noise=0)
    table["status"] = table["status"].mask(table.index < 2)
    long = missel.draw_imputations(table, "status", time="time", count=4)
    copies = [copy[list(table)] for k, copy in long.groupby(".imp") if k]
    assert [copy.isna().sum().sum() for copy in copies] == [2] * 4
    joint, *each = (
        missel.fit_mle(t, "status", time="time").coefficients["estimate"] for t in (table, *copies)
    )
    assert np.mean(each, axis=0) == pytest.approx(joint.to_numpy(), abs=0.1)


def test_few_events_are_a_warning_however_many_the_rows(draw):
    table = draw(7, missing=0)
    table["status"] *= table["status"].cumsum() <= 12
    notes = missel.fit_mle(table, "status", time="time").notes
    assert any(note.is_warning and "5 coefficients for 12 events" in note.message for note in notes)


@pytest.mark.parametrize("method", ["gems", "pairwise", "sias"])
def test_other_methods_are_refused_with_one_that_works(draw, method):
    with pytest.raises(missel.InputError, match="'one-step'"):
        select(draw(1), method=method)
