"""From a matrix with features in rows, and notes beside them, to one row a sample."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from missel.arrays import Bools
from missel.messages import InputError, Note, own_name, quote_names
from missel.options.data import Condition, Features
from missel.readers.blocks import gather_numbers
from missel.readers.cells import distinct_texts, is_missing, read_cells, storable, to_number
from missel.readers.frames import (
    MATRIX,
    carried_notes,
    carry,
    column_places,
    count_of,
    describe,
    find_column,
)
from missel.readers.grid import replace_columns
from missel.readers.limits import check_size
from missel.tables.filters import meets, unmatched
from missel.tables.patterns import covered, is_pattern, matches_of

SAMPLE = "sample"
"""What `derive` and `filter` call the samples' names."""


@dataclass(frozen=True)
class Layout:
    """Which of a matrix's columns are samples, and which of its rows are used."""

    samples: dict[str, str]
    """Each sample's name, by its column's."""
    rows: Bools
    names: list[str]
    """Of the features in those rows."""
    notes: tuple[Note, ...]


def sample_columns(
    frame: pd.DataFrame, features: Features, others: Collection[str] = (), fewest: int = 2
) -> dict[str, str]:
    """The samples' names by column. `others` are columns that no pattern covers."""
    places, samples = column_places(frame), dict[str, str]()
    notes = {own_name(places, name) for name in (*others, features.name or "")}
    for given in features.samples:
        if not is_pattern(given, places):
            name = str(frame.columns[find_column(places, given, "features.samples")])
            samples[name] = name
            continue
        free = covered(given, [name for name in places if name not in notes], "features.samples")
        for name, match in matches_of(given, free).items():
            if _holds_numbers(frame.iloc[:, places[name]]):
                samples[name] = (
                    name[match.start(1) : match.end(match.lastindex or 1)].strip() or name
                )
    if len(samples) < fewest:
        raise InputError(
            f"Option 'features' finds {count_of(len(samples), 'column')} of numbers under "
            f"'samples'. Give a pattern for the samples' columns, such as \"LFQ intensity *\"."
        )
    if len(set(samples.values())) < len(samples):  # Two patterns can match the same text.
        return {name: name for name in samples}
    return samples


def _holds_numbers(series: pd.Series) -> bool:
    return series.dtype.kind in "fiu" or read_cells(series).form in ("numbers", "censored", "mixed")


def layout_of(
    frame: pd.DataFrame,
    features: Features,
    filters: Mapping[str, Condition],
    samples: dict[str, str] | None = None,
) -> Layout:
    """`filters` are those on the matrix's own columns. With `samples`, the frame may lack those."""
    samples, places = samples or sample_columns(frame, features, filters), column_places(frame)
    rows, notes = np.ones(len(frame), bool), list[Note]()
    for name, rule in sorted(filters.items()):
        passes, said = _passing(frame, name, places[name], rule)
        if lost := int((rows & ~passes).sum()):
            message = f"The filter on {name!r} left out {lost:,} of {rows.sum():,} features{said}."
            notes.append(Note("set aside", (), message))
        if not (rows := rows & passes).any():
            raise InputError(f"The filter on column {name!r} leaves no features{said}.")
        if not _is_flag(series := frame.iloc[:, places[name]], rule):
            notes += unmatched(
                series, name, (*(rule.one_of or ()), *(rule.none_of or ())), "filter"
            )
    beside = frame.iloc[:, [j for name, j in places.items() if name not in samples]]
    names, renamed = _names(beside, features.name, rows)
    message = (
        f"The table was read as {count_of(len(names), 'feature')} in "
        f"{count_of(len(samples), 'sample')}, from the columns {quote_names(samples, 3)}."
    )
    return Layout(
        samples, rows, names, (Note("recoded", (), message, kind=MATRIX), *notes, *renamed)
    )


def _is_flag(series: pd.Series, rule: Condition) -> bool:
    """As MaxQuant's `+` is. Its blank means no, and is not missing."""
    only_excludes = rule.none_of is not None and rule.one_of is None and not rule.bounded
    return only_excludes and len(read_cells(series, as_labels=True).labels) <= 1


