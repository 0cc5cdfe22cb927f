"""What is done to many measurements at once: `below_limit`, `transform` and `min_observed`.

A cell that was too low to measure holds minus infinity, which every transformation keeps lowest.
It is read as censored only in a column that the frame lists under `below_limit`, and is otherwise
an error.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats
from missel.messages import InputError, Note, own_name, quote_names
from missel.options.analysis import Options
from missel.options.data import Bounds, Derivation
from missel.readers.blocks import chunks, gather_numbers
from missel.readers.cells import (
    distinct_texts,
    is_missing,
    match_values,
    read_cells,
    storable,
    to_number,
)
from missel.readers.frames import (
    RARE,
    carried_notes,
    carry,
    column_places,
    describe,
    described,
    find_column,
    name_columns,
    name_row,
)
from missel.readers.grid import replace_columns
from missel.tables.checks.suspicion import config_line
from missel.tables.names import named_in
from missel.tables.numbers import TOO_LOW, mapped, measurements_of
from missel.tables.patterns import Entry, by_name, covered, is_pattern

TRANSFORMS: dict[str, Callable[[Floats], Floats]] = {
    "log2": np.log2, "log10": np.log10, "log": np.log, "log1p": np.log1p, "sqrt": np.sqrt,
    "logit": lambda share: np.log(share) - np.log1p(-share),
}  # fmt: skip
FEWEST_FOR_A_FAILED_RUN = 20
_BLOCK_CELLS = 5_000_000


def transform_in(unit: str) -> str:
    """The transformation that a column's unit tells of, or nothing."""
    kind, _, rest = unit.partition(" ")
    return kind if rest and kind in TRANSFORMS else ""


def resolved(frame: pd.DataFrame, entries: Mapping[str, Entry], option: str) -> dict[str, Entry]:
    """Entries by column. A pattern covers a matrix's features, or else the columns of numbers
    other than 0 and 1."""
    places = column_places(frame) if entries else {}
    patterns = [key for key in entries if is_pattern(key, places)]
    for key in entries.keys() - set(patterns):
        find_column(places, key, option)
    features = [name for name in described(frame, "features") if name in places]
    among = set[str]()
    for key in patterns:
        own = covered(key, features or places, option, "feature" if features else "column")
        own = own if features else _measured(frame, own)
        among.update(covered(key, own, option, "column of measurements"))
    ordered = [name for name in places if name in among]
    return {own_name(places, k): entry for k, entry in by_name(entries, places, ordered).items()}


def _measured(frame: pd.DataFrame, names: Sequence[str]) -> list[str]:
    places, found, known = column_places(frame), [], described(frame, "keys")
    for own, cells, plain in _blocks(frame, [name for name in names if name not in known]):
        marks = ((cells == 0) | (cells == 1) | np.isnan(cells)).all(axis=1) & (cells == 1).any(
            axis=1
        )
        for k, name in enumerate(own):
            numeric = not marks[k] if plain[k] else _spells_numbers(frame.iloc[:, places[name]])
            found += [name] * bool(numeric)
    return found


def _spells_numbers(series: pd.Series) -> bool:
    """Whether it does but for missing cells, limits and the odd word."""
    if isinstance(series.dtype, pd.CategoricalDtype) or series.dtype.kind in "bMm":
        return False
    texts = [t for t in distinct_texts(series)[1] if not (is_missing(t) or TOO_LOW.fullmatch(t))]
    return 2 * sum(np.isfinite(to_number(text.lstrip("<>≤≥= "))) for text in texts) > len(texts)


def _blocks(frame: pd.DataFrame, names: Sequence[str]) -> Iterator[tuple[list[str], Floats, Bools]]:
    """Some of the names at a time, with what `gather_numbers` gives."""
    places = column_places(frame)
    for part in chunks(len(names), len(frame), _BLOCK_CELLS):
        own = list(names[part])
        yield own, *gather_numbers(frame, np.array([places[name] for name in own], np.int64))


def _with_cells(
    frame: pd.DataFrame, numbers: Sequence[tuple[list[str], Floats]], texts: Mapping[str, Any]
) -> pd.DataFrame:
    """Blocks of columns stay blocks, since pandas is slow with 100,000 columns of their own."""
    places = column_places(frame)
    parts = [
        pd.DataFrame(c.T, frame.index, [places[n] for n in own], copy=False) for own, c in numbers
    ]
    changed = {places[name] for own, _ in numbers for name in own}
    rest = [j for j in places.values() if j not in changed]
    whole = pd.concat([frame.iloc[:, rest].set_axis(rest, axis=1), *parts], axis=1)
    whole = whole.sort_index(axis=1).set_axis(frame.columns, axis=1)
    whole.attrs = frame.attrs
    return replace_columns(whole, {places[name]: own for name, own in texts.items()})


