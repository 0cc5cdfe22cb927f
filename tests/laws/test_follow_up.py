"""Law 5: cutting follow-up into intervals changes no estimate, count of patients or median."""

from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from tests.laws.agreement import ROUNDING, assert_selections_agree, numerical_error
from tests.laws.cross import EVERY_CASE, HOLES, cases_where, generator, law, named


def cut(table):
    """As R's `survSplit`. A blank status stays blank in every interval."""
    start, pieces = table.get("start", pd.Series(0.0, table.index)), []
    for low, high in pairwise([0, 60, 200, 500, np.inf]):
        piece = table.assign(start=start.clip(lower=low), days=table["days"].clip(upper=high))
        piece["y"] *= table["days"] <= high
        pieces.append(piece[piece["start"] < piece["days"]])
    return pd.concat(pieces).sort_index(kind="stable").reset_index(drop=True)


@cache
def whole_and_cut(case, role):
    table = case.analysis.table
    whole = case.analysis.but(
        table.assign(patient=[f"p{k}" for k in table.index]), **{role: "patient"}
    )
    return whole.chosen, whole.but(cut(whole.table), entry="start").chosen


def one_row_each(case):
    return case.family == "cox" and not case.has("groups", "clusters", "survey", "replicates")


def roles_of(place, case):
    """The sample takes the two in turn."""
    roles = ["clusters", *["groups"] * (not case.has("auxiliary", "chain", "mnar"))]
    return roles if EVERY_CASE else [roles[place % len(roles)]]


by_patient = pytest.mark.parametrize(
    ("case", "role"),
    [
        pytest.param(case, role, id=f"{case}-{role}")
        for place, case in enumerate(cases_where(one_row_each, always="cox:complete cox:holes"))
        for role in roles_of(place, case)
    ],
)


@by_patient
def test_cutting_follow_up_changes_no_estimate(case, role):
    """A baseline value that is missing is one hole, however many rows repeat it."""
    whole, pieces = whole_and_cut(case, role)
    assert_selections_agree(whole, pieces, numerical_error(whole, pieces))
    if not case.has("as_written"):
        pd.testing.assert_frame_equal(pieces.ranking, whole.ranking, rtol=ROUNDING)


@by_patient
@pytest.mark.parametrize(
    "facts", ["patients", "events time_at_risk", "median_follow_up median_survival"]
)
def test_cutting_follow_up_changes_no_count_or_median(case, role, facts):
    whole, pieces = (
        result.details["follow_up"].iloc[0][facts.split()].to_dict()
        for result in whole_and_cut(case, role)
    )
    assert pieces == pytest.approx(whole, nan_ok=True)
    if facts == "patients":
        assert pieces["patients"] == case.analysis.table["y"].count()


@law(
    lambda case: (
        case.family == "cox" and case.has("groups", "clusters", "survey") and not case.has(*HOLES)
    )
)
def test_cutting_the_rows_of_a_cluster_changes_no_estimate(case):
    pieces = case.analysis.but(cut(case.analysis.table), entry="start")
    assert_selections_agree(case.analysis.chosen, pieces.chosen, ROUNDING)


@pytest.mark.parametrize(
    "case", named("poisson:person_time+clusters poisson:person_time+groups"), ids=str
)
def test_cutting_person_time_changes_no_rate_ratio(case):
    table = case.analysis.table
    early = generator(case).binomial(table["y"].astype(int), 0.3)
    parts = [(early, 0.3), (table["y"] - early, 0.7)]
    pieces = pd.concat(table.assign(y=y, years=share * table["years"]) for y, share in parts)
    whole, pieces = (
        case.analysis.fit.terms,
        case.analysis.but(pieces.reset_index(drop=True)).fit.terms,
    )
    moved = (pieces["estimate"] - whole["estimate"]) / whole["std_error"]
    assert (moved.abs() <= ROUNDING).all()
