"""A time of follow-up among the predictors of the event that ends it, or the reverse."""

import re

import numpy as np
import pandas as pd

from missel.arrays import Floats
from missel.messages import Note
from missel.readers.frames import carried
from missel.tables.checks.bookkeeping import words_of
from missel.tables.checks.endpoint_names import (
    endpoint_of,
    has_span,
    lists_reasons,
    marks_censoring,
    spaced,
    stem_of,
)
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
    "survival model, set {line}.",
)


def doubt_follow_up(
    frame: pd.DataFrame, reading: Reading, usable: list[int], outcome: Column, y: Floats
) -> list[Note]:
    """For an analysis without `time`. `usable` leaves out the columns under `keep`, and has those
    that only one outcome has, as a time of death."""
    known = {(surv["time"], surv["status"]) for surv in carried(frame).get("surv", {}).values()}
    if outcome.kind == "continuous" and (has_span(outcome.name) or not lists_reasons(outcome.name)):
        return _on_censored_time(reading, usable, outcome, known)
    if outcome.kind == "categorical":
        return []
    if outcome.kind == "continuous":
        y = np.where(np.isnan(y), np.nan, y == np.nanmin(y))
    ends = bool(_EVENT.search(" ".join((outcome.name, *outcome.levels))))
    ends |= bool(endpoint_of(outcome.name)) or marks_censoring(outcome.name)
    ends |= spaced(outcome.name) in ("tot", "statut", "estado", "stato", "ereignis", "evento")
    event = re.escape(outcome.name)
    own_time = rf"(t|{_SPAN})[\W_]?{event}|{event}[\W_]?(time|fu)"
    found: list[tuple[float, str]] = []
    for j in usable[:1000]:
        name, column = reading.names[j], reading.columns[j]
        if column.discrete or reading.low[j] < 0 or 1800 < reading.low[j] < reading.high[j] < 2100:
            continue
        # TTR is also a protein, and the time in a therapeutic range.
        named = bool(_FOLLOW_UP.fullmatch(name)) and (ends or "ttr" not in words_of(name))
        named = named or (name, outcome.name) in known
        named = named or bool(re.fullmatch(own_time, name, re.I)) or (ends and _names_an_end(name))
        named = named or (ends and has_span(name) and _kinship(outcome.name, name) > 1)
        if named or _is_time(name) or ends:
            earlier, closes = _timing(reading.cells[j], y)
            if named or (closes and ends) or (_is_time(name) and earlier > (0 if ends else 0.65)):
                sure = bool(named) + 4 * ((name, outcome.name) in known)
                found.append((earlier + sure + _kinship(outcome.name, name), name))
    if not found:
        return []
    name = max(found)[1]
    evidence = f"column {name!r} looks like the follow-up time of {outcome.name!r}"
    return [FOLLOW_UP.about([name], evidence, name)]


def _on_censored_time(
    reading: Reading, usable: list[int], outcome: Column, known: set[tuple[str, str]]
) -> list[Note]:
    time = outcome.name
    if not (_FOLLOW_UP.fullmatch(time) or _is_time(time) or _names_an_end(time) or known):
        return []
    found = []
    for name in (reading.names[j] for j in usable if reading.columns[j].kind == "binary"):
        whole = any(_EVENT.match(word) and len(words_of(name)) == 1 for word in words_of(name))
        whole |= marks_censoring(name) or (bool(endpoint_of(name)) and _kinship(name, time) > 0)
        if (time, name) in known or (whole and not known):
            found.append((_kinship(name, time), name))
    if not found:
        return []
    name = max(found, key=lambda own: own[0])[1]
    evidence = f"the outcome {time!r} looks like a time that {name!r} censors"
    return [CENSORED_TIME.about([name], evidence, time, outcome=name)]


def _names_an_end(name: str) -> bool:
    """As `DSS_MONTHS` does, and the analysis value of CDISC."""
    return name.casefold() == "aval" or (has_span(name) and bool(endpoint_of(name)))


def _kinship(status: str, time: str) -> int:
    """How far the names say that they are of one endpoint, or of two."""
    if stem_of(status) and stem_of(status) == stem_of(time):
        return 3
    numbers = [re.findall(r"\d+", name) for name in (status, time)]
    if numbers[0] and numbers[0] == numbers[1]:
        return 3
    if stem_of(time) == status[:1].casefold():  # As `dtime` is to `death`.
        return 2
    own, other = endpoint_of(status) or "death", endpoint_of(time)
    return 0 if not other else 2 if other == own else 1 if other == "contact" else -1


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
