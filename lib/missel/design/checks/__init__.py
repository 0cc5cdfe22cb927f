"""One module for each suspicion that needs the outcome or the roles of the columns."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from missel.arrays import Ints
from missel.design.checks.endpoints import ENDPOINTS, ENTRY, doubt_endpoints
from missel.design.checks.follow_up import FOLLOW_UP, doubt_follow_up
from missel.design.checks.matching import doubt_matching
from missel.design.checks.repeats import UNITS, doubt_finer_groups, doubt_repeats
from missel.design.checks.restated import RESTATED, doubt_restated
from missel.design.collinear import OVERLAPPING, REDUNDANT
from missel.design.outcome import Outcome
from missel.design.roles import required_columns
from missel.design.scarcity import THIN, UNUSABLE
from missel.families.cox.split_times import SPLIT
from missel.messages import Note
from missel.options.analysis import Options
from missel.readers.blocks import chunks
from missel.tables.checks.skips import MOST_COLUMNS, SKIPS, doubt_skips
from missel.tables.kinds import Reading
from missel.tables.names import single_roles

_GIVE_AWAY = {ENDPOINTS.name, ENTRY.name, FOLLOW_UP.name, RESTATED.name, SPLIT.name}
_OF_PREDICTORS = {own.name for own in (OVERLAPPING, REDUNDANT, SKIPS, THIN, UNITS, UNUSABLE)}


def doubted_predictors(notes: Iterable[Note]) -> set[str]:
    """Those that seem to give the outcome away. They bend every effect, so a check of its shape
    has to wait until they are gone or kept."""
    return {name for note in notes if note.kind in _GIVE_AWAY for name in note.columns}


def without_moot_advice(notes: Sequence[Note]) -> list[Note]:
    """A column that is to go needs no other remedy, though the result says if it was set aside."""
    doubted, kept = doubted_predictors(notes), []
    for note in notes:
        if note.kind not in _OF_PREDICTORS or not doubted.issuperset(note.columns):
            kept.append(note)
        elif note.action == "set aside":
            kept.append(Note(note.action, note.columns, note.message, by_column=note.by_column))
    return kept


def find_doubts(
    frame: pd.DataFrame,
    places: Mapping[str, int],
    rows: Ints,
    reading: Reading,
    outcome: Outcome,
    options: Options,
) -> list[Note]:
    """The suspicions on several columns at once. Some give the reading a remedy instead."""
    usable = sorted(reading.columns.keys() - reading.reasons.keys())
    incomplete = np.array(usable, int)[reading.counts[usable] < len(rows)][:MOST_COLUMNS]
    known = (reading.known(incomplete[part]) for part in chunks(len(incomplete), len(rows)))
    holes = dict(zip(incomplete.tolist(), (~own for part in known for own in part), strict=True))
    looked_at = (*usable[:MOST_COLUMNS], *holes)
    notes = doubt_skips({j: reading.columns[j] for j in looked_at}, reading.cells, holes)
    if options.groups is None and options.clusters is None:
        roles = {*single_roles(options).values(), *options.held}
        notes += doubt_repeats(frame, places, rows, reading, roles, outcome)
    if outcome.column is None:
        return notes
    if isinstance(unit := options.groups or options.clusters, str):
        role = "groups" if options.groups else "clusters"
        notes += doubt_finer_groups(frame, places, rows, unit, role, outcome)
    notes += doubt_matching(frame, places, rows, outcome, options)
    name, required = outcome.column.name, required_columns(options)
    # A duplicate that is set aside comes back once its twin has been excluded.
    typed = [j for j in sorted(reading.columns) if reading.names[j] not in required]
    free = [j for j in typed if j not in reading.reasons]
    restated = doubt_restated(reading, free, name, outcome.y)
    if outcome.times is None:
        timeless = options.time is None and options.person_time is None
        doubts = (
            doubt_follow_up(frame, reading, typed, outcome.column, outcome.y) if timeless else []
        )
        return [*notes, *restated, *doubts]
    restated += doubt_restated(reading, free, str(options.time), outcome.times)
    parts = {own for note in outcome.notes if note.kind == SPLIT.name for own in note.columns}
    typed = [j for j in typed if reading.names[j] not in parts]
    restated = [note for note in restated if parts.isdisjoint(note.columns)]
    return [*notes, *doubt_endpoints(reading, typed, outcome, restated)]
