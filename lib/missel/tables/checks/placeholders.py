"""Dates that stand for "unknown" or "not yet", or that a program made of a zero."""

import numpy as np

from missel.arrays import Bools, Ints
from missel.messages import Note, quote_names
from missel.readers.dates import Dates
from missel.readers.frames import count_of
from missel.tables.checks.suspicion import Complaint, as_setting

PLACEHOLDERS = Complaint(
    "placeholder dates",
    "missing_codes",
    "Such a date is seldom a real one, and it makes any duration wrong. Correct it if it is a "
    "slip, or declare it with {line}. If it stands for no end yet, those rows then need their "
    "last contact.",
)
_USUAL = np.array(
    [
        # The zero of some program, or the day beside it.
        "1582-10-14", "1582-10-15", "1753-01-01", "1800-01-01", "1840-12-31", "1858-11-17",
        "1899-12-29", "1899-12-30", "1899-12-31", "1900-01-01", "1904-01-01", "1959-12-31",
        "1960-01-01", "1969-12-31", "1970-01-01",
        # UK Biobank's codes.
        "1901-01-01", "1902-02-02", "1903-03-03", "1909-09-09", "2037-07-07",
        # Ends of time.
        "2038-01-19", "2049-12-31", "2050-01-01", "2050-12-31", "2079-06-06", "2099-01-01",
        "2099-09-09", "2099-12-31", "2100-01-01", "2100-12-31",
    ],
    dtype="datetime64[D]",
)  # fmt: skip
_EARLIEST, _LATEST = np.array(["1600-01-01", "2400-01-01"], dtype="datetime64[D]")
YEAR = 365
MOST_DATES = 12
"""More different dates that lie apart are another period of the data."""
FEWEST_DATES = 5
STEADY = 50
"""So many dates do not stop for ten years before a study closes."""


def doubt_placeholders(name: str, dates: Dates) -> list[Note]:
    found = are_placeholders(dates)
    if not found.any():
        return []
    texts = [dates.texts[k].removesuffix(" 00:00:00") for k in np.flatnonzero(found)]
    texts = sorted(set(texts))
    evidence = (
        f"column {name!r} holds {quote_names(texts)} in "
        f"{count_of(int(dates.counts[found].sum()), 'row')}"
    )
    if len(rest := dates.days[~found & ~np.isnat(dates.days) & (dates.counts > 0)]):
        evidence += f", and its other dates lie from {rest.min()} to {rest.max()}"
    return [PLACEHOLDERS.about([name], evidence, {name: [*map(as_setting, texts)]})]


def are_placeholders(dates: Dates) -> Bools:
    """By distinct cell."""
    seen = ~np.isnat(dates.days) & (dates.counts > 0)
    days, places = np.unique(dates.days[seen], return_inverse=True)
    counts = np.bincount(places, dates.counts[seen], len(days)).astype(np.int64)
    found = (days < _EARLIEST) | (days > _LATEST)
    for find in (_apart, _round_and_outside, _heaped):
        if np.count_nonzero(rest := ~found) > 1:
            found[rest] = find(days[rest], counts[rest])
    return np.isin(dates.days, days[found]) & seen


def _apart(days: np.ndarray, counts: Ints) -> Bools:
    """Beyond a gap of a generation that is also wider than most dates' span, whatever the day."""
    numbers = days.astype(np.int64)
    low, high = np.quantile(numbers, [0.15, 0.85], method="nearest")
    periods = np.append(0, np.diff(numbers) > max(30 * YEAR, high - low)).cumsum()
    sizes = np.bincount(periods)
    main = (periods == sizes.argmax()) | (sizes[periods] > MOST_DATES)
    return ~main & (sizes.max() >= FEWEST_DATES)


def _round_and_outside(days: np.ndarray, counts: Ints) -> Bools:
    """A usual one a year from all others, or a day such as 11 November or New Year's Eve ten years
    from them. A study may well close on New Year's Eve, a little after its last event."""
    usual, (month, day) = np.isin(days, _USUAL), _month_and_day(days)
    round_ = usual | (month == day) | ((month == 12) & (day == 31))
    few = np.count_nonzero(~round_) < FEWEST_DATES
    if not len(rest := days[~usual if few else ~round_]):
        return np.zeros(len(days), dtype=bool)
    gaps = np.maximum(rest.min() - days, days - rest.max()).astype(np.int64)
    least = 10 * YEAR if few else YEAR
    # A study can also close long after its last event, but then most rows have that date.
    closing = (days > rest.max()) & (gaps < 20 * YEAR) & (counts > 0.3 * counts.sum())
    closing &= len(rest) < STEADY
    far = gaps > max(10 * YEAR, np.ptp(rest).astype(np.int64) / 2)
    return (usual & (gaps > least)) | (round_ & far & ~closing)


def _heaped(days: np.ndarray, counts: Ints) -> Bools:
    """A usual one among real dates, far commoner than any other. A date of which only the year is
    known heaps on every New Year's Day."""
    usual = np.isin(days, _USUAL)
    if np.count_nonzero(~usual) < FEWEST_DATES:
        return np.zeros(len(days), dtype=bool)
    (month, day), found = _month_and_day(days), np.zeros(len(days), dtype=bool)
    for k in np.flatnonzero(usual):
        near = np.abs((days - days[k]).astype(np.int64)) < 3 * YEAR
        alike = ~usual & (near | ((month == month[k]) & (day == day[k])))
        found[k] = counts[k] >= 2 * counts[alike].max(initial=1) + 2
    return found


def _month_and_day(days: np.ndarray) -> tuple[Ints, Ints]:
    months = days.astype("datetime64[M]")
    return months.astype(np.int64) % 12 + 1, (days - months).astype(np.int64) + 1
