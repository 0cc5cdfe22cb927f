import numpy as np
import pytest

import missel


def test_the_answer_leads_with_the_intervals_that_allow_for_selection(page, selection):
    assert list(page.tables)[:2] == ["selective", "effects"]
    shown = page.numbers(page.rows("selective")["dose"]["Odds ratio (95% interval)"])
    limits = selection.selective.loc["dose", ["estimate", "ci_low", "ci_high"]]
    assert shown == pytest.approx(np.exp(limits.to_numpy(float)), rel=0.02)
    assert "coefficient in the full model" in page.text


def test_apparent_figures_are_called_optimistic_and_the_option_is_named(page, selection):
    (shown,) = page.numbers(page.rows("validation")["AUC"]["Apparent"])
    assert shown == pytest.approx(selection.validation.loc["auc", "apparent"], abs=1e-3)
    assert "so they are optimistic. The option validate: 5" in page.text
    assert "Overfitting shows only with the option validate" in page.text


def test_the_cost_of_the_holes_and_the_tipping_points_are_shown(page, selection):
    (shown,) = page.numbers(page.rows("information")["dose"]["Information lost"])
    assert shown == round(100 * selection.information.loc["dose", "fraction_missing"])
    assert "were moved, one column at a time" in page.text


def test_a_treatment_leads_with_its_effect_and_what_a_causal_reading_assumes(trial, page_of):
    page = page_of(missel.select_variables(trial, "died", treatment="dose", validate=1), trial)
    assert list(page.rows("selective")) == ["dose"]
    assert page.rows("adjustment")["stage"]["Predicts the outcome"] == "yes"
    assert "To read the effect as causal" in page.text
    assert "Belloni A" in page.text
    assert "Validated" in page.tables["validation"][0]
    assert {text.split()[0] for text in page.labels["calibration"]} > {"Predicted", "Observed"}


def test_every_candidate_has_its_q_value(trial, page_of):
    page = page_of(missel.select_variables(trial, "died", criterion="fdr"), trial)
    assert set(page.rows("q_values")) == {"count", "dose", "noise", "stage"}
    assert "false discovery rate of 0.1 (Benjamini and Hochberg, 1995)" in page.text
