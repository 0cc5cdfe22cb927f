"""Which value of a binary outcome is the event."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from missel.arrays import Floats
from missel.messages import InputError, Note, quote_names
from missel.options.analysis import Options
from missel.readers.cells import Cells, match_labels, sort_key, tidy, truth_of
from missel.tables.checks.suspicion import Complaint, as_setting
from missel.tables.column import Column
from missel.tables.kinds import discrete_column
from missel.tables.labels.order import find_level, has_lost_order, in_order
from missel.tables.labels.polarity import bare, negates, polarity

_INITIALS = {("f", "t"), ("n", "j"), ("n", "o"), ("n", "p")}
UNCLEAR = Complaint(
    "an unclear event",
    "event",
    "Nothing says which it should be, and the other reverses every sign. For the other, set "
    "{line}. Naming either ends this warning.",
)


def with_event(
    column: Column, y: Floats, series: pd.Series, options: Options
) -> tuple[Column, Floats, list[Note]]:
    """Put the event second. `series` is the column as the table has it."""
    levels, event, notes = column.levels, options.event, list[Note]()
    if event is None:
        place, notes = _find_event(column, series, options)
    else:
        truths = [truth_of(level) for level in levels]
        place = int(match_labels([tidy(event)], levels)[0])
        if place < 0 and truth_of(event) in truths and set(truths) == {"yes", "no"}:
            place = truths.index(truth_of(event))
    if place < 0:
        raise InputError(
            f"Option 'event' is {event!r}, but the outcome {column.name!r} has the values "
            f"{quote_names(levels)}. Name one of them."
        )
    if place == 1:
        return column, y, notes
    flipped = discrete_column(column.name, levels[::-1], 1 - y)
    return replace(flipped, numbers=column.numbers[::-1]), 1 - y, notes


def _find_event(column: Column, series: pd.Series, options: Options) -> tuple[int, list[Note]]:
    """By the user's order, the labels' meaning, or the file's order, and failing those a guess."""
    name, levels = column.name, column.levels
    if name in options.reference:
        return 1 - find_level(name, levels, options.reference[name]), []
    if name in options.levels:
        ordered = in_order(name, Cells("labels", np.zeros(0), levels), options.levels[name])
        return levels.index(ordered.labels[1]), []
    place, sure = _by_meaning(levels)
    if place is None and has_lost_order(series):
        place, sure = 1, False
    if place is None and isinstance(series.dtype, pd.CategoricalDtype) and not column.numbers:
        message = (
            f"The event of {name!r} is {levels[1]!r}, which follows {levels[0]!r} in the order of "
            "the column's codes or levels. The option 'event' changes it."
        )
        return 1, [Note("recoded", (name,), message)]
    if place is None:
        place = max((0, 1), key=lambda k: sort_key(levels[k]))
        # 0 and 1 are no and yes everywhere, while 1 and 2 are as often yes and no.
        sure = bool(re.match(r"(0|-1)\b(?!\.\d)", levels[1 - place]))
    evidence = f"the event of {name!r} was taken to be {levels[place]!r}, not {levels[1 - place]!r}"
    return place, [] if sure else [UNCLEAR.about([name], evidence, as_setting(levels[1 - place]))]


def _by_meaning(levels: tuple[str, ...]) -> tuple[int | None, bool]:
    """The label that affirms where the other denies, and whether that is the only reading."""
    for k in (0, 1):
        own, other = levels[k], levels[1 - k]
        # `Not healthy` negates a label that is itself the usual negative.
        if negates(other, own) and polarity(other) <= 0:
            return k, polarity(own) >= 0
        if (bare(other), bare(own)) in _INITIALS:
            return k, True
    first, second = map(polarity, levels)
    return (None, False) if first == second else (int(second > first), True)
