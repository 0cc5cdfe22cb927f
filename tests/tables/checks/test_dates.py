from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import missel
from missel.options.data import TableOptions
from missel.tables.dates import doubt_dates
from missel.tables.steps import apply_table_options, replay_table_options
from tests.exports import pasted

N = 60
START = [date(2012, 1, 2) + timedelta(k * 37 % 1500) for k in range(N)]
DAYS = 5.0 + np.arange(N) * 53 % 900
END = [day + timedelta(days) for day, days in zip(START, DAYS, strict=True)]
DERIVE = {"derive": {"days": {"days_between": ["start", "end"]}}}


def warnings_on(frame):
    return [note[2] for note in frame.attrs["missel"]["notes"] if note[0] == "caution"]


def applied(frame, **options):
    return apply_table_options(frame, TableOptions.parse(options))


def spelled(form):
    return lambda table, path: table.map(form.format).to_csv(path, index=False)


def counted(write, origin, unit, display):
    return lambda table, path: write(
        table.map(lambda day: float(unit * (day - origin).days)),
        path,
        variable_format=dict.fromkeys(table, display),
    )


@pytest.mark.parametrize(
    ("placeholder", "write"),
    [
        (date(9999, 12, 31), spelled("{0.day:02}.{0.month:02}.{0.year}")),
        (date(1, 1, 1), spelled("{0.month}/{0.day}/{0.year:04} 0:00")),
        (date(2099, 12, 31), spelled("{0:%d%b%Y}:23:59:59")),
        (date(1903, 3, 3), spelled("{0:%Y%m%d}")),
        (date(2105, 4, 17), spelled("{0}")),
        (
            date(1899, 12, 30),
            lambda table, path: table.to_excel(path, index=False, engine="openpyxl"),
        ),
        (date(9999, 9, 9), lambda table, path: table.astype("M8[us]").to_parquet(path)),
        (date(1960, 1, 1), counted(pyreadstat.write_xport, date(1960, 1, 1), 1, "DATE9")),
        (date(1800, 1, 1), counted(pyreadstat.write_dta, date(1960, 1, 1), 1, "%td")),
        (date(1582, 10, 14), counted(pyreadstat.write_sav, date(1582, 10, 14), 86_400, "DATE11")),
    ],
)
def test_a_placeholder_is_found_and_declared_in_any_format(tmp_path, placeholder, write):
    write(
        pd.DataFrame({"start": START, "end": [placeholder] * 3 + END[3:]}),
        path := tmp_path / "t.xlsx",
    )
    (warning,) = warnings_on(missel.read_table(path, **DERIVE))
    typed = {"missing_codes": {"end": placeholder.isoformat()}}
    for line in (pasted(warning), *[typed] * (placeholder.year != 1903)):  # That one is a number.
        mended = missel.read_table(path, **DERIVE, **line)
        np.testing.assert_array_equal(mended["days"], [np.nan] * 3 + [*DAYS[3:]])
        assert not warnings_on(mended)


BIRTHS = [date(1935, 2, 3) + timedelta(311 * k) for k in range(N)]


@pytest.mark.parametrize(
    ("days", "doubted"),
    [
        (BIRTHS + [date(1970, 1, 1)] * 6, True),
        ([*BIRTHS, date(1900, 1, 1)], True),
        ([*BIRTHS, date(1970, 1, 1)], False),
        ([date(day.year, 1, 1) for day in BIRTHS] * 4, False),
        (END + [date(2024, 12, 31)] * 90, False),
        (END + [date(2040, 12, 31)] * 90, True),
        ([date(1970, 1, 1)] * N, False),
        ([day.replace(year=day.year + 160) for day in START], False),
    ],
)
def test_a_closing_date_and_a_year_of_birth_are_no_placeholders(days, doubted):
    assert bool(doubt_dates(pd.DataFrame({"day": days}), ["day"])) == doubted


def test_a_negative_time_and_an_impossible_date_are_refused_with_the_line():
    for cell in ("1900-01-01", "99/99/9999"):
        table = pd.DataFrame(
            {"start": START, "end": [cell] * 2 + END[2:], "died": 1, "x": DAYS % 7}
        )
        with pytest.raises(missel.InputError) as refusal:
            missel.fit_mle(table, "died", time="days", **DERIVE)
        assert pasted(str(refusal.value)) == {"missing_codes": {"end": [cell]}}


def test_a_code_that_is_declared_after_the_duration_was_derived_is_warned_of():
    table = applied(pd.DataFrame({"start": START, "end": END}), **DERIVE)
    (warning,) = warnings_on(applied(table, missing_codes={"end": str(END[0])}))
    assert "keeps its old values" in warning


def opened(days, form):
    return [datetime(d.year, d.day, d.month) if d.day <= 12 else d.strftime(form) for d in days]


@pytest.mark.parametrize("form", ["%d.%m.%Y", "%m/%d/%Y"])
def test_swapped_dates_are_mended_once_and_in_new_rows_that_have_the_fault(form):
    table = pd.DataFrame({"start": opened(START, form), "end": opened(END, form)})
    (warning,) = warnings_on(applied(table, **DERIVE))
    options = TableOptions.parse(DERIVE | pasted(warning))
    sound = pd.DataFrame({"start": START, "end": END})
    for mended in (
        apply_table_options(apply_table_options(table, options), options),
        replay_table_options(table, options),
        replay_table_options(sound, options),
    ):
        np.testing.assert_array_equal(mended["days"], DAYS)
        assert not warnings_on(mended)
    with pytest.raises(missel.InputError, match="whose day is no month"):
        apply_table_options(sound, options)


def test_text_among_sound_dates_and_firsts_of_the_month_are_not_swapped():
    mixed = [day if k % 2 else f"{day:%d/%m/%Y}" for k, day in enumerate(START)]
    table = pd.DataFrame({"mixed": mixed, "firsts": [day.replace(day=1) for day in START]})
    assert not doubt_dates(table, table)


def test_first_of_takes_the_first_cell_that_is_known():
    table = pd.DataFrame(
        {"a": [1, None, None], "b": [2, 3, None], "c": ["x", "y", None], "d": START[:3]}
    )
    rules = {"ab": {"first_of": ["a", "B"]}, "ac": {"first_of": ["a", "c"]}}
    made = applied(table, derive=rules)
    np.testing.assert_array_equal(made["ab"], [1, 3, np.nan])
    assert made["ac"].fillna("").tolist() == ["1", "y", ""]
    with pytest.raises(missel.InputError, match="mix dates"):
        applied(table, derive={"ad": {"first_of": ["a", "d"]}})
    table.columns = ["days", "months", "c", "d"]
    (warning,) = warnings_on(applied(table, derive={"t": {"first_of": ["days", "months"]}}))
    assert "nothing was converted" in warning


def test_a_joined_predictor_takes_the_place_of_its_parts():
    table = pd.DataFrame({"a": np.where(DAYS % 2, DAYS, np.nan), "b": DAYS + 1, "y": np.sin(DAYS)})
    fit = missel.fit_mle(table, "y", derive={"ab": {"first_of": ["a", "b"]}})
    assert fit.coefficients.index.tolist() == ["intercept", "ab"]
    slope = np.polyfit(table["a"].fillna(table["b"]), table["y"], 1)
    np.testing.assert_allclose(fit.predict(table), np.polyval(slope, table["a"].fillna(table["b"])))
