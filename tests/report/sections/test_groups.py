import pytest

import missel
from tests.samples import diagnosed, example


def test_the_page_gives_the_groups_their_variance_and_what_an_effect_compares(page_of):
    table = example("lme4", "sleepstudy")
    page = page_of(missel.select_variables(table, "Reaction", groups="Subject"), table)
    # lmer(Reaction ~ Days + (1 | Subject), sleepstudy, REML = FALSE): 1296.9 and 954.5.
    assert "(standard deviation 36" in page.text
    assert "Intraclass correlation 0.58" in page.text
    assert "18 participants (Subject), with 10 each" in page.text
    assert "effects are for a given participant" in page.text
    assert "Rank of Subject" in page.labels["group_intercepts"]
    assert "Method's details" not in page.text


def test_a_trial_is_shown_and_stressed_by_arm_though_no_option_names_the_arm(page_of):
    wide = example("HSAUR", "BtheB").reset_index(drop=True).rename_axis("patient").reset_index()
    table = wide.melt(["patient", "treatment"], ["bdi.2m", "bdi.8m"], "month", "bdi")
    formula = "bdi ~ treatment * month + us(month | patient)"
    result = diagnosed(table, "bdi", formula=formula, select=False, sensitivity=True)
    assert set(result.tipping_points["among"]) == {"", "treatment = TAU", "treatment = BtheB"}
    assert "treatment" in result.tipping_points["term"].str.partition("[")[0].tolist()
    page = page_of(result, table)
    assert "Characteristics of the patients, by treatment" in page.text
    assert "Hausman" not in page.text
    shown, seen = page.rows("outcome_by_visit"), wide.query("treatment == 'TAU'")["bdi.8m"]
    assert shown["bdi.8m"]["TAU: observed (n = 48)"] == "25 (52.1%)"
    assert shown["Any"]["TAU: observed (n = 48)"] == "45 (93.8%)"
    moments = page.numbers(shown["bdi.8m"]["TAU: mean (SD)"])
    assert moments == pytest.approx([seen.mean(), seen.std()], abs=0.05)
