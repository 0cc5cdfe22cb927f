import re

import pandas as pd
import pytest

import missel
from missel.options.data import Labels, TableOptions
from missel.report.prose.naming import labelled, naming, on_level_labels
from missel.report.prose.preparation import preparation
from missel.tables.describe import describe_columns
from missel.tables.steps import apply_table_options


def test_a_config_names_the_variables_their_units_the_levels_and_the_event(pbc_page):
    rows = pbc_page.rows("effects")
    assert rows["treatment"]["Comparison"] == "placebo vs penicillamine"
    assert rows["age"]["Comparison"] == "per 10 years"
    for said in ("hazard of death", "Median time to death 3,395 days", "all 418 patients"):
        assert said in pbc_page.text
    assert "bilirubin (mg/dL)" in pbc_page.labels["curve_1"]
    # Warnings quote a name as a config needs it, and these tables give the data's own.
    own = ("coefficients", "full_model", "columns", "changes", "patterns")
    tables = str([table for name, table in pbc_page.tables.items() if name not in own])
    assert not re.findall(r"\b(?:trt|protime)\b", tables + str(pbc_page.labels))


def test_the_report_speaks_as_a_journal_does(page, pbc_page):
    for text in (page.text, pbc_page.text):
        found = re.findall(r".{0,30}\b(?:holes?|cells?|columns?)\b.{0,20}", text, re.I)
        assert found == []


def test_a_label_stays_text(page_of, selection, trial):
    text = "<script>=1</script>"
    words = {"labels": {"DOSE": text}, "units": {"count": text}, "rows_are": text}
    page = page_of(selection, trial, **words, level_labels={"stage": {"iii": f"={text}"}})
    assert page.tags.count("script") == 1
    assert text in page.rows("effects")
    assert f"'={text} vs I" in [row["Comparison"] for row in page.files["effects.csv"]]


def test_a_label_that_would_confuse_two_things_is_not_used(selection, trial):
    given = Labels.parse({"labels": {"dose": "x", "noise": "x", "stage": "count"}})
    words = naming(labelled(selection, missel.profile_missingness(trial).description, given))
    assert [words.variable(name) for name in ("dose", "stage")] == ["dose", "stage"]
    with pytest.raises(missel.InputError, match="needs a label of its own"):
        Labels.parse({"level_labels": {"stage": {"I": "early", "II": "early"}}})


def test_a_misspelt_column_is_refused_and_a_level_that_is_absent_is_noted(
    page_of, selection, trial
):
    with pytest.raises(missel.InputError, match=r"'units' names 'doze'.*mean 'dose'"):
        page_of(selection, trial, units={"doze": "mg"})
    given = Labels.parse({"level_labels": {"arm": {1: "a", 3: "c"}}})
    (note,) = on_level_labels(pd.DataFrame({"arm": [1.0, 2.0]}), given, selection)
    assert "names '3', which 'arm' does not hold" in note.message


def test_a_measurement_whose_every_value_has_a_label_is_warned_of(selection):
    codes = pd.DataFrame({"dose": [1.0, 2.0, 3.0, None]})
    every, one = (
        {"level_labels": {"dose": {k: f"level {k}" for k in own}}} for own in ([1, 2, 3], [1])
    )
    (note,) = on_level_labels(codes, Labels.parse(every), selection)
    assert '`types: {"dose": "categorical"}`' in note.message
    assert not on_level_labels(codes, Labels.parse(one), selection)


@pytest.mark.parametrize(("given", "unit"), [("mg/L", "log2 mg/L"), ("log2 g", "log2 g")])
def test_the_unit_of_a_transformed_column_says_so(selection, given, unit):
    table = apply_table_options(
        pd.DataFrame({"crp": [1.0, 4, 9]}), TableOptions.parse({"transform": {"crp": "log2"}})
    )
    worded = labelled(selection, describe_columns(table), Labels(units={"crp": given}))
    assert naming(worded).unit("crp") == unit


def test_the_methods_name_only_the_transformed_columns_that_were_used():
    reading = {"transform": {"crp": "log2", "alt": "log2", "wbc": "log2"}}
    reading["derive"] = {"high": {"threshold": "wbc", "above": 3}}
    (sentence,) = preparation(reading, {"alt", "high"})
    assert sentence == "We analysed alt and wbc as base-2 logarithms."


def test_the_methods_say_what_blanks_were_taken_for():
    reading = {"fill": {"adl": "normal"}, "skipped": {"stays": {"when": {"seen": {}}, "value": 0}}}
    assert list(preparation(reading, None)) == [
        "Where stays was not asked because of seen, it was taken as “0”.",
        "A blank in adl was taken as normal.",
    ]
