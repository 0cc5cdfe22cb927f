"""What one column's cells mean: numbers, labels, dates or nothing."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats, Ints
from missel.readers.limits import MAX_LEVELS
from missel.readers.spellings import UNIT, Measures, are_lists, read_measures

MOST_LABELS = 10
"""More distinct cells such as `20 mg` are measurements, and no longer the names of groups."""
SORTED_LEVELS = "sorted levels"
"""The kind of the note on an ordered category whose order the file has lost."""
_MOST_GRADES = 12
_MOST_NUMBERED = 25
"""Whole numbers beside words are a category up to the first count, or up to the second if they
are numbered from the start, as chromosomes are."""

_MISSING = {"", "na", "n/a", "n.a.", ".", "?", "null", "#n/a", "#na", "#null!", "nan", "<na>"}
_MISSING |= {"-nan", "\\n", "nat"} | {f".{letter}" for letter in "_abcdefghijklmnopqrstuvwxyz"}
_WORDS = {"Na", "Nan", "Nat", "nat", "NAT"}
"""Spelled like a missing cell, but real labels unless they stand among numbers."""
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)", re.I | re.A)
_LONG_CODE = re.compile(r"\d{16,40}", re.A)
"""Digits that a float cannot hold apart."""
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|[-+]\d\d:?\d\d)?"
_DATE = re.compile(
    rf"([a-z]+day,? )?(\d{{4}}([-/.])\d\d?\3\d\d?|\d\d?([-/.])\d\d?\4(\d\d){{1,2}}"
    rf"|(19|20)\d\d-(0\d|1[012])|(\d\d?(st|nd|rd|th|\.)?[- /]?)?{_MONTH}[- /,]*(\d\d){{1,2}}"
    rf"|{_MONTH} \d\d?(st|nd|rd|th)?,? \d{{4}})(,?[ t:]{_TIME})?|{_TIME}",
    re.I,
)
_INVISIBLE = dict.fromkeys([0x200B, 0x2060, 0xFEFF]) | {0x2212: "-"}
_INVISIBLE |= {0xFEE0 + ord(sign): sign for sign in "0123456789.+-"}  # typed at full width
_SAME_TRUTH = {"true": "yes", "t": "yes", "y": "yes", "false": "no", "f": "no", "n": "no"}


@dataclass(frozen=True)
class Cells:
    """A column as numbers, or as positions in `labels`, with NaN for a missing cell.

    The form `mixed` is a numeric column in which some of the labels are stray words, or in another
    unit. The form `censored` is numbers of which some are known only to lie past a limit.
    """

    form: Literal["numbers", "censored", "labels", "mixed", "dates"]
    values: Floats
    labels: tuple[str, ...] = ()
    merged: tuple[str, ...] = ()
    """Other spellings of the labels: in another case, or `Y` for `yes`."""
    declared: bool = False
    """Whether the column's own type says that it is a category."""
    limits: Floats | None = None
    """Each censored cell's lower and upper limit, with -inf and inf for the others. A censored cell
    is NaN in `values`. It lies strictly between them, so `≤12` has the next number after 12."""
    unit: str = ""
    example: tuple[str, float] | None = None
    """A label that was read as a number, with that number."""

    @property
    def missing(self) -> Bools:
        missing = np.isnan(self.values)
        return missing if self.limits is None else missing & np.isinf(self.limits).all(axis=1)

    @property
    def codes(self) -> Ints:
        """Each cell's position in `labels`, or -1."""
        return np.nan_to_num(self.values, nan=-1).astype(np.int64)


def tidy(value: Any) -> str:
    """A cell as text, without padding or invisible differences."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, float | np.floating):
        return number_label(float(value))
    text = str(value).replace("\0", "")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def number_label(number: float) -> str:
    return str(int(number)) if number.is_integer() and abs(number) < 1e15 else repr(float(number))


def is_missing(text: str, among_numbers: bool = False) -> bool:
    if among_numbers:
        return text.casefold() in _MISSING or text.casefold() == "missing"
    return text.casefold() in _MISSING and text not in _WORDS


def to_number(text: str) -> float:
    """The number that tidy text spells, or NaN."""
    return float(text) if _NUMBER.fullmatch(text) else np.nan


def label_key(text: str) -> str | float:
    """What two spellings of one label share."""
    if _LONG_CODE.fullmatch(text):
        return int(text)
    number = to_number(text)
    return text.casefold() if np.isnan(number) else number


def match_labels(texts: Sequence[str], labels: Sequence[str]) -> Ints:
    """Each text's position among the labels, or -1. An exact match precedes a loose one."""
    exact = {label: place for place, label in enumerate(labels)}
    loose = {label_key(label): place for label, place in exact.items()}
    places = [exact.get(text, loose.get(label_key(text), -1)) for text in texts]
    return np.array(places, dtype=np.int64)


