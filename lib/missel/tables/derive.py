"""Missing codes, derived columns and row filters: declared in options, never run as code."""

from collections.abc import Collection, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats
from missel.messages import InputError, Note, quote_names
from missel.options.data import Bounds, Condition, Derivation, TableOptions
from missel.readers.blocks import gather_numbers
from missel.readers.cells import (
    distinct_texts,
    is_missing,
    is_plain_number,
    match_values,
    read_cells,
    settle,
    tidy,
)
from missel.readers.frames import (
    carried,
    carried_notes,
    carry,
    column_places,
    find_column,
    name_row,
)
from missel.readers.limits import check_size
from missel.readers.missing_codes import blank_codes, holds_any
from missel.tables.kinds import numbers_of


def apply_table_options(frame: pd.DataFrame, options: TableOptions) -> pd.DataFrame:
    """Transpose, blank the missing codes, derive columns and filter rows, on a new frame.

    Conditions on the table's own columns come before the derived columns, so that a row which is
    left out cannot make one of them fail.
    """
    column_places(frame)
    frame = _transposed(frame) if options.transpose else frame.copy(deep=False)
    frame = blank_codes(frame, options.missing_codes, strict=True)
    late = {name: rule for name, rule in options.filter.items() if name in options.derive}
    frame = _filtered(frame, {k: rule for k, rule in options.filter.items() if k not in late})
    sources = dict(carried(frame).get("sources", {}))
    for name in _in_order(options.derive):
        rule = options.derive[name]
        _add_column(frame, name, rule, strict=True)
        sources[name] = sorted({s for used in rule.sources for s in (used, *sources.get(used, ()))})
    return _filtered(carry(frame, sources=sources) if sources else frame, late)


def replay_table_options(
    frame: pd.DataFrame, options: TableOptions, needed: Collection[str] | None = None
) -> pd.DataFrame:
    """Treat new rows as the training table was treated, but keep them all.

    A derived column is made if its sources are there and, if `needed` is given, leads to one of
    those columns. Otherwise a column of that name is taken as given.
    """
    column_places(frame)
    frame = _transposed(frame) if options.transpose else frame.copy(deep=False)
    frame = blank_codes(frame, options.missing_codes, strict=False)
    order = _in_order(options.derive)
    wanted = set(order if needed is None else needed)
    for name in reversed(order):
        wanted.update(options.derive[name].sources if name in wanted else ())
    for name in order:
        if name in wanted and column_places(frame).keys() >= set(options.derive[name].sources):
            _add_column(frame, name, options.derive[name], strict=False)
    return frame


def _transposed(frame: pd.DataFrame) -> pd.DataFrame:
    check_size(frame.shape[1], frame.shape[0])
    labels, notes = frame.index, [note for note in carried_notes(frame) if not note.columns]
    if pd.api.types.is_integer_dtype(labels) and labels.equals(pd.RangeIndex(len(frame))):
        labels = pd.Index([f"row_{k + 1}" for k in range(len(frame))])
        if frame.shape[1] and read_cells(frame.iloc[:, 0]).form != "numbers":
            labels, frame = pd.Index(frame.iloc[:, 0]), frame.iloc[:, 1:]
        else:
            message = "The rows had no names in text, so every column was transposed as data."
            notes.append(Note("caution", (), message))
    names = [tidy(label) for label in labels]
    if all(map(is_plain_number, frame.dtypes)):
        cells, _ = gather_numbers(frame, np.arange(frame.shape[1]))
        turned = pd.DataFrame(cells, columns=names, copy=False)
    else:
        rows = frame.to_numpy(object)
        turned = pd.DataFrame({k: settle(pd.Series(row)) for k, row in enumerate(rows)})
        turned.columns = pd.Index(names)
    turned.index = pd.Index(list(map(str, frame.columns)))
    column_places(turned)
    return carry(turned, notes)


def _within(numbers: Floats, bounds: Bounds) -> Bools:
    tests = (
        (np.greater_equal, bounds.at_least),
        (np.greater, bounds.above),
        (np.less_equal, bounds.at_most),
        (np.less, bounds.below),
    )
    return np.all([test(numbers, limit) for test, limit in tests if limit is not None], axis=0)


