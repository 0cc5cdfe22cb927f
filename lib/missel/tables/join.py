"""Add the columns of a second table, such as a sample sheet, to the rows that they belong to."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from missel.arrays import Bools, Ints
from missel.messages import InputError, Note, own_name, quote_names
from missel.options.files import Join
from missel.readers.cells import (
    distinct_texts,
    is_missing,
    is_plain_number,
    label_key,
    storable,
    to_number,
)
from missel.readers.frames import (
    carried_notes,
    carry,
    column_places,
    count_of,
    describe,
    described,
    find_column,
)
from missel.readers.limits import check_size
from missel.tables.checks.suspicion import config_line

Key = tuple[str, ...]
_FACTS = ("labels", "units", "coded")


def _as_r_spells(text: str) -> str:
    """R turns the heading `1-a` into `X1.a`."""
    return re.sub(r"^x(?=\d)", "", re.sub(r"[\W_]", ".", text.casefold()))


_SPELLINGS: tuple[Callable[[str], Hashable], ...] = (str, label_key, _as_r_spells)


@dataclass(frozen=True)
class Joined:
    frame: pd.DataFrame
    added: list[str]
    matched: Bools
    """The rows that the second table has."""


def joined(
    frame: pd.DataFrame, other: pd.DataFrame, join: Join, gone: Sequence[str], keeping: bool
) -> Joined:
    """Rows that the second table lacks stay, unless they are a matrix's samples and not `keeping`.

    `gone` are the names of samples that a filter has left out.
    """
    places, labels = column_places(frame), _key_columns(other, join)
    by, known = (
        list(map(str, labels.columns)) if join.by else [],
        _keys(labels, range(labels.shape[1])),
    )
    own = [own_name(places, name) for name in join.to or by]
    is_matrix = bool(described(frame, "features")) and not join.to
    if by_index := is_matrix or (len(own) < 2 and not places.keys() & own and _has_names(frame)):
        keys, source = _row_names(frame, known)
    elif not own:
        raise InputError(
            f"Option 'join' needs 'to', the column that holds the row names of {join.file!r}."
        )
    else:
        keys = _keys(frame, [find_column(places, name, "join.to") for name in own])
        source = _rows_of(keys, known)
    if join.by and any(map(is_plain_number, labels.dtypes)):
        _refuse_lost_digits(keys, join)
    if (source < 0).all():
        raise InputError(
            f"Option 'join' matches no row. The table has {_listed(keys, 3)}, and {join.file!r} "
            f"has {_listed(known, 3)} in {quote_names(by) or 'its row names'}."
        )
    _refuse_repeats(other, known, source, join)
    columns, notes = _columns_for(frame, other, source, [] if by_index else by, join.file)
    check_size(len(frame), len(places) + len(columns))
    whole = pd.concat([pd.DataFrame(columns, frame.index), frame], axis=1)
    whole.attrs = frame.attrs
    for fact in _FACTS:
        given = described(other, fact)
        describe(whole, **{fact: {name: given[name] for name in columns if name in given}})
    describe(whole, keys=dict.fromkeys(by if by_index else (), 1))
    notes += [note for note in carried_notes(other) if columns.keys() >= set(note.columns)]
    unused = set(range(len(known))) - {*source.tolist(), *_rows_of([(n,) for n in gone], known)}
    taken = {known[k] for k in source[source >= 0]}
    spare = [known[k] for k in sorted(unused) if all(known[k]) and known[k] not in taken]
    is_matrix &= not keeping
    notes += _on_unmatched([keys[i] for i in np.flatnonzero(source < 0)], spare, join, is_matrix)
    whole = carry(whole[source >= 0] if is_matrix else whole, notes)
    return Joined(whole, list(columns), np.ones(len(whole), bool) if is_matrix else source >= 0)


def _key_columns(other: pd.DataFrame, join: Join) -> pd.DataFrame:
    """The columns under `by`, or else the row names."""
    places, named = column_places(other), other.index.dtype.kind != "i"
    if not join.by:
        if not named:
            raise InputError(
                f"Option 'join' needs 'by', since {join.file!r} has no row names. Its columns are "
                f"{quote_names(places)}."
            )
        return other.index.to_frame(index=False)
    try:
        return other.iloc[:, [find_column(places, name, "join.by") for name in join.by]]
    except InputError as error:
        hint = " To match by its row names, leave out 'by'."
        raise InputError(f"{error}{hint * named}") from None


def _has_names(frame: pd.DataFrame) -> bool:
    return frame.index.inferred_type == "string"


def _keys(frame: pd.DataFrame, positions: Sequence[int]) -> list[Key]:
    parts = []
    for position in positions:
        codes, texts = distinct_texts(frame.iloc[:, position])
        parts.append(np.array([*("" if is_missing(t) else t for t in texts), ""], object)[codes])
    return list(zip(*parts, strict=True))


def _row_names(frame: pd.DataFrame, known: Sequence[Key]) -> tuple[list[Key], Ints]:
    """A sheet may give a sample's name, or the whole heading of its column."""
    names, headings = list(map(str, frame.index)), described(frame, "headings")
    keys: list[Key] = [(name,) for name in names]
    tried = [_rows_of(own, known) for own in (keys, [(headings.get(n, n),) for n in names])]
    return keys, max(tried, key=lambda rows: (rows >= 0).sum())


