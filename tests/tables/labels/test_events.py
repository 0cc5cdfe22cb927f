import numpy as np
import pandas as pd
import pytest

from missel.messages import warnings_of
from tests.exports import design_of, pasted, patients


def event_of(cells, **options):
    design = design_of(patients().assign(y=cells), "y", **options)
    assert (np.array(design.outcome.levels)[design.y.astype(int)] == list(map(str, cells))).all()
    return design.outcome.levels[1], warnings_of(design.notes)


@pytest.mark.parametrize(
    ("event", "other"),
    [
        ("Diabetes", "No diabetes"),
        ("ckd", "notckd"),
        ("Employed", "Unemployed"),
        ("1 = Yes", "2 = No"),
        ("(1) Smoker", "(2) Non-smoker"),
        ("Asthma", "Healthy"),
        ("AD", "control"),
        ("Abnormal", "Normal"),
        ("Relapse", "Relapse-free"),
        ("HIV+", "HIV-"),
        ("HIV+ve", "HIV-ve"),
        ("HasDisease", "NoDisease"),
        ("Cancer", "Noncase"),
        ("Hypertensive", "Normotensive"),
        ("Unwell", "Well"),
        ("Ja", "Nein"),
        ("Diabetes", "Kein Diabetes"),
        ("Expired", "Survived"),
        ("1. Cancer", "0. Other"),
    ],
)
def test_the_affirmed_label_is_the_event_in_any_order(event, other):
    assert event_of([event, other] * 120) == (event, [])
    if event != "1. Cancer":
        assert event_of(pd.Categorical([event, other] * 120, [event, other])) == (event, [])


def test_labels_without_a_clue_follow_a_declared_order_or_warn():
    cells = ["Oslo", "Lyon"] * 120
    assert event_of(pd.Categorical(cells, ["Oslo", "Lyon"])) == ("Lyon", [])
    assert event_of(cells, levels={"y": ["Oslo", "Lyon"]}) == ("Lyon", [])
    assert event_of(cells, reference={"y": "oslo"}) == ("Lyon", [])
    for unclear in (cells, [1, 2] * 120, ["F", "M"] * 120):
        event, (warning,) = event_of(unclear)
        other, again = event_of(unclear, **pasted(warning))
        assert (other != event, again) == (True, [])
