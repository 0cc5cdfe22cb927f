"""Which value of a binary outcome is the event."""

from dataclasses import replace

import pandas as pd

from missel.arrays import Floats
from missel.messages import InputError, Note, quote_names
from missel.options.analysis import Options
from missel.readers.cells import match_labels, sort_key, tidy, truth_of
from missel.tables.column import Column
from missel.tables.kinds import discrete_column

_EVENTS = {"yes", "case", "died", "dead", "death", "event", "positive", "+", "ja", "oui"}


def with_event(
    column: Column, y: Floats, series: pd.Series, options: Options
) -> tuple[Column, Floats, list[Note]]:
    """Put the event second. `series` is the column as the table has it."""
    levels, event = column.levels, options.event
    truths = [truth_of(level) for level in levels]
    if event is None:
        ranks = [(t in _EVENTS, sort_key(level)) for t, level in zip(truths, levels, strict=True)]
        place = ranks.index(max(ranks))
    else:
        place = int(match_labels([tidy(event)], levels)[0])
        if place < 0 and truth_of(event) in truths and set(truths) == {"yes", "no"}:
            place = truths.index(truth_of(event))
    if place < 0:
        raise InputError(
            f"Option 'event' is {event!r}, but the outcome {column.name!r} has the values "
            f"{quote_names(levels)}. Name one of them."
        )
    if place == 1:
        return column, y, []
    flipped = discrete_column(column.name, levels[::-1], 1 - y)
    return replace(flipped, numbers=column.numbers[::-1]), 1 - y, []
