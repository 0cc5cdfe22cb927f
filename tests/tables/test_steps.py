import numpy as np
import pandas as pd
import pytest

import missel
from missel.messages import InputError
from missel.options.data import TableOptions
from missel.tables.steps import apply_table_options
from tests.exports import patients

NAN = np.nan


def apply(columns, **options):
    return apply_table_options(pd.DataFrame(columns), TableOptions.parse(options))


def test_fill_spares_declared_codes_and_skips_follow_one_another():
    frame = apply(
        {
            "ever": [None, "yes", "yes", "9"],
            "now": [None, "no", "yes", None],
            "n": [-1, NAN, NAN, NAN],
        },
        missing_codes=[9, -1],
        fill={"ever": False},
        skipped={
            "n": {"when": {"now": False}, "value": 0},
            "now": {"when": {"ever": "no"}, "value": "no"},
        },
    )
    assert frame["ever"].astype(object).fillna("").tolist() == ["no", "yes", "yes", ""]
    np.testing.assert_array_equal(frame["n"], [0, 0, NAN, NAN])


@pytest.mark.parametrize(
    "cells", [["1,3", "3", None, "2, 1"], ["1;3", "3", "", "2|1"], ["1 3", 3, NAN, "2 1"]]
)
def test_choices_give_a_column_for_each_answer(cells):
    frame = apply({"a": 0, "q": cells, "z": 0}, choices="q")
    assert list(frame) == ["a", "q_1", "q_2", "q_3", "z"]
    np.testing.assert_array_equal(frame.iloc[:, 1:4], [[1, 0, 1], [0, 0, 1], [NAN] * 3, [1, 1, 0]])


def test_new_rows_get_the_answers_that_they_do_not_list():
    table = patients().assign(q=["cough", "fever;cough", "rash", "rash;fever", "fever"] * 48)
    fit = missel.fit_mle(table, "sbp", choices="q")
    by_hand = table[:1].assign(q_cough=0, q_fever=0, q_rash=1).drop(columns="q")
    np.testing.assert_allclose(fit.predict(table[:1].assign(q="Rash; itch")), fit.predict(by_hand))


def test_a_replaced_column_is_derived_once_for_new_rows(tmp_path):
    table, rule = patients(), {"age": {"log": "age"}}
    table.to_csv(tmp_path / "t.csv", index=False)
    logged = table.assign(age=np.log(table["age"]))
    expected = missel.fit_mle(logged, "sbp").predict(logged)
    np.testing.assert_allclose(missel.fit_mle(table, "sbp", derive=rule).predict(table), expected)
    read = missel.read_table(tmp_path / "t.csv", derive=rule)
    np.testing.assert_allclose(missel.fit_mle(read, "sbp").predict(logged), expected)


def test_a_censored_cell_keeps_what_is_known_of_it():
    cells = {"x": ["<0.5", ">20", "<3", "1.5", None, "4"]}
    rules = {"high": {"threshold": "x", "at_least": 2}, "log": {"log": "x"}}
    frame = apply(cells, derive=rules)
    np.testing.assert_array_equal(frame["high"], [0, 1, NAN, 0, NAN, 1])
    assert (frame["log"][0][0], float(frame["log"][0][1:])) == ("<", pytest.approx(np.log(0.5)))
    assert apply(cells, filter={"x": {"below": 3}}).index.tolist() == [0, 2, 3]


@pytest.mark.parametrize(
    "ends",
    [
        ["2024-03-01", "2024-02-13", None],
        ["01/03/2024", "13/02/2024", "NA"],
        ["3/1/2024", "2/13/2024", ""],
        ["1 Mar 2024", "Feb 13, 2024", None],
    ],
)
def test_days_are_counted_between_two_dates(ends):
    columns = {"a": pd.to_datetime(["2024-02-01"] * 3), "b": ends}
    frame = apply(columns, derive={"days": {"days_between": ["a", "b"]}})
    np.testing.assert_array_equal(frame["days"], [29, 12, NAN])


def test_an_ambiguous_date_is_never_guessed():
    columns, rule = {"a": ["2024-01-01"], "b": ["01/02/2024"]}, {"days_between": ["a", "b"]}
    with pytest.raises(InputError, match="day_first: true"):
        apply(columns, derive={"days": rule})
    assert apply(columns, derive={"days": rule | {"day_first": True}})["days"].tolist() == [31]
    with pytest.raises(InputError, match="no century"):
        apply(columns | {"b": ["31/01/24"]}, derive={"days": rule})
