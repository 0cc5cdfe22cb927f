"""The section on the model that a regression ends with."""

from collections.abc import Iterator

import pandas as pd

from missel.families import family_of
from missel.report.figures.forest import forest_plot
from missel.report.html.blocks import Block, Fold, Items, Record, Section, Table, Text, tabulate
from missel.report.prose.effects import LIMITS
from missel.report.prose.naming import naming
from missel.report.prose.outcome import quartile_spans, target, terms_of
from missel.report.prose.variables import variables_of
from missel.report.prose.wording import capital, interval, measured, number, p_value
from missel.report.sections import curves
from missel.report.sections.findings import warnings_on
from missel.report.sections.quoted import NAME, Quoted, forest_lines, on_pairwise, own_effects
from missel.selection.result import Selection

_CAUSAL = (
    "Every cause of both the treatment and the outcome is among the variables.",
    "No variable was affected by the treatment or the outcome. Name any that was under `exclude`.",
    "Everyone could have had each treatment (overlap).",
    "The model's form is right, for the treatment and for the confounders as they are coded.",
)


def title(result: Selection) -> str:
    return capital(variables_of(result).model)


def model(result: Selection) -> Section:
    terms, selected = terms_of(result), variables_of(result).were_selected
    table, blocks = effects_table(result), list[Block | None]()
    if table and selected:
        predicts = result.predictor is not None and result.averaged is None
        use = "Use this model to predict." if predicts else "This is the chosen model."
        text = (
            f"{use} Its intervals ignore the selection: they treat the model as fixed in advance, "
            "so they overstate the evidence. Do not quote them as evidence."
        )
        if Quoted.of(result) is not None and len(result.selected) == len(result.screening):
            text = f"{use} It holds every variable, as the model of the table to quote does."
        blocks.append(Text(text))
    blocks.append(table)
    if table and table.name == NAME:
        rows = own_effects(result)
        lines = forest_lines(rows, terms, [terms.show(row) for row in rows.to_dict("records")])
        blocks.append(forest_plot(lines, terms.scale, "Forest plot", f"{table.title}."))
    blocks += [
        *(_treatment(result) if result.options["treatment"] else ()),
        Items(curves.sentences(result, terms.scale, target(result))),
        *curves.figures(result, terms.scale),
        Fold("Effects per interquartile range", [_per_quartiles(result, own_effects(result))]),
        *_coefficients(result),
    ]
    return Section(title(result), blocks)


def effects_table(result: Selection) -> Table | None:
    """None where the table to quote says the same, or the others only serve an adjustment."""
    terms, effects = terms_of(result), own_effects(result)
    selected = variables_of(result).were_selected
    conditional = any(terms.partners(name) for name in effects["column"])
    if selected and result.options["treatment"]:
        return None
    if not selected and not (conditional and result.findings.effects is not None):
        return None
    notes = [on_pairwise(terms)] * (result.options["method"] == "pairwise")
    notes += [
        "A variable in an interaction has here the effect that holds where the other variable is 0 "
        "or at its reference level."
    ] * conditional
    where = (
        "in the selected model, ignoring the selection" if selected else "at the reference values"
    )
    return tabulate(
        NAME if Quoted.of(result) is None else "selected_model" if selected else "model",
        f"{terms.scale.plural} {where}",
        effects,
        lambda row: terms.cells(row) | {terms.scale.heading: terms.show(row)},
        most=100,
        note=" ".join(notes),
        see=lambda row: warnings_on(result, [row["column"]]),
    )


def _treatment(result: Selection) -> Iterator[Block | None]:
    """Why each variable is in the model, and what a causal reading assumes."""
    yield Items(_CAUSAL, "To read the effect as causal, assume what the data cannot show")
    if result.adjustment is None or not variables_of(result).were_selected:
        return
    headings = {"outcome": "Predicts the outcome", "treatment": "Predicts the treatment"}
    if result.options["keep"]:
        headings["keep"] = "Kept by request"
    yield tabulate(
        "adjustment",
        "Why the treatment's effect is adjusted for each variable",
        result.adjustment.reset_index(),
        lambda row: (
            {"Variable": naming(result).variable(row["column"])}
            | {text: "yes" if row[key] else "" for key, text in headings.items()}
        ),
        most=100,
        note="A weak or chance tie to the treatment, where the outcome is known, is enough. Their "
        "own coefficients serve the adjustment, and are not effects to report.",
    )


def _per_quartiles(result: Selection, effects: pd.DataFrame) -> Table | None:
    """The straight effects of measurements, on a scale on which they can be compared."""
    if (spans := quartile_spans(result)).empty:
        return None
    terms, variables = terms_of(result), variables_of(result)
    own = effects[["term", "column", *LIMITS]].merge(spans)
    own = own.loc[[not terms.partners(name) for name in own["column"]]]

    def show(row: Record) -> dict[str, str]:
        span, unit = row["q3"] - row["q1"], terms.words.unit(row["column"])
        compared = " vs ".join(measured(row[q], span) for q in ("q3", "q1"))
        return terms.cells(row) | {
            "Comparison": f"{compared} {unit}".strip(),
            terms.scale.heading: terms.scale.show(row, step=span),
        }

    note = f"The upper quartile of the observed values against the lower, in the {variables.model}."
    note += " The intervals ignore the selection." * variables.were_selected
    heading = "Effects per interquartile range"
    return tabulate("effects_per_iqr", heading, own, show, most=100, note=note)


def _coefficients(result: Selection) -> Iterator[Block]:
    """On the model's own scale, under the data's own names."""
    scale, variables = terms_of(result).scale, variables_of(result)
    what = f"Log {scale.name.lower()}" if scale.ratios else "Coefficient"
    note = "The terms are named as in the data."
    if family_of(result.family).tabulates_own:
        note += " A cut point low|high is instead the log odds of being at or below low."
    tables = {"coefficients": (variables.model, result.terms, variables.were_selected)}
    if variables.were_selected and result.full is not None:
        held = "every variable" + " that passed screening" * variables.were_screened
        tables["full_model"] = f"model with {held}", result.full, variables.were_screened

    def show(row: Record) -> dict[str, str]:
        return {
            "Term": row["term"],
            f"{what} per unit (95% CI)": interval(*(row[key] for key in LIMITS)),
            "Standard error": number(row["std_error"]),
            "p": p_value(row["p_value"]),
        }

    for name, (which, table, biased) in tables.items():
        heading, remark = f"Coefficients of the {which}", note
        remark += " The intervals and p-values ignore how the variables were chosen." * biased
        shown = tabulate(name, heading, table.reset_index(), show, most=60, note=remark)
        yield Fold(heading, [shown])
