"""Derived columns: declared in options, never run as code."""

from collections.abc import Collection, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats
from missel.messages import InputError, Note, quote_names
from missel.options.data import Derivation
from missel.readers.cells import (
    distinct_texts,
    is_missing,
    is_plain_number,
    match_values,
    read_cells,
    storable,
)
from missel.readers.frames import (
    carried,
    carry,
    column_places,
    count_of,
    describe,
    described,
    find_column,
    forget,
    name_row,
)
from missel.tables.checks.endpoint_names import unit_of
from missel.tables.checks.suspicion import merged
from missel.tables.dates import DAYS_A_YEAR, dates_of, doubt_dates, years_of
from missel.tables.filters import in_other_coding, unmatched, within
from missel.tables.numbers import mapped, measurements_of, numbers_of
from missel.tables.patterns import matches_of


def sources_first(sources: Mapping[str, Collection[str]], kind: str) -> list[str]:
    """Columns after those that they are made from, whatever the order of the keys."""
    needs = {k: sorted(sources.keys() & set(sources[k]) - {k}) for k in sorted(sources)}
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        names = quote_names(error.args[1][1:])
        raise InputError(f"The {kind} columns {names} depend on each other. Rename one.") from None


def add_column(frame: pd.DataFrame, name: str, rule: Derivation, strict: bool) -> None:
    places = column_places(frame)
    positions = [find_column(places, source, f"derive.{name}") for source in rule.sources]
    derived = name in rule.sources or name in carried(frame).get("sources", {})
    if strict and name in places and not derived:
        raise InputError(f"The derived column {name!r} has the name of a column. Rename it.")
    if rule.recode is not None:
        series = frame.iloc[:, positions[0]]
        if strict or rule.otherwise is not None:
            check = unmatched if strict else in_other_coding
            carry(frame, check(series, rule.recode, [*rule.values], "recode"))
        column = _recoded(series, rule).array
    elif rule.extract is not None:
        column = _extracted(frame, name, positions[0], str(rule.pattern)).array
    elif rule.same_as is not None:
        column = frame.iloc[:, positions[0]].array
        describe(frame, units={name: described(frame, "units").get(rule.same_as)})
    elif rule.between is not None:
        column = _duration(frame, rule, positions)
        describe(frame, units={name: "days" if rule.days_between else "years"})
    elif rule.first_of is not None:
        column = _first_known(frame, name, rule.first_of, positions)
    else:
        column = _computed(frame, name, rule, positions)
    limited = (rule.log or rule.same_as) in described(frame, "below_limit")
    if name in places:
        forget(frame, name)
        frame.isetitem(places[name], column)
    else:
        frame[name] = column
    describe(frame, below_limit={name: limited})


def _duration(frame: pd.DataFrame, rule: Derivation, positions: list[int]) -> Floats:
    if rule.years_between and all(is_plain_number(frame.dtypes.iloc[j]) for j in positions):
        first, last = (years_of(frame, j) for j in positions)
        if first is not None and last is not None:
            return last - first
    start, end = (dates_of(frame, j, rule.day_first) for j in positions)
    carry(frame, merged(doubt_dates(frame, rule.sources, rule.day_first)))
    days: Floats = ((end.cells - start.cells) / np.timedelta64(1, "D")).astype(np.float64)
    return days if rule.days_between else days / DAYS_A_YEAR


def _first_known(frame: pd.DataFrame, name: str, names: Sequence[str], positions: list[int]) -> Any:
    series = [frame.iloc[:, j] for j in positions]
    read = [read_cells(own) for own in series]
    for source, j, cells in zip(names, positions, read, strict=True):
        if cells.form == "mixed":
            measurements_of(frame, source, j)  # It names the cell that is no number.
    filled = {source: own for source, own in zip(names, read, strict=True) if not own.missing.all()}
    if len({own.form == "dates" for own in filled.values()}) > 1:
        raise InputError(
            f"The derived column {name!r} would mix dates and other values. Give 'first_of' "
            "columns of one kind."
        )
    units = {described(frame, "units").get(own) or unit_of(own) for own in names} - {""}
    if len(units) > 1:
        message = (
            f"The derived column {name!r} joins columns that seem to be in "
            f"{quote_names(sorted(units))}, and nothing was converted. Give them one unit first."
        )
        carry(frame, [Note("caution", (name,), message)])
    elif units:
        describe(frame, units={name: described(frame, "units").get(names[0])})
    first = np.argmin([own.missing for own in read], axis=0), np.arange(len(frame))
    if all(own.form == "numbers" and not own.unit for own in read):
        return np.array([own.values for own in read])[first]
    spelled = [
        np.array([*texts, None], object)[codes] for codes, texts in map(distinct_texts, series)
    ]
    return storable(pd.Series(np.array(spelled)[first])).array


def _extracted(frame: pd.DataFrame, name: str, position: int, pattern: str) -> pd.Series:
    codes, texts = distinct_texts(frame.iloc[:, position])
    present = [text for text in texts if not is_missing(text)]
    found = matches_of(pattern, present)
    if others := [text for text in present if text not in found]:
        message = (
            f"The derived column {name!r} is missing for {quote_names(others, 4)}, which the "
            f"pattern {pattern!r} does not match. Correct the pattern, or leave those rows out."
        )
        carry(frame, [Note("caution", (), message)])
    parts = [found[text][1] if text in found else None for text in texts]
    return storable(pd.Series(np.array([*parts, None], dtype=object)[codes]))


