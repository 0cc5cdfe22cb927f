"""The section on intervals that allow for a selection."""

from missel.report.html.blocks import Record, Section, Text, tabulate
from missel.report.prose.outcome import terms_of
from missel.report.prose.wording import p_value
from missel.report.sections.curves import without_curves
from missel.selection.result import Selection

_MEANINGS = {
    "conditional": "Among the studies in which a variable is selected, its interval holds the true "
    "value in 95%. The estimate is corrected for having been picked (it is median unbiased). So a "
    "variable that only just passed gets a large p-value and an estimate near no effect, which "
    "says little.",
    "simultaneous": "They are widened by Bonferroni's rule, so that all hold together in 95% of "
    "studies, whatever picked them. The default method and criterion give shorter ones, unless a "
    "search has found an interaction.",
}


def after_selection(result: Selection) -> Section | None:
    if result.selective is None or result.selective_basis not in _MEANINGS:
        return None
    terms = terms_of(result)
    alone, averaged = terms.within(()), terms.within(result.screening["column"], averaged=True)

    def cells(row: Record) -> dict[str, str]:
        """An effect is that at zero in a selected interaction, and an average over any other."""
        own = terms.cells(row)
        return averaged.cells(row) if own == alone.cells(row) else own

    def show(row: Record) -> dict[str, str]:
        numbers = {terms.scale.heading: terms.show(row), "p": p_value(row["p_value"])}
        return cells(row) | numbers

    table = tabulate(
        "selective",
        f"{terms.scale.plural} of the selected variables, allowing for the selection",
        without_curves(result, result.selective).reset_index(),
        show,
        most=100,
        note=_MEANINGS[result.selective_basis],
    )
    text = (
        "These intervals are for a reader who is shown the selected variables alone. They are of "
        "the same effects as the table to quote, which needs no such correction since it shows "
        "every variable."
    )
    if any(map(terms.partners, result.selected)):
        text += " But here a variable in a selected interaction has its effect at the stated value."
    return Section("After selection", [Text(text), table]) if table else None
