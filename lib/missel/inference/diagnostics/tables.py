"""Gather the diagnostic tables of a selection."""

from collections.abc import Callable
from math import ceil

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.prepare import build_design, draft_design
from missel.design.schedule import has_schedule
from missel.inference.arms import arm_column
from missel.inference.diagnostics.attendance import outcome_by_visit
from missel.inference.diagnostics.characteristics import characteristics, counted_once
from missel.inference.diagnostics.flow import row_flow
from missel.inference.diagnostics.modelled import modelled_values
from missel.inference.diagnostics.residuals import residual_tables
from missel.inference.imputations import draw_table
from missel.inference.survival import survival_by_arm
from missel.likelihood.fit import JointFit, fit_joint
from missel.options.analysis import Options
from missel.prediction.calibration import apparent_calibration
from missel.readers.frames import column_places
from missel.selection.result import Selection

MOST_COLUMNS = 100
ROWS, MOST_COPIES = 3000, 10
"""Completed copies of the table are drawn until they hold so many rows."""


def diagnostic_tables(
    load_frame: Callable[[], pd.DataFrame],
    design: Design,
    fit: JointFit | None,
    result: Selection,
    options: Options,
) -> dict[str, pd.DataFrame]:
    """By name. `design` is the screened one, and `fit` its model with every column."""
    frame, everyone, complete = load_frame(), design, design.complete
    if options.method in ("complete-case", "pairwise") and result.n_used < result.n_rows:
        everyone = draft_design(frame, options.model_copy(update={"method": "one-step"}))
        complete = np.isin(everyone.rows, design.rows)
    shown = everyone.take_columns(_columns(everyone, design, result))
    tables = {
        "row_flow": row_flow(frame, everyone, design, result.n_complete, options),
        "characteristics": characteristics(shown, complete, options, column_places(frame)),
    }
    if design.distribution.timed and (arm := arm_column(design, options)) is not None:
        tables |= survival_by_arm(design, arm)
    if has_schedule(everyone):
        tables["outcome_by_visit"] = outcome_by_visit(everyone, arm_column(everyone, options))
    if result.predictor is None:
        return tables
    predicting, rows = result.predicting or result.predictor, design
    if not {column.name for column in predicting.columns} <= set(design.names):
        rows = build_design(frame, options)  # An average may hold what screening dropped.
    predicts = design.exposure.sets is None  # Matched sets give relative odds alone.
    if predicts:
        tables["apparent_calibration"] = apparent_calibration(rows, predicting, options.horizon)
    if fit is None:
        names = {column.name for column in result.predictor.columns}
        design = design.take_columns(np.flatnonzero([c.name in names for c in design.columns]))
    copies = _completed(design, fit, options)
    if predicts:
        tables |= residual_tables(design, copies[0], result.predictor, options.seed)
    if options.method != "impute":  # Its own imputations are not these.
        tables |= modelled_values(design, copies, result.selected, counted_once(design, options))
    return tables


def _columns(everyone: Design, screened: Design, result: Selection) -> Ints:
    """Those that passed screening, in the table's order. Of many, the selected ones come first."""
    passed, selected = {column.name for column in screened.columns}, set(result.selected)
    found = [j for j, column in enumerate(everyone.columns) if column.name in passed]
    if len(found) > MOST_COLUMNS // 4:
        found.sort(key=lambda j: everyone.columns[j].name not in selected)
    return np.array(found[:MOST_COLUMNS], dtype=np.int64)


def _completed(design: Design, fit: JointFit | None, options: Options) -> list[Floats]:
    """Draws of the columns and the outcome, given all that was observed."""
    if design.complete.all():
        return [np.column_stack([design.values, design.y])]
    fit, rng = fit or fit_joint(design, options), np.random.default_rng(options.seed)
    count = min(ceil(ROWS / len(design.y)), MOST_COPIES)
    return [draw_table(fit, rng, fit.model) for _ in range(count)]
