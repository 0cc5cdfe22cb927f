import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import missel
from missel.options.analysis import Options
from missel.readers.frames import carried, described
from missel.tables.kinds import declared_order
from tests.exports import design_of, pasted, patients, warned

FIXTURES = Path(__file__).parent / "fixtures"
QUESTIONS = "Your age?,Body mass index,Blood pressure,Do you smoke?"
IMPORT_IDS = ",".join(f'"{{""ImportId"":""QID{k}""}}"' for k in range(4))


def read(tmp_path, text, **options):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    return missel.read_table(tmp_path / "t.csv", **options)


@pytest.mark.parametrize(
    ("lines", "label", "unit"),
    [
        ([QUESTIONS], "Body mass index", None),
        ([QUESTIONS, IMPORT_IDS], "Body mass index", None),
        ([QUESTIONS, "years,(kg/m2),mmHg,"], "Body mass index", "kg/m2"),
        (["Open-Ended Response,Open-Ended Response,Open-Ended Response,Response"], None, None),
    ],
)
def test_rows_under_the_header_become_labels_and_units(tmp_path, lines, label, unit):
    header, *rows = patients().assign(smoke=["no", "yes"] * 120).to_csv(index=False).splitlines()
    found = read(tmp_path, "\n".join([header, *lines, *rows]))
    pd.testing.assert_frame_equal(found, read(tmp_path, "\n".join([header, *rows])))
    assert [described(found, fact).get("bmi") for fact in ("labels", "units")] == [label, unit]


def test_a_first_row_of_refusals_or_limits_is_data(tmp_path):
    rows = [f"{k},{k / 8}" for k in range(40)]
    for first in ("refused,refused", "<1,<0.1"):
        assert len(read(tmp_path, "\n".join(["a,b", first, *rows, first]))) == 42


@pytest.mark.parametrize("separator", [",", ";"])
def test_lists_of_codes_stay_text_beside_real_decimal_commas(tmp_path, separator):
    rng = np.random.default_rng(0)
    lists = [",".join(map(str, sorted(rng.choice(4, k % 2 + 1, False) + 1))) for k in range(240)]
    halves, tenths = rng.integers(2, 10, 240) / 2, rng.integers(10, 40, 240) / 10
    table = patients().assign(q=lists, halves=halves, tenths=tenths)
    found = read(tmp_path, table.to_csv(index=False, sep=separator, decimal=","))
    np.testing.assert_array_equal(found[["halves", "tenths"]], table[["halves", "tenths"]])
    assert found["q"].tolist() == lists
    assert [*map(pasted, warned(found))] == [{"choices": ["q"]}]


def test_a_limit_follows_the_files_decimal_mark(tmp_path):
    cells = ["<0,125", ">1.000", *(f"{k},25" for k in range(1, 239))]
    text = patients().assign(x=cells).to_csv(index=False, sep=";", decimal=",")
    design = design_of(read(tmp_path, text), types={"x": "continuous"})
    limits = design.columns[2].centre + design.columns[2].scale * design.censored[2][:2]
    np.testing.assert_allclose(limits, [[-np.inf, 0.125], [1000, np.inf]])


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_a_labelled_file_gives_its_labels_and_the_order_of_its_codes(tmp_path, write):
    table = patients().assign(arm=[0, 1] * 120)
    codes = {"arm": {0: "Usual care", 1: "Exercise"}}
    write(
        table,
        str(tmp_path / "t"),
        column_labels={"age": "Age at entry"},
        variable_value_labels=codes,
    )
    found = missel.read_table(tmp_path / "t")
    design = design_of(found, "arm")
    assert (design.columns[0].label, design.outcome.levels[1]) == ("Age at entry", "Exercise")
    assert declared_order(found, "arm", Options.parse({"outcome": "arm"})) == (
        "Usual care",
        "Exercise",
    )


def test_an_r_table_is_read_beside_a_fit_with_its_survival_times_and_zones():
    found = missel.read_table(FIXTURES / "fitted.RData")
    assert found[["time", "os.time", "spell.start", "spell.time"]].iloc[1].tolist() == [2, 6, 1, 6]
    assert carried(found)["surv"]["os"] == {"time": "os.time", "status": "os.status", "entry": None}
    assert found["seen"][0] == pd.Timestamp("2020-01-31 00:30")
    assert found["pain"].dtype.ordered
    assert (described(found, "labels"), described(found, "units")) == (
        {"dose": "Daily dose"},
        {"dose": "mg"},
    )


def test_parquet_keeps_far_dates_and_ordered_numbers(tmp_path):
    dates = [datetime.datetime(1600, 1, 2), datetime.datetime(9999, 12, 31)]
    pq.write_table(pa.table({"t": dates}), tmp_path / "a", use_deprecated_int96_timestamps=True)
    assert missel.read_table(tmp_path / "a")["t"].tolist() == dates
    pd.DataFrame({"g": pd.Categorical([2, 1], ordered=True)}).to_parquet(tmp_path / "b")
    assert missel.read_table(tmp_path / "b")["g"].dtype.ordered


@pytest.mark.parametrize(("separator", "decimal"), [(" ", "."), (";", ",")])
def test_the_comma_of_dollars_is_neither_a_separator_nor_a_decimal_mark(
    tmp_path, separator, decimal
):
    table = patients().assign(pay=[f"${1000 + k * k:,}" for k in range(240)])
    found = read(tmp_path, table.to_csv(index=False, sep=separator, decimal=decimal))
    assert design_of(found).columns[2].centre == pytest.approx(1000 + np.mean(np.arange(240) ** 2))


@pytest.mark.parametrize(
    "form", ["KES {:,}", "R{:,}", "₴{:,}", "{:,}원", "{} x10^9/L", "{} kg/m^2", "{}Jahre", "{}k"]
)
def test_numbers_are_read_beside_a_currency_or_unit(form):
    numbers = 1000 + np.arange(240) ** 2
    column = design_of(patients().assign(x=[*map(form.format, numbers)])).columns[2]
    assert column.centre == pytest.approx(numbers.mean())


@pytest.mark.parametrize("limit", ["\uff1c0.5", "≦0.5", "&lt;0.5", "BLQ <0.5"])
def test_a_limit_is_read_in_other_spellings(limit):
    design = design_of(patients().assign(x=[limit, *(f"{k}.25" for k in range(1, 240))]))
    column = design.columns[2]
    assert column.centre + column.scale * design.censored[2][0, 1] == pytest.approx(0.5)


@pytest.mark.parametrize(
    "levels",
    [
        ("none", "1", "2", "4 or more"),
        ("<18", "18-24", "25-64", "65+"),
        ("5 mg", "10 mg", "20 mg"),
        ("week 2", "week 4", "week 12"),
        ("Q3 2020", "Q4 2020", "Q1 2021"),
        ("$0-$9,999", "$10,000-$49,999", "$50,000-$99,999", "$100,000+"),
    ],
)
def test_labels_with_numbers_stand_in_natural_order(levels):
    assert design_of(patients().assign(x=np.resize(levels[::-1], 240))).columns[2].levels == levels
