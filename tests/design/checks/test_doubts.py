import numpy as np
import pandas as pd
import pytest

import missel
from tests.exports import design_of, pasted, patients, warned


@pytest.mark.parametrize(
    "restate",
    [
        lambda y: np.log(y).round(3),
        lambda y: 1 / y,
        lambda y: (y / 7.5).round(1),
        lambda y: y >= 130,
        lambda y: pd.cut(y, [0, 110, 130, 999], labels=["low", "mid", "high"]).astype(str),
    ],
)
def test_a_function_of_the_outcome_is_named(restate):
    table = patients()
    (warning,) = warned(table.assign(again=restate(table["sbp"])))
    assert pasted(warning) == {"exclude": ["again"]}


def test_a_strong_predictor_and_a_common_trend_are_not_restatements():
    table, rng = patients(), np.random.default_rng(1)
    assert not warned(table.assign(home=table["sbp"] + rng.normal(0, 2, 240)))
    walks = rng.exponential(size=(2, 240)).cumsum(axis=1)
    assert not warned(table.assign(sbp=walks[0], people=walks[1]))


@pytest.mark.parametrize(
    ("name", "outcome", "doubted"),
    [
        ("months", "relapse", True),
        ("futime", "y", True),
        ("Tage", "y", True),
        ("years_married", "died", False),
        ("platelets", "died", False),
    ],
)
def test_follow_up_time_is_told_from_a_predictor(name, outcome, doubted):
    event, censoring = np.random.default_rng(1).exponential([[10], [25]], (2, 240))
    censoring += 8
    table = patients().assign(**{name: np.minimum(event, censoring), outcome: event < censoring})
    assert [*map(pasted, warned(table, outcome))] == [{"time": name}] * doubted
    assert not warned(table, outcome, keep=name)


def visits():
    table = patients(50).loc[np.arange(200) // 4].reset_index(names="record_id")
    return table.assign(sbp=table["sbp"] + np.random.default_rng(1).normal(0, 2, 200))


def test_repeated_rows_are_named_even_if_the_identifier_is_excluded():
    for options in ({}, {"exclude": "record_id"}):
        (warning,) = warned(visits(), **options)
        assert pasted(warning) == {"groups": "record_id"}
    assert not warned(visits(), **pasted(warning))
    assert not warned(patients().assign(record_id=np.arange(240) // 4))


def test_a_lone_repeated_identifier_is_named():
    subjects = np.sort(np.random.default_rng(0).choice(9000, 240, replace=False))
    subjects[11] = subjects[10]
    (warning,) = warned(patients().assign(subject=subjects))
    assert f"'subject' holds '{subjects[10]}' more than once" in warning


def test_baseline_values_reach_a_patients_repeated_forms():
    long = visits().assign(pulse=np.random.default_rng(2).normal(70, 9, 200))
    baseline = long.drop_duplicates("record_id").assign(sbp=np.nan, pulse=np.nan)
    forms = pd.concat([long.assign(age=np.nan, bmi=np.nan), baseline], ignore_index=True)
    (warning,) = warned(forms)
    design = design_of(forms, **pasted(warning))
    age = design.columns[0].centre + design.columns[0].scale * design.values[:200, 0]
    np.testing.assert_allclose(age, long["age"])


def test_a_time_within_follow_up_is_named_and_a_small_or_strong_predictor_is_not():
    rng = np.random.default_rng(0)
    risk = rng.normal(size=200)
    days = rng.exponential(900 * np.exp(-2 * risk)).round() + 1
    table = pd.DataFrame({"days": days, "died": rng.integers(2, size=200), "score": 50 - 9 * risk})
    table["dose"], options = rng.random(200), {"outcome": "died", "time": "days"}
    assert not warned(table, **options)
    relapse = rng.exponential(300, 200).round()
    table["relapse"], table["last"] = np.where(relapse < days, relapse, np.nan), days + relapse
    named = [pasted(text) for text in warned(table, **options) if "immortal" in text]
    assert named == [{"exclude": ["relapse", "last"]}]


def test_weights_that_look_like_frequencies_are_doubted():
    table = patients().assign(Freq=np.arange(240) % 7 + 1)
    (warning,) = warned(table, weights="Freq")
    assert "look like frequencies" in warning
    assert not warned(table.rename(columns={"Freq": "weight_2019"}), weights="weight_2019")


@pytest.mark.parametrize("name", ["study_site", "school", "x"])
def test_numbered_groups_are_named_only_if_their_residuals_agree(name):
    rng, group = np.random.default_rng(0), np.arange(12).repeat(np.arange(15, 27))[:240]
    table = patients().assign(**{name: group, "beds": rng.normal(size=12)[group]})
    table["sbp"] += 10 * table["beds"]
    assert not warned(table)
    (warning,) = warned(table.assign(sbp=table["sbp"] + rng.normal(0, 10, 12)[group]))
    assert pasted(warning) == {"groups": name}


@pytest.mark.filterwarnings("error")
def test_a_factor_that_is_seen_with_one_outcome_only_raises_no_numpy_warning():
    y = (np.arange(240) > 2) * 1.0 * (np.arange(240) % 3)
    table = patients().assign(y=y, cause=np.where(y == 2, np.array([*"abcd"] * 60), None))
    assert not [text for text in warned(table, "y", family="gaussian") if "function" in text]


def test_a_numbered_group_that_grades_the_predictors_is_no_cluster():
    rng = np.random.default_rng(0)
    x, team, error = rng.normal(size=600), rng.integers(10, size=600), rng.normal(size=600)
    grade = pd.qcut(x, 10, labels=False)
    for group, expected in ((grade, False), (team, True)):
        table = pd.DataFrame({"x": x, "risk_group": group, "y": x + group % 2 + error})
        warnings = missel.fit_mle(table, "y", predictors=["x"]).warnings
        assert any("Rows repeat within" in text for text in warnings) == expected
