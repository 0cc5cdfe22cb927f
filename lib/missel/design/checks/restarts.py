"""Labels of patients that start again in each centre, and so merge different people."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from missel.design.design import Design
from missel.design.grouping import FEWEST_GROUPS, Grouping, is_plainly_shared
from missel.messages import Note, quote_names
from missel.options.analysis import Options
from missel.readers.cells import read_cells
from missel.tables.checks.bookkeeping import CENTRE_NAME, TIME_AXIS
from missel.tables.checks.suspicion import config_line

RESTARTS = "restarting labels"
MOST_COLUMNS, MOST_TRIED = 100, 10
FEWEST_WITNESSES = 2
"""Columns that have one value a person, if the centre's name does not give it away."""


def doubt_restarts(
    design: Design, frame: pd.DataFrame, places: Mapping[str, int], options: Options
) -> list[Note]:
    """Most labels occur in several centres. Under another name, a centre shows in that no column is
    constant within a label, and several are within a label of one centre."""
    grouping, values = design.grouping, design.values[:, :MOST_COLUMNS]
    assert grouping is not None
    if grouping.outer is not None or CENTRE_NAME.fullmatch(grouping.name):
        return []
    named = [name for name in places if CENTRE_NAME.fullmatch(name)]
    others = [c.name for c in design.columns if c.discrete and not TIME_AXIS.fullmatch(c.name)]
    constant = grouping.is_constant(values)
    if (constant & ~design.discrete[:MOST_COLUMNS]).any():
        return []
    for name in [*named, *others * (not constant.any())][:MOST_TRIED]:
        codes = read_cells(frame.iloc[design.rows, places[name]], as_labels=True).codes
        if codes.min() < 0 or name in (*options.random_slopes, options.visits, options.outcome):
            continue
        centres = Grouping(name, ("",) * (int(codes.max()) + 1), codes).take(np.arange(len(codes)))
        people = grouping.take(np.arange(len(codes)), centres.codes)
        several = np.bincount(grouping.codes[people.leaders]) > 1
        if several.mean() <= 0.5 or centres.count >= grouping.count or people.count == len(codes):
            continue
        own = people.is_constant(values) & ~constant & ~centres.is_constant(values)
        shown = [j for j in np.flatnonzero(own) if is_plainly_shared(people.codes, values[:, j])]
        if name in named or len(shown) >= FEWEST_WITNESSES:
            return [_note(grouping, centres, people, [design.names[j] for j in shown], options)]
    return []


def _note(
    grouping: Grouping, centres: Grouping, people: Grouping, shown: list[str], options: Options
) -> Note:
    lines = f"`groups: [{centres.name}, {grouping.name}]`"
    if not all(re.fullmatch(r"[A-Za-z_][\w.]*", own.name) for own in (centres, grouping)):
        lines = f"`{config_line('groups', [centres.name, grouping.name])}`"
    if centres.count < FEWEST_GROUPS and centres.name not in options.keep:
        lines += f" and `{config_line('keep', [*options.keep, centres.name])}`"
    message = (
        f"The labels of {grouping.name!r} seem to restart in each {centres.name!r}, so that its "
        f"{grouping.count:,} groups merge {people.count:,} different ones"
        + f", within which {quote_names(shown, 3)} would be constant" * bool(shown)
        + f". Estimates and selection are then wrong. Write {lines}."
    )
    return Note("caution", (grouping.name, centres.name), message, kind=RESTARTS)
