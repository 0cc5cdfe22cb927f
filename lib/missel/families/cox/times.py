"""A column of times of follow-up, and the values in it that cannot be any."""

import numpy as np

from missel.arrays import Floats
from missel.families.response import Source
from missel.messages import InputError, Note
from missel.readers.cells import number_label, read_cells
from missel.readers.frames import carried, carried_notes, column_places, count_of
from missel.tables.checks.codes import declaration, doubt_numbers, likely_codes
from missel.tables.checks.endpoint_names import unit_of
from missel.tables.checks.placeholders import PLACEHOLDERS
from missel.tables.checks.suspicion import Complaint, config_line
from missel.tables.numbers import numbers_of
from missel.tables.swapped_dates import SWAPPED

ENDLESS = Complaint(
    "endless follow-up",
    "filter",
    "A placeholder such as 9999-12-31 or 1900-01-01 gives such times. Correct them, or leave those "
    "rows out with {line}.",
)
ZEROS = Complaint(
    "times of zero",
    "missing_codes",
    "If 0 stands for unknown or not applicable, every estimate is biased. Declare it with {line}, "
    "and join any column that has their times with `first_of` under 'derive'.",
)
JUMP = 4
"""Such a time is so many times the longest of the rest."""
GENERATION, DAYS = 10_000, {"weeks": 7, "months": 30, "years": 365}
"""It is also longer than so many days, which are the unit unless the name gives another."""
FEWEST_TIMES = 20


def read_times(source: Source, name: str) -> Floats:
    place = column_places(source.frame)[name]
    if read_cells(source.frame.iloc[:, place]).form == "dates":
        line = config_line("derive", {"days": {"days_between": ["START", name]}})
        raise InputError(
            f"Column {name!r} holds dates, and a time of follow-up is a duration. Derive one from "
            f"two dates, as in `{line}`, and name that."
        )
    times = numbers_of(source.frame, name, place)
    times = times if source.rows is None else times[source.rows]
    for row in np.flatnonzero(times < 0)[:1]:
        remedy = on_dates(source, name) or _on_negative(source, name, times)
        raise InputError(
            f"The time in column {name!r}, {source.place(row)}, is negative "
            f"({number_label(times[row])}). {remedy}"
        )
    return times


def _on_negative(source: Source, name: str, times: Floats) -> str:
    if name in carried(source.frame).get("sources", {}):
        line = config_line("filter", {name: {"at_least": 0, "missing": "keep"}})
        return f"Correct it, or leave such rows out with `{line}`."
    codes = [number_label(code) for code in likely_codes(times) if code < 0]
    how = f"with {declaration(name, codes)}" if codes else "under 'missing_codes'"
    return f"Correct it, declare it {how}, or leave the row out with 'filter'."


def on_dates(source: Source, *names: str) -> str:
    """What is doubted of the dates that these times were made from."""
    sources = carried(source.frame).get("sources", {})
    dates = {own for name in names for own in sources.get(name, ())}
    return " ".join(
        note.message
        for note in carried_notes(source.frame)
        if note.kind in (PLACEHOLDERS.name, SWAPPED.name) and dates.intersection(note.columns)
    )


def doubt_times(source: Source, name: str, times: Floats) -> list[Note]:
    """Codes such as 9999, and times that were computed from a placeholder."""
    distinct = np.unique(times[times > 0])
    if on_dates(source, name) or len(distinct) < FEWEST_TIMES:
        return []
    # A long time alone is usual, so a code has to be repeated or far beyond the rest.
    codes = likely_codes(times)
    rest = distinct[~np.isin(distinct, codes)]
    plain = np.isin(times, codes).sum() > 2 or max(codes, default=0) > 2 * rest.max(initial=0)
    if codes and plain and name not in carried(source.frame).get("sources", {}):
        return doubt_numbers(name, times)
    jumps = np.flatnonzero(distinct[1:] > JUMP * distinct[:-1])
    if not len(jumps := jumps[jumps >= FEWEST_TIMES - 1]):
        return []
    longest, far = float(distinct[jumps[0]]), times[times > distinct[jumps[0]]]
    if far.min() < GENERATION / DAYS.get(unit_of(name), 1):
        return []
    evidence = (
        f"the time {name!r} is {far.min():,.0f} or more in {count_of(len(far), 'row')}, and at "
        f"most {longest:,.6g} in the rest"
    )
    limit = float(f"{2 * longest:.2g}")
    setting = {name: {"at_most": int(limit) if limit.is_integer() else limit, "missing": "keep"}}
    return [ENDLESS.about([name], evidence, setting)]


def doubt_zeros(name: str, times: Floats, status: Floats) -> list[Note]:
    """As where the time of death is 0 for the living."""
    for value, rows in enumerate(("censored row", "event")):
        own = times[(status == value) & ~np.isnan(times)]
        if (zeros := np.count_nonzero(own == 0)) > max(len(own) / 2, 4):
            evidence = f"the time {name!r} is 0 for {zeros:,} of {count_of(len(own), rows)}"
            return [ZEROS.about([name], evidence, {name: [0]})]
    return []
