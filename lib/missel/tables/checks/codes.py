"""Values that look like codes for a missing cell. They are pointed out and never guessed."""

import re
from collections.abc import Sequence

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.messages import Note, quote_names
from missel.readers.cells import Cells, number_label, to_number, truth_of
from missel.tables.checks.suspicion import MOST_SHOWN, Complaint, as_setting, config_line

_NINES = [10**digits - less for digits in range(2, 10) for less in (1, 2, 3, 4, 5)]
_REPEATS = [int(digit * length) for digit in "678" for length in range(2, 7)]
_DECIMALS = [float(f"{d * k}.{d * m}") for d in "789" for k in (2, 3, 4) for m in (1, 2)]
_HIGH = [555, 5555, *_DECIMALS, *_NINES, *_REPEATS]
_CODES = np.array(sorted({*_HIGH, *(-code for code in _HIGH)}), dtype=np.float64)
_INNER = 7000
"""Codes above this are looked for among real values too, since chance seldom repeats one."""
_NON_ANSWER = re.compile(
    r"(\(?-?\d+[.):= -]+)?\(?(missing|unknown|refus(ed|al)|(do not|don.?t|dont) know|dk|no answer"
    r"|not (available|recorded|ascertained|stated|reported|answered|known)|prefer not to \w+"
    r"|declined( to \w+)?|unbekannt|keine angabe|wei(ß|ss) nicht|ne sait pas|inconnu|no sabe"
    r"|desconocido|(?-i:NA)[/_]\w+)\)?(/.*)?",
    re.I,
)
_LOGARITHM = re.compile(r"(?<![a-z])(?i:ln|lg|log(?![iy])|lfc)|(?<=[a-z])L(og|n)(?![a-z])")
CODES = Complaint(
    "codes for missing",
    "missing_codes",
    'Such values often stand for "refused" or "don\'t know", and were used as they are. If they '
    "mean missing, declare them with {line}.",
)


def _is_code(values: Floats) -> Bools:
    return _CODES[np.searchsorted(_CODES, values).clip(max=len(_CODES) - 1)] == values


def _is_small_negative(values: Floats) -> Bools:
    return (values < 0) & (values >= -15) & (values == np.round(values))


def _is_heap_code(values: Floats) -> Bools:
    """The usual codes, and rarer ones that count only when repeated: 90, 991, -81."""
    size = np.abs(values)
    ceiling = 10 ** np.ceil(np.log10(np.clip(np.nan_to_num(size), 1, 1e15)))
    rarer = (size > 50) & (ceiling - size <= np.where(values < 0, 20, 10)) & (size < ceiling)
    return _is_code(values) | (rarer & (values == np.round(values)))


def may_hold_codes(low: Floats, high: Floats) -> Bools:
    small = _is_small_negative(low) | (high == 7) | (high == 8) | (high == 9)
    return small | _is_heap_code(low) | (_is_heap_code(high) & (high > 0)) | (high > _INNER)


def likely_codes(cells: Floats) -> list[float]:
    """The groups of usual codes that lie at an end of a column, apart from its other values."""
    values, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
    coded = np.zeros(len(values), dtype=bool)
    for find in (_far_heaps, _large_codes, _inner_codes, _negative_codes, _single_digit_codes):
        rest = np.flatnonzero(~coded)
        if len(rest) > 1:
            coded[rest] = find(values[rest], counts[rest])
    return values[coded].tolist()


def _far_heaps(values: Floats, counts: Ints) -> Bools:
    """Repeated values far from the rest: rarer codes, and -9 or 9 among fractions around zero."""
    odd = _is_heap_code(values)
    if np.average(values % 1 > 0, weights=counts) > 0.6:
        odd |= np.isin(np.abs(values), (7, 8, 9))
    inner = values[~odd]
    if len(inner) < 2:
        return np.zeros(len(values), dtype=bool)
    gaps = np.maximum(values - inner[-1], np.where(values < 0, inner[0] - values, 0))
    far = odd & (gaps > np.ptp(inner) * np.where(np.abs(values) < 10, 0.5, 2))
    return far & (counts[far].max(initial=0) > 2)