def _filtered(frame: pd.DataFrame, conditions: Mapping[str, Condition]) -> pd.DataFrame:
    if conditions and frame.index.equals(pd.RangeIndex(len(frame))):
        carry(frame, numbered=True)
    whole = frame
    for name, rule in sorted(conditions.items(), key=lambda item: (item[1].bounded, item[0])):
        position = find_column(column_places(frame), name, "filter")
        series = frame.iloc[:, position]
        missing = np.isnan(read_cells(series).values)
        passes = ~missing
        if rule.one_of is not None:
            passes &= holds_any(series, rule.one_of)
        if rule.none_of is not None:
            passes &= ~holds_any(series, rule.none_of)
        if rule.bounded:
            passes[passes] = _within(numbers_of(frame[passes], name, position), rule)
        unknown = int(missing.sum()) if rule.missing == "drop" else 0
        passes |= missing & (rule.missing == "keep")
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
        notes = _unmatched(whole.iloc[:, position], name, listed, "filter")
        notes += [] if passes.all() else [Note("set aside", (), message)]
        frame = carry(frame[passes], notes)
    return frame


def _unmatched(series: pd.Series, name: str, values: Sequence[str], rule: str) -> list[Note]:
    """A value that matches no cell is probably misspelt."""
    texts = distinct_texts(series)[1] if values else []
    found = set(match_values(texts, values).tolist())
    absent = [value for k, value in enumerate(values) if k not in found]
    message = f"The {rule} on column {name!r} lists {quote_names(absent)}, which no cell holds."
    return [Note("caution", (), message)] if absent else []


def _in_order(rules: Mapping[str, Derivation]) -> list[str]:
    """Sources before what is made from them, whatever the order of the keys."""
    needs = {k: sorted(rules.keys() & set(rules[k].sources) - {k}) for k in sorted(rules)}
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        names = quote_names(error.args[1][1:])
        raise InputError(f"The derived columns {names} depend on each other. Rename one.") from None


def _add_column(frame: pd.DataFrame, name: str, rule: Derivation, strict: bool) -> None:
    places = column_places(frame)
    positions = [find_column(places, source, f"derive.{name}") for source in rule.sources]
    if strict and name in places and name not in rule.sources:
        raise InputError(f"The derived column {name!r} has the name of a column. Rename it.")
    if rule.recode is not None:
        series = frame.iloc[:, positions[0]]
        carry(frame, _unmatched(series, rule.recode, [*rule.values], "recode") if strict else ())
        column = _recoded(series, rule).array
    else:
        column = _computed(frame, name, rule, positions)
    if name in places:
        frame.isetitem(places[name], column)
    else:
        frame[name] = column


def _recoded(series: pd.Series, rule: Derivation) -> pd.Series:
    codes, texts = distinct_texts(series)
    new = [*rule.values.values()]
    labels = [
        new[k] if k >= 0 else text if rule.otherwise is None or is_missing(text) else rule.otherwise
        for k, text in zip(match_values(texts, [*rule.values]), texts, strict=True)
    ]
    return settle(pd.Series(np.array([*labels, None], dtype=object)[codes]))


def _computed(frame: pd.DataFrame, name: str, rule: Derivation, positions: list[int]) -> Floats:
    inputs = [numbers_of(frame, *source) for source in zip(rule.sources, positions, strict=True)]
    with np.errstate(all="ignore"):
        if rule.log is not None:
            values = np.log(inputs[0] + rule.shift)
        elif rule.ratio is not None:
            values = rule.scale * inputs[0] / inputs[1] ** rule.power
        else:
            values = _within(inputs[0], rule).astype(np.float64)
    missing = np.isnan(inputs).any(axis=0)
    undefined = np.flatnonzero(~np.isfinite(values) & ~missing)
    if len(undefined):
        row = int(undefined[0])
        raise InputError(
            f"The derived column {name!r} is undefined in {name_row(frame, row)}, where "
            f"{rule.sources[-1]!r} is {inputs[-1][row]:g}. Declare that value under "
            f"'missing_codes' or leave the row out with 'filter'"
            f"{'' if rule.log is None else ', or give the log a shift'}."
        )
    return np.where(missing, np.nan, values)
