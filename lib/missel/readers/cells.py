"""What one column's cells mean: numbers, labels, dates or nothing."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints

_MISSING = {"", "na", "n/a", "n.a.", ".", "?", "null", "#n/a", "#na", "#null!", "nan", "<na>"}
_MISSING |= {"-nan", "\\n", "nat"} | {f".{letter}" for letter in "_abcdefghijklmnopqrstuvwxyz"}
_WORDS = {"Na", "Nan", "Nat", "nat", "NAT"}
"""Spelled like a missing cell, but real labels unless they stand among numbers."""
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)", re.I | re.A)
_LONG_CODE = re.compile(r"\d{16,40}", re.A)
"""Digits that a float cannot hold apart."""
_UNIT = r" ?[-%$€£)*]| [^\W\d][\w/]{0,7}|[kmc][gml]"
_MARKED = re.compile(rf"[<>≤≥=~(]*[-+]?[$€£¥]? ?[-+]?\d[\d.,' ]*(e[-+]?\d+)?({_UNIT})?", re.I)
"""A number with a sign, a unit or a mark that has to be dealt with before it can be used."""
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|[-+]\d\d:?\d\d)?"
_DATE = re.compile(
    rf"([a-z]+day,? )?(\d{{4}}([-/.])\d\d?\3\d\d?|\d\d?([-/.])\d\d?\4(\d\d){{1,2}}"
    rf"|(19|20)\d\d-(0\d|1[012])|(\d\d?(st|nd|rd|th|\.)?[- /]?)?{_MONTH}[- /,]*(\d\d){{1,2}}"
    rf"|{_MONTH} \d\d?(st|nd|rd|th)?,? \d{{4}})(,?[ t]{_TIME})?|{_TIME}",
    re.I,
)
_INVISIBLE = dict.fromkeys([0x200B, 0x2060, 0xFEFF]) | {0x2212: "-"}
_INVISIBLE |= {0xFEE0 + ord(sign): sign for sign in "0123456789.+-"}  # typed at full width
_SAME_TRUTH = {"true": "yes", "t": "yes", "y": "yes", "false": "no", "f": "no", "n": "no"}


@dataclass(frozen=True)
class Cells:
    """A column as numbers, or as positions in `labels`, with NaN for a missing cell.

    The form `mixed` is a numeric column in which some of the labels are stray words.
    """

    form: Literal["numbers", "labels", "mixed", "dates"]
    values: Floats
    labels: tuple[str, ...] = ()
    merged: tuple[str, ...] = ()
    """Other spellings of the labels: in another case, or `Y` for `yes`."""
    declared: bool = False
    """Whether the column's own type says that it is a category."""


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
    return str(int(number)) if number.is_integer() and abs(number) < 1e15 else repr(number)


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
            codes, values = pd.factorize(series.array)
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
        return replace(_as_labels(codes, texts, counts, ordered), declared=True)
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
    marked = sum(bool(_MARKED.fullmatch(label)) for label in sample)
    measured = marked > max(10, len(sample) / 2) or _has_fractions(numbers, len(words))
    if counts[numeric].sum() >= counts[words].sum() or measured:
        return replace(cells, form="mixed")
    return cells


def _has_fractions(numbers: Floats, n_words: int) -> bool:
    """Whether a column holds measurements, even if most cells say `<LOD`."""
    finite = numbers[np.isfinite(numbers)]
    return bool(np.count_nonzero(finite % 1) > max(2, n_words))


def settle(series: pd.Series) -> pd.Series:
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