def match_values(texts: Sequence[str], values: Sequence[str]) -> Ints:
    """Each text's position among the values of an option, or -1.

    YAML turns a bare `yes` into `true`, so those match too. Genotypes match exactly.
    """
    values = [tidy(value) for value in values]
    places = match_labels(texts, values)
    if _are_genotypes({text for text in texts if not is_missing(text)}):
        return np.where([text in values for text in texts], places, -1)
    for word, meant in (("true", ("yes", "on")), ("false", ("no", "off"))):
        if word in values:
            alike = np.array([text.casefold() in meant for text in texts], dtype=bool)
            places[alike & (places < 0)] = values.index(word)
    return places


def truth_of(text: str) -> str:
    """`yes` or `no` for their usual spellings, else the text in lower case."""
    return _SAME_TRUTH.get(text.casefold(), text.casefold())


def sort_key(label: str) -> tuple[bool, str | float, str]:
    key = label_key(label)
    return isinstance(key, str), key, label


def is_plain_number(dtype: Any) -> bool:
    return dtype.kind in "fiu"


def distinct_texts(series: pd.Series) -> tuple[Ints, list[str]]:
    """Each cell's position among the column's distinct values, or -1, and those values as text."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        codes, values = series.array.codes, series.array.categories
    else:
        try:
            codes, values = series.array.factorize()
        except (TypeError, NotImplementedError):  # the cells are lists or dictionaries
            codes, values = pd.factorize(series.map(str, na_action="ignore").to_numpy(object))
    if is_single(values.dtype):
        values = as_typed(np.asarray(values, np.float32))
    return codes.astype(np.int64), [tidy(value) for value in values.tolist()]


def spread(codes: Ints, values: Any) -> Floats:
    """One value a distinct text, laid out as one a cell."""
    return np.append(np.asarray(values, dtype=np.float64), np.nan)[codes]


def is_single(dtype: Any) -> bool:
    """Whether numbers have single precision, in NumPy's type or a nullable one."""
    return dtype.kind == "f" and getattr(dtype, "itemsize", 8) == 4


def as_typed(values: Any) -> Floats:
    """Single-precision numbers at their shortest decimals, so that 5.1 is not below 5.1."""
    distinct, places = np.unique(values.astype(np.float32), return_inverse=True)
    return distinct.astype(str).astype(np.float64)[places]