def with_low_cells(
    frame: pd.DataFrame,
    names: Sequence[str],
    codes: Sequence[str],
    absent: Mapping[str, Bools] | None = None,
) -> pd.DataFrame:
    """Mark the blanks, zeros and words such as `ND` of these columns as too low to measure.

    `codes` are left to become missing. `absent` has, for some columns, the rows whose cells are
    blank for another reason.
    """
    places, done = column_places(frame) if names else {}, described(frame, "below_limit")
    if not (names := [name for name in names if name in places and name not in done]):
        return frame
    blocks, absent = list(_blocks(frame, names)), absent or {}
    words: dict[str, pd.Series] = {}
    measured, coded = np.zeros(len(frame), bool), [-np.inf, *map(to_number, codes)]
    for own, cells, plain in blocks:
        for k in np.flatnonzero(~plain).tolist():
            cells[k], words[own[k]] = _beside_words(frame.iloc[:, places[own[k]]], codes)
            measured |= words[own[k]].notna().to_numpy()
        # Among negative numbers, as on a logarithmic scale, a zero is a value like any other.
        signed = ((cells < 0) & ~np.isin(cells, coded)).any(axis=1, keepdims=True)
        cells[((cells == 0) & ~signed) | np.isnan(cells)] = -np.inf
        measured |= np.isfinite(cells).any(axis=0)
    failed = ~measured & (len(names) >= FEWEST_FOR_A_FAILED_RUN)
    texts = {}
    for own, cells, _ in blocks:
        cells[:, failed] = np.nan
        for k, name in enumerate(own) if absent or words else ():
            cells[k, absent.get(name, slice(0))] = np.nan
            if name in words and words[name].notna().any():
                texts[name] = storable(words[name].fillna(pd.Series(cells[k]))).array
    frame = _with_cells(frame, [(own, cells) for own, cells, _ in blocks], texts)
    explained = np.logical_or.reduce([np.zeros(len(frame), bool), *absent.values()])
    carry(frame, _on_failed_runs(frame, np.flatnonzero(failed & ~explained).tolist(), len(names)))
    return describe(frame, below_limit=dict.fromkeys(names, 1))


def _beside_words(series: pd.Series, codes: Sequence[str]) -> tuple[Floats, pd.Series]:
    """A column of text as its numbers, and as the cells that are neither numbers nor too low."""
    places, texts = distinct_texts(series)
    numbers, others = np.array([*map(to_number, texts), np.nan]), np.full(len(texts) + 1, None)
    for k, (text, code) in enumerate(zip(texts, match_values(texts, codes), strict=True)):
        low = is_missing(text, among_numbers=True) or TOO_LOW.fullmatch(text)
        others[k] = text if np.isnan(numbers[k]) and (code >= 0 or not low) else None
    return numbers[places], pd.Series(others[places], dtype=object)


def _on_failed_runs(frame: pd.DataFrame, rows: Sequence[int], n_columns: int) -> list[Note]:
    named = ", ".join(name_row(frame, row) for row in rows[:5]) + ", and more" * (len(rows) > 5)
    message = (
        f"In {named}, none of the {n_columns:,} columns under 'below_limit' has a value, as after "
        "a failed run. Those cells count as missing, and not as too low. A 'filter' can leave the "
        "row out."
    )
    return [Note("caution", (), message)] * bool(rows)


def with_typed_limits(frame: pd.DataFrame) -> pd.DataFrame:
    """Where other cells spell their limit, as `<0.5` does, spell it for the low cells too."""
    low = described(frame, "below_limit")
    places, texts = column_places(frame) if low else {}, {}
    dtypes = frame.dtypes.tolist()
    for j in (places[name] for name in low if name in places):
        if dtypes[j].kind == "f":
            continue
        codes, own = distinct_texts(frame.iloc[:, j])
        numbers = np.array([to_number(text.lstrip("<≤= ")) for text in own])
        if np.isfinite(numbers).any():
            limit = f"<{numbers[np.isfinite(numbers)].min():.17g}"
            spelled = np.array([*np.where(np.isneginf(numbers), limit, own).tolist(), None], object)
            texts[j] = storable(pd.Series(spelled[codes])).array
    return replace_columns(frame, texts)


def transformed(frame: pd.DataFrame, how: Mapping[str, str]) -> pd.DataFrame:
    """A column that has had its transformation already is left as it is."""
    places, done = column_places(frame) if how else {}, described(frame, "transformed")
    how = {name: own for name, own in how.items() if name in places and done.get(name) != own}
    low, numbers, texts, notes = described(frame, "below_limit"), [], {}, []
    for kind in sorted(set(how.values())):
        names = [name for name in how if how[name] == kind]
        for own, cells, plain in _blocks(frame, names):
            for k in np.flatnonzero(~plain).tolist():
                found = measurements_of(frame, own[k], places[own[k]])
                cells[k] = found.values
                if found.limits is not None:
                    texts[own[k]] = mapped(found, partial(_applied, frame, kind, [own[k]], ()))
            numbers.append((own, _applied(frame, kind, own, low, cells)))
        message = f"{name_columns(names)} {'were' if names[1:] else 'was'} transformed by {kind}."
        notes.append(Note("recoded", (), message))
    if not how:
        return frame
    frame, units = carry(_with_cells(frame, numbers, texts), notes), described(frame, "units")
    scales = {name: f"{kind} {units.get(name, 'units')}" for name, kind in how.items()}
    return describe(frame, transformed=how, units=scales)


