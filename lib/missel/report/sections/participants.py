"""Who is in a regression: the flow of rows, and the characteristics of each group of them."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest
from math import isnan, nan
from typing import Any

import numpy as np
import pandas as pd

from missel.inference.diagnostics.characteristics import COMPLETENESS
from missel.report.figures.flow import flow_diagram
from missel.report.html.blocks import Block, Fold, Record, Section, Table, tabulate
from missel.report.prose.naming import Naming, naming
from missel.report.prose.outcome import event_name
from missel.report.prose.patients import Owners
from missel.report.prose.variables import variables_of
from missel.report.prose.wording import (
    ABSENT,
    Numeral,
    capital,
    fixed,
    measured,
    number,
    percent,
    quartiles,
)
from missel.selection.result import Selection

MOST_LEVELS = 12
"""Of a factor in a table. The CSV file has all."""


def participants(result: Selection) -> Section | None:
    if "characteristics" not in result.diagnostics:
        return None
    table = result.diagnostics["characteristics"]
    if "counted" not in table:  # An earlier release stored it.
        table = table.assign(counted="rows", total=table["rows"])
    owners, visits = Owners.of(result), result.diagnostics.get("outcome_by_visit")
    varying = table["counted"] == "rows"
    if visits is not None and {*table["column"][varying]} <= {
        result.outcome,
        result.options["visits"],
    }:
        table = table[~varying]  # Pooled over the visits, they would say less.
    parts = [_tables(result, own, owners) for _, own in table.groupby("counted", sort=False)]
    blocks = [
        *_flow(result.diagnostics["row_flow"], naming(result), owners),
        *(block for alike in zip_longest(*parts) for block in alike),
        _by_visit(result, visits) if visits is not None else None,
    ]
    return Section("Participants", blocks)


def _by_visit(result: Selection, table: pd.DataFrame) -> Table:
    words, name = naming(result), result.options["visits"]
    header = [words.variable(name)]
    rows: list[list[str]] = [[words.level(name, visit)] for visit in table["visit"].unique()]
    last: list[str] = ["Any"]
    for _, own in table.groupby(["by", "group"], sort=False):
        first = own.iloc[0]
        title, total = words.group(first["by"], first["group"]), first["patients"]
        header += [f"{title}: observed (n = {total:,})", f"{title}: mean (SD)"]
        for line, row in zip(rows, own.to_dict("records"), strict=True):
            moments = Numeral(f"{number(row['mean'])} ({number(row['sd'])})")
            line += [_counted(row["count"], total), moments if row["count"] else ABSENT]
        last += [_counted(first["analysed"], total), Numeral("")]
    title = f"Observed {words.with_unit(result.outcome)}, by {words.variable(name)}"
    note = "The means are of those who were seen, so dropout can bias them. SD: standard deviation."
    return Table("outcome_by_visit", title, header, [*rows, last], note)


def _counted(count: int, total: int) -> Numeral:
    return Numeral(f"{count:,} ({percent(count / total if total else nan)})")


def _tables(result: Selection, table: pd.DataFrame, owners: Owners | None) -> list[Table]:
    """Of the variables that are counted alike: by arm, by outcome and by completeness."""
    words, variables = naming(result), variables_of(result)
    kinds, once = list(table["by"].unique()), table["counted"].iloc[0] == "groups"
    whom, suffix = (f"{owners.unit}s", "_of_groups") if owners and once else (words.rows, "")
    note = "Median (quartiles) or count (share), of the values that are not missing."
    weighted = f" Counts are of {whom}, and all else is weighted." * bool(result.options["weights"])
    note += weighted
    note += _on_counting(words, owners, once) if owners else ""
    note += " A censored value counts at its limit." * bool(table["censored"].any())
    note += " Variables that did not pass screening are left out." * variables.were_screened
    if table["rows"].iloc[0] > result.n_used:
        note += f" The incomplete {whom}, whom this method leaves out, are included."
    found = []
    for k, by in enumerate([kind for kind in kinds if kind not in ("", COMPLETENESS)] or [None]):
        name = f"characteristics{'_by_outcome' * k}{suffix}"
        title = f"Characteristics of the {whom}" + (f", by {words.variable(by)}" if by else "")
        moved = owners is not None and owners.successive and by == result.outcome and not once
        remark = f" Each {words.row} stands under its patient's status." * moved
        own = table[table["by"].isin(["", by])]
        found.append(_table(result, name, title, own, note + remark, by))
    if COMPLETENESS in kinds:
        note = (
            "Each figure is of the values that were observed. If the two groups differ, the "
            f"complete cases alone are not a fair sample.{weighted}"
        )
        note += " Only the variables that passed screening count here." * variables.were_screened
        note += f" Here, {whom} are complete if all their {words.rows} are." * once
        own, title = (
            table[table["by"] == COMPLETENESS],
            f"{capital(whom)} with complete and with incomplete data",
        )
        found.append(_table(result, f"complete_and_incomplete{suffix}", title, own, note, None))
    return found


def _on_counting(words: Naming, owners: Owners, once: bool) -> str:
    if not once:
        note = f" Every {words.row} counts, so a {owners.unit} with several counts several times."
        joined = " Consecutive intervals that differ in nothing count as one."
        return note + joined * bool(owners.joined_rows)
    note = f" Each {owners.unit} ({words.said(owners.column)}) counts once."
    ended = " The status is whether there was any event, and the time is when follow-up ended."
    return note + ended * owners.successive


def _flow(steps: pd.DataFrame, words: Naming, owners: Owners | None) -> list[Block | None]:
    totals = {"Rows in the table": "In the data set", "Rows in the analysis": "In the analysis"}
    steps = steps.replace({"step": totals})
    indent = {"total": "", "loss": "Left out. ", "part": ""}

    def show(row: Record) -> dict[str, str]:
        cells = {"Step": indent[row["kind"]] + row["step"], words.heading: number(row["rows"])}
        if owners:
            count = Numeral("") if isnan(row["groups"]) else number(int(row["groups"]))
            cells[f"{owners.unit.capitalize()}s"] = count
        return cells

    table = tabulate("row_flow", "From the data set to the analysis", steps, show)
    assert table is not None
    table = replace(table, indented=frozenset(np.flatnonzero(steps["kind"] != "total").tolist()))
    if (steps["kind"] != "loss").all():
        return [table]
    return [flow_diagram(steps, words, owners), Fold("The flow as a table", [table], printed=False)]


def _level(result: Selection, name: str, level: str) -> str:
    """The characteristics call a status `event` or `censored`, whatever its values."""
    if name == result.outcome and "follow_up" in result.details:
        event = event_name(result)
        return event if level == "event" and event != "the event" else level
    return naming(result).level(name, level)


def _table(
    result: Selection, name: str, title: str, table: pd.DataFrame, note: str, by: str | None
) -> Table:
    """One column a group. `by` made the groups, and is left out if they say all about it."""
    keys = table.drop_duplicates(["by", "group"])
    groups = [own for _, own in table.groupby(["by", "group"], sort=False)]
    compared = [k for k, row in enumerate(keys.itertuples()) if row.by and row.group != "(missing)"]
    counted = 0 if name.startswith("characteristics") else len(groups) - 1
    words, header = naming(result), ["Characteristic"]
    for kind, group, total in keys[["by", "group", "total"]].to_numpy():
        timed = kind == result.outcome and "follow_up" in result.details
        shown = _level(result, kind, group) if timed else words.group(kind, group)
        header.append(f"{shown} (n = {total:,})")
    header += ["Missing", *["SMD"] * (len(compared) == 2)]
    records: list[list[Any]] = [own.to_dict("records") for own in groups]
    rows: list[list[str]] = []
    indented, unshown = set[int](), set[int]()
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
        label = words.with_unit(column) + ", mean (SD)" * piled
        cells = [[_cell(row, piled) for row in group] for group in own]
        if len(first) <= 2:
            level = f": {_level(result, column, first[-1]['level'])}" * bool(first[-1]["level"])
            rows.append([label + level, *(group[-1] for group in cells), *tail])
            continue
        rows.append([label, *[Numeral("")] * len(own), *tail])
        levels = [
            [_level(result, column, row["level"]), *(group[k] for group in cells)]
            for k, row in enumerate(first)
        ]
        if len(levels) > MOST_LEVELS:
            unshown |= set(range(len(rows) + MOST_LEVELS, len(rows) + len(levels)))
        indented |= set(range(len(rows), len(rows) + len(levels)))
        rows += [[*level, *[Numeral("")] * len(tail)] for level in levels]
    if len(compared) == 2:
        note += (
            " SMD is the standardised mean difference between the two groups. Under 0.1 is "
            "commonly taken as negligible."
        )
    if unshown:
        note = f"Shown: {MOST_LEVELS} levels of a variable. The CSV file has them all. {note}"
    if not counted:  # The missing count belongs to all rows, and so stands beside them.
        for line in (header, *rows):
            line.insert(2, line.pop(1 + len(groups)))
    return Table(
        name, title, header, rows, note, indented=frozenset(indented), unshown=frozenset(unshown)
    )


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
