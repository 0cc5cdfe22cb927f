import re

import numpy as np
import pandas as pd
import pytest
import yaml

import missel
from missel.options.config import Config
from missel.pipeline.plan.template import config_template
from missel.pipeline.store.files import read_json
from missel.readers.frames import describe
from tests.advice.survival_traps import COX, ROWS, cohort, dated, right
from tests.exports import pasted, warned
from tests.jobs import run_jobs

T, RELAPSE = cohort()
DEAD, RELAPSED, FIRST = T["died"] == 1, ~np.isnan(RELAPSE), np.fmin(RELAPSE, T["days"])
STALE = T["days"] - ROWS * 7 % 60 * (T["days"] > 60)


@pytest.mark.parametrize(
    "others",
    [
        {"PFI": RELAPSED, "PFI.time": FIRST, "DSS": DEAD & RELAPSED, "DSS.time": T["days"]},
        {"Disease Free Status": np.where(RELAPSED, "1:Recurred", "0:DiseaseFree")},
        {"COD to site recode": np.where(DEAD, np.where(RELAPSED, "Breast", "Heart"), "Alive")},
        {"Rezidiv": np.where(RELAPSED, "ja", "nein"), "Monate_bis_Rezidiv": RELAPSE / 30},
        {
            "PFSCNSR": 1 - (RELAPSED | DEAD),
            "PFSDY": FIRST,
            "age_at_death": (60 + ROWS % 30) / DEAD.where(DEAD),
        },
        {"p21022": (STALE / 365.25).round(2)},
    ],
    ids=lambda others: next(iter(others)),
)
def test_one_line_names_every_other_endpoint_and_no_baseline_column(others):
    rng = np.random.default_rng(1)
    baseline = {
        "stage": 1 * (T["x"] > 0.5),
        "prior_relapse": 1 * (T["x"] + rng.normal(size=len(T)) > 0),
        "father_died": ROWS % 2,
        "ER_STATUS": ROWS % 3,
        "months_since_diagnosis": rng.exponential(20, len(T)).round(),
    }
    (warning,) = warned(T.assign(**baseline, **others), **COX)
    assert sorted(pasted(warning)["exclude"]) == sorted(others)


def test_no_line_advises_how_to_model_another_endpoint():
    table = T.assign(PFS_STATUS=1 * (RELAPSED | DEAD), PFS_DAYS=FIRST)
    warnings = missel.select_variables(table, **COX).warnings
    (warning,) = (text for text in warnings if "`" in text)
    assert "exclude" in pasted(warning)


@pytest.mark.parametrize(
    ("name", "cells", "label", "event"),
    [
        ("OS_CNSR", (0, 1), "", 0),
        ("isCensored", ("N", "Y"), "", "N"),
        ("censuré", (False, True), "", "False"),
        ("v12", (0, 1), "Vital status (1 = alive)", 0),
        ("censor", (1, 0), "0 = censored, 1 = dead", None),
        ("CNSR", ("Event", "Censored"), "", None),
        ("not_censored", (1, 0), "", None),
    ],
)
def test_a_flag_for_censoring_is_known_by_its_name_or_label(name, cells, label, event):
    table = describe(
        T[["x", "days"]].assign(**{name: np.where(DEAD, *cells)}), labels={name: label}
    )
    lines = [*map(pasted, warned(table, name, time="days"))]
    assert lines == [{"event": event}] * (event is not None)


@pytest.mark.parametrize(
    ("labels", "line"),
    [(["Alive", "Dead", "Lost to follow-up"], '"Dead"'), (["Alive", "Dead", "Relapse"], "VALUE")],
)
def test_the_event_that_a_refusal_offers_is_no_guess(labels, line):
    with pytest.raises(missel.InputError, match=f"`event: {line}`"):
        warned(T.assign(died=np.array(labels)[ROWS % 3]), **COX)


def test_a_time_that_no_event_has_is_refused_with_the_line_that_joins_it():
    table = T.assign(days=T["days"].mask(DEAD), q=T["days"].where(DEAD))
    with pytest.raises(missel.InputError, match="no events") as refusal:
        warned(table, **COX)
    assert pasted(str(refusal.value)) == {"derive": {"days": {"first_of": ["q", "days"]}}}


