import re

import numpy as np
import pandas as pd
import pytest

import missel
from missel import stages
from missel.inference.stability import with_stability
from missel.options.analysis import Options
from missel.report.pages import summarise
from missel.report.prose.naming import labelled
from tests.samples import diagnosed, example


def test_the_page_opens_with_the_verdict_and_one_table_to_quote(page):
    opening = page.text[: page.text.index("The table to quote")]
    assert "The outcome is died = yes, in a logistic regression." in opening
    assert "Clear evidence: count, dose, stage." in opening
    assert "would have lost 100 participants (25%)" in opening
    assert page.html.count('class="table to-quote"') == 1
    assert next(iter(page.tables)) == "effects"
    assert {row[0] for row in page.tables["effects"][1:]} == {"count", "dose", "noise", "stage"}
    assert re.search(r"An increase of 5,000 in count goes with [23]\.\d\d \(95% CI", page.text)
    assert "Having stage = III rather than I goes with" in page.text


def test_a_factors_verdict_is_not_put_beside_one_of_its_levels(page, selection):
    rows = page.rows("effects")
    assert list(rows["stage, overall test"].values())[2:] == ["", "<0.001", "<0.001", "clear"]
    assert selection.effects.loc["stage[II]", "p_value"] > 0.05
    assert [rows["stage, II vs I"][key] for key in ("q", "Evidence")] == ["", ""]


def test_a_stand_in_is_named_on_the_page_and_in_the_terminal(page_of):
    pima = example("MASS", "Pima.tr2")
    result, profile = missel.select_variables(pima, "type"), missel.profile_missingness(pima)
    said = "Selected, but uncertain: bmi. bmi is uncertain only because skin could stand in for it"
    page = page_of(result, profile)
    assert said in page.text
    result = labelled(result, profile.description)
    answer, printed = summarise(result)
    assert said in " ".join(printed.split())
    lines = [re.split(" {2,}", line) for line in printed.splitlines() if "  " in line]
    assert lines == page.tables["effects"]
    assert answer["effects"] == [row[:3] for row in lines[1:]]


@pytest.mark.parametrize("criterion", ["ebic", "fdr"])
def test_after_screening_the_page_says_what_was_tested(page_of, criterion):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(100, 30))).add_prefix("g")
    table["y"] = 2 * table["g3"] + rng.normal(size=100)
    page = page_of(missel.select_variables(table, "y", screen_size=5, criterion=criterion), table)
    assert "Screening narrowed the 30 variables to 5 by looking at the outcome." in page.text
    tested = criterion == "fdr"
    assert ("Clear evidence: g3." in page.text) == ("The table to quote" in page.text) == tested
    assert ("Selected, but not tested: g3." in page.text) != tested
    assert ("None has been tested" in page.text) != tested
    assert "Differences in the selected model, ignoring the selection" in page.text
    if tested:
        assert page.tables["q_values"][1] == ["g3", "<0.001", "<0.001", "clear"]


def test_a_report_has_one_count_of_its_variables(pbc_page, pbc):
    counts = re.findall(r"(\d+) variables\b(?!, the model)|Variables (\d+)", pbc_page.text)
    assert len(counts) >= 3
    assert {"".join(count) for count in counts} == {"7"}
    held = len(pbc[0].selected) - 1
    assert f"holds {held} of the 7" in pbc_page.text
    assert f"In the model ({held})" in pbc_page.text


def test_a_warning_is_linked_wherever_it_is_mentioned(pbc_page, pbc):
    number = next(k for k, text in enumerate(pbc[0].warnings, 1) if "not proportional" in text)
    link = f'href="#warning-{number}"'
    for name in ("answer", "selected-model", "proportional-hazards", "variables"):
        assert link in re.search(rf'id="part-{name}">.*?</section>', pbc_page.html, re.S)[0]
    assert {link[1:] for link in pbc_page.links if link[0] == "#"} <= set(pbc_page.ids)


@pytest.mark.parametrize("options", [{}, {"treatment": "stage"}, {"method": "pairwise"}], ids=str)
def test_a_model_that_was_fixed_in_advance_has_no_word_of_selection(page_of, trial, options):
    if "method" not in options:
        options = options | {"interactions": [("dose", "stage")], "splines": ["count"]}
    result = diagnosed(trial, "died", select=False, sensitivity=True, **options)
    if not options.keys() & {"treatment", "method"}:
        result = with_stability(
            result, stages.resample(trial, Options.parse(result.options), range(2))
        )
    page = page_of(result, trial)
    text = page.text.replace("select false", "") + str(page.labels)
    words = r".{0,40}(?:select|candidate|criteri|\bE?BIC|SCAD|penal[^i]|screen|kept by).{0,20}"
    assert (
        re.findall(
            words,
            text.replace("Penalized pairwise pseudo likelihood for variable selection", ""),
            re.I,
        )
        == []
    )
    assert page.html.count('class="table to-quote"') == 1


def test_a_matching_variable_is_not_said_to_lack_evidence(page_of):
    table = example("datasets", "infert")
    formula = "case ~ spontaneous * age + strata(stratum)"
    page = page_of(diagnosed(table, None, formula=formula, select=False), table)
    assert "Not tested: age." in page.text
