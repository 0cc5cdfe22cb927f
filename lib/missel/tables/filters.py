"""Conditions on rows: declared in options, never run as code."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats
from missel.messages import InputError, Note, quote_names
from missel.options.data import Bounds, Condition
from missel.readers.cells import (
    Cells,
    distinct_texts,
    is_missing,
    match_values,
    read_cells,
    to_number,
)
from missel.readers.frames import (
    carried,
    carry,
    column_places,
    count_of,
    find_column,
)
from missel.tables.left_out import remember_left_out
from missel.tables.missing_codes import holds_any
from missel.tables.numbers import measurements_of

OTHER_CODING = "other coding"
MANY_ROWS = 50


def within(cells: Cells, bounds: Bounds) -> Floats:
    """1 where a number meets the bounds and 0 where not. NaN if its limit cannot tell, or none."""
    lower = upper = cells.values
    if cells.limits is not None:
        censored = np.isnan(cells.values) & ~cells.missing
        lower = np.where(censored, np.nextafter(cells.limits[:, 0], np.inf), lower)
        upper = np.where(censored, np.nextafter(cells.limits[:, 1], -np.inf), upper)
    tests = (
        (np.greater_equal, bounds.at_least),
        (np.greater, bounds.above),
        (np.less_equal, bounds.at_most),
        (np.less, bounds.below),
    )
    ends = np.array([test([lower, upper], limit) for test, limit in tests if limit is not None])
    fails = ~ends.any(axis=1).all(axis=0) & ~cells.missing
    return np.where(ends.all(axis=(0, 1)), 1.0, np.where(fails, 0.0, np.nan))


def meets(frame: pd.DataFrame, name: str, position: int, rule: Condition) -> tuple[Bools, Bools]:
    """The rows that meet a condition on a column, and those of which it cannot be told."""
    series = frame.iloc[:, position]
    unknown = read_cells(series).missing
    passes = ~unknown
    if rule.one_of is not None:
        passes &= holds_any(series, rule.one_of)
    if rule.none_of is not None:
        passes &= ~holds_any(series, rule.none_of)
    if rule.bounded:
        inside = within(measurements_of(frame[passes], name, position), rule)
        unknown[passes] = np.isnan(inside)
        passes[passes] = inside == 1
    return passes | (unknown & (rule.missing == "keep")), unknown


def filtered(frame: pd.DataFrame, conditions: Mapping[str, Condition]) -> pd.DataFrame:
    if not conditions:
        return frame
    if frame.index.equals(pd.RangeIndex(len(frame))):
        carry(frame, numbered=True)
    whole, kept = frame, np.ones(len(frame), dtype=bool)
    for name, rule in sorted(conditions.items(), key=lambda item: (item[1].bounded, item[0])):
        position = find_column(column_places(frame), name, "filter")
        series = frame.iloc[:, position]
        passes, missing = meets(frame, name, position, rule)
        unknown = int(missing.sum()) if rule.missing == "drop" else 0
        if not passes.any():
            raise InputError(
                f"The filter on column {name!r} leaves no rows. The column holds "
                f"{quote_names(read_cells(series, as_labels=True).labels) or 'nothing'}."
            )
        message = (
            f"The filter on column {name!r} left out {int((~passes).sum()):,} of {len(frame):,} "
            f"rows{f', {unknown:,} of them because the cell is missing' if unknown else ''}."
        )
        listed = (*(rule.one_of or ()), *(rule.none_of or ()))
        notes = unmatched(whole.iloc[:, position], name, listed, "filter")
        if rule.bounded and (unsure := int((missing & ~read_cells(series).missing).sum())):
            doubt = (
                f"In {count_of(unsure, 'row')}, a censored value of {name!r} could lie on either "
                "side of the filter's limit, and so counts as missing. Move the limit."
            )
            notes.append(Note("caution", (), doubt))
        notes += [] if passes.all() else [Note("set aside", (), message)]
        losses = [*carried(frame).get("filtered", ()), [name, int((~passes).sum()), unknown]]
        frame = carry(frame[passes], notes, filtered=losses)
        kept[kept] = passes
    return remember_left_out(frame, whole, kept)


def in_other_coding(series: pd.Series, name: str, values: Sequence[str], rule: str) -> list[Note]:
    """For new rows, of which a few need not hold a listed value: codes in place of labels, or the
    reverse, or many rows without one."""
    codes, texts = distinct_texts(series)
    texts = [text for text in texts if not is_missing(text)]
    if not (values and texts) or (match_values(texts, values) >= 0).any():
        return []
    ours, theirs = ({*np.isfinite([to_number(t) for t in own])} for own in (values, texts))
    if ours & theirs and (codes >= 0).sum() < MANY_ROWS:
        return []
    message = (
        f"The model's {rule} on column {name!r} lists {quote_names(values)}, and the new rows hold "
        f"only {quote_names(texts, 6)}. If those are other codes or spellings, the predictions are "
        "wrong. Code the column as in the fitted table."
    )
    return [Note("caution", (name,), message, kind=OTHER_CODING)]


def unmatched(series: pd.Series, name: str, values: Sequence[str], rule: str) -> list[Note]:
    """A value that matches no cell is probably misspelt."""
    texts = distinct_texts(series)[1] if values else []
    found = set(match_values(texts, values).tolist())
    absent = [value for k, value in enumerate(values) if k not in found]
    message = f"The {rule} on column {name!r} lists {quote_names(absent)}, which no cell holds."
    return [Note("caution", (), message)] if absent else []
