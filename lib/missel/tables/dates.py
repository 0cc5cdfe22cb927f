"""The dates that a duration is counted between, and what is doubted of them."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from missel.arrays import Floats
from missel.messages import InputError, Note
from missel.readers.cells import is_missing, is_plain_number, number_label
from missel.readers.dates import Dates, day_and_month, is_day_first, read_dates
from missel.readers.frames import carried, column_places, name_row
from missel.tables.checks.codes import declaration
from missel.tables.checks.placeholders import doubt_placeholders
from missel.tables.swapped_dates import doubt_swapped, is_mended

_SHORT_YEAR = re.compile(r"\d\d?[-/. ]?(\d\d?[-/.]|[a-z]+[-/. ]?)\d\d( .*)?", re.I)
DAYS_A_YEAR = 365.25
_YEARS = (1000, 2999)
_MOST_CODES = 8
"""More different cells that are no dates are not codes."""


def years_of(frame: pd.DataFrame, position: int) -> Floats | None:
    """A column of numbers as calendar years, unless they are dates such as 20240131."""
    name, years = (
        str(frame.columns[position]),
        frame.iloc[:, position].to_numpy(float, na_value=np.nan),
    )
    if (years > 1e7).any():
        return None
    for row in np.flatnonzero((years < _YEARS[0]) | (years > _YEARS[1]))[:1]:
        wrong = number_label(years[row])
        raise InputError(
            f"Column {name!r}, {name_row(frame, int(row))}, holds {wrong}, which is neither a date "
            f"nor a calendar year. If it means missing, write {declaration(name, [wrong])}."
        )
    return years


def dates_of(frame: pd.DataFrame, position: int, day_first: bool | None) -> Dates:
    """A column that has to hold dates or date-times."""
    series, name = frame.iloc[:, position], str(frame.columns[position])
    if is_plain_number(series.dtype) and not (series.dropna() > 1e7).any() and series.notna().any():
        raise InputError(
            f"Column {name!r} holds numbers, where a duration needs dates such as 2024-01-31. "
            "Only 'years_between' takes calendar years, and then in both columns."
        )
    dates = read_dates(series, day_first)
    unread = [k for k in np.flatnonzero(np.isnat(dates.moments)) if not is_missing(dates.texts[k])]
    if not (wrong := [dates.texts[k] for k in unread if dates.counts[k]]):
        return dates
    either = [text for text in wrong if (found := day_and_month(text)) and max(found) <= 12]
    if either and day_first is None and is_day_first(dates.texts) is None:
        raise InputError(
            f"Column {name!r} holds dates such as {either[0]!r}, in which either number could "
            "be the month. Add `day_first: true` or `day_first: false` beside the two columns."
        )
    short = _SHORT_YEAR.fullmatch(wrong[0])
    row = name_row(frame, int(np.argmax(dates.codes == dates.texts.index(wrong[0]))))
    remedy = f", or if it means missing, write {declaration(name, wrong)}"
    raise InputError(
        f"Column {name!r}, {row}, holds {wrong[0]!r}, which "
        f"{'has no century' if short else 'is not a date'}. Write it as in 2024-01-31"
        f"{remedy * (len(wrong) <= _MOST_CODES)}."
    )


def doubt_dates(
    frame: pd.DataFrame, names: Iterable[str], day_first: bool | None = None
) -> list[Note]:
    """A derived column is judged by its sources, which are what an option can mend."""
    places, sources = column_places(frame), carried(frame).get("sources", {})
    roots = [own for name in names for own in sources.get(name, [name])]
    notes = []
    for name in dict.fromkeys(roots):
        if name in places and name in sources.get(name, [name]):
            dates = read_dates(frame.iloc[:, places[name]], day_first)
            notes += doubt_placeholders(name, dates)
            notes += [] if is_mended(frame, name) else doubt_swapped(name, dates)
    return notes
