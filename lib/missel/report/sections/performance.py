"""How well the selected model predicts."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from missel.options.analysis import VALIDATION_FOLDS
from missel.readers.frames import count_of
from missel.report.figures import drawing
from missel.report.html.blocks import Block, Fold, Picture, Record, Section, Table, Text, tabulate
from missel.report.prose.naming import naming
from missel.report.prose.outcome import event_name
from missel.report.prose.variables import variables_of
from missel.report.prose.wording import fixed, number, series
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
    words, variables = naming(result), variables_of(result)
    text = (
        f"These figures are of the {variables.model}, in the {words.rows} that it was made from, "
        "so they are optimistic. The option `validate: 5` gives figures for new ones."
    )
    if validated:
        steps = ["the screening"] * variables.were_screened
        steps += ["the model of the missing values"] * (result.n_complete < result.n_used)
        steps += ["the selection" if variables.were_selected else "the fit"]
        text = (
            f"The apparent figures are of the {words.rows} that the model was made from, so they "
            "are optimistic. The validated ones come from "
            f"{count_of(result.options['validate'], 'round')} of {VALIDATION_FOLDS}-fold "
            f"cross-validation, in which each fold repeats {series(steps)}. They are what to "
            f"expect in new {words.rows} from the same source, with like values missing."
        )

    blocks: list[Block | None] = [Text(text), measures(result)]
    found = result.calibration if validated else result.diagnostics.get("apparent_calibration")
    if found is not None and len(found) > found["level"].nunique():
        risks = result.predictor is not None and result.predictor.outcome.discrete
        found = found.assign(level=[k and words.level(result.outcome, k) for k in found["level"]])
        headed = found.drop(columns=["level"] * (not found["level"].ne("").any()))
        groups = tabulate("calibration", "Calibration", headed.rename(columns={"rows": words.rows}))
        blocks += [
            _calibration(result, found, validated, risks),
            Fold("The calibration as a table", [groups], printed=False),
        ]
    return Section("Performance", blocks)


def measures(result: Selection) -> Table | None:
    if result.validation is None:
        return None
    validated = result.validation["validated"].notna().any()

    def show(row: Record) -> dict[str, str]:
        name, meaning = _MEASURES[row["measure"]]
        cells = {"Measure": name, "Apparent": fixed(row["apparent"], 3)}
        if validated:
            cells["Validated"] = fixed(row["validated"], 3)
        return cells | {"How to read it": meaning}

    note = "Where a value is missing, the prediction uses the other variables, and not the outcome."
    if result.validation["apparent"].isna().any():
        note += " A dash marks a slope that is undefined, as when all predictions are equal."
    return tabulate("validation", "Performance", result.validation.reset_index(), show, note=note)


def _calibration(result: Selection, table: pd.DataFrame, validated: bool, risks: bool) -> Picture:
    words = naming(result)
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
        f"{words.heading} are grouped by their prediction when held out. Points near the grey line "
        "mean that predictions can be taken at face value."
    )
    if not validated:
        caption = (
            f"The {words.rows} of the analysis, in groups by their prediction. A pattern around "
            "the grey line shows a wrong form of model. Overfitting shows only with the option "
            "`validate`."
        )
    caption += f" {on_bars(result)}"
    if "time" in table:
        time, unit = number(table["time"].iloc[0]), words.unit(result.options["time"])
        estimator = "Aalen-Johansen" if result.options.get("competing") else "Kaplan-Meier"
        when = f"{time} {unit}" if unit else f"time {time}"
        caption += (
            f" Shown is the risk of {event_name(result)} by {when}, the median of the events' "
            f"times, against its {estimator} estimate."
        )
    if len(shown) < len(levels):
        caption += f" Shown: the first {len(shown)} of {len(levels)} levels."
    return drawing.picture("calibration", "Calibration", caption, draw)
