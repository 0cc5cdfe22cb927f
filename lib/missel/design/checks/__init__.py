"""One module for each suspicion that needs the outcome or the roles of the columns."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from missel.arrays import Ints
from missel.design.checks.follow_up import doubt_follow_up, doubt_later_times
from missel.design.checks.matching import doubt_matching
from missel.design.checks.repeats import doubt_repeats
from missel.design.checks.restated import doubt_restated
from missel.design.outcome import Outcome
from missel.design.roles import required_columns
from missel.messages import Note
from missel.options.analysis import Options
from missel.tables.checks.skips import MOST_COLUMNS, doubt_skips
from missel.tables.kinds import Reading
from missel.tables.names import single_roles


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
    incomplete = np.array([j for j in usable if reading.counts[j] < len(rows)][:MOST_COLUMNS], int)
    holes = dict(zip(incomplete.tolist(), ~reading.known(incomplete), strict=True))
    notes = doubt_skips({j: reading.columns[j] for j in usable}, reading.cells, holes)
    if options.groups is None and options.clusters is None:
        roles = {*single_roles(options).values(), *options.held}
        notes += doubt_repeats(frame, places, rows, reading, roles, outcome)
    if outcome.column is not None:
        notes += doubt_matching(frame, places, rows, outcome, options)
        required = required_columns(options)
        free = [j for j in usable if reading.names[j] not in required]
        notes += doubt_restated(reading, free, outcome.column.name, outcome.y)
        if outcome.times is not None:
            notes += doubt_restated(reading, free, str(options.time), outcome.times)
            notes += doubt_later_times(reading, free, str(options.time), outcome.times)
        if options.time is None and options.person_time is None:
            notes += doubt_follow_up(frame, reading, free, outcome.column, outcome.y)
    return notes
