"""What a regression's report says on how sure its answer is."""

from collections.abc import Iterator
from math import isnan

import pandas as pd

from missel.report.html.blocks import Block, Items, Record, Section, Table, Text, tabulate
from missel.report.prose.effects import Scale, Terms
from missel.report.prose.regression_methods import was_screened
from missel.report.prose.wording import Numeral, names, number, p_value, percent, quoted
from missel.selection.result import Selection

_TARGET = (
    "Each interval is for the term's coefficient in the full model, with every other candidate "
    "held fixed, whether that was selected or not."
)
_MEANINGS = {
    "conditional": f"{_TARGET} Among the tables in which a column is selected, its interval holds "
    "the true value in 95%. The estimate is corrected for having been picked (it is median "
    "unbiased), so a column that only just passed gets a large p-value, and an estimate that "
    "shrinks toward no effect but never past it.",
    "simultaneous": f"{_TARGET} They are widened by Bonferroni's rule so that all hold together in "
    "95% of tables, whatever picked them. The default method and criterion give shorter ones.",
    "double selection": "The interval is for the treatment's coefficient given all candidate "
    "columns. Those that were left out predict neither the treatment nor the outcome clearly.",
}
_CAUSAL = (
    "Every cause of both the treatment and the outcome is among the candidates.",
    "No candidate was affected by the treatment or the outcome. Name any that was under 'exclude'.",
    "Every kind of row could have had each treatment (overlap).",
    "The model's form is right: one effect for all rows, and the confounders as they are coded.",
)


def leads(result: Selection) -> bool:
    """Whether the result has intervals that allow for a selection."""
    return result.selective is not None and result.selective_basis in _MEANINGS


def effect_cells(row: Record, scale: Scale, terms: Terms) -> dict[str, str]:
    """The cells with which a row of either table of effects begins."""
    return {
        "Term": terms.title(row["column"], row["term"]),
        "Compares": terms.contrast(row["column"], row["term"]),
        f"{scale.name} (95% interval)": scale.show(row),
        "p": p_value(row["p_value"]),
    }


def selective_effects(result: Selection, scale: Scale, terms: Terms) -> Table | None:
    if result.selective is None or not leads(result):
        return None

    def show(row: Record) -> dict[str, str]:
        cells = effect_cells(row, scale, terms)
        if result.q_values is not None:
            cells["q"] = p_value(result.q_values["q_value"].get(row["column"], float("nan")))
        return cells

    title = "Effects, allowing for the selection"
    if result.adjustment is not None:
        title = "The treatment's effect"
    note = _MEANINGS[result.selective_basis]
    if result.adjustment is None and (result.options["interactions"] or result.options["splines"]):
        note += " Where an interaction or a curve was not selected, the slope is an average one."
    return tabulate("selective", title, result.selective.reset_index(), show, most=100, note=note)


def close_call(result: Selection, row: Record) -> str:
    """A remark for a term whose corrected estimate is far below the selected model's."""
    if result.selective_basis != "conditional" or row["column"] in result.options["keep"]:
        return ""
    plain = result.terms["estimate"][result.terms.index == row["term"]].iloc[0]
    shrunk = row["estimate"] * plain < plain**2 / 2
    return " That is far weaker than in the selected model, so it is not settled." * bool(shrunk)


def treatment_verdict(result: Selection, adjustment: pd.DataFrame) -> str:
    held, every = (
        result._columns_of(own) for own in (adjustment.index, result.screening["column"])
    )
    return (
        f"The effect of {quoted(result.options['treatment'])} on {quoted(result.outcome)} is "
        f"adjusted for {len(held):,} of the {len(every) - 1:,} other columns"
        + (f": {names(held)}." if held else ".")
    )


def treatment(result: Selection) -> Iterator[Block | None]:
    """Why each column is in the model, and what a causal reading assumes."""
    if result.adjustment is None:
        return
    headings = {"outcome": "Predicts the outcome", "treatment": "Predicts the treatment"}
    if result.options["keep"]:
        headings["keep"] = "Kept by request"
    yield tabulate(
        "adjustment",
        "Why each column is in the model",
        result.adjustment.reset_index(),
        lambda row: (
            {"Column": row["column"]}
            | {title: "yes" if row[key] else "" for key, title in headings.items()}
        ),
        most=100,
        note="Their own coefficients serve the adjustment, and are not effects to report.",
    )
    yield Items(_CAUSAL, "To read the effect as causal, assume what the data cannot show")


def discoveries(result: Selection) -> Section | None:
    if result.q_values is None:
        return None
    rate = result.options["fdr"]
    text = (
        f"The columns with a q-value of at most {rate:g} were selected. On average, at most "
        f"{percent(rate)} of the columns selected in this way have no effect in the full model."
    )
    note = (
        "A q-value is the lowest rate at which the column would be selected. A factor is one test."
    )
    if was_screened(result):
        note += " Each p-value combines tests on rows that took no part in the screening."
    table = tabulate(
        "q_values",
        "q-values",
        result.q_values.reset_index(),
        lambda row: {
            "Column": row["column"],
            "p": p_value(row["p_value"]),
            "q": p_value(row["q_value"]),
        },
        note=note,
        mark=lambda row: row["q_value"] <= rate,
    )
    return Section("False discovery rate", [Text(text), table])


def information(result: Selection) -> Table | None:
    if result.information is None:
        return None

    def show(row: Record) -> dict[str, str]:
        cells = {"Term": row["term"], "Information lost": Numeral(f"{row['fraction_missing']:.0%}")}
        if result.complete_case is not None:
            cells["Precision against complete cases"] = Numeral(
                f"{row['precision_gain']:.2f} times"
            )
        return cells

    note = (
        "Information lost is the fraction of missing information: how much smaller the "
        "coefficient's variance would be if no cell were missing, to within a few points."
    )
    if result.complete_case is not None:
        note += " Twice the precision is what twice as many complete rows would give."
    table = result.information.reset_index()
    return tabulate("information", "What the missing cells cost", table, show, note=note)


def tipping_points(result: Selection) -> list[Block | None]:
    found = result.tipping_points
    if found is None:
        return []
    tipped = found.dropna(subset="departure").sort_values("departure", kind="stable")
    text = (
        "The data cannot show whether the missing values lie where the model expects them. So "
        f"those of {names(dict.fromkeys(found['column']))} were moved, one column at a time: a "
        "measurement by up to 3 standard deviations, and other columns until all had one level. "
    )
    text += "The outcome's were also moved in each arm alone. " * bool(found["among"].ne("").any())
    what = "whether the treatment's 95% interval excludes no effect"
    if result.adjustment is None:
        what = "any 95% interval of the selected model that excludes no effect"
    text += (
        f"The table has the least moves that change {what}."
        if len(tipped)
        else f"No move changes {what}."
    )

    def show(row: Record) -> dict[str, str]:
        if isnan(row["in_units"]):
            move = f"{row['departure']:.0%} of them set to {row['direction']}"
        else:
            size = f"{number(row['in_units'], 2)} ({row['departure']:.1f} SD)"
            move = f"{size} {row['direction']} than expected"
        return {
            "Missing values of": row["column"] + (row["among"] and f", where {row['among']}"),
            "Move": move,
            "Changes the conclusion on": row["term"],
        }

    note = "Pairs that are not listed hold under every move tried. The selection is not repeated."
    return [Text(text), tabulate("tipping_points", "Tipping points", tipped, show, note=note)]
