import numpy as np
import pandas as pd
import pytest

from missel.design.prepare import build_design
from missel.messages import InputError
from missel.options.analysis import Options
from missel.options.data import FileOptions, TableOptions
from missel.readers.frames import carried_notes, described
from missel.tables.steps import apply_table_options, replay_table_options

NAN = np.nan
TABLE = pd.DataFrame(
    {
        "wt": [80, -9, 50, 72, 0],
        "ht": ["200", "150", "refused", "180", "170"],
        "arm": ["Yes", "no", "yes ", None, "maybe"],
    }
)
CODES = {"wt": -9, "ht": "Refused"}


def apply(frame=TABLE, **options):
    parsed = TableOptions.parse(options)
    assert TableOptions.parse(parsed.model_dump(mode="json")) == parsed
    return apply_table_options(frame, parsed)


@pytest.mark.parametrize("codes", [CODES, [-9.0, "refused"]])
def test_declared_codes_become_missing_in_a_copy(codes):
    before = TABLE.copy()
    frame = apply(missing_codes=codes)
    np.testing.assert_array_equal(frame["wt"], [80, NAN, 50, 72, 0])
    np.testing.assert_array_equal(frame["ht"], [200, 150, NAN, 180, 170])
    assert {name for note in carried_notes(frame) for name in note.columns} == {"wt", "ht"}
    pd.testing.assert_frame_equal(TABLE, before)
    assert TABLE.attrs == {}


def test_derived_columns_follow_their_formulas_in_any_order():
    frame = apply(
        missing_codes=CODES,
        derive={
            "heavy": {"threshold": "bmi", "above": 20.5},
            "bmi": {"ratio": ["wt", "ht"], "power": 2, "scale": 1e4},
            "log_wt": {"log": "wt", "shift": 1},
            "arm": {"recode": "arm", "values": {True: 1, "maybe": None}, "otherwise": 0},
        },
    )
    np.testing.assert_allclose(frame["bmi"], [20, NAN, NAN, 72 / 1.8**2, 0])
    np.testing.assert_array_equal(frame["heavy"], [0, NAN, NAN, 1, 0])
    np.testing.assert_allclose(frame["log_wt"], np.log([81, NAN, 51, 73, 1]))
    np.testing.assert_array_equal(frame["arm"], [1, 0, 1, NAN, NAN])


@pytest.mark.parametrize(
    ("conditions", "rows"),
    [
        ({"arm": True}, [0, 2]),
        ({"wt": [50, "72.0"]}, [2, 3]),
        ({"arm": {"none_of": "maybe"}}, [0, 1, 2]),
        (
            {"arm": {"none_of": "maybe", "missing": "keep"}, "wt": {"at_least": 50, "below": 80}},
            [2, 3],
        ),
    ],
)
def test_filters_keep_the_rows_that_meet_every_condition(conditions, rows):
    assert apply(filter=conditions).index.tolist() == rows


def test_a_copy_has_the_cells_of_its_source_under_another_name():
    table = apply(missing_codes=CODES, derive={"mass": {"same_as": "WT"}})
    np.testing.assert_array_equal(table["mass"], [80, NAN, 50, 72, 0])


def test_a_row_that_is_filtered_out_cannot_break_a_derived_column():
    rules = {"derive": {"x": {"log": "wt"}}}
    assert len(apply(filter={"wt": {"above": 0}, "x": {"below": 4}}, **rules)) == 1
    with pytest.raises(InputError, match="undefined in row 5, where 'wt' is 0"):
        apply(filter={"wt": {"at_least": 0}}, **rules)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"filter": {"arm": "never"}}, "leaves no rows.*'maybe'"),
        ({"filter": {"ht": {"above": 1}}}, "'ht', row 3, holds 'refused'"),
        ({"filter": {"wt": {"abov": 1}}}, "Did you mean 'above'"),
        ({"missing_codes": {"wtt": 1}}, "Did you mean 'wt'"),
        ({"derive": {"x": "wt / ht"}}, "derive.x"),
        ({"derive": {"x": {"log": "wt", "power": 2}}}, "'power' does not apply to 'log'"),
        ({"derive": {"x": {"threshold": "wt"}}}, "needs 'at_least'"),
        ({"derive": {"ht": {"log": "wt"}}}, "has the name of a column"),
        ({"derive": {"x": {"log": "z"}, "z": {"log": "x"}}}, "depend on each other"),
    ],
)
def test_bad_declarations_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        apply(**options)