def on_limits_of_transformed(
    frame: pd.DataFrame, how: Mapping[str, str], rules: Mapping[str, Derivation]
) -> list[Note]:
    """A threshold sees the transformed values. One that cuts the file's own values more evenly was
    probably meant for those."""
    notes = []
    for name, rule in rules.items():
        if (source := rule.threshold) not in how or source in described(frame, "transformed"):
            continue
        assert source is not None
        cells = measurements_of(frame, source, column_places(frame)[source]).values
        limits = rule.model_dump(include=set(Bounds.model_fields), exclude_none=True)
        with np.errstate(all="ignore"):
            moved = TRANSFORMS[how[source]](np.array([*limits.values()], float))
            shares = [
                np.mean(own[~np.isnan(cells), None] > [*limits.values()])
                for own in (cells, TRANSFORMS[how[source]](cells))
            ]
        message = f"The limit of {name!r} applies to {source!r} after its {how[source]}."
        if doubted := bool(
            np.isfinite(moved).all() and abs(shares[0] - 0.5) < abs(shares[1] - 0.5)
        ):
            meant = {"threshold": source} | dict(zip(limits, moved.tolist(), strict=True))
            message += (
                f" If it is in the file's units, write `{config_line('derive', {name: meant})}`."
            )
        notes.append(Note("caution" if doubted else "recoded", (name,), message))
    return notes


def _applied(
    frame: pd.DataFrame, kind: str, names: Sequence[str], low: Collection[str], given: Floats
) -> Floats:
    """`given` has a row for each name, or is the cells of the one."""
    cells = np.atleast_2d(given)
    with np.errstate(all="ignore"):
        values = TRANSFORMS[kind](cells)
    too_low = np.isneginf(cells) & np.array([name in low for name in names])[:, None]
    values[too_low] = -np.inf
    if (undefined := ~np.isfinite(values) & ~np.isnan(cells) & ~too_low).any():
        k, row = np.argwhere(undefined)[0].tolist()
        remedy = "Declare that value under 'missing_codes', or leave the column out of 'transform'."
        if cells[k, row] == 0:
            remedy = (
                "If a zero means too low to measure, list the same columns under 'below_limit'. If "
                f"it means not measured, set `{config_line('missing_codes', [0])}`. For "
                "counts, use log1p."
            )
        raise InputError(
            f"Option 'transform' cannot take the {kind} of {cells[k, row]:g}, in column "
            f"{names[k]!r}, {name_row(frame, row)}. {remedy}"
        )
    return values.reshape(given.shape)


def without_rare(frame: pd.DataFrame, least: Mapping[str, float]) -> pd.DataFrame:
    """Leave out the columns that have a measured value in less than their share of the rows."""
    if not least:
        return frame
    places, rare, n = column_places(frame), dict[str, int](), len(frame)
    for own, cells, plain in _blocks(frame, list(least)):
        for k in np.flatnonzero(~plain).tolist():
            cells[k] = read_cells(frame.iloc[:, places[own[k]]]).values
        counts = np.isfinite(cells).sum(axis=1).tolist()
        rare |= {k: c for k, c in zip(own, counts, strict=True) if c < least[k] * n - 1e-9}
    if not rare:
        return frame
    if len(rare) == len(least) > 1:
        raise InputError(
            f"Option 'min_observed' leaves none of {len(least):,} columns. The most observed has a "
            f"value in {max(rare.values()):,} of {n:,} rows."
        )
    sentences = tuple(
        f"Column {name!r} was left out by 'min_observed': it has a value in {count} of {n} rows."
        for name, count in rare.items()
    )
    message = (
        f"Option 'min_observed' left out {len(rare):,} of {len(least):,} columns "
        f"({quote_names(rare, 4)}), which have too few measured values."
    )
    note = Note("set aside", tuple(rare), message, kind=RARE, by_column=sentences)
    return carry(frame.iloc[:, [j for name, j in places.items() if name not in rare]], [note])


def without_rare_names(frame: pd.DataFrame, options: Options) -> Options:
    """A column that was left out may still be excluded, typed or listed, but not be needed."""
    notes = [note for note in carried_notes(frame) if note.kind == RARE]
    gone = {name: why for n in notes for name, why in zip(n.columns, n.by_column, strict=True)}
    if gone.keys().isdisjoint(named_in(options)):
        return options
    rest: dict[str, Any] = {
        option: {k: own for k, own in getattr(options, option).items() if k not in gone}
        for option in ("types", "levels", "reference")
    }
    for option in ("exclude", *["predictors"] * (options.select and bool(options.predictors))):
        rest[option] = tuple(name for name in getattr(options, option) if name not in gone)
    options = options.model_copy(update=rest)
    for name in (name for name in named_in(options) if name in gone):
        raise InputError(f"{gone[name]} The analysis needs it, so give it a share of 0 there.")
    return options
