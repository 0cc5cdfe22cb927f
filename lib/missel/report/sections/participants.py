"""Who is in a regression: the flow of rows, and the characteristics of each group of them."""

from collections.abc import Iterator
from dataclasses import replace
from math import isnan, nan
from typing import Any

import numpy as np
import pandas as pd

from missel.inference.diagnostics.characteristics import COMPLETENESS
from missel.report.figures.flow import flow_diagram
from missel.report.html.blocks import Block, Fold, Record, Section, Table, csv_url, tabulate
from missel.report.prose.effects import titles
from missel.report.prose.patients import Owners
from missel.report.prose.wording import (
    ABSENT,
    Numeral,
    fixed,
    measured,
    number,
    percent,
    quartiles,
    quoted,
)
from missel.selection.result import Selection
from missel.tables.column import Column

MOST_LEVELS = 12
"""Of a factor in a table. The CSV file has all."""


def participants(result: Selection) -> Section | None:
    if "characteristics" not in result.diagnostics:
        return None
    table = result.diagnostics["characteristics"]
    if "counted" not in table:  # An earlier release stored it.
        table = table.assign(counted="rows", total=table["rows"])
    owners, titled = Owners.of(result), _titles(table)
    parts = [
        _tables(result, own, owners, titled) for _, own in table.groupby("counted", sort=False)
    ]
    blocks = [
        *_flow(result.diagnostics["row_flow"], owners),
        *(block for alike in zip(*parts, strict=True) for block in alike),
    ]
    return Section("Participants", blocks)


def _tables(
    result: Selection, table: pd.DataFrame, owners: Owners | None, titled: dict[str, str]
) -> tuple[Table | None, Table | None]:
    """Of the columns that are counted alike: by outcome or treatment, and by completeness."""
    kinds, once = list(table["by"].unique()), table["counted"].iloc[0] == "groups"
    by = next((kind for kind in kinds if kind not in ("", COMPLETENESS)), None)
    unit, suffix = (owners.unit, "_of_groups") if owners and once else ("row", "")
    note = "Median (quartiles) or count (share), of the cells that are not missing."
    note += f" Counts are of {unit}s, and all else is weighted." * bool(result.options["weights"])
    note += _on_counting(owners, once, by == result.outcome) if owners else ""
    note += " A censored cell counts at its limit." * bool(table["censored"].any())
    if (result.screening["stage"] != "").sum() > (result.screening["stage"] == "selection").sum():
        note += " Columns that were dropped before the selection are left out."
    if table["rows"].iloc[0] > result.n_used:
        note += " The incomplete rows, which this method leaves out, are included."
    title = "Characteristics" + f" of the {unit}s" * bool(owners)
    title += "" if by is None else f", by {titled.get(by, by)}"
    first = _table(f"characteristics{suffix}", title, table[table["by"].isin(["", by])], note, by)
    if COMPLETENESS not in kinds:
        return first, None
    note = (
        "Each cell is of the values that were observed. If the two groups differ, the complete "
        f"{unit}s alone are not a fair sample."
    )
    note += f" A {unit} is complete if every row is." * once
    own, title = table[table["by"] == COMPLETENESS], f"Complete {unit}s beside incomplete ones"
    return first, _table(f"complete_and_incomplete{suffix}", title, own, note, None)


def _on_counting(owners: Owners, once: bool, by_status: bool) -> str:
    if not once:
        note = f" Every row counts, so a {owners.unit} with several rows counts several times."
        note += " A row stands under its patient's status." * (owners.successive and by_status)
        joined = " Consecutive intervals that differ in nothing count as one row."
        return note + joined * bool(owners.joined_rows)
    note = f" Each {owners.unit} ({quoted(owners.column)}) counts once."
    ended = " The status is whether there was any event, and the time is when follow-up ended."
    return note + ended * owners.successive


def _flow(steps: pd.DataFrame, owners: Owners | None) -> list[Block | None]:
    indent = {"total": "", "loss": "Left out. ", "part": ""}

    def show(row: Record) -> dict[str, str]:
        cells = {"Step": indent[row["kind"]] + row["step"], "Rows": number(row["rows"])}
        if owners:
            count = Numeral("") if isnan(row["groups"]) else number(int(row["groups"]))
            cells[f"{owners.unit.capitalize()}s"] = count
        return cells

    table = tabulate("row_flow", "From the table to the analysis", steps, show)
    assert table is not None
    table = replace(table, indented=frozenset(np.flatnonzero(steps["kind"] != "total").tolist()))
    if (steps["kind"] != "loss").all():
        return [table]
    return [flow_diagram(steps, owners), Fold("The flow as a table", [table], printed=False)]


