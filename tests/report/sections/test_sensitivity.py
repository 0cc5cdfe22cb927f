import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import missel


def verdict(page):
    return page.html.partition("<h2>Sensitivity</h2>")[2].partition("</p>")[0]


def test_the_section_opens_with_a_verdict_and_says_what_was_not_moved(pbc_page, pbc):
    result = pbc[0]
    assert "missing not at random (MNAR)" in verdict(pbc_page)
    assert ("could change" in verdict(pbc_page)) == result.tipping_points["departure"].notna().any()
    assert set(result.tipping_points["column"]) == {"trt", "protime", "copper"} & {*result.selected}
    assert not result.tipping_points["term"].str.contains("'").any()


def test_the_complete_cases_are_one_fit_of_the_whole_selected_model(page_of):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(200, 3)), columns=["a", "b", "noise"])
    table["y"] = table.eval("a + b + 0.4 * a * b") + rng.normal(size=200)
    table.loc[:159, "noise"] = table.loc[150:169, "a"] = np.nan
    result = missel.select_variables(table, "y", interactions=[("a", "b")], sensitivity=True)
    page, product = page_of(result, table), "a \N{MULTIPLICATION SIGN} b"
    assert page.rows("sensitivity_selection")[product]["Selected among complete cases"] == "no"
    rows = table.dropna()
    x = np.column_stack([rows["a"], rows["b"], rows["a"] * rows["b"], np.ones(len(rows))])
    shown = [page.numbers(row[3])[0] for row in page.tables["sensitivity"][1:]]
    assert shown == pytest.approx(np.linalg.lstsq(x, rows["y"])[0][:3], rel=5e-3)
    assert "Not moved noise: not in the selected model." in page.text
    assert "shifted the missing values of a, one variable at a time" in page.text


def test_a_check_that_was_not_made_is_not_reported_as_passed(page_of, trial):
    page = page_of(missel.select_variables(trial, "died"), trial)
    assert "It was not checked" in verdict(page)
    assert "same effects" not in verdict(page)
    assert "the option sensitivity is off" in page.text


def test_a_level_without_events_does_not_cost_the_complete_case_comparison(page_of, trial):
    table = trial[["died", "dose", "stage"]].copy()
    table.loc[table.index[table["died"] == "no"][-12:], "stage"] = "IV"
    result = missel.select_variables(table, "died", select=False, sensitivity=True)
    rows = table.dropna().query("stage != 'IV'").assign(y=lambda t: 1 * (t["died"] == "yes"))
    right = smf.logit("y ~ dose + stage", rows).fit(disp=0).params["dose"]
    assert result.complete_case["estimate"]["dose"] == pytest.approx(right, abs=0.03)
    page = page_of(result, table)
    assert page.rows("sensitivity")["stage, IV vs I"]["Differ"] == "\N{EN DASH}"
    assert page.rows("sensitivity")["dose"]["Differ"] == "no"
    assert page.rows("effects")["stage, IV vs I"]["p"] == "\N{EN DASH}"
