"""A column of dates, for the days between two of them."""

import re
from typing import Any

import numpy as np
import pandas as pd

from missel.messages import InputError
from missel.readers.cells import distinct_texts, is_missing, is_plain_number
from missel.readers.frames import name_row

_NUMBERED = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)\b")
_SHORT_YEAR = re.compile(r"\d\d?[-/. ]?(\d\d?[-/.]|[a-z]+[-/. ]?)\d\d( .*)?", re.I)


def dates_of(frame: pd.DataFrame, position: int, day_first: bool | None) -> Any:
    """Dates or date-times, stored or spelled, with NaT for a missing cell."""
    series, name = frame.iloc[:, position], str(frame.columns[position])
    if series.isna().all():
        return np.full(len(series), "NaT", "datetime64[us]")
    if is_plain_number(series.dtype):
        raise InputError(
            f"Column {name!r} holds numbers, where 'days_between' needs dates such as 2024-01-31."
        )
    if series.dtype.kind == "M":
        return pd.to_datetime(series, utc=True).dt.tz_localize(None).to_numpy("datetime64[us]")
    codes, texts = distinct_texts(series)
    known = [None if is_missing(text) else text for text in texts]
    if day_first is None:
        day_first = _is_day_first(name, [text for text in known if text])
    iso = [text and _year_first(text, day_first) for text in known]
    dates = pd.to_datetime(iso, format="mixed", errors="coerce", utc=True).tz_localize(None)
    for k, text in enumerate(known):
        if text and (pd.isna(dates[k]) or not re.search(r"\d{4}", text)):
            problem = "has no century" if _SHORT_YEAR.fullmatch(text) else "is not a date"
            raise InputError(
                f"Column {name!r}, {name_row(frame, int(np.argmax(codes == k)))}, holds {text!r}, "
                f"which {problem}. Write it as in 2024-01-31, or declare it under 'missing_codes'."
            )
    return np.append(dates.to_numpy("datetime64[us]"), np.datetime64("NaT", "us"))[codes]


def _year_first(text: str, day_first: bool) -> str:
    """pandas would swap the day and the month of just those dates that do not fit the order."""
    found = _NUMBERED.match(text)
    if found is None:
        return text
    day, month = found.group(1, 3) if day_first else found.group(3, 1)
    return f"{found[4]}-{month:0>2}-{day:0>2}{text[found.end() :]}" if int(month) <= 12 else "?"


def _is_day_first(name: str, texts: list[str]) -> bool:
    found = [match for match in map(_NUMBERED.match, texts) if match]
    first = any(int(match[1]) > 12 or match[2] == "." for match in found)
    if found and not first and not any(int(match[3]) > 12 for match in found):
        raise InputError(
            f"Column {name!r} holds dates such as {found[0][0]!r}, in which either number could "
            "be the month. Add `day_first: true` or `day_first: false` beside 'days_between'."
        )
    return first