def _inner_codes(values: Floats, counts: Ints) -> Bools:
    """Heaps at codes such as 77777, among amounts that seldom repeat."""
    return _is_code(values) & (values > _INNER) & (counts > 4) & (np.median(counts) <= counts / 5)


def _large_codes(values: Floats, counts: Ints) -> Bools:
    """Codes such as 97 to 99, 777 and -999: far from the rest, or heaped beyond them."""
    found, inner = np.zeros(len(values), dtype=bool), np.flatnonzero(~_is_code(values))
    if not len(inner):
        return found
    low, high = values[inner[0]], values[inner[-1]]
    rest = counts[inner[0] : inner[-1] + 1]
    step = (high - low) / max(len(rest) - 1, 1)
    ends = (
        (range(inner[0] - 1, -1, -1), low, rest[:5], -1),
        (range(inner[-1] + 1, len(values)), high, rest[-5:], 1),
    )
    for outwards, edge, near, sign in ends:
        passed = False  # Whatever lies beyond a code is one too.
        for k in (k for k in outwards if sign * values[k] > 0):
            gap, heap = abs(values[k] - edge), counts[k] >= max(3, 3 * near.mean())
            beside = counts[np.abs(values - values[k]) <= 2]
            group = beside.sum() >= max(8, 6 * near.mean())
            group |= len(beside) > 1 and beside.sum() >= 6 and gap > 8 * step
            # The largest value of a skewed column is far from the rest too, but it stands alone.
            nines = set(number_label(abs(values[k]))) <= set("9.")
            ranges = 0.5 if beside.sum() > 1 else 1 if nines else 2
            far = gap > ranges * (high - low) or sign < 0 <= low
            far = far and gap > abs(edge) / 10
            heaped = (heap and gap > 2 * step) or (group and gap > 4 * step)
            passed = found[k] = passed or far or heaped
            edge = edge if passed else values[k]
    return found


def _negative_codes(values: Floats, counts: Ints) -> Bools:
    """A few small negative whole numbers, under values that are otherwise never negative."""
    negative, nothing = values < 0, np.zeros(len(values), dtype=bool)
    k = int(negative.sum())
    if not 0 < k < min(len(values), 9) or not _is_small_negative(values[:k]).all():
        return nothing
    codes, rest, near = values[:k], values[k:], counts[k:]
    if len(rest) == 1:
        return negative if codes[-1] <= -7 else nothing
    if values[-1] <= -codes[0] and np.isin(-codes, rest).all():  # a scale around zero
        rare = counts[:k].sum() < near[rest > 0].sum() / (6 if rest[0] == 0 else 3)
        answers = len(rest) == 2 and (rest[0] > 0 or near[0] > 0.8 * near[1])
        return negative if rare and answers and counts[:k].sum() > 2 else nothing
    step = np.median(np.diff(rest))
    # A few measurements leave wide gaps by chance.
    lone = counts[:k].sum() == 1 and (rest % 1).any() and rest[0] - codes[0] < 12 * step
    if (rest[0] > max(2 * step, 1) and not lone) or (
        codes[-1] <= -7 and step <= 1 and rest[-1] < 60
    ):
        return negative
    if (rest % 1).any():  # Negative measurements would have their fractions too.
        return negative if counts[:k].sum() > 2 and np.mean(rest % 1 > 0) > 0.6 else nothing
    skips, single = len(codes) < rest[0] - codes[0], np.count_nonzero(counts[:k] == 1)
    if skips and step == 1 and near[:4].min() >= 3 and 3 * single < k:
        return negative
    # A signed measurement thins out towards its lowest values, and a count starts at full height.
    rising = near[:2].mean() < 0.7 * near[2:6].mean() if len(near) > 2 else False
    tail_of_scale = rising and counts[:k].mean() < near[:2].mean()
    tail_of_scale |= bool((np.diff(counts[: k + 2]) > 0).all() and 3 * counts[k - 1] > near[0])
    short = len(rest) > 3 and rest[-1] >= -4 * codes[0] and np.ptp(counts) > 0
    return negative if short and not tail_of_scale and counts[:k].min() > 2 else nothing