def test_two_levels_that_both_matter_are_both_named():
    rng, eye = np.random.default_rng(0), np.arange(240) // 3
    y = rng.normal(size=40)[eye // 2] * 2 + rng.normal(size=80)[eye] + rng.normal(size=240) / 2
    table = pd.DataFrame({"x": rng.normal(size=240), "y": y, "eye_id": eye, "patient_id": eye // 2})
    assert [*map(pasted, warned(table, "y"))] == [{"groups": ["patient_id", "eye_id"]}]


@pytest.mark.parametrize(
    ("labels", "order"),
    [
        (["high", "low", "medium"], ["low", "medium", "high"]),
        (["Stage II", "Stage IV", "Stage III"], ["Stage II", "Stage III", "Stage IV"]),
        (["10. worst", "2. some", "1. none"], ["1. none", "2. some", "10. worst"]),
        (["CR", "PD", "PR"], ["LOWEST", "...", "HIGHEST"]),
    ],
)
def test_levels_are_offered_in_order_or_not_at_all(labels, order):
    with pytest.raises(missel.InputError) as refusal:
        warned(T[["x"]].assign(y=np.array(labels)[ROWS % 3]), "y", family="ordinal")
    assert pasted(str(refusal.value)) == {"levels": {"y": order}}


def accepted(path, outcome):
    """The config that `missel init` drafts, with every line that it suggests."""
    text = config_template("t", path, {}, outcome)
    text = re.sub(r"(# Suspected .*\n(?: +#  .*\n)* +)# (?!Suspected| )", r"\1", text)
    return Config.parse(yaml.safe_load(text)).datasets["t"]


def test_init_drafts_the_time_and_then_what_is_suspected_with_it(tmp_path):
    table = T[["x"]].assign(
        vital_status=np.where(DEAD, "Dead", "Alive"),
        days_to_death=T["days"].where(DEAD),
        days_to_last_contact=T["days"].mask(DEAD),
        DFS_STATUS=1 * RELAPSED,
        DFS_MONTHS=(FIRST / 30.44).round(2),
    )
    table.to_csv(tmp_path / "t.csv", index=False)
    dataset = accepted(tmp_path / "t.csv", "vital_status")
    options = dataset.analyses["main"].model_dump(include={"outcome", "time", "exclude"})
    fit = missel.fit_mle(missel.read_table(tmp_path / "t.csv", **dataset.reading), **options)
    np.testing.assert_allclose(fit.coefficients["estimate"], right(T)["estimate"], rtol=1e-4)


def test_init_drafts_the_lines_for_dates_and_a_flag(tmp_path):
    table = dated(T).assign(AVAL=T["days"], CNSR=(1 - T["died"]) * (1 + ROWS % 2))
    table["start"] = [f"{d:%Y-%d-%m}" if d.day <= 12 else f"{d:%d/%m/%Y}" for d in table["start"]]
    table.loc[:4, "end"] = pd.Timestamp("1900-01-01")
    table.drop(columns="died").to_csv(tmp_path / "t.csv", index=False)
    dataset = accepted(tmp_path / "t.csv", "CNSR")
    assert dataset.reading == {"missing_codes": {"end": ["1900-01-01"]}, "swapped_dates": ["start"]}
    assert (dataset.analyses["main"].time, dataset.analyses["main"].event) == ("AVAL", "0")


@pytest.mark.slow
def test_the_command_sees_an_unused_time_and_gives_the_whole_line(tmp_path):
    table = T.assign(days=T["days"].mask(DEAD & (ROWS % 2)), days_to_death=T["days"].where(DEAD))
    table.to_csv(tmp_path / "t.csv", index=False)
    own, derive = COX | {"predictors": ["z"]}, {"z": {"same_as": "x"}}
    dataset = {"path": "t.csv", "derive": derive, "analyses": {"main": own}}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump({"datasets": {"t": dataset}}))
    run_jobs(tmp_path / "config.yaml", tmp_path / "out")
    (warning,) = read_json(tmp_path / "out/t/main/summary.json")["warnings"]
    assert pasted(warning) == {"derive": {"days": {"first_of": ["days_to_death", "days"]}} | derive}


def test_dates_under_first_of_are_doubted_by_the_names_that_an_option_can_mend():
    days = pd.Series(pd.date_range("2015-01-13", periods=60, freq="17D"))
    table = pd.DataFrame({"start": days, "seen": days + pd.Timedelta(400, "D")}).astype(str)
    table["death"] = table["seen"].where(table.index % 2 == 0, "9999-12-31")
    table = table.assign(died=1 - table.index % 2, x=np.sin(table.index))
    derive = {"end": {"first_of": ["death", "seen"]}, "t": {"days_between": ["start", "end"]}}
    found = missel.fit_mle(table, "died", time="t", predictors="x", derive=derive)
    assert '`missing_codes: {"death": ["9999-12-31"]}`' in " ".join(found.warnings)


@pytest.mark.parametrize(("name", "doubted"), [("status", False), ("dead", True)])
def test_one_and_two_are_read_as_in_r_only_under_its_name(name, doubted):
    rows = np.arange(60)
    table = pd.DataFrame({name: 1 + rows % 2, "t": 1 + rows, "x": np.sin(rows)})
    found = missel.fit_mle(table, name, time="t")
    assert (found.event, "`event: 1`" in " ".join(found.warnings)) == ("2", doubted)
