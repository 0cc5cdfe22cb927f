"""The observed values of each column: in all rows, by outcome or treatment, and by completeness."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats
from missel.design.design import Design
from missel.tables.column import Column

MOST_GROUPS = 6
QUARTILES = {"q1": 0.25, "median": 0.5, "q3": 0.75}
FIELDS = ["by", "group", "rows", "column", "label", "unit", "level", "missing", "censored", "count"]
FIELDS += ["share", "mean", "sd", *QUARTILES]
COMPLETENESS = "(completeness)"


def characteristics(design: Design, complete: Bools, treatment: str | None) -> pd.DataFrame:
    """One row a group of rows and a column, or a level of it. `by` is what made the groups, and is
    empty for all rows. Counts are of rows, and all else is weighted."""
    variables = list(_variables(design))
    by = next((v for v in variables if v[0].name == treatment), variables[0])
    groups = [("", "All", np.ones(len(complete), dtype=bool))]
    groups += [(by[0].name, name, rows) for name, rows in _split(*by[:2])]
    if complete.any() and not complete.all():
        groups += [(COMPLETENESS, "Complete", complete), (COMPLETENESS, "Incomplete", ~complete)]
    records = [
        {"by": kind, "group": name, "rows": int(rows.sum()), "censored": int(limited[rows].sum())}
        | {"column": column.name, "label": column.label, "unit": column.unit}
        | summary
        for kind, name, rows in groups
        if rows.any()
        for column, cells, limited in variables
        for summary in summarise(column, cells[rows], design.weights[rows])
    ]
    return pd.DataFrame(records, columns=FIELDS)


def in_units(column: Column, cells: Floats) -> Floats:
    """A level's position stays. A measurement loses the rounding error of its standardisation."""
    if column.discrete:
        return cells
    values = column.centre + column.scale * cells
    return values.round(11 - int(np.log10(max(abs(column.centre), column.scale))))


def _variables(design: Design) -> Iterator[tuple[Column, Floats, Bools]]:
    """The outcome first. Each has its cells, a censored one at its limit, and which those are."""
    assert design.outcome is not None
    none, outcome = np.zeros(len(design.y), dtype=bool), design.outcome
    if design.distribution.has_baseline:
        outcome = replace(outcome, levels=("censored", "event"))
    yield outcome, in_units(outcome, design.y), none
    if design.distribution.has_baseline:
        yield design.follow_up.columns["time"], design.follow_up.time, none
    for own in filter(None, (design, design.auxiliary)):
        for j, column in enumerate(own.columns):
            cells, limited = own.values[:, j].copy(), none
            if j in own.censored:
                low, high = own.censored[j].T
                limited = np.isfinite(low) | np.isfinite(high)
                cells[limited] = np.where(np.isfinite(high), high, low)[limited]
            yield column, in_units(column, cells), limited


def _split(column: Column, cells: Floats) -> list[tuple[str, Bools]]:
    """By level, or at the median. There are no groups if they would be too many."""
    if column.discrete:
        groups = [(level, cells == k) for k, level in enumerate(column.levels)]
    else:
        middle = np.nanquantile(cells, 0.5, method="lower")
        groups = [(f"≤ {middle:.6g}", cells <= middle), (f"> {middle:.6g}", cells > middle)]
    groups = [(name, rows) for name, rows in groups if rows.any()]
    return [*groups, ("(missing)", np.isnan(cells))] if 1 < len(groups) <= MOST_GROUPS else []


def summarise(column: Column, cells: Floats, weights: Floats) -> Iterator[dict[str, Any]]:
    """A measurement's quartiles and moments, or each level's count and share."""
    seen = ~np.isnan(cells)
    missing, cells, weights = int((~seen).sum()), cells[seen], weights[seen]
    if column.discrete:
        for k, level in enumerate(column.levels):
            share = np.average(cells == k, weights=weights) if len(cells) else np.nan
            count = int((cells == k).sum())
            yield {"level": level, "missing": missing, "count": count, "share": share}
        return
    summary: dict[str, Any] = {"level": "", "missing": missing, "count": len(cells)}
    if len(cells):
        shares, mean = list(QUARTILES.values()), np.average(cells, weights=weights)
        if np.ptp(weights):
            quartiles = np.quantile(cells, shares, weights=weights, method="inverted_cdf")
        else:
            quartiles = np.quantile(cells, shares)
        summary |= {"mean": mean, **dict(zip(QUARTILES, quartiles, strict=True))}
    if len(cells) > 1:
        variance = np.average((cells - mean) ** 2, weights=weights)
        summary["sd"] = np.sqrt(variance * len(cells) / (len(cells) - 1))
    yield summary
