"""Dates whose day and month a spreadsheet has swapped.

One that expects the month first stores 06/02/2019 as 2 June, and leaves 24/06/2015 as text.
"""

import numpy as np
import pandas as pd

from missel.arrays import Bools
from missel.messages import InputError, Note
from missel.readers.cells import distinct_texts, storable
from missel.readers.dates import YEAR_FIRST, YEAR_LAST, Dates, read_dates
from missel.readers.frames import carried_notes, carry, column_places, count_of, find_column
from missel.tables.checks.placeholders import are_placeholders
from missel.tables.checks.suspicion import Complaint

SWAPPED = Complaint(
    "swapped days and months",
    "swapped_dates",
    "A spreadsheet that expects the other order leaves this, having swapped the day and the month "
    "wherever it could, so durations are wrong by months. Swap them back with {line}.",
)
_MENDED = "swapped back"
EARLY = 12 / 30.44
"""The share of days that could be a month."""
LEVEL = 1e-3
FEWEST_DAYS = 6
"""Without any text, so many different days show that they are not just the first of each month."""


def doubt_swapped(name: str, dates: Dates) -> list[Note]:
    stored, late_stored, typed, late_typed = _forms(dates)
    n_stored, n_typed = stored.sum(), typed.sum()
    if not n_stored or late_stored.sum() > 0.02 * n_stored or late_typed.sum() < 0.9 * n_typed:
        return []
    days = {dates.texts[k][8:10] for k in np.flatnonzero(stored)}
    by_chance = EARLY ** len(np.unique(dates.days[stored])) * (1 - EARLY) ** late_typed.sum()
    if by_chance > LEVEL or (not n_typed and len(days) < FEWEST_DAYS):
        return []
    evidence = f"in {name!r}, every date cell has a day up to 12"
    evidence += " and every text date one above" * bool(n_typed)
    return [SWAPPED.about([name], evidence, [name])]


def swap_back(frame: pd.DataFrame, name: str, strict: bool) -> None:
    """In a frame of our own. New rows, which are not `strict`, may come from a sound file, and are
    changed only if they show the same fault."""
    places = column_places(frame)
    if is_mended(frame, name) or (not strict and name not in places):
        return
    position = find_column(places, name, "swapped_dates")
    series = frame.iloc[:, position]
    dates = read_dates(series)
    stored, late, _, late_typed = _forms(dates)
    sound = not stored.any() or late.sum() > 0.1 * stored.sum()
    if not strict and (sound or not (late_typed.any() or doubt_swapped(name, dates))):
        return
    if sound:
        why = f"holds {dates.texts[late.argmax()]!r}, whose day is no month" * bool(late.any())
        raise InputError(
            f"Option 'swapped_dates' names {name!r}, which {why or 'has no date cells'}. Remove it."
        )
    codes, texts = distinct_texts(series)
    swapped = [_swapped(text) for text in texts]
    changed = np.append(np.array(swapped) != np.array(texts), False)[codes]
    frame.isetitem(position, storable(pd.Series(np.array([*swapped, None], object)[codes])).array)
    message = (
        f"Column {name!r}: the day and the month were swapped in "
        f"{count_of(int(changed.sum()), 'date')}."
    )
    carry(frame, [Note("recoded", (name,), message, kind=_MENDED)])


def is_mended(frame: pd.DataFrame, name: str) -> bool:
    return any(note.kind == _MENDED and name in note.columns for note in carried_notes(frame))


def _swapped(text: str) -> str:
    found = YEAR_FIRST.match(text)
    if found is None or int(found[3]) > 12:
        return text
    return f"{found[1]}-{found[3]}-{found[2]}{text[found.end() :]}"


def _forms(dates: Dates) -> tuple[Bools, Bools, Bools, Bools]:
    """By distinct cell: the stored dates, those with a day above 12, and the same for text."""
    real = ~np.isnat(dates.days) & (dates.counts > 0) & ~are_placeholders(dates)
    stored, typed = (
        real & np.array([bool(form.match(text)) for text in dates.texts], dtype=bool)
        for form in (YEAR_FIRST, YEAR_LAST)
    )
    late = dates.days - dates.days.astype("datetime64[M]") >= np.timedelta64(12, "D")
    return stored, stored & late, typed, typed & late
