"""The observed values of each column: in all rows, by arm, by outcome and by completeness."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from missel.arrays import Bools, Floats, Ints
from missel.design.design import Design
from missel.design.survey import weighted_quantiles
from missel.inference.arms import MOST_ARMS, arm_column
from missel.options.analysis import Options
from missel.tables.column import Column
from missel.tables.logarithms import logarithms_in

QUARTILES = {"q1": 0.25, "median": 0.5, "q3": 0.75}
FIELDS = ["by", "group", "rows", "column", "label", "unit", "level", "missing", "censored", "count"]
FIELDS += ["share", "mean", "sd", *QUARTILES, "counted", "total"]
COMPLETENESS = "(completeness)"
Variable = tuple[Column, Floats, Bools]
"""A column with its cells, a censored one at its limit, and which those are."""


def characteristics(
    design: Design, complete: Bools, options: Options, names: Collection[str]
) -> pd.DataFrame:
    """One row a group of rows and a column, or a level of it. `by` is what made the groups, and is
    empty for all rows. Counts are not weighted, and all else is.

    A column is `counted` over a `total` of "rows", or if it has one value a patient, of "groups".
    `names` are the table's own columns.
    """
    variables, once = list(_variables(design)), counted_once(design, options)
    held = {own[0].name for own in variables}
    for k, (column, cells, limited) in enumerate(variables[1:], 1):
        rule = logarithms_in([column.name], names).get(column.name)
        if rule and not column.discrete and (source := rule.sources[0]) not in held:
            # A reader knows the measurement, and not the logarithm that a formula takes.
            decimals = 8 - int(np.nanmin(cells) / np.log(10))
            values = (np.exp(cells) - rule.shift).round(decimals) + 0.0
            variables[k] = replace(column, name=source), values, limited
            held.add(source)
            once |= {source} if column.name in once else set()
    arm = arm_column(design, options)
    by = [v for v in variables if arm is not None and v[0].name == design.columns[arm].name]
    by += variables[:1] * (design.distribution.counts(design.y) is None)  # A row has both kinds.
    if design.clustering is None or not (once or design.clustering.successive):
        records = _records("rows", variables, by, complete, design.weights, design.pieces)
        return pd.DataFrame(records, columns=FIELDS)
    grouping, shared = design.clustering.grouping, dict[str, Variable]()
    if design.clustering.successive:
        shared = {own[0].name: own for own in _outcomes_by_patient(design, variables[0][0])}
    varying = [own for own in variables if own[0].name not in {*once, *shared}]
    for column, cells, limited in (own for own in variables if own[0].name in once):
        shared[column.name] = column, cells[grouping.leaders], limited[grouping.leaders]
    split = [shared[own[0].name] for own in by if own[0].name in shared]
    # All of a patient's rows go where the patient does.
    spread = {column.name: (column, cells[grouping.codes], own) for column, cells, own in split}
    by = [spread.get(own[0].name, own) for own in by]
    weights = grouping.total(design.weights) / np.bincount(grouping.codes)
    whole, pieces = grouping.total(~complete) == 0, grouping.total(design.pieces.astype(float))
    records = _records("groups", [*shared.values()], split, whole, weights, pieces)
    records += _records("rows", varying, by, complete, design.weights, design.pieces)
    return pd.DataFrame(records, columns=FIELDS)


def counted_once(design: Design, options: Options) -> set[str]:
    """The columns that describe a patient or a centre, and not a row. A survey describes its
    population, to which each row's weight refers, and so counts every row."""
    if (clustering := design.clustering) is None:
        return set()
    if (options.weights or options.strata) and not clustering.of_patients:
        return set()
    return set(clustering.constant)


def _records(
    counted: str,
    variables: Sequence[Variable],
    by: Sequence[Variable],
    complete: Bools,
    weights: Floats,
    pieces: Floats | Ints,
) -> list[dict[str, Any]]:
    groups = [("", "All", np.ones(len(complete), dtype=bool))]
    for column, cells, _ in by:
        groups += [(column.name, name, own) for name, own in _split(column, cells)]
    if complete.any() and not complete.all():
        groups += [(COMPLETENESS, "Complete", complete), (COMPLETENESS, "Incomplete", ~complete)]
    return [
        {"by": kind, "group": name, "rows": int(pieces[own].sum()), "total": int(own.sum())}
        | {"column": column.name, "label": column.label, "unit": column.unit}
        | {"counted": counted, "censored": int(limited[own].sum())}
        | summary
        for kind, name, own in groups
        if own.any()
        for column, cells, limited in variables
        for summary in summarise(column, cells[own], weights[own])
    ]


def _outcomes_by_patient(design: Design, status: Column) -> Iterator[Variable]:
    """Whether each patient had an event, and when follow-up ended."""
    assert design.clustering is not None
    grouping, seen = design.clustering.grouping, design.has_outcome
    for column, cells in (
        (status, _ending(design)),
        (design.follow_up.columns["time"], design.follow_up.time),
    ):
        largest = np.full(grouping.count, np.nan)
        np.fmax.at(largest, grouping.codes[seen], cells[seen])
        yield column, largest, np.zeros(grouping.count, dtype=bool)


def _ending(design: Design) -> Floats:
    """A status's level: censored, the event, or any competing one."""
    return 2 * design.follow_up.any_event(design.y) - design.y


def in_units(column: Column, cells: Floats) -> Floats:
    """A level's position stays. A measurement loses the rounding error of its standardisation."""
    if column.discrete:
        return cells
    values = column.centre + column.scale * cells
    return values.round(11 - int(np.log10(max(abs(column.centre), column.scale))))


def _variables(design: Design) -> Iterator[Variable]:
    """The outcome first."""
    assert design.outcome is not None
    none, outcome, y = np.zeros(len(design.y), dtype=bool), design.outcome, design.y
    if (counts := design.distribution.counts(y)) is not None:
        y = counts[0]
    elif design.distribution.timed:
        levels = ("censored", "event", *["competing event"] * bool(design.follow_up.causes))
        outcome, y = replace(outcome, levels=levels), _ending(design)
    elif not outcome.discrete and np.isin(design.y[design.has_outcome], (0, 1)).all():
        outcome = replace(outcome, kind="binary", levels=("0", "1"))
    yield outcome, in_units(outcome, y), none
    if design.distribution.timed:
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
    return [*groups, ("(missing)", np.isnan(cells))] if 1 < len(groups) <= MOST_ARMS else []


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
            quartiles = weighted_quantiles(cells, shares, weights)
        else:
            quartiles = np.quantile(cells, shares)
        summary |= {"mean": mean, **dict(zip(QUARTILES, quartiles, strict=True))}
    if len(cells) > 1:
        variance = np.average((cells - mean) ** 2, weights=weights)
        summary["sd"] = np.sqrt(variance * len(cells) / (len(cells) - 1))
    yield summary