def test_file_options_survive_their_own_dump():
    options = FileOptions.parse({"separator": "tab", "encoding": "Latin-1", "sheet": 2})
    assert FileOptions.parse(options.model_dump(mode="json")) == options


def test_transposing_names_columns_by_the_first():
    genes = pd.DataFrame({"gene": ["g1", "group"], "s1": ["1.5", "a"], "s2": ["NA", "b"]})
    frame = apply(genes, transpose=True)
    np.testing.assert_array_equal(frame["g1"], [1.5, NAN])
    assert frame["group"].to_dict() == {"s1": "a", "s2": "b"}


def test_new_rows_are_derived_alike_but_not_filtered():
    rules = {"half": {"ratio": ["wt", "wt"], "scale": 0.5}, "tall": {"threshold": "ht", "above": 1}}
    options = TableOptions.parse({"missing_codes": CODES, "derive": rules, "filter": {"arm": "no"}})
    frame = replay_table_options(pd.DataFrame({"wt": [4, -9]}), options)
    np.testing.assert_array_equal(frame, [[4, 0.5], [NAN, NAN]])
    assert list(replay_table_options(pd.DataFrame({"wt": [0]}), options, ["wt"])) == ["wt"]


def test_the_outcome_is_not_explained_by_its_own_source():
    frame = pd.DataFrame(np.random.default_rng(0).random((30, 2)), columns=["time", "x"])
    frame = apply(frame, derive={"y": {"threshold": "time", "above": 0.5}, "z": {"log": "time"}})
    design = build_design(frame, Options(outcome="y"))
    assert (design.names, design.notes[0].columns) == (["x"], ("time", "z"))


def test_years_are_counted_between_dates_or_calendar_years():
    table = pd.DataFrame(
        {"born": ["1950-03-01", None], "seen": ["2010-03-01"] * 2, "a": 1998.5, "b": [2001, 9999]}
    )
    rules = {"age": {"years_between": ["born", "seen"]}, "t": {"years_between": ["a", "b"]}}
    frame = apply(table, derive=rules, missing_codes=[9999])
    np.testing.assert_allclose(frame[["age", "t"]], [[60, 2.5], [NAN, NAN]])
    with pytest.raises(InputError, match="row 2, holds 9999, which is neither"):
        apply(table, derive=rules)
    with pytest.raises(InputError, match="in both columns"):
        apply(table, derive={"t": {"years_between": ["a", "seen"]}})


def test_an_age_at_the_start_of_follow_up_is_not_tied_to_the_outcome():
    rng = np.random.default_rng(1)
    days = np.cumsum(rng.integers(100, 9000, (4, 60)), axis=0)
    dates = np.datetime64("1920-01-01") + days.astype("timedelta64[D]")
    table = pd.DataFrame(dict(zip(("born", "diagnosed", "surgery", "exit"), dates, strict=True)))
    rules = {
        "days": {"days_between": ["diagnosed", "exit"]},
        "age": {"years_between": ["born", "diagnosed"]},
        "old": {"threshold": "age", "above": 12},
        "last_age": {"years_between": ["born", "exit"]},
        "wait": {"days_between": ["diagnosed", "surgery"]},
    }
    frame = apply(table.assign(died=rng.integers(0, 2, 60)), derive=rules)
    design = build_design(frame, Options.parse({"outcome": "died", "time": "days"}))
    assert [column.name for column in design.columns] == ["age", "old"]
    assert dict(described(frame, "units"))["days"] == "days"
