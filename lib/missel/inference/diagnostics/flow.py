"""The count of rows from the file to the fit, with the reason for each loss."""

import numpy as np
import pandas as pd

from missel.arrays import Ints
from missel.design.design import Design
from missel.options.analysis import Options
from missel.readers.frames import carried, column_places
from missel.tables.checks.bookkeeping import is_named_as_identifier
from missel.tables.left_out import group_keys, left_out_keys

MOST_COMPARED = 50


def row_flow(
    frame: pd.DataFrame, everyone: Design, design: Design, n_complete: int, options: Options
) -> pd.DataFrame:
    """One row a step: its `kind` (total, loss, or part of the last total), `step` and `rows`.
    Under `groups` or `clusters`, a total also has its count of `groups`.

    `everyone` also has the incomplete rows that a method leaves out of `design`.
    """
    losses: list[tuple[str, int]] = []
    for name, lost, unknown in carried(frame).get("filtered", ()):
        losses.append((f"Did not meet the filter on {name}", lost - unknown))
        losses.append((f"Lacked {name}, which the filter needs", unknown))
    if losses and design.clustering is None and (gone := _people_left_out(frame, everyone)) >= 0:
        names = (name for name, lost, _ in carried(frame)["filtered"] if lost)
        losses = [(f"Had no row that met the filter on {' and '.join(dict.fromkeys(names))}", gone)]
    read = len(frame) + sum(count for _, count in losses)
    weighted, without = everyone.count_rows(), everyone.count_rows(~everyone.has_outcome)
    used, observed = design.count_rows(), design.count_rows(design.has_outcome)
    losses.append(("Had a weight of zero", len(frame) - weighted))
    outcome = "time at risk or status" if design.distribution.timed else "outcome"
    if used < weighted:
        losses.append((f"Had no {outcome}", without))
        losses.append(("Lacked a predictor", weighted - used - without))
    parts = [
        ("Complete", n_complete),
        ("Incomplete in a predictor", observed - n_complete),
        (f"With no {outcome}, used only to model the predictors", used - observed),
    ]
    steps = [
        ("total", "Rows in the table", read),
        *(("loss", reason, count) for reason, count in losses if count),
        ("total", "Rows in the analysis", used),
        *(("part", name, count) for name, count in parts if count),
    ]
    table = pd.DataFrame(steps, columns=["kind", "step", "rows"])
    if design.clustering is None:
        return table
    counts = _count_labels(frame, options), design.clustering.grouping.count
    totals = pd.Series(counts, table.index[table["kind"] == "total"], dtype=float)
    return table.assign(groups=totals)


def _people_left_out(frame: pd.DataFrame, design: Design) -> int:
    """If filters took one row from each person's several, as a last visit: how many people have
    none left. Otherwise -1.

    A label that starts again in each centre repeats too. But then no column that varies is the
    same in its rows.
    """
    places = column_places(frame)

    def keys(name: str) -> tuple[Ints, Ints | None]:
        return group_keys(frame.iloc[:, places[name]]), left_out_keys(frame, name)

    for kept, gone in map(keys, filter(is_named_as_identifier, places)):
        if gone is None or not kept.all() or len(np.unique(kept)) < len(kept):
            continue
        own = pd.Index(kept).get_indexer(pd.Index(gone))
        columns = (name for name in design.names[:MOST_COMPARED] if name in places)
        for here, there in map(keys, columns) if (own >= 0).any() else ():
            varies = np.unique(here, return_counts=True)[1].max() < 0.8 * len(here)
            if varies and there is not None and (there == here[own])[own >= 0].mean() > 0.95:
                return len(np.unique(gone[(own < 0) & (gone > 0)]))
    return -1


def _count_labels(frame: pd.DataFrame, options: Options) -> float:
    """Before any filter, or NaN if the labels of the rows that it left out were not kept."""
    keys, places = [], column_places(frame)
    names = options.group or options.clusters, options.outer_group or options.strata
    for name in filter(None, names):
        if (gone := left_out_keys(frame, name)) is None:
            return np.nan
        keys.append(np.append(group_keys(frame.iloc[:, places[name]]), gone))
    return len(np.unique(np.transpose(keys)[keys[0] > 0], axis=0))
