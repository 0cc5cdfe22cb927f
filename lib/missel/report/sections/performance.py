"""How well the model predicts."""

import pandas as pd

from missel.options.analysis import VALIDATION_FOLDS
from missel.readers.frames import count_of
from missel.report.figures.calibration import calibration_plot
from missel.report.html.blocks import Block, Fold, Picture, Record, Section, Table, Text, tabulate
from missel.report.prose.measures import MEASURES
from missel.report.prose.naming import naming
from missel.report.prose.outcome import event_name
from missel.report.prose.variables import variables_of
from missel.report.prose.wording import fixed, number, quoted, series
from missel.report.sections.evaluation import Cohort
from missel.report.sections.findings import on_bars
from missel.selection.result import Selection


def performance(result: Selection) -> Section | None:
    if result.validation is None:
        return None
    validated = bool(result.validation["validated"].notna().any())
    words, variables = naming(result), variables_of(result)
    model = "averaged model" if result.averaged else variables.model
    text = (
        f"These figures are of the {model}, in the {words.rows} that it was made from, "
        "so they are optimistic. The option `validate: 5` gives figures for new ones."
    )
    if validated:
        steps = ["the screening"] * (variables.were_screened and not result.averaged)
        steps += ["the model of the missing values"] * (result.n_complete < result.n_used)
        last = "the selection" if variables.were_selected else "the fit"
        steps += ["the averaging over models" if result.averaged else last]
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
        name, meaning = MEASURES[row["measure"]]
        cells = {"Measure": name, "Apparent": fixed(row["apparent"], 3)}
        if validated:
            cells["Validated"] = fixed(row["validated"], 3)
        return cells | {"How to read it": meaning}

    note = "Where a value is missing, the prediction uses the other variables, and not the outcome."
    note += _on_strata(result)
    if result.validation["apparent"].isna().any():
        note += " A dash marks a slope that is undefined, as when all predictions are equal."
    title = "Performance" + " of the averaged model" * bool(result.averaged)
    return tabulate("validation", title, result.validation.reset_index(), show, note=note)


def _calibration(result: Selection, table: pd.DataFrame, validated: bool, risks: bool) -> Picture:
    words = naming(result)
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
        when += ", the median of the events' times," * (result.options.get("horizon") is None)
        caption += f" Shown is the risk of {event_name(result)} by {when}"
        caption += f" against its {estimator} estimate."
    return calibration_plot("calibration", "Calibration", caption, table, risks)


def external(result: Selection) -> Cohort | None:
    if result.external is None:
        return None
    words = naming(result)
    unit = words.unit(result.options["time"]) if result.options["time"] else ""
    return Cohort(
        result.external, quoted(result.options["external"]), words, unit, _on_strata(result)
    )


def _on_strata(result: Selection) -> str:
    if not (name := result.options.get("baseline_strata")):
        return ""
    return (
        f" The concordance compares only within a level of {naming(result).said(name)}, and so "
        "gives that variable no credit."
    )
