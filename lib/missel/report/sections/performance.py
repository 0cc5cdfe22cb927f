"""How well the selected model predicts."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from missel.options.analysis import VALIDATION_FOLDS
from missel.readers.frames import count_of
from missel.report.figures import drawing
from missel.report.html.blocks import Block, Fold, Picture, Record, Section, Text, tabulate
from missel.report.prose.wording import fixed, number
from missel.report.sections.findings import on_bars
from missel.selection.result import Selection

_AXES = ["predicted", "observed"]
_MEASURES = {
    "auc": ("AUC", "0.5 is chance and 1 is perfect"),
    "c_index": ("Concordance", "0.5 is chance and 1 is perfect"),
    "brier": ("Brier score", "the probabilities' mean squared error: lower is better"),
    "r2": ("R²", "the share of the outcome's variance that is predicted"),
    "calibration_slope": ("Calibration slope", "under 1, predictions are too extreme"),
}


def performance(result: Selection) -> Section | None:
    if result.validation is None:
        return None
    validated = bool(result.validation["validated"].notna().any())
    text = (
        "These figures are measured on the rows that the model was selected and fitted on, so they "
        "are optimistic. The option `validate: 5` gives figures for new rows."
    )
    if validated:
        text = (
            "The apparent figures are measured on the fitted rows, so they are optimistic. The "
            f"validated ones come from {count_of(result.options['validate'], 'round')} of "
            f"{VALIDATION_FOLDS}-fold cross-validation, in which each fold repeats the screening, "
            "the model of the missing cells and the selection. They are what to expect on new rows "
            "from the same source, with holes like these."
        )

    def show(row: Record) -> dict[str, str]:
        name, meaning = _MEASURES[row["measure"]]
        cells = {"Measure": name, "Apparent": fixed(row["apparent"], 3)}
        if validated:
            cells["Validated"] = fixed(row["validated"], 3)
        return cells | {"How to read it": meaning}

    note = "A row with holes is predicted from its other columns, without its outcome."
    if result.validation["apparent"].isna().any():
        note += " A dash marks a slope that is undefined, as when all rows get one prediction."
    table = tabulate("validation", "Performance", result.validation.reset_index(), show, note=note)
    blocks: list[Block | None] = [Text(text), table]
    found = result.calibration if validated else result.diagnostics.get("apparent_calibration")
    if found is not None and len(found) > found["level"].nunique():
        risks = result.predictor is not None and result.predictor.outcome.discrete
        groups = tabulate("calibration", "Calibration", found)
        blocks += [
            _calibration(found, validated, risks, on_bars(result)),
            Fold("The calibration as a table", [groups], printed=False),
        ]
    return Section("Performance", blocks)


def _calibration(table: pd.DataFrame, validated: bool, risks: bool, bars: str) -> Picture:
    what, limits = ("probability", (0.0, 1.0)) if risks else ("mean", (-np.inf, np.inf))
    levels = list(dict.fromkeys(table["level"]))
    shown = levels[: len(drawing.COLOURS)]

    def draw() -> Figure:
        labels = [drawing.label(level) for level in shown if level]
        right = drawing.room_for(labels) + 0.6 * bool(labels)
        figure, axes = drawing.canvas(3.4, width=3.5 + right, right=right)
        values = table[_AXES].to_numpy()
        ends = [values.min(), values.max()]
        axes.plot(ends, ends, color=drawing.FAINT, linewidth=1)
        lines = [
            axes.plot(own["predicted"], own["observed"], "o", color=colour, markersize=4)[0]
            for level, colour in zip(shown, drawing.COLOURS, strict=False)
            for own in [table[table["level"] == level]]
        ]
        for level, colour in zip(shown, drawing.COLOURS, strict=False):
            x, y, error = table.loc[table["level"] == level, [*_AXES, "std_error"]].to_numpy().T
            low, high = (np.clip(y + k * error, *limits) for k in (-2, 2))
            axes.vlines(x, low, high, color=colour, alpha=0.35, linewidth=0.9)
        if labels:
            axes.legend(lines, labels, loc="upper left", bbox_to_anchor=(1, 1))
        axes.locator_params(nbins=5)
        axes.set(xlabel=f"Predicted {what}", ylabel=f"Observed {what}")
        return figure

    caption = (
        "Rows are grouped by their prediction when held out. Points near the grey line mean that "
        "predictions can be taken at face value."
    )
    if not validated:
        caption = (
            "The fitted rows, in groups by their prediction. A pattern around the grey line shows "
            "a wrong form of model. Overfitting shows only with the option validate."
        )
    caption += f" {bars}"
    if "time" in table:
        caption += (
            f" Shown is the risk of the event by time {number(table['time'].iloc[0])}, the median "
            "of the events' times, against its Kaplan-Meier estimate."
        )
    if len(shown) < len(levels):
        caption += f" Shown: the first {len(shown)} of {len(levels)} levels."
    return drawing.picture("calibration", "Calibration", caption, draw)