def _single_digit_codes(values: Floats, counts: Ints) -> Bools:
    """7, 8 or 9 beyond a gap, above answers that are numbered from 0 or 1."""
    nothing = np.zeros(len(values), dtype=bool)
    breaks = np.flatnonzero(np.diff(values) != 1)
    if values[0] not in (0, 1) or not len(breaks):
        return nothing
    k = int(breaks[0]) + 1
    top, codes, n_coded = values[k - 1], values[k:], counts[k:].sum()
    if k < 2 or not np.isin(codes, (7, 8, 9) if top > 4 else (6, 7, 8, 9)).all():
        return nothing
    if codes[-1] < 7 or (
        codes[-1] < 9 and (codes[-1] - top < 4 - len(codes) or 4 * n_coded > counts.sum())
    ):
        return nothing
    # A count has gaps in its tail too. Would one that falls at this rate have left this gap empty?
    rate = min(counts[k - 1] / counts[k - 2], 0.7)
    rate = rate if counts[k - 1] >= 10 else max(rate, 0.6)
    unlikely = rate ** ((codes[0] - top - 1) * n_coded) < 0.02 or counts[k - 1] * rate >= 8
    return values > top if unlikely else nothing


def doubt_numbers(name: str, cells: Floats, signed: bool = False) -> list[Note]:
    """With `signed`, many of the table's other columns are on a scale that goes below zero."""
    codes = likely_codes(cells)
    if codes and codes[0] < 0 and _may_be_logarithms(name, cells, signed):
        codes = [code for code in codes if not -7 < code < 0]
    return [_doubt(name, [*map(number_label, codes)])] if codes else []


def _may_be_logarithms(name: str, cells: Floats, signed: bool) -> bool:
    """As -1 is that of a half or a tenth: by the name, by the other columns, or because the values
    are those of counts with such an offset, or of its multiples."""
    values = np.unique(cells[~np.isnan(cells)])[:8]
    if _LOGARITHM.search(name) or (signed and (values % 1).any()):
        return True
    for base in (2, 10) if np.count_nonzero(values % 1) > 3 and values[-1] < 8 else ():
        steps = base ** (values - values[0])
        exact = np.log(steps.round()) / np.log(base) + values[0]
        if (np.abs(exact - values) < 0.0051).all() and steps[3] < 40:
            return True
    return False


def suspected_codes(cells: Cells) -> list[str]:
    """The labels that may mean missing."""
    numbers = np.array([*map(to_number, cells.labels)])
    codes = [label for label in cells.labels if _NON_ANSWER.fullmatch(label)]
    if not np.isnan(numbers).all():
        observed = cells.values[~np.isnan(cells.values)].astype(np.int64)
        codes += map(number_label, likely_codes(numbers[observed]))
    return codes


def doubt_labels(name: str, cells: Cells) -> list[Note]:
    """Notes on a category's labels: those that may mean missing, and spellings that were joined."""
    notes = [_doubt(name, codes)] if (codes := suspected_codes(cells)) else []
    if cells.merged:
        kept = {truth_of(label): label for label in cells.labels}
        kept |= {label.casefold(): label for label in cells.labels}
        pairs = [
            f"{text!r} as {kept.get(text.casefold()) or kept[truth_of(text)]!r}"
            for text in cells.merged[:MOST_SHOWN]
        ]
        message = (
            f"In column {name!r}, spellings of the same label were read as one: {'; '.join(pairs)}."
        )
        notes.append(Note("recoded", (name,), message))
    return notes


def declaration(name: str, codes: Sequence[str]) -> str:
    """The config line that declares these codes missing in one column."""
    return f"`{config_line('missing_codes', {name: [*map(as_setting, codes)]})}`"


def _doubt(name: str, codes: Sequence[str]) -> Note:
    evidence = f"column {name!r} holds {quote_names(codes)}"
    return CODES.about([name], evidence, {name: [*map(as_setting, codes)]})
