"""The sections of a regression's report, in their order."""

from dataclasses import replace

from missel.report.html.blocks import Section, Text
from missel.report.prose.regression_methods import sentences
from missel.report.prose.variables import variables_of
from missel.report.sections import certainty, curves, groups, record, survival
from missel.report.sections.answer import answer
from missel.report.sections.choice import choice, coefficient_path
from missel.report.sections.comparisons import comparisons
from missel.report.sections.diagnostics import modelled_values, residuals
from missel.report.sections.model import model
from missel.report.sections.participants import participants
from missel.report.sections.performance import external, performance
from missel.report.sections.prediction import prediction_model
from missel.report.sections.ranking import ranking
from missel.report.sections.sensitivity import information, sensitivity
from missel.report.sections.stability import stability
from missel.selection.result import Selection

__all__ = [
    "answer", "comparisons", "evidence", "information", "model", "modelled_values", "participants",
    "ranking", "sentences",
]  # fmt: skip

_SHOWN_ELSEWHERE = {*survival.TABLES, *groups.TABLES, curves.TABLE}


def evidence(result: Selection) -> list[Section | None]:
    """The sections between the missing values and the methods."""
    measured, selected = performance(result), variables_of(result).were_selected
    hidden = _SHOWN_ELSEWHERE | (set() if selected else {"votes"})
    cohort, checks = external(result), residuals(result)
    if result.averaged and any(checks):
        checks.insert(0, Text("The residuals below are those of the fit without averaging."))
    return [
        sensitivity(result),
        *groups.sections(result),
        *survival.sections(result),
        prediction_model(result),
        measured and replace(measured, blocks=[*measured.blocks, *checks]),
        cohort.section() if cohort else None,
        choice(result, "terms", coefficient_path(result, result.trace)) if selected else None,
        certainty.after_selection(result) if selected else None,
        stability(result),
        record.details({k: table for k, table in result.details.items() if k not in hidden}),
    ]
