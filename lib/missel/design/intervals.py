"""Follow-up in start-stop rows (Therneau and Grambsch, 2000, section 3.7): whose they are, and
which of them are only pieces of one."""

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.families.cox.follow_up import FollowUp

SLIPS = 0.05
"""Up to this share of overlaps may be mistakes in a table, and of touching intervals chance."""


def are_successive(labels: Ints, follow_up: FollowUp) -> bool:
    """Whether the rows of a label follow each other in time, as a patient's do. A centre's patients
    are at risk together. A label of -1 is none."""
    rows = np.flatnonzero((labels >= 0) & (follow_up.entry < follow_up.time))
    rows = rows[np.lexsort((follow_up.entry[rows], labels[rows]))]
    later, earlier = rows[1:], rows[:-1]
    same = labels[later] == labels[earlier]
    overlap = same & (follow_up.entry[later] < follow_up.time[earlier])
    several, overlapping = (len(np.unique(labels[later[own]])) for own in (same, overlap))
    return several > 0 and overlapping <= SLIPS * several


def may_have_changed(labels: Ints, follow_up: FollowUp, values: Floats) -> Bools:
    """The rows that lack a value which may differ from that of the patient's interval before.

    That is so in a column that changes between intervals, except at a time where follow-up was
    merely cut, as the patients who have their values there show.
    """
    found = np.zeros(len(labels), bool)
    if not are_successive(labels, follow_up):
        return found
    rows = np.flatnonzero((labels >= 0) & (follow_up.entry < follow_up.time))
    rows = rows[np.lexsort((follow_up.entry[rows], labels[rows]))]
    same = labels[rows[1:]] == labels[rows[:-1]]
    later, earlier = rows[1:][same], rows[:-1][same]
    times = np.unique(follow_up.entry[later], return_inverse=True)[1]
    for cells in values.T[np.isnan(values).any(axis=0)]:
        steps = np.abs(cells[later] - cells[earlier])
        seen, changed = (np.bincount(times, own) for own in (steps >= 0, steps > 0))
        if changed.any():
            found[later] |= np.isnan(cells[later]) & (changed >= SLIPS * seen)[times]
    return found


def find_pieces(
    labels: Ints, status: Floats, follow_up: FollowUp, cells: Floats, apart: Bools
) -> tuple[Ints, Ints]:
    """For each row, the first and the last of the run of intervals that it belongs to.

    In a run, each starts where the one before ended without an event, and all have the same label,
    stratum and `cells`. A hole equals a hole, but a row that is `apart` starts a run.
    """
    time, entry, every = follow_up.time, follow_up.entry, np.arange(len(labels))
    alike = _distinct(np.column_stack([labels, follow_up.stratum, np.isnan(status), cells]))
    rows = np.flatnonzero((labels >= 0) & (entry < time))
    rows = rows[np.lexsort((time[rows], entry[rows], alike[rows]))]
    later, earlier = rows[1:], rows[:-1]
    same = alike[later] == alike[earlier]
    clash = same & (entry[later] < time[earlier])
    joins: Bools = (
        same & (entry[later] == time[earlier]) & (follow_up.any_event(status)[earlier] != 1)
    )
    # Rows that are alike and at risk together are several patients', and nothing says whose.
    joins &= ~np.isin(alike[later], alike[later[clash]]) & ~apart[later]
    # In a centre, one patient may by chance enter as another leaves.
    plain = joins.sum() > max(clash.sum(), SLIPS * len(rows)) or are_successive(labels, follow_up)
    first, last = every.copy(), every.copy()
    if plain and joins.any():
        opens = np.append(True, ~joins)
        run = opens.cumsum() - 1
        first[rows], last[rows] = rows[opens][run], rows[np.append(~joins, True)][run]
    return first, last


def _distinct(cells: Floats) -> Ints:
    """A number for each row, which equal rows share."""
    plain = np.ascontiguousarray(np.where(np.isnan(cells), np.nan, cells + 0.0))
    whole = plain.view(np.dtype((np.void, plain.strides[0]))).ravel()
    return np.unique(whole, return_inverse=True)[1]
