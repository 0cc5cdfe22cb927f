"""The warnings on a registry's dates, times and statuses."""

from datetime import datetime

import numpy as np
import pandas as pd

from tests.advice.pasting import Trap, as_written, cox, trap

N = 160
ROWS = np.arange(N)
COX = {"outcome": "died", "time": "days"}
DATES = COX | {"derive": {"days": {"days_between": ["start", "end"]}}}


def cohort(n=N):
    """A predictor with overall survival, and the times of a relapse and of censoring."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=n).round(2)
    relapse = np.ceil(rng.exponential(500 * np.exp(-0.6 * x)))
    death = np.minimum(relapse + rng.exponential(300, n), rng.exponential(3000, n)).round() + 1
    closed = rng.integers(100, 2000, n)
    table = pd.DataFrame({"x": x, "days": np.minimum(death, closed), "died": 1 * (death < closed)})
    return table, np.where(relapse < table["days"], relapse, np.nan)


def right(t, **arguments):
    return cox(t["days"], t["died"], t[["x"]], **arguments)


def dated(t):
    start = pd.Timestamp("2012-01-01") + pd.to_timedelta(ROWS * 37 % 1500, "D")
    return t.assign(start=start, end=start + pd.to_timedelta(t["days"], "D")).drop(columns="days")


@trap("tables.checks.placeholders.PLACEHOLDERS")
def an_epoch():
    t, _ = cohort()
    given = dated(t)
    given.loc[:9, "start"] = pd.Timestamp("1970-01-01")
    return Trap(given, DATES, right(t[10:]))


@trap("tables.swapped_dates.SWAPPED")
def swapped_days_and_months():
    t, _ = cohort()
    given = dated(t)
    for name in ("start", "end"):
        given[name] = [
            datetime(own.year, own.day, own.month) if own.day <= 12 else f"{own:%m/%d/%Y}"
            for own in given[name]
        ]
    # No duration turns negative, which would be refused.
    return Trap(given[t["days"] > 335], DATES, right(t[t["days"] > 335]))


@trap("families.cox.times.ENDLESS")
def a_time_that_was_computed_from_a_placeholder():
    t, _ = cohort()
    return Trap(t.assign(days=t["days"] + 41_000 * (ROWS < 10)), COX, right(t[10:]))


@trap("families.cox.times.ZEROS")
def a_time_of_zero_that_stands_for_unknown():
    t, _ = cohort()
    unknown = ROWS % 3 > 0
    return Trap(t.assign(days=t["days"] * ~unknown), COX, right(t[~unknown]))


@trap("tables.checks.codes.CODES")
def an_unknown_time_and_status():
    t, _ = cohort()
    given = t.assign(days=t["days"].mask(ROWS < 5, 9999), died=t["died"].mask(ROWS > 154, 9))
    return Trap(given, COX | {"event": 1}, right(t[5:155]))


@trap("families.cox.response.FLAG")
def a_flag():
    t, _ = cohort()
    given = t[["x", "days"]].assign(zensiert=np.where(t["died"], "nein", "ja"))
    return Trap(given, COX | {"outcome": "zensiert"}, right(t))


@trap("families.cox.response.REASONS")
def reasons_for_censoring():
    t, _ = cohort()
    given = t[["x", "days"]].assign(CNSR=(1 - t["died"]) * (1 + ROWS % 3))
    return Trap(given, COX | {"outcome": "CNSR"}, right(t), confirms=True)


@trap("families.cox.causes.on_undeclared")
def a_competing_event():
    t, _ = cohort()
    given, own = (
        t.assign(died=t["died"] * (1 + ROWS % 2)),
        t.assign(died=t["died"] * (1 - ROWS % 2)),
    )
    return Trap(given, COX | {"event": 1}, right(own), confirms=True)


@trap("families.cox.split_times.SPLIT")
def two_times():
    t, _ = cohort()
    dead = t["died"] == 1
    stale = (t["days"] / 2).round().where(ROWS % 3 == 0)
    given = t.assign(days=t["days"].where(~dead, stale), days_to_death=t["days"].where(dead))
    return Trap(given, COX | {"predictors": "x"}, right(t))


@trap("families.cox.split_times.SPLIT")
def two_dates():
    t, _ = cohort()
    given, dead = dated(t), t["died"] == 1
    given = given.assign(seen=given["end"].mask(dead), end=given["end"].where(dead))
    return Trap(given, DATES, right(t))


@trap("design.checks.endpoints.ENDPOINTS")
def endpoints_without_telling_names():
    t, relapse = cohort()
    first = np.fmin(relapse, t["days"])
    given = t.assign(
        a=(first / 30.44).round(2), b=1 * ~np.isnan(relapse), c=t["died"] * (ROWS % 4 > 0)
    )
    return Trap(given.assign(other=np.sin(ROWS)), COX | {"exclude": "other"}, right(t))


@trap("design.checks.endpoints.ENTRY")
def delayed_entry():
    t, _ = cohort()
    entry = (t["days"] * (ROWS % 10) / 10).round() - 0.5 * (ROWS % 10 > 0)
    entry = entry.clip(lower=0)
    return Trap(t.assign(tstart=entry), COX, right(t, entry=entry.to_numpy()))


@trap("design.checks.follow_up.FOLLOW_UP")
def the_time_of_its_own_endpoint():
    t, relapse = cohort()
    given = t.set_axis(["x", "OS_DAYS", "vital_status"], axis=1)
    given = given.assign(PFS_DAYS=np.fmin(relapse, t["days"]))

    def run(given, **options):
        return as_written(given, **options, exclude=["PFS_DAYS"] * ("time" in options))

    return Trap(given, {"outcome": "vital_status"}, right(t), run=run)


@trap("design.checks.follow_up.CENSORED_TIME")
def a_time_as_the_outcome():
    t, _ = cohort()
    return Trap(t, {"outcome": "days"}, right(t), lines=2)


@trap("design.checks.repeats.STACKED")
def a_row_for_each_endpoint():
    t, relapse = cohort()
    other = t.assign(days=np.fmin(relapse, t["days"]), died=t["died"] | ~np.isnan(relapse))
    given = pd.concat([other.assign(PARAMCD="DFS"), t.assign(PARAMCD="OS")])
    return Trap(given.reset_index(names="USUBJID").astype({"died": int}), COX, right(t))


def copies():
    """Two diagnoses a patient, with two rows each."""
    t = cohort(60)[0].loc[np.arange(240) // 4].reset_index(names="case_id")
    found = right(t, groups=t["case_id"].to_numpy())
    return t.assign(diagnosis_id=np.arange(240) // 2), found


@trap("design.checks.repeats.REPEATS")
def two_identifiers():
    given, found = copies()
    return Trap(given, COX, found, errors_within=0.15)


@trap("design.checks.repeats.FINER")
def groups_that_are_too_fine():
    given, found = copies()
    return Trap(given, COX | {"groups": "diagnosis_id"}, found, errors_within=0.15)


def intervals(recurs):
    t, _ = cohort()
    cut = t["days"] / 2 - 0.25
    first = t.assign(start=0.0, days=cut, died=recurs * t["died"])
    return t, pd.concat([first, t.assign(start=cut)]).reset_index(names="id")


@trap("design.checks.repeats.INTERVALS")
def follow_up_that_was_cut():
    t, given = intervals(False)
    return Trap(given, COX | {"entry": "start"}, right(t), errors_within=0.15, confirms=True)


@trap("design.checks.repeats.RECURRENT")
def events_that_recur():
    _, given = intervals(True)
    entry = given["start"].to_numpy() + 1e-6
    found = right(given, entry=entry)
    # statsmodels' sandwich ignores entry times. Within a patient, each term of the score adds up.
    x, days, died = given[["x", "days", "died"]].to_numpy().T
    risks = np.exp(found["estimate"]["x"] * x) * ((entry < days[:, None]) & (days >= days[:, None]))
    risks /= risks.sum(axis=1, keepdims=True)
    centred = x - (risks @ x)[:, None]
    errors = np.bincount(given["id"], died * centred.diagonal() - died @ (risks * centred))
    found["std_error"] = found["std_error"] ** 2 * np.sqrt(errors @ errors)
    return Trap(given, COX | {"entry": "start"}, found)


@trap("inference.proportional_hazards.on_proportionality")
def hazards_that_cross():
    t, _ = cohort()
    t = t.assign(arm=ROWS % 2, days=np.where(ROWS % 2, 400 + t["days"] / 8, t["days"]))
    return Trap(t, COX, right(t, strata=t["arm"].to_numpy()), run=as_written)