def _titles(table: pd.DataFrame) -> dict[str, str]:
    facts = table.drop_duplicates("column")[["column", "label", "unit"]].to_numpy()
    columns = [Column(name, "continuous", label=label, unit=unit) for name, label, unit in facts]
    return titles(columns, units=True)


def _table(name: str, title: str, table: pd.DataFrame, note: str, by: str | None) -> Table | None:
    """One column a group. `by` made the groups, and is left out if they say all about it."""
    keys = table.drop_duplicates(["by", "group"])
    groups = [own for _, own in table.groupby(["by", "group"], sort=False)]
    compared = [k for k, row in enumerate(keys.itertuples()) if row.by and row.group != "(missing)"]
    counted = 0 if name.startswith("characteristics") else len(groups) - 1
    header = ["Characteristic", *(f"{row.group} (n = {row.total:,})" for row in keys.itertuples())]
    header += ["Missing", *["SMD"] * (len(compared) == 2)]
    records: list[list[Any]] = [own.to_dict("records") for own in groups]
    rows: list[list[str]] = []
    named, indented = _titles(groups[0]), set[int]()
    for column, places in _places(groups[0]):
        own = [[group[k] for k in places] for group in records]
        first, lacking = own[0], own[counted][0]["missing"]
        if column == by and first[0]["level"] and groups[0]["column"].nunique() > 1:
            continue
        share = percent(lacking / (sum(keys["total"]) if counted else first[0]["total"]))
        tail: list[str] = [Numeral(f"{lacking:,} ({share})" if lacking else "0")]
        if len(compared) == 2:
            difference = nan if column == by else _difference(*(own[k] for k in compared))
            tail.append(fixed(difference, 2))
        piled = all(group[0]["q1"] == group[0]["q3"] for group in own[: 1 if by else None])
        label = named[column] + ", mean (SD)" * piled
        cells = [[_cell(row, piled) for row in group] for group in own]
        if len(first) <= 2:
            level = f": {first[-1]['level']}" * bool(first[-1]["level"])
            rows.append([label + level, *(group[-1] for group in cells), *tail])
            continue
        rows.append([label, *[Numeral("")] * len(own), *tail])
        levels = [[row["level"], *(group[k] for group in cells)] for k, row in enumerate(first)]
        if len(levels) > MOST_LEVELS:
            more = f"and {len(levels) - MOST_LEVELS:,} more"
            levels[MOST_LEVELS:] = [[more, *[Numeral("")] * len(own)]]
        indented |= set(range(len(rows), len(rows) + len(levels)))
        rows += [[*level, *[Numeral("")] * len(tail)] for level in levels]
    if len(compared) == 2:
        note += (
            " SMD is the standardised mean difference between the two groups. Under 0.1 is "
            "commonly taken as negligible."
        )
    if not counted:  # The missing count belongs to all rows, and so stands beside them.
        for line in (header, *rows):
            line.insert(2, line.pop(1 + len(groups)))
    saved = csv_url(table.columns, table.itertuples(index=False))
    return Table(name, title, header, rows, saved, note, indented=frozenset(indented))


def _places(group: pd.DataFrame) -> Iterator[tuple[str, list[int]]]:
    """Each column's rows. All groups have the same."""
    names = group["column"].to_numpy()
    for name in dict.fromkeys(names):
        yield name, np.flatnonzero(names == name).tolist()


def _cell(row: Record, piled: bool) -> Numeral:
    """The quartiles of a column that is `piled` on one value would say nothing."""
    if row["missing"] == row["total"]:
        return ABSENT
    if row["level"]:
        return Numeral(f"{row['count']:,} ({percent(row['share'])})")
    if piled:
        return Numeral(f"{measured(row['mean'])} ({measured(row['sd'])})")
    return quartiles(row["median"], row["q1"], row["q3"])


def _difference(one: list[Record], other: list[Record]) -> float:
    """Over the root of the two variances' mean. For a factor, the Mahalanobis distance."""
    if not one[0]["level"]:
        deviation = np.sqrt((one[0]["sd"] ** 2 + other[0]["sd"] ** 2) / 2)
        return float(abs(one[0]["mean"] - other[0]["mean"]) / deviation) if deviation > 0 else nan
    p, q = (np.array([row["share"] for row in group]) for group in (one, other))
    if not (p * q).sum() > 0:  # They share no level, or one was never observed.
        return nan
    covariance = (np.diag(p + q) - np.outer(p, p) - np.outer(q, q)) / 2
    return float(np.sqrt(max((p - q) @ np.linalg.pinv(covariance, 1e-10) @ (p - q), 0.0)))
