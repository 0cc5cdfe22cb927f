"""A time of follow-up among the predictors of the event that ends it, or the reverse."""

import re

import numpy as np
import pandas as pd

from missel.arrays import Floats
from missel.messages import Note
from missel.readers.frames import carried
from missel.tables.checks.bookkeeping import words_of
from missel.tables.checks.suspicion import Complaint
from missel.tables.column import Column
from missel.tables.kinds import Reading

_SPAN = r"(time|days?|weeks?|months?|years|yrs|mos)"
_FOLLOW_UP = re.compile(
    rf"(.*[\W_])?(follow[\W_]?up|(fu|surv|survival|os|pfs|dfs|rfs|efs|event|obs|cens)[\W_]?{_SPAN}"
    rf"|{_SPAN}[\W_]?(to[\W_].*|fu|at[\W_]risk)|lenfol|tt[edpr]|stime|(p|person)[\W_]?(years|yrs)"
    rf"|{_SPAN}[\W_]?(observed|followed|(in|on)[\W_]?study|since[\W_](entry|baseline|rand\w+))"
    r"|obs(ervation)?[\W_]?(period|time)|(überlebens|(nach)?beobachtungs)zeit|suivi|seguimiento"
    r")([\W_].*)?",
    re.I,
)
_TIMES = {
    "time", "times", "t", "day", "days", "week", "weeks", "month", "months", "years", "yrs", "stop",
    "duration", "survival", "surv", "fu", "zeit", "tage", "monate", "temps", "jours", "mois",
    "tiempo", "tempo", "dias", "días", "meses", "tenure",
}  # fmt: skip
_EVENT = re.compile(
    r"status|stat$|event|cens|delta|died|dead|death|deceased|relaps|recur|fail|progress|mortal|churn",
    re.I,
)
FOLLOW_UP = Complaint(
    "follow-up time",
    "time",
    "As a predictor it gives the outcome away, and without it the rows are not comparable. For a "
    "survival model, set {line}. If it was known at the start, list it under 'keep'.",
)
CENSORED_TIME = Complaint(
    "a censored time",
    "time",
    "A censored time is only a lower limit, which this model takes for the time itself. For a "
    "survival model, make the status the outcome and set {line}.",
)
LATER_TIME = Complaint(
    "a time within follow-up",
    "exclude",
    "Such a time is not known when follow-up starts, so as a predictor it gives the outcome away "
    "(immortal time bias). Set {line}. If it is when a row came under observation, name it as "
    "'entry', and if it was known at the start, list it under 'keep'.",
)
FEWEST_CROSSINGS = 8
"""How many rows would have to break a bound, if a column were unrelated to the time."""


def doubt_later_times(reading: Reading, usable: list[int], name: str, times: Floats) -> list[Note]:
    """For a survival analysis: columns that the time bounds in every row, and not by their size."""
    notes: list[Note] = []
    for j in usable[:1000]:
        column = reading.columns[j]
        if column.discrete or reading.low[j] < 0:
            continue
        x = column.centre + column.scale * reading.cells[j]
        seen = ~np.isnan(x) & ~np.isnan(times)
        for sign, side in ((1, "above"), (-1, "below")):
            own, bounds = sign * x[seen] - 1e-6 * column.scale, sign * times[seen]
            if (own > bounds).sum() > 0.01 * len(own):
                continue
            by_chance = np.sort(bounds).searchsorted(own).sum() / max(len(own), 1)
            if by_chance >= max(FEWEST_CROSSINGS, 0.08 * len(own)):
                evidence = f"column {column.name!r} looks like a time that is never {side} {name!r}"
                notes.append(LATER_TIME.about([column.name], evidence, [column.name]))
                break
    return notes


def doubt_follow_up(
    frame: pd.DataFrame, reading: Reading, usable: list[int], outcome: Column, y: Floats
) -> list[Note]:
    """For an analysis without `time`. `usable` leaves out the columns under `keep`."""
    known = {(surv["time"], surv["status"]) for surv in carried(frame).get("surv", {}).values()}
    if outcome.kind == "continuous":
        if not (_FOLLOW_UP.fullmatch(outcome.name) or _is_time(outcome.name) or known):
            return []
        for name in (reading.names[j] for j in usable if reading.columns[j].kind == "binary"):
            whole = any(_EVENT.match(word) and len(words_of(name)) == 1 for word in words_of(name))
            if (outcome.name, name) in known or (whole and not known):
                evidence = f"the outcome {outcome.name!r} looks like a time that {name!r} censors"
                return [CENSORED_TIME.about([name], evidence, outcome.name)]
        return []
    if outcome.kind != "binary":
        return []
    ends = bool(_EVENT.search(" ".join((outcome.name, *outcome.levels))))
    event = re.escape(outcome.name)
    own_time = rf"(t|{_SPAN})[\W_]?{event}|{event}[\W_]?(time|fu)"
    found: list[tuple[float, str]] = []
    for j in usable[:1000]:
        name, column = reading.names[j], reading.columns[j]
        if column.discrete or reading.low[j] < 0 or 1800 < reading.low[j] < reading.high[j] < 2100:
            continue
        named = (name, outcome.name) in known or _FOLLOW_UP.fullmatch(name)
        named = named or re.fullmatch(own_time, name, re.I)
        if named or _is_time(name) or ends:
            earlier, closes = _timing(reading.cells[j], y)
            if named or (closes and ends) or (_is_time(name) and earlier > (0 if ends else 0.65)):
                found.append((earlier + bool(named) + ((name, outcome.name) in known), name))
    if not found:
        return []
    name = max(found)[1]
    evidence = f"column {name!r} looks like the follow-up time of {outcome.name!r}"
    return [FOLLOW_UP.about([name], evidence, name)]


def _is_time(name: str) -> bool:
    """Whether a name is a word for time and no more, unlike `years_married`."""
    words = words_of(re.sub(r"\d", " ", name))
    return bool(words & _TIMES) and all(word in _TIMES or _EVENT.search(word) for word in words)


def _timing(x: Floats, y: Floats) -> tuple[float, bool]:
    """The chance that an event has the shorter time, or zero if the times are a few set visits.
    And whether the rows without an event heap at the longest time, as when a study closes."""
    seen = ~np.isnan(x) & ~np.isnan(y)
    x, event = x[seen], y[seen] == 1
    if len(np.unique(x[:5000])) <= 12 or event.all() or not event.any():
        return 0.0, False
    ranks = pd.Series(x).rank().to_numpy()
    earlier = 0.5 + (ranks[~event].mean() - ranks[event].mean()) / len(x)
    last = x == x.max()
    return float(earlier), bool(last[~event].mean() > 0.5 and last[event].mean() < 0.1)
