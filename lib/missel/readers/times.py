"""Dates and durations that a file stores as numbers."""

import re
from collections.abc import Sequence
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from missel.arrays import Floats
from missel.messages import Note
from missel.readers.frames import name_columns

DAY = 86_400.0
_SAS_ORIGIN = -3653 * DAY
"""1960-01-01, from which Stata counts too, in seconds from 1970."""
_SPSS_ORIGIN = -141_428 * DAY
_MONTH = 365.2425 / 12 * DAY

_SAS_DAYS = (
    "DATE|DAY|DOWNAME|(DDMMYY|MMDDYY|MMYY|YYMM|YYMMDD|YYQR?)[BCDNPS]?|JULDAY|JULIAN|MONNAME|MONTH"
    "|MONYY|QTRR?|WEEKDA(TE|TX|Y)|WORDDAT[EX]|YEAR|YYMON|(B|E|IS)8601DA|NLDATE[A-Z]*"
)
_SAS_SECONDS = "DATETIME|DATEAMPM|MDYAMPM|DTDATE|DTMONYY|(B|E|IS)8601D[NTXZ]|NLDATM[A-Z]*"
_DATES = {
    # The display format, the origin, and the seconds in a unit.
    "sas": ((_SAS_DAYS, _SAS_ORIGIN, DAY), (_SAS_SECONDS, _SAS_ORIGIN, 1.0)),
    "spss": (("[AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR", _SPSS_ORIGIN, 1.0),),
    "stata": (
        ("%-?TC.*", _SAS_ORIGIN, 0.001),
        ("%-?T?D.*", _SAS_ORIGIN, DAY),
        # A week, month, quarter or half-year stands at a day within it.
        ("%-?TW.*", _SAS_ORIGIN + 3 * DAY, 12 * _MONTH / 52),
        ("%-?TM.*", _SAS_ORIGIN + 14 * DAY, _MONTH),
        ("%-?TQ.*", _SAS_ORIGIN + 14 * DAY, 3 * _MONTH),
        ("%-?TH.*", _SAS_ORIGIN + 14 * DAY, 6 * _MONTH),
    ),
}
_CLOCK = "[DM]?TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(B|E|IS)8601T[MZ]"


def as_dates(seconds: Floats) -> Any:
    """Seconds from 1970 as dates. One outside the years 1 to 9999 is missing."""
    known = (seconds >= -719_162 * DAY) & (seconds < 2_932_897 * DAY)
    return np.where(known, np.round(seconds * 1e6), np.nan).astype("datetime64[us]")


def in_zone(instants: Any, zone: str) -> Any:
    """Instants in UTC as the clocks of a time zone show them. Without a known zone they stay."""
    if zone in ("", "UTC", "GMT"):
        return instants
    try:
        clock = ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        return instants
    return pd.DatetimeIndex(instants).tz_localize("UTC").tz_convert(clock).tz_localize(None).array


def by_format(series: pd.Series, display: str, program: str) -> Any:
    """A column as the dates, times of day or durations that its display format means, or None."""
    name = display.upper() if program == "stata" else display.upper().rstrip("0123456789.")
    for pattern, origin, unit in _DATES[program]:
        if re.fullmatch(pattern, name):
            return as_dates(origin + unit * series.to_numpy(np.float64))
    if not re.fullmatch(_CLOCK, name):
        return None
    seconds = series.to_numpy(np.float64)
    if name in ("DTIME", "MTIME", "MMSS") or ((seconds < 0) | (seconds >= DAY)).any():
        return np.round(seconds * 1e6).astype("timedelta64[us]")
    return pd.DatetimeIndex(as_dates(seconds)).time


def note_durations(names: Sequence[str]) -> list[Note]:
    message = f"{name_columns(names)}: durations were read as numbers of days."
    return [Note("recoded", tuple(names), message)] if names else []
