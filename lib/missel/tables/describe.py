"""How each column of a table is read."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from missel.messages import own_name
from missel.options.analysis import Kind
from missel.readers.blocks import chunks
from missel.readers.frames import column_places, described
from missel.tables.kinds import REASONS, Reading, read_columns


def describe_columns(frame: pd.DataFrame, types: Mapping[str, Kind] | None = None) -> pd.DataFrame:
    """One row a column: `name`, `kind`, `values`, `missing` and `remark`.

    The kind is continuous, binary or categorical, or why the column is set aside (empty, constant,
    identifier, free text, date), or `unreadable` if an analysis that uses it would be refused.
    """
    places, rows = column_places(frame), []
    names = list(places)
    types = {own_name(places, name): kind for name, kind in (types or {}).items()}
    for part in chunks(len(names), len(frame), 5_000_000):
        positions = np.arange(part.start, part.stop)
        rows += description_rows(read_columns(frame, names[part], positions, types, censoring=True))
    return description_table(frame, rows)


def description_table(
    frame: pd.DataFrame, rows: list[tuple[str, str, str, int, str]]
) -> pd.DataFrame:
    """The rows as a table, which has a `label` and a `unit` too if the file gives any."""
    table = pd.DataFrame(rows, columns=["name", "kind", "values", "missing", "remark"])
    for heading in ("label", "unit"):
        if texts := described(frame, f"{heading}s"):
            table[heading] = [texts.get(name, "") for name in table["name"]]
    return table


def description_rows(reading: Reading) -> list[tuple[str, str, str, int, str]]:
    remarks: dict[str, list[str]] = {}
    for note in reading.notes:
        for name, said in zip(note.columns, note.by_column or [note.message], strict=False):
            remarks.setdefault(name, []).append(said)
    missing = (reading.cells.shape[1] - reading.counts).tolist()
    rows = []
    for j, name in enumerate(reading.names):
        column, values = reading.columns.get(j), ""
        if column is None:
            kind = reading.reasons.get(j, "unreadable")
            remark = reading.errors.get(j) or f"Set aside: {REASONS[kind]}."
            remark = reading.remedies[j].message if j in reading.remedies else remark
        else:
            kind, remark = column.kind, " ".join(remarks.get(name, ()))
            more = f" and {len(column.levels) - 8} more" if len(column.levels) > 8 else ""
            values = ", ".join(column.levels[:8]) + more
            values = values or f"{reading.low[j]:.10g} to {reading.high[j]:.10g}"
            values += f" {reading.units[j]}" if j in reading.units else ""
        rows.append((name, kind, values, missing[j], remark))
    return rows