def read_cells(series: pd.Series, as_labels: bool = False) -> Cells:
    """Interpret a column of any dtype. With `as_labels`, numbers too are labels."""
    dtype = series.dtype
    if is_single(dtype) and not as_labels:
        return Cells("numbers", as_typed(series.to_numpy(np.float32, na_value=np.nan)))
    if is_plain_number(dtype) and not as_labels:
        return Cells("numbers", series.to_numpy(np.float64, na_value=np.nan))
    if dtype.kind == "m" and not as_labels:
        return Cells("numbers", (series / pd.Timedelta(days=1)).to_numpy(np.float64))
    if (dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype)) and not as_labels:
        return Cells("dates", np.where(series.isna().to_numpy(), np.nan, 0.0))
    codes, texts = distinct_texts(series)
    counts = np.bincount(codes + 1, minlength=len(texts) + 1)[1:]
    ordered = isinstance(dtype, pd.CategoricalDtype)
    if as_labels or ordered:
        factor = replace(_as_labels(codes, texts, counts, ordered), declared=True)
        return factor if as_labels else _of_factor(factor)
    numbers = np.array([to_number(text) for text in texts])
    numeric = ~np.isnan(numbers)
    some = bool(numeric.any())
    words = [k for k in np.flatnonzero(~numeric) if not is_missing(texts[k], some)]
    if not words:
        return Cells("numbers", spread(codes, numbers))
    cells = _as_labels(codes, texts, counts, ordered=False)
    sample = cells.labels[:: len(cells.labels) // 200 + 1]
    if sum(bool(_DATE.fullmatch(label)) for label in sample) > 0.8 * len(sample):
        return replace(cells, form="dates")
    if not (some or any(re.search(r"\d", label) for label in sample)) or are_lists(cells.labels):
        return cells
    return _with_digits(cells)


def as_measured(cells: Cells, measures: Measures | None = None) -> Cells | None:
    """Labels as numbers, censored or not. None if one is a word, or the units differ."""
    if cells.form in ("numbers", "censored", "dates"):
        return None if cells.form == "dates" else cells
    labels = cells.labels
    measures = measures or measures_in(labels)
    if len(stray_words(labels, measures)) or measures.clash():
        return None
    codes, numbers, sides = cells.codes, measures.numbers, measures.sides
    unit = max(sorted(set(measures.units)), key=bool, default="")
    exact = np.flatnonzero(~np.isnan(numbers) & (sides == 0)).tolist()
    spelled = [k for k in exact if cells.declared or np.isnan(to_number(labels[k]))]
    shown = max(spelled, key=lambda k: len(labels[k]), default=None)
    example = None if shown is None else (labels[shown], float(numbers[shown]))
    values = spread(codes, np.where(sides == 0, numbers, np.nan))
    if not (sides != 0).any():
        return Cells("numbers", values, declared=cells.declared, unit=unit, example=example)
    numbers = np.where(measures.closed, np.nextafter(numbers, np.copysign(np.inf, -sides)), numbers)
    lower = np.append(np.where(sides > 0, numbers, -np.inf), -np.inf)[codes]
    upper = np.append(np.where(sides < 0, numbers, np.inf), np.inf)[codes]
    limits = np.column_stack([lower, upper])
    return Cells("censored", values, limits=limits, unit=unit, example=example)


def measures_in(labels: Sequence[str]) -> Measures:
    """The labels as measurements, in which true and false count as 1 and 0."""
    if {label.casefold() for label in labels} <= {"true", "false"}:
        labels = ["1" if label.casefold() == "true" else "0" for label in labels]
    return read_measures(labels)


def stray_words(labels: Sequence[str], measures: Measures) -> Ints:
    unread = np.flatnonzero(np.isnan(measures.numbers)).tolist()
    return np.array([k for k in unread if not is_missing(labels[k], True)], dtype=np.int64)


def _of_factor(cells: Cells) -> Cells:
    """A factor, unless its many levels are all numbers: then it was made from them by accident."""
    n_labels = len(cells.labels)
    measured = as_measured(cells) if n_labels > MOST_LABELS else None
    if measured is None:
        return cells
    numbers = np.unique(measured.values[~np.isnan(measured.values)])
    crowded = n_labels > min(MAX_LEVELS, np.count_nonzero(~cells.missing) / 2)
    numbered = len(numbers) < 2 or (numbers[0] in (0, 1) and (np.diff(numbers) == 1).all())
    many = n_labels > 2 * MOST_LABELS and not numbered
    return measured if crowded or many or (numbers % 1).any() else cells


def _with_digits(cells: Cells) -> Cells:
    """Labels of which some hold digits: measurements, a few grades, or codes."""
    labels, measures = cells.labels, measures_in(cells.labels)
    counts = np.bincount(cells.codes + 1, minlength=len(labels) + 1)[1:]
    strays, exact = stray_words(labels, measures), ~np.isnan(measures.numbers)
    exact &= measures.sides == 0
    numbers, n_cells = measures.numbers[exact], counts[exact].sum()
    bare = any(not measures.units[k] for k in np.flatnonzero(exact))
    fractions = int(np.count_nonzero(numbers % 1)) > max(2, len(strays))
    many = len(numbers) > (_MOST_GRADES if bare else MOST_LABELS)
    many |= len(numbers) > max(2, n_cells / 2, len(strays))
    many |= fractions and bool(bare or measures.sides.any())
    # Grades are consecutive, and the values beside a limit of detection seldom are.
    many |= bool(measures.sides.any() and len(numbers) > 5 and np.ptp(numbers) > 2 * len(numbers))
    many |= bool((measures.sides < 0).any() and len(numbers) > 7)
    many |= len(numbers) > 5 and set(measures.units) == {"%"}
    if many and (measured := as_measured(cells, measures)):
        return measured
    if not many:
        graded = n_cells >= counts.sum() / 2 and bare
        graded |= 2 < len(labels) <= 2 * sum(bool(re.search(r"\d", label)) for label in labels)
        return _in_natural_order(cells, measures) if graded or len(labels) > MOST_LABELS else cells
    numbered = not fractions and numbers.min() in (0, 1) and numbers.max() <= _MOST_NUMBERED
    if numbered and len(strays) and counts[strays].min() > 2:
        return _in_natural_order(cells, measures)
    coded = sum(bool(re.search(r"\d", labels[k])) for k in strays) > max(10, len(numbers) / 10)
    coded |= sum(bool(re.fullmatch(r"[A-Z]\d[\d.]+", labels[k])) for k in strays) > 1  # as in ICD
    coded |= sum(bool(re.match(r"0\d\d", label)) for label in labels) > 2
    worded = len(strays) > len(numbers) or (n_cells < counts[strays].sum() and not fractions)
    # Numbers before many different words, as in an address, are not in different units.
    words = {unit for unit in set(measures.units) if unit and not UNIT.fullmatch(unit)}
    return cells if coded or worded or len(words) > 3 else replace(cells, form="mixed")


def _in_natural_order(cells: Cells, measures: Measures) -> Cells:
    """By the number that a label starts with, `<1` before `1` before `>1`, and words last.

    `none` comes first, and a year counts before its quarter.
    """

    def rank(k: int) -> tuple[float, int, list[str]]:
        label, number = cells.labels[k], float(measures.numbers[k])
        if np.isnan(number):
            found = re.match(r"[$£€(\[]?(-?\d+(\.\d+)?)", re.sub(r",(?=\d{3}\b)", "", label))
            number = float(found[1]) if found else -np.inf if label.casefold() == "none" else np.inf
        parts = re.findall(r"\b(?:19|20)\d\d$", label) + re.findall(r"\d+", label)
        padded = [part.zfill(20) for part in parts]
        return number, int(measures.sides[k]), [re.sub(r"\d.*", "", label.casefold()), *padded]

    return reordered(cells, sorted(range(len(cells.labels)), key=rank))


def reordered(cells: Cells, order: Sequence[int]) -> Cells:
    """The same cells, with the labels at these positions in turn."""
    labels = tuple(cells.labels[k] for k in order)
    return replace(cells, values=spread(cells.codes, np.argsort(order)), labels=labels)


def storable(series: pd.Series) -> pd.Series:
    """A column in a type that any file format keeps: numbers, dates, categories or text."""
    if series.dtype.kind in "fiubMm":
        return series
    codes, texts = distinct_texts(series)
    numbers = np.array([to_number(text) for text in texts])
    numeric = ~np.isnan(numbers)
    labels = np.array([None if is_missing(text) else text for text in texts] + [None], dtype=object)
    if isinstance(series.dtype, pd.CategoricalDtype):
        levels = pd.Index(dict.fromkeys(filter(None, labels)), dtype="str")
        categories = pd.Categorical(labels[codes], levels, series.dtype.ordered)
        return pd.Series(categories, index=series.index)
    some = bool(numeric.any())
    words = (not is_missing(text, some) for text, ok in zip(texts, numeric, strict=True) if not ok)
    if any(words) or any(map(_LONG_CODE.fullmatch, texts)):
        return pd.Series(labels[codes], index=series.index, dtype="str")
    return pd.Series(spread(codes, numbers), index=series.index)


def _as_labels(codes: Ints, texts: list[str], counts: Ints, ordered: bool) -> Cells:
    """Join the spellings of each label under the commonest."""
    spellings: dict[str | float, dict[str, int]] = {}
    seen = [k for k, text in enumerate(texts) if counts[k] and not is_missing(text)]
    exact = _are_genotypes({texts[k] for k in seen})
    keys = {k: texts[k] if exact else label_key(texts[k]) for k in seen}
    answers = {"yes", "no", "true", "false"}
    if answers & set(keys.values()) and all(truth_of(texts[k]) in answers for k in seen):
        keys = {k: truth_of(texts[k]) for k in seen}
    for k, key in keys.items():
        tally = spellings.setdefault(key, {})
        tally[texts[k]] = tally.get(texts[k], 0) + int(counts[k])
    chosen = {key: max(sorted(tally), key=tally.__getitem__) for key, tally in spellings.items()}
    order = list(chosen) if ordered else sorted(chosen, key=lambda key: sort_key(chosen[key]))
    place = {key: float(position) for position, key in enumerate(order)}
    positions = [place[keys[k]] if k in keys else np.nan for k in range(len(texts))]
    merged = {texts[k] for k, key in keys.items() if isinstance(key, str)} - set(chosen.values())
    labels = tuple(chosen[key] for key in order)
    return Cells("labels", spread(codes, positions), labels, tuple(sorted(merged)))


def _are_genotypes(texts: set[str]) -> bool:
    """In `AA`, `Aa` and `aa`, case is the whole difference."""
    folded = {text.casefold() for text in texts}
    return len(folded) == 1 and all(len(text) <= 2 and text[0] == text[-1] for text in folded)
