"""The count of rows from the file to the fit, with the reason for each loss."""

import numpy as np
import pandas as pd

from missel.design.design import Design
from missel.options.analysis import Options
from missel.readers.frames import carried, column_places
from missel.tables.left_out import group_keys, left_out_keys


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


def _count_labels(frame: pd.DataFrame, options: Options) -> float:
    """Before any filter, or NaN if the labels of the rows that it left out were not kept."""
    keys, places = [], column_places(frame)
    names = options.group or options.clusters, options.outer_group or options.strata
    for name in filter(None, names):
        if (gone := left_out_keys(frame, name)) is None:
            return np.nan
        keys.append(np.append(group_keys(frame.iloc[:, places[name]]), gone))
    return len(np.unique(np.transpose(keys)[keys[0] > 0], axis=0))
