"""A question that is blank because an earlier answer skipped it."""

from collections.abc import Iterator, Mapping

import numpy as np

from missel.arrays import Bools, Floats
from missel.messages import Note, quote_names
from missel.tables.checks.suspicion import Complaint, as_setting
from missel.tables.column import Column
from missel.tables.labels.polarity import polarity

MOST_COLUMNS = 400
FEWEST_ROWS = 10
_PROBED_ROWS = 2000
SKIPS = Complaint(
    "skipped questions",
    "skipped",
    "Those cells were treated as unknown values, of which the data can say little. If the question "
    "did not apply there, give the value that this means, as in {line}. If it was never measured "
    "there, filter those rows out or exclude the column.",
)


def doubt_skips(
    columns: Mapping[int, Column], cells: Floats, missing: Mapping[int, Bools]
) -> list[Note]:
    """`cells` has a row for each column, and `missing` marks the holes of the incomplete ones."""
    asked = [j for j in missing if missing[j].sum() >= FEWEST_ROWS][:MOST_COLUMNS]
    if not asked:
        return []
    holes = np.array([missing[j] for j in asked])
    best: dict[int, tuple[tuple[float, int], str, list[str]]] = {}
    gates = np.array(sorted(columns)[:MOST_COLUMNS])
    if cells.shape[1] < _PROBED_ROWS:  # An answer that fewer than five rows give skips nothing.
        ordered = np.sort(cells[gates], axis=1)
        gates = gates[(ordered[:, 4:] == ordered[:, :-4]).any(axis=1)]
    for g in gates.tolist():
        gate, answered = columns[g], ~np.isnan(cells[g])
        skipping: dict[int, list[tuple[str, int]]] = {}
        for label, rows in _answers(gate, cells[g]):
            first = np.flatnonzero(rows)[:30]
            for k in np.flatnonzero(holes[:, first].all(axis=1)).tolist() if len(first) > 4 else ():
                if holes[k, rows].all():
                    skipping.setdefault(k, []).append((label, int(rows.sum())))
        for k, found in skipping.items():
            n_skipped, n_holes = sum(n for _, n in found), int((holes[k] & answered).sum())
            n_answered = int(answered.sum())
            by_chance = n_skipped * np.log(n_holes / n_answered) > np.log(1e-6)
            elsewhere = (n_holes - n_skipped) / max(n_answered - n_skipped, 1)
            if n_skipped >= max(FEWEST_ROWS, n_holes / 2) and elsewhere < 0.5 and not by_chance:
                score = (n_skipped, -len(found))
                if k not in best or score > best[k][0]:
                    best[k] = score, gate.name, [label for label, _ in found]
    return [_doubt(columns[asked[k]], *best[k][1:]) for k in sorted(best)]


def _answers(gate: Column, cells: Floats) -> Iterator[tuple[str, Bools]]:
    """Each answer with its rows: a level, one of a few numbers, or the zero of a count."""
    if gate.discrete:
        yield from ((level, cells == k) for k, level in enumerate(gate.levels[:12]))
        return
    probed = cells[:: len(cells) // _PROBED_ROWS + 1]
    values = np.unique(probed[~np.isnan(probed)])
    for value in values if len(values) <= 8 else values[:1]:
        number = round(gate.centre + gate.scale * float(value), 6) + 0.0
        if (len(values) <= 8 and number.is_integer()) or number == 0:
            yield f"{number:.10g}", cells == value


def _doubt(column: Column, gate: str, labels: list[str]) -> Note:
    answers = [*map(as_setting, labels)]
    none = min(column.levels, key=polarity, default="0")
    setting = {
        "when": {gate: answers if len(answers) > 1 else answers[0]},
        "value": as_setting(none),
    }
    listed = quote_names(labels).replace("' and '", "' or '")
    evidence = f"column {column.name!r} is blank whenever {gate!r} is {listed}"
    return SKIPS.about([column.name], evidence, {column.name: setting})
