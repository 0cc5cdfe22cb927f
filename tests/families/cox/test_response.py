import numpy as np
import pandas as pd
import pytest

import missel
from missel.readers.frames import carry

OPTIONS = {"outcome": "status", "time": "time", "predictors": ["age"]}
AGE = 0.007499866
"""coef(coxph(Surv(time, status) ~ age, veteran))"""


def fit(table, **options):
    return missel.fit_mle(table, **OPTIONS | options)


def age(result):
    return result.coefficients.loc["age", "estimate"]


@pytest.mark.parametrize(
    "codes", [(0, 1), (1, 2), (False, True), ("alive", "dead"), ("censored", "relapse"), ("N", "Y")]
)
def test_the_usual_codings_of_a_status_agree_without_a_warning(veteran, codes):
    result = fit(veteran.assign(status=[codes[k] for k in veteran["status"]]))
    assert age(result) == pytest.approx(AGE, abs=1e-7)
    assert not [note for note in result.notes if note.is_warning]


def test_a_status_named_for_censoring_is_doubted(veteran):
    result = fit(veteran.assign(CNSR=1 - veteran["status"]), outcome="CNSR")
    assert any(note.is_warning and "`event: 0`" in note.message for note in result.notes)


def test_three_states_need_an_event_and_the_others_are_censored(veteran):
    table = veteran.assign(status=np.where(veteran["status"], 2, veteran.index % 2))
    with pytest.raises(missel.InputError, match=r"has 3 values.*`event: 2`"):
        fit(table)
    result = fit(table, event=2)
    assert age(result) == pytest.approx(AGE, abs=1e-7)
    assert any("'0' and '1' count as censored" in note.message for note in result.notes)


def test_nothing_need_be_censored(veteran):
    # The rows outlast every event, so a status of 1 at the very end changes nothing.
    last = veteran["time"] == veteran["time"].max()
    all_events = fit(veteran.assign(status=1))
    assert age(all_events) == pytest.approx(age(fit(veteran.assign(status=1 - last))), abs=1e-7)


def test_a_time_may_be_a_duration_or_come_from_two_dates(veteran):
    days, start = pd.to_timedelta(veteran["time"], unit="D"), pd.Timestamp("2020-02-27")
    assert age(fit(veteran.assign(time=days))) == pytest.approx(AGE, abs=1e-7)
    dated = veteran[["age", "status"]].assign(start=start, end=start + days)
    derive = {"days": {"days_between": ["start", "end"]}}
    assert age(fit(dated, time="days", derive=derive)) == pytest.approx(AGE, abs=1e-7)
    with pytest.raises(missel.InputError, match="days_between"):
        fit(dated, time="end")


def test_times_that_differ_by_rounding_are_tied(veteran):
    noisy = (veteran["time"] / 365.25 + veteran["age"]) - veteran["age"]
    assert noisy.nunique() > veteran["time"].nunique()
    assert age(fit(veteran.assign(time=noisy))) == pytest.approx(AGE, abs=1e-7)


def test_a_surv_column_is_the_whole_outcome(veteran):
    table = veteran[["age", "time", "status"]].rename(
        columns=lambda c: c if c == "age" else f"y.{c}"
    )
    carry(table, surv={"y": {"time": "y.time", "status": "y.status", "entry": None}})
    assert age(missel.fit_mle(table, "y")) == pytest.approx(AGE, abs=1e-7)


def test_the_source_of_a_derived_time_is_no_predictor(veteran):
    table, derive = (
        veteran[["age", "time", "status"]].assign(unit=7),
        {"weeks": {"ratio": ["time", "unit"]}},
    )
    result = fit(table, time="weeks", derive=derive, predictors=None)
    assert result.coefficients.index.tolist() == ["age"]


@pytest.mark.parametrize("column", ["time", "status"])
def test_a_row_without_a_time_or_status_is_left_out_and_said(veteran, column):
    result = fit(veteran.assign(**{column: veteran[column].mask(veteran.index < 3)}))
    assert age(result) == pytest.approx(age(fit(veteran.iloc[3:])), abs=1e-7)
    assert any(f"the {column} {column!r} is missing in 3" in n.message for n in result.notes)


def test_times_for_the_events_alone_are_a_warning(veteran):
    result = fit(veteran.assign(time=veteran["time"].where(veteran["status"] == 1)))
    assert any(note.is_warning and "last contact" in note.message for note in result.notes)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"time": lambda t: t["time"] - 2}, {}, r"column 'time', .* is negative \(-1\)"),
        ({"entry": 5}, {"entry": "entry"}, r"the entry 'entry' \(5\) comes after the time"),
        ({"status": 0}, {}, "there are no events"),
        ({"status": 0}, {"event": 1}, "There are no events"),
        ({"time": lambda t: t["time"].where(t["status"] == 0)}, {}, "There are no events"),
        ({}, {"outcome": "diagtime"}, "the outcome is the status"),
        ({}, {"time": None, "family": "cox"}, "needs the option 'time'"),
        ({}, {"family": "binomial"}, "choose a family from 'cox'"),
        ({"status": 1}, {"mechanism": "selection-model"}, "needs censored rows"),
        ({}, {"offset": "karno"}, "cannot honour option 'offset'"),
        ({}, {"predictors": ["age", "time"]}, "both name column 'time'"),
        ({"id": np.arange(137)}, {"baseline_strata": "id"}, "No two rows share"),
    ],
)
def test_refusals(veteran, changes, options, message):
    with pytest.raises(missel.InputError, match=message):
        fit(veteran.assign(**changes), **options)


def test_the_time_in_another_unit_is_doubted_as_a_predictor(veteran):
    result = fit(veteran, predictors=["age", "months"])
    assert any(note.is_warning and '`exclude: ["months"]`' in note.message for note in result.notes)


def test_a_centre_may_be_both_a_stratum_and_a_cluster(veteran):
    both, apart = (
        fit(veteran.assign(centre=veteran["unit"]), baseline_strata="unit", clusters=name)
        for name in ("unit", "centre")
    )
    pd.testing.assert_frame_equal(both.coefficients, apart.coefficients)


def test_a_column_that_is_constant_within_strata_is_set_aside(veteran):
    table = veteran.assign(small=veteran["celltype"] == "smallcell")
    result = fit(table, predictors=["age", "small"], baseline_strata="celltype")
    assert result.coefficients.index.tolist() == ["age"]
    assert any("constant within each stratum" in note.message for note in result.notes)