def _recoded(series: pd.Series, rule: Derivation) -> pd.Series:
    codes, texts = distinct_texts(series)
    new = [*rule.values.values()]
    labels = [
        new[k] if k >= 0 else text if rule.otherwise is None or is_missing(text) else rule.otherwise
        for k, text in zip(match_values(texts, [*rule.values]), texts, strict=True)
    ]
    return storable(pd.Series(np.array([*labels, None], dtype=object)[codes]))


def _computed(frame: pd.DataFrame, name: str, rule: Derivation, positions: list[int]) -> Any:
    if rule.ratio is not None:
        inputs = [numbers_of(frame, *source) for source in zip(rule.ratio, positions, strict=True)]
        return _defined(frame, name, rule, inputs)
    cells = measurements_of(frame, rule.sources[0], positions[0])
    if rule.threshold is not None:
        values = within(cells, rule)
        if unsure := int((np.isnan(values) & ~cells.missing).sum()):
            message = (
                f"The derived column {name!r} is missing in {count_of(unsure, 'row')} where a "
                "censored cell could lie on either side of the threshold. Move the threshold."
            )
            carry(frame, [Note("caution", (name,), message)])
        return values
    return mapped(cells, lambda numbers: _defined(frame, name, rule, [numbers]))


def _log_or_ratio(rule: Derivation, inputs: list[Floats]) -> Floats:
    with np.errstate(all="ignore"):
        if rule.log is not None:
            return np.log(inputs[0] + rule.shift)
        return rule.scale * inputs[0] / inputs[1] ** rule.power


def _defined(frame: pd.DataFrame, name: str, rule: Derivation, inputs: list[Floats]) -> Floats:
    values, missing = _log_or_ratio(rule, inputs), np.isnan(inputs).any(axis=0)
    too_low = np.isneginf(inputs[0])
    values[too_low] = -np.inf
    undefined = np.flatnonzero(~np.isfinite(values) & ~missing & ~too_low)
    if len(undefined):
        row = int(undefined[0])
        raise InputError(
            f"The derived column {name!r} is undefined in {name_row(frame, row)}, where "
            f"{rule.sources[-1]!r} is {inputs[-1][row]:g}. Declare that value under "
            f"'missing_codes' or leave the row out with 'filter'"
            f"{'' if rule.log is None else ', or give the log a shift'}."
        )
    return np.where(missing, np.nan, values)


def with_derived_cells(
    frame: pd.DataFrame, rules: Mapping[str, Derivation], before: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Compute the derived cells whose sources have been filled.

    Those are the blank ones, or else the ones that were blank `before`, of which the frame holds
    several copies. A rule that the other cells do not obey is passed over.
    """
    places, before = column_places(frame), frame if before is None else before
    frame = frame.copy(deep=False)
    for name, rule in rules.items():
        if rule.between or rule.first_of or not places.keys() >= {name, *rule.sources}:
            continue
        old = frame.iloc[:, places[name]]
        blank = ~np.isfinite(read_cells(before.iloc[:, places[name]]).values)
        if not blank.any():
            continue
        if rule.recode is not None or rule.extract is not None:
            made = _as_recoded_before(frame.iloc[:, places[rule.sources[0]]], old, blank)
        elif rule.same_as is not None:
            made = frame.iloc[:, places[rule.same_as]]
        else:
            made = _from_numbers(frame, before, name, rule, places)
            old = old if old.dtype.kind == "f" else old.astype(object)
        if made is not None:
            filled = np.tile(blank, len(frame) // len(blank)) & made.notna().to_numpy()
            frame.isetitem(places[name], storable(old.mask(filled, made.array)).array)
    return frame


def _as_recoded_before(source: pd.Series, old: pd.Series, blank: Bools) -> pd.Series | None:
    """Each value of the source gives what it gave in another row."""
    codes, _ = distinct_texts(source)
    known = np.flatnonzero(~blank & (codes[: len(blank)] >= 0))
    examples = np.full(codes.max() + 2, -1)
    examples[codes[known]] = known
    made = old.take(examples[codes]).reset_index(drop=True).mask(examples[codes] < 0)
    return made if made.iloc[known].tolist() == old.iloc[known].tolist() else None


def _from_numbers(
    frame: pd.DataFrame,
    before: pd.DataFrame,
    name: str,
    rule: Derivation,
    places: Mapping[str, int],
) -> pd.Series | None:
    def values_in(table: pd.DataFrame) -> Floats:
        inputs = [measurements_of(table, source, places[source]) for source in rule.sources]
        if rule.threshold is not None:
            return within(inputs[0], rule)
        values = _log_or_ratio(rule, [cells.values for cells in inputs])
        return np.where(np.isfinite(values), values, np.nan)

    try:
        own, given = measurements_of(before, name, places[name]).values, values_in(before)
    except InputError:
        return None
    both = np.isfinite(own) & ~np.isnan(given)
    return pd.Series(values_in(frame)) if np.allclose(own[both], given[both]) else None