def _passing(frame: pd.DataFrame, name: str, place: int, rule: Condition) -> tuple[Bools, str]:
    passes, unknown = meets(frame, name, place, rule)
    if _is_flag(frame.iloc[:, place], rule):
        return passes | unknown, ""
    blank = int((unknown & ~passes).sum())
    return passes, f", {blank:,} for a blank cell (`missing: keep` keeps those)" * bool(blank)


def _texts(series: pd.Series) -> list[str]:
    codes, texts = distinct_texts(series)
    known = np.array([*("" if is_missing(text) else text for text in texts), ""], object)
    return list(known[codes])


def _names(beside: pd.DataFrame, column: str | None, rows: Bools) -> tuple[list[str], list[Note]]:
    """A name that repeats, or is blank, is told apart by what another column calls the feature."""
    worded = [j for j, dtype in enumerate(beside.dtypes) if dtype.kind not in "fiubMm"]
    if column is not None:
        names = _texts(beside.iloc[rows, find_column(column_places(beside), column, "features")])
    elif beside.index.inferred_type == "string":
        names = _texts(beside.index.to_series()[rows])
    elif worded:
        names = _texts(beside.iloc[rows, worded[0]])
    else:
        raise InputError("Option 'features' needs 'name', the column that names the features.")
    counts = Counter(names)
    if not (unclear := [k for k, name in enumerate(names) if not name or counts[name] > 1]):
        return names, []
    marks, source = [f"row {row + 1}" for row in np.flatnonzero(rows)[unclear]], "its row's number"
    for j in worded:
        own = [text.partition(";")[0] for text in _texts(beside.iloc[rows, j].iloc[unclear])]
        if all(own) and len({*zip(own, (names[k] for k in unclear), strict=True)}) == len(own):
            marks, source = own, f"its entry in {str(beside.columns[j])!r}"
            break
    repeated, sentences = [name for name, n in counts.items() if name and n > 1], []
    for k, mark in zip(unclear, marks, strict=True):
        old = names[k]
        new = f"{old} ({mark})" if old else mark
        while new in counts:
            new += "'"
        names[k], counts[new] = new, 1
        why = f"several are named {old!r}" if old else "it has no name"
        sentences.append(f"The feature {new!r} is known by {source}, since {why}.")
    faults = [f"{count_of(counts[''], 'feature')} with no name"] * (counts[""] > 0)
    faults += [f"names that repeat ({quote_names(repeated, 4)})"] * bool(repeated)
    message = (
        f"The matrix has {' and '.join(faults)}. All are kept, and each is known by {source}, as "
        f"in {names[unclear[0]]!r}."
    )
    changed = tuple(names[k] for k in unclear)
    return names, [Note("recoded", changed, message, by_column=tuple(sentences))]


def by_sample(frame: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """The matrix turned, with what is known of it."""
    notes = [note for note in carried_notes(frame) if not note.columns]
    return describe(
        carry(turned(frame, layout), [*notes, *layout.notes]),
        features=dict.fromkeys(layout.names, 1),
        headings={name: heading for heading, name in layout.samples.items()},
    )


def turned(frame: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """A column for each feature, and the samples' names as the index."""
    places, names = column_places(frame), layout.names
    check_size(len(layout.samples), len(names))
    part = frame.iloc[:, [places[name] for name in layout.samples]]
    part = part if layout.rows.all() else part[layout.rows]
    cells, plain = gather_numbers(part, np.arange(part.shape[1]))
    words: dict[int, dict[int, str]] = {}
    for i in np.flatnonzero(~plain).tolist():
        texts = _texts(part.iloc[:, i])
        cells[i] = [to_number(text) for text in texts]
        for j in (j for j in np.flatnonzero(np.isnan(cells[i])).tolist() if texts[j]):
            words.setdefault(j, {})[i] = texts[j]
    table = pd.DataFrame(cells, pd.Index([*layout.samples.values()]), pd.Index(names), copy=False)
    return replace_columns(
        table, {j: _with_words(cells[:, j].tolist(), own) for j, own in words.items()}
    )


def _with_words(numbers: Sequence[float], words: Mapping[int, str]) -> object:
    cells = [words.get(i, number) for i, number in enumerate(numbers)]
    return storable(pd.Series(cells, dtype=object)).array
