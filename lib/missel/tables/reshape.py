"""The table options that decide what a row is: `transpose`, `features`, `join` and `stack`."""

from typing import TypeVar

import numpy as np
import pandas as pd

from missel.arrays import Bools
from missel.messages import InputError, Note, own_name
from missel.options.data import Condition, TableOptions
from missel.readers.blocks import gather_numbers
from missel.readers.cells import is_plain_number, read_cells, storable, tidy
from missel.readers.frames import carried_notes, carry, column_places, describe, described
from missel.readers.limits import check_size
from missel.tables.checks.totals import without_totals
from missel.tables.features import SAMPLE, by_sample, layout_of, sample_columns
from missel.tables.filters import filtered
from missel.tables.join import joined
from missel.tables.patterns import matches_of
from missel.tables.stack import stacked

Steps = TypeVar("Steps", bound=TableOptions)
Reshaped = tuple[pd.DataFrame, Steps, dict[str, Bools]]
"""The frame, the options that are still to apply, and by joined column the rows without a match."""


def reshaped(frame: pd.DataFrame, options: Steps, second: pd.DataFrame | None) -> Reshaped[Steps]:
    column_places(frame)
    if (features := options.features) is None:
        frame = without_totals(_transposed(frame) if options.transpose else frame.copy(deep=False))
    else:
        own, options = filters_on_features(frame, options, second)
        frame = by_sample(frame, layout_of(frame, features, own))
    frame, options, absent = with_second(frame, options, second)
    if options.stack is None:
        return frame, options, absent
    visits = len(options.stack.columns)
    return stacked(frame, options.stack), options, {k: v.repeat(visits) for k, v in absent.items()}


def reshaped_again(
    frame: pd.DataFrame, options: Steps, second: pd.DataFrame | None
) -> Reshaped[Steps]:
    """For new rows, of which none is left out by a filter. They may be samples already."""
    places, features = column_places(frame), options.features
    frame = _transposed(frame) if options.transpose else frame.copy(deep=False)
    if features and (
        own_name(places, features.name) in places
        if features.name
        else not places.keys() & {*(options.below_limit or ()), *options.transform}
        and any(matches_of(given, places) for given in features.samples)
    ):
        own = filters_on_features(frame, options, None)[0]
        samples = sample_columns(frame, features, own, fewest=1)
        frame = by_sample(frame, layout_of(frame, features, own, samples))
    return with_second(frame, options.model_copy(update={"filter": {}}), second, keeping=True)


def filters_on_features(
    matrix: pd.DataFrame, options: Steps, second: pd.DataFrame | None
) -> tuple[dict[str, Condition], Steps]:
    """The conditions on a matrix's own columns, and the options without them."""
    places = column_places(matrix)
    of_samples = {*options.derive, *(() if second is None else column_places(second))}
    own, rest = {}, {}
    for name, rule in options.filter.items():
        if own_name(places, name) not in places or (name in of_samples and name not in places):
            rest[name] = rule
        elif name in of_samples:
            raise InputError(
                f"Option 'filter' names {name!r}, which both the features and the samples have. "
                "For the samples', copy it with `same_as` under 'derive', and filter on the copy."
            )
        else:
            own[own_name(places, name)] = rule
    return own, options.model_copy(update={"filter": rest})


def with_second(
    frame: pd.DataFrame, options: Steps, second: pd.DataFrame | None, keeping: bool = False
) -> Reshaped[Steps]:
    """Join, and make a column of the samples' names if an option asks for one."""
    theirs = {} if second is None else column_places(second)
    is_key = options.join is not None and own_name(options.join.by, SAMPLE) in options.join.by
    named = bool(described(frame, "features")) and SAMPLE not in column_places(frame)
    gone, absent = list[str](), dict[str, Bools]()
    if named and SAMPLE in options.filter and (is_key or SAMPLE not in theirs):
        rest = dict(options.filter)
        kept = filtered(_with_names(frame), {SAMPLE: rest.pop(SAMPLE)}).iloc[:, 1:]
        gone, options = (
            list(frame.index.difference(kept.index)),
            options.model_copy(update={"filter": rest}),
        )
        frame = kept
    if options.join is not None and second is not None:
        found = joined(frame, second, options.join, gone, keeping)
        unknown = found.added if options.join.unmatched == "missing" else ()
        frame, absent = found.frame, dict.fromkeys(unknown, ~found.matched)
    wanted = any(SAMPLE in rule.sources for rule in options.derive.values())
    if named and wanted and SAMPLE not in column_places(frame):
        frame = _with_names(frame)
    return frame, options, absent


def _with_names(frame: pd.DataFrame) -> pd.DataFrame:
    named = pd.concat([frame.index.to_series().rename(SAMPLE), frame], axis=1)
    named.attrs = frame.attrs
    return describe(named, keys={SAMPLE: 1})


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
        turned = pd.DataFrame({k: storable(pd.Series(row)) for k, row in enumerate(rows)})
        turned.columns = pd.Index(names)
    turned.index = pd.Index(list(map(str, frame.columns)))
    column_places(turned)
    return carry(turned, notes)
