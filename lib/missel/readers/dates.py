"""A column of dates, stored or spelled."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from missel.arrays import Bools, Ints
from missel.readers.cells import distinct_texts, is_missing, read_cells

YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)\b")
YEAR_FIRST = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
"""As a stored date reads."""
_WHOLE_DAY = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}|\d\d?[- ]?[a-z]{3,9}[- ]?\d{4}", re.I)
_SAS_TIME = re.compile(r"(?<=[a-zA-Z]\d{4}):")


@dataclass(frozen=True)
class Dates:
    """A column's distinct cells."""

    codes: Ints
    """Each row's position among them, or -1."""
    texts: list[str]
    moments: Any
    """NaT for one that is missing or no date."""

    @property
    def days(self) -> Any:
        return self.moments.astype("datetime64[D]")

    @property
    def counts(self) -> Ints:
        return np.bincount(self.codes + 1, minlength=len(self.texts) + 1)[1:]

    @property
    def cells(self) -> Any:
        return np.append(self.moments, np.datetime64("NaT", "us"))[self.codes]


def read_dates(series: pd.Series, day_first: bool | None = None) -> Dates:
    """Where nothing says which number is the month, only a date such as 01/01/1900 is read."""
    if series.dtype.kind == "M":
        stored = pd.to_datetime(series, utc=True).dt.tz_localize(None).to_numpy("datetime64[us]")
        codes, moments = pd.factorize(stored)
        return Dates(codes, moments.astype("datetime64[D]").astype(str).tolist(), moments)
    codes, texts = distinct_texts(series)
    return Dates(
        codes, texts, _parse(texts, is_day_first(texts) if day_first is None else day_first)
    )


def on_any_day(series: pd.Series, values: Sequence[str]) -> Bools:
    """The cells that fall on a day among an option's values, however either is spelled."""
    days = [value for value in values if _WHOLE_DAY.fullmatch(value)]
    if not days or read_cells(series).form != "dates":
        return np.zeros(len(series), dtype=bool)
    dates = read_dates(series)
    order = is_day_first(dates.texts)
    wanted = _parse(days, is_day_first(days) if order is None else order).astype("datetime64[D]")
    return np.append(np.isin(dates.days, wanted[~np.isnat(wanted)]), False)[dates.codes]


def _parse(texts: Sequence[str], day_first: bool | None) -> Any:
    spelled = [_year_first(text, day_first) for text in texts]
    moments = pd.to_datetime(spelled, format="mixed", errors="coerce", utc=True).tz_localize(None)
    moments = moments.to_numpy("datetime64[us]").copy()
    # Before pandas 3, and for the first century after it, far years are lost or moved.
    for k, text in enumerate(spelled):
        if text and not "1678" < text[:4] < "2262" and (found := YEAR_FIRST.match(text)):
            try:
                moments[k] = np.datetime64(found[0])
            except ValueError:
                moments[k] = np.datetime64("NaT")
    return moments


def _year_first(text: str, day_first: bool | None) -> str | None:
    """pandas would swap the day and the month of just those dates that do not fit the order."""
    if text == "00:00:00":  # A spreadsheet's day zero is read as a time.
        return "1899-12-30"
    if is_missing(text) or not re.search(r"\d{4}", text):
        return None
    if text.isdecimal() and len(text) > 4:
        return f"{text[:4]}-{text[4:6]}-{text[6:]}" if len(text) == 8 else None
    if (found := YEAR_LAST.match(text)) is None:
        return _SAS_TIME.sub(" ", text)
    day, month = found.group(1, 3) if day_first else found.group(3, 1)
    if int(month) > 12 or (day_first is None and int(day) != int(month)):
        return None
    return f"{found[4]}-{month:0>2}-{day:0>2}{text[found.end() :]}"


def day_and_month(text: str) -> tuple[int, int] | None:
    """The two before the year, if they can be a day and a month."""
    if (found := YEAR_LAST.match(text)) is None:
        return None
    own = int(found[1]), int(found[3])
    return own if 1 <= min(own) <= 12 and max(own) <= 31 else None


def is_day_first(texts: Sequence[str]) -> bool | None:
    found = {text: own for text in texts if (own := day_and_month(text))}
    first = sum(own[0] > 12 for own in found.values())
    second = sum(own[1] > 12 for own in found.values())
    if first or second:
        return first >= second
    return True if any("." in text[:3] for text in found) else None
