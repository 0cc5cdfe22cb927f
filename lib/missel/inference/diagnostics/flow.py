"""The count of rows from the file to the fit, with the reason for each loss."""

import pandas as pd

from missel.design.design import Design
from missel.readers.frames import carried


def row_flow(
    frame: pd.DataFrame, everyone: Design, design: Design, n_complete: int
) -> pd.DataFrame:
    """One row a step: its `kind` (total, loss, or part of the last total), `step` and `rows`.

    `everyone` also has the incomplete rows that a method leaves out of `design`.
    """
    losses: list[tuple[str, int]] = []
    for name, lost, unknown in carried(frame).get("filtered", ()):
        losses.append((f"Did not meet the filter on {name}", lost - unknown))
        losses.append((f"Lacked {name}, which the filter needs", unknown))
    read = len(frame) + sum(count for _, count in losses)
    used, without = len(design.rows), len(everyone.y) - everyone.n_observed
    losses.append(("Had a weight of zero", len(frame) - len(everyone.rows)))
    outcome = "time at risk or status" if design.distribution.has_baseline else "outcome"
    if used < len(everyone.rows):
        losses.append((f"Had no {outcome}", without))
        losses.append(("Lacked a predictor", len(everyone.rows) - used - without))
    parts = [
        ("Complete", n_complete),
        ("Incomplete in a predictor", design.n_observed - n_complete),
        (f"With no {outcome}, used only to model the predictors", used - design.n_observed),
    ]
    steps = [
        ("total", "Rows in the table", read),
        *(("loss", reason, count) for reason, count in losses if count),
        ("total", "Rows in the analysis", used),
        *(("part", name, count) for name, count in parts if count),
    ]
    return pd.DataFrame(steps, columns=["kind", "step", "rows"])
