import numpy as np
import pytest

import missel
from missel.missingness.profile import narrowed
from missel.report.prose.variables import columns_used
from tests.samples import diagnosed, example


def test_characteristics_are_by_outcome_with_missing_counts(page, trial):
    rows, died = page.rows("characteristics"), trial[trial["died"] == "yes"]
    heading = f"yes (n = {len(died)})"
    assert page.numbers(rows["dose"][heading]) == pytest.approx(
        died["dose"].quantile([0.5, 0.25, 0.75]).tolist(), rel=0.005
    )
    assert rows["dose"]["Missing"] == "60 (15%)"
    third = died["stage"] == "III"
    assert page.numbers(rows["III"][heading]) == [third.sum(), round(100 * third.mean(), 1)]
    by = trial.groupby("died")["count"]
    difference = np.ptp(by.mean()) / np.sqrt(by.var().mean())
    assert rows["count"]["SMD"] == f"{difference:.2f}"


def test_complete_rows_stand_beside_incomplete_ones(page, trial):
    row = page.rows("complete_and_incomplete")["died: yes"]
    p, q = ((rows["died"] == "yes").mean() for rows in (trial[100:], trial[:100]))
    assert page.numbers(row["Complete (n = 300)"])[0] == round(300 * p)
    assert page.numbers(row["Incomplete (n = 100)"])[0] == round(100 * q)
    difference = abs(p - q) / np.sqrt((p * (1 - p) + q * (1 - q)) / 2)
    assert row["SMD"] == f"{difference:.2f}"
    assert [count for _, count in page.tables["row_flow"][1:]] == ["400", "400", "300", "100"]


def test_patients_with_several_rows_are_counted_and_described_once(page_of):
    heart = example("survival", "heart")
    heart["year"] = heart["year"].mask(heart["id"] <= 10)
    page = page_of(diagnosed(heart, "event", time="stop", entry="start", groups="id"), heart)
    # last <- heart[!duplicated(heart$id, fromLast = TRUE), ]; table(last$surgery, last$event)
    rows = page.rows("characteristics_of_groups")
    assert rows["surgery: 1"]["All (n = 103)"] == "16 (15.5%)"
    assert rows["surgery: 1"]["event (n = 75)"] == "9 (12%)"
    assert rows["year"]["Missing"] == "10 (9.7%)"
    assert page.rows("characteristics")["transplant: 1"]["All (n = 172)"] == "69 (40.1%)"
    assert page.rows("row_flow")["In the analysis"]["Patients"] == "103"
    for said in (
        "75 in 103 patients (172 observations)",
        "year (10 patients)",
        "follow-up was 916",
    ):
        assert said in page.text


@pytest.mark.parametrize("design", [{"groups": "ward"}, {"clusters": "ward", "weights": "weight"}])
def test_a_centre_is_never_called_a_patient(page_of, complete_trial, design):
    ward = np.arange(400) // 10
    table = complete_trial[["died"]].assign(ward=ward, beds=np.sqrt(ward), weight=1 + ward % 2)
    page = page_of(diagnosed(table, "died", predictors=["beds"], **design), table)
    assert "patient" not in page.text.casefold()
    assert f"from 40 {next(iter(design))} (ward)" in page.text
    assert ("characteristics_of_groups" in page.tables) == ("groups" in design)


def test_a_kept_treatment_splits_the_characteristics_and_the_outcome_still_does(pbc_page, pbc):
    table = pbc[1]
    cell = pbc_page.rows("characteristics")["age (years)"]["placebo (n = 154)"]
    expected = table["age"][table["trt"] == 2].quantile([0.5, 0.25, 0.75]).tolist()
    assert pbc_page.numbers(cell) == pytest.approx(expected, abs=0.05)
    assert "death (n = 161)" in pbc_page.tables["characteristics_by_outcome"][0]


def test_both_tables_of_a_survey_say_that_they_are_weighted(page_of):
    table = example("MASS", "birthwt")
    table = table.assign(age=table["age"].mask(table.index % 9 == 0), pw=1.0 + table["ftv"])
    kept = np.arange(len(table))[:, None] % 4 != np.arange(4)
    table[[f"p{k}" for k in range(4)]] = table[["pw"]].to_numpy() * kept * 4 / 3
    design = {"weights": "pw", "replicate_weights": ["p0", "p1", "p2", "p3"]}
    page = page_of(diagnosed(table, "bwt", predictors=["age"], **design), table)
    assert page.text.count("all else is weighted") == 2
    assert page.text.count("A replicate weight.") == 4


def test_a_formula_s_logarithm_is_described_as_measured_and_years_have_no_comma(page_of):
    table = example("survival", "transplant")[["age", "year", "futime"]].dropna()
    page = page_of(diagnosed(table, "age", formula="age ~ year + log(futime + 1)"), table)
    shown = {
        name: next(iter([*row.values()][1:])) for name, row in page.rows("characteristics").items()
    }
    assert page.numbers(shown["futime"]) == table["futime"].quantile([0.5, 0.25, 0.75]).tolist()
    assert shown["year"] == "1996 (1993 to 1997)"


def test_the_missing_values_are_those_of_the_analysis_s_variables(page_of, trial):
    result = missel.select_variables(trial, "died", predictors=["count", "dose"])
    whole = missel.profile_missingness(trial)
    page = page_of(result, narrowed(whole, lambda: trial, columns_used(result), {}))
    assert list(page.rows("missing_by_column")) == ["dose"]
    assert "Among the 3 variables that the analysis uses, 5% of" in page.text
    assert f"Every value is there for {result.n_complete} of the 400" in page.text
