import numpy as np
import pandas as pd
import pytest

import missel


def test_the_intervals_that_allow_for_selection_come_after_the_selected_model(page, selection):
    order = [name for name in page.tables if name in ("effects", "selected_model", "selective")]
    assert order == ["effects", "selected_model", "selective"]
    shown = page.numbers(page.rows("selective")["dose"]["Odds ratio (95% CI)"])
    limits = selection.selective.loc["dose", ["estimate", "ci_low", "ci_high"]]
    assert shown == pytest.approx(np.exp(limits.to_numpy(float)), rel=0.02)


def test_apparent_figures_are_called_optimistic_and_the_option_is_named(page, selection):
    (shown,) = page.numbers(page.rows("validation")["AUC"]["Apparent"])
    assert shown == pytest.approx(selection.validation.loc["auc", "apparent"], abs=1e-3)
    assert "so they are optimistic. The option validate: 5" in page.text
    assert "Overfitting shows only with the option validate" in page.text


def test_the_cost_of_the_holes_and_the_tipping_points_are_shown(page, selection):
    (shown,) = page.numbers(page.rows("information")["dose"]["Information lost"])
    assert shown == round(100 * selection.information.loc["dose", "fraction_missing"])
    assert "dose were moved away from what the model expects" in page.text


def test_a_treatment_leads_with_its_effect_and_what_a_causal_reading_assumes(trial, page_of):
    result = missel.select_variables(trial, "died", treatment="dose", validate=1)
    page = page_of(result, trial)
    name, _, effect, *_ = page.tables["effects"][1]
    limits = result.selective.loc[name, ["estimate", "ci_low", "ci_high"]].to_numpy(float)
    assert page.numbers(effect) == pytest.approx(np.exp(limits), rel=0.02)
    lead = f"Effect of dose (per 1) on died = yes: odds ratio {effect.replace('(', '(95% CI ')}."
    assert f'class="lead">{lead}<' in page.html
    assert page.rows("adjustment")["stage"]["Predicts the outcome"] == "yes"
    assert "To read the effect as causal" in page.text
    assert "Belloni A" in page.text
    assert "Validated" in page.tables["validation"][0]
    assert {text.split()[0] for text in page.labels["calibration"]} > {"Predicted", "Observed"}


def test_every_candidate_has_its_q_value(trial, page_of):
    result = missel.select_variables(trial, "died", criterion="fdr")
    page = page_of(result, trial)
    shown = {row[0]: page.numbers(row[-2])[0] for row in page.tables["effects"][1:] if row[-2]}
    assert shown == pytest.approx(result.q_values["q_value"].to_dict(), abs=1e-3)
    assert "false discovery rate of 0.1 (Benjamini and Hochberg, 1995)" in page.text


def test_a_selective_effect_is_called_an_average_only_where_it_is_one(page_of):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(5, 1, (150, 3)), columns=[*"abc"])
    table["y"] = table.eval("a * b + c") + rng.normal(size=150)
    result = missel.select_variables(table, "y", interactions=[["a", "b"], ["a", "c"]])
    assert result.selected == ["a", "b", "c", "a:b"]
    rows = page_of(result, table).rows("selective")
    assert abs(result.selective.at["a", "estimate"]) < 1 < 4 < result.effects.at["a", "estimate"]
    assert [rows[name]["Comparison"] for name in "abc"] == [
        "per 1, at b = 0",
        "per 1, at a = 0",
        "per 1, on average",
    ]