def _rows_of(keys: Sequence[Key], known: Sequence[Key]) -> Ints:
    """Each key's first row among the known, or -1. A looser spelling counts only where it is the
    one of its kind on both sides."""
    rows = dict[Key, int]()
    first = {key: row for row, key in reversed(list(enumerate(known))) if all(key)}
    for spell in _SPELLINGS:
        taken = set(rows.values())
        sides = (
            {key for key in keys if all(key)} - rows.keys(),
            [key for key, row in first.items() if row not in taken],
        )
        ours, theirs = ({key: tuple(map(spell, key)) for key in side} for side in sides)
        counts = Counter([*ours.values(), *theirs.values()])
        place = {spelled: first[key] for key, spelled in theirs.items()}
        rows |= {key: place[own] for key, own in ours.items() if own in place and counts[own] == 2}
    return np.array([rows.get(key, -1) for key in keys], np.int64)


def _refuse_lost_digits(keys: Sequence[Key], join: Join) -> None:
    """A number cannot tell the names 1.1 and 1.10 apart."""
    alike: dict[Hashable, list[Key]] = {}
    for key in dict.fromkeys(keys):
        alike.setdefault(tuple(map(label_key, key)), []).append(key)
    for own in (own for own in alike.values() if len(own) > 1 and to_number(own[0][0]) >= 0):
        raise InputError(
            f"{join.file!r} holds {quote_names(join.by)} as numbers, which cannot tell "
            f"{_listed(own)} apart. Store that column as text."
        )


def _refuse_repeats(other: pd.DataFrame, known: Sequence[Key], source: Ints, join: Join) -> None:
    contents = _keys(other, range(other.shape[1])) if len(set(known)) < len(known) else known
    counts = Counter(key for key, _ in set(zip(known, contents, strict=True)))
    if repeated := [known[k] for k in np.unique(source[source >= 0]) if counts[known[k]] > 1]:
        raise InputError(
            f"{join.file!r} has several rows for {_listed(repeated)}, and they differ. Keep one "
            "for each, list more columns under 'by', or swap the two tables."
        )


def _columns_for(
    frame: pd.DataFrame, other: pd.DataFrame, source: Ints, keys: Sequence[str], file: str
) -> tuple[dict[str, object], list[Note]]:
    """A column that both tables have is added under another name, unless they agree on it."""
    places, columns, notes = column_places(frame), dict[str, object](), []
    taken = other.reset_index(drop=True).reindex(source)
    for name, j in column_places(other).items():
        if name in keys:
            continue
        if name in places:
            ours, theirs = (_keys(*own) for own in ((frame, [places[name]]), (taken, [j])))
            if not (differ := sum(a != b != ("",) for a, b in zip(ours, theirs, strict=True))):
                continue
            message = (
                f"Both tables have a column {name!r}, which differs in {count_of(differ, 'row')}. "
                f"That of {file!r} is now {f'{name} (joined)'!r}. Exclude one of the two."
            )
            notes.append(Note("caution", (name, name := f"{name} (joined)"), message))
        columns[name] = storable(taken.iloc[:, j]).array
    return columns, notes


def _listed(keys: Sequence[Key], limit: int = 6) -> str:
    return quote_names(dict.fromkeys(", ".join(key) for key in keys), limit)


def _on_unmatched(
    lacking: Sequence[Key], spare: Sequence[Key], join: Join, is_matrix: bool
) -> list[Note]:
    ours, theirs = count_of(len(lacking), "sample" if is_matrix else "row"), repr(join.file)
    unused = f"{count_of(len(spare), 'row')} of {theirs} ({_listed(spare)}) matched nothing."
    if not lacking:
        return [Note("set aside", (), unused)] * bool(spare)
    fate = "They were left out" if is_matrix else f"Their cells from it are {join.unmatched}"
    message = f"{theirs} has no row for {ours} ({_listed(lacking)}). {fate}."
    if spare:  # A misspelt name leaves a row over on both sides.
        message += f" {unused} Correct any name that is misspelt."
    elif not is_matrix:
        return [Note("recoded", (), message)]
    if is_matrix and len(lacking) <= 24:
        line = config_line("filter", {"sample": {"none_of": [name for (name,) in lacking]}})
        message += f" If they are not wanted, `{line}` ends this warning."
    return [Note("caution", (), message)]
