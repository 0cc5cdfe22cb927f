"""The variables of a wide table, taken one at a time."""

import numpy as np
import pandas as pd

from missel.families import family_of
from missel.ranking.result import Ranking
from missel.readers.frames import count_of
from missel.report.figures.volcano import volcano_plot
from missel.report.html.blocks import Picture, Record, Section, Table, Text, tabulate
from missel.report.prose.naming import naming
from missel.report.prose.outcome import outcome_name
from missel.report.prose.ranking import QUESTION, adjustment, finding
from missel.report.prose.variables import variables_of
from missel.report.prose.wording import Numeral, cell, number
from missel.selection.evidence import RATE
from missel.selection.result import Selection

TITLE = "Ranking"
MOST_ROWS = 20
MOST_LABELS = 8
OTHER_SCALE = 20
"""A standard error that is so many times nearly all the others is in other units."""


def ranking(result: Selection) -> Section | None:
    if (ranked := result._ranking_shown) is None:
        return None
    blocks = [Text(finding(result, ranked)), Text(QUESTION), _volcano(result, ranked)]
    return Section(TITLE, [*blocks, top_table(result), _left_out(result, ranked)])


def top_table(result: Selection, most: int = MOST_ROWS) -> Table | None:
    if (ranked := result._ranking_shown) is None:
        return None
    words, rows = naming(result), ranked.table.head(most).dropna(subset="p_value")
    several, selected = _has_classes(ranked), set(result.selected)
    unit, chosen = _common_unit(result, rows), bool(selected - set(ranked.adjusted_for))

    def show(row: Record) -> dict[str, str]:
        size, error = number(row["estimate"]), number(row["std_error"], 2)
        if row["unbounded"]:
            size, error = Numeral("higher" if row["estimate"] > 0 else "lower"), number(None)
        name = words.variable(row["column"]) if unit else words.with_unit(row["column"])
        level = words.level(row["column"], row["level"])
        return {
            "Variable": f"{name}: share of {level}" if level else name,
            **({"Clearest comparison": _compared(result, row["comparison"])} if several else {}),
            f"Difference{unit}": size,
            "Standard error": error,
            "p": _small(row["p_value"]),
            "q": _small(row["q_value"]),
            "Values": cell(row["measured"]),
            **({"Selected": cell(row["column"] in selected)} if chosen else {}),
        }

    note = (
        f"{_meaning(result, ranked)} Of the variables with a q-value up to {RATE:g}, which are "
        f"highlighted, up to {RATE:.0%} are expected to be there by chance. The largest "
        "differences among many are overstated. “Values” counts those that were measured."
    )
    if rows["unbounded"].any():
        note += " “Higher” or “lower” has no size, since one side has no measured value."
    return tabulate(
        "ranking_top",
        f"The {count_of(len(rows), 'variable')} with the strongest evidence, one at a time, "
        f"{adjustment(result, ranked)}",
        rows.reset_index(),
        show,
        note=f"{note} The file ranking.csv has every variable.",
        mark=lambda row: row["q_value"] <= RATE,
    )


def _common_unit(result: Selection, rows: pd.DataFrame) -> str:
    """In brackets, if these variables have one."""
    known = naming(result).units
    units = {known.get(name, "") for name in rows.index.tolist()}
    return f" ({naming(result).unit(rows.index[0])})" if len(units) == 1 and all(units) else ""


def _small(chance: float) -> Numeral:
    """A ranking is read far below 0.001."""
    return (
        Numeral(f"{chance:.1e}" if chance > 1e-300 else "<1e-300")
        if chance < 0.001
        else number(chance, 2)
    )


def _has_classes(ranked: Ranking) -> bool:
    return any(name.startswith("estimate[") for name in ranked.table)


def _compared(result: Selection, comparison: str) -> str:
    """In the report's words for the outcome and its levels."""
    words, name = naming(result), result.outcome
    if comparison.startswith("per "):
        return words.variable(name).join(comparison.rsplit(name, 1))
    if family_of(result.family).timed or comparison.count(" vs ") > 1:
        return comparison
    return " vs ".join(words.group(name, level) for level in comparison.split(" vs "))


def _meaning(result: Selection, ranked: Ranking) -> str:
    opening = "A difference is in the variable's own mean, in its units"
    if family_of(result.family).timed:
        return (
            f"{opening}, between those who have the event and the others at risk at that time. It "
            "is no hazard ratio."
        )
    if _has_classes(ranked):
        return (
            f"{opening}, for the level of {outcome_name(result)} that differs most clearly from "
            "the first. The p-value is for any difference among the levels."
        )
    return f"{opening}: {_compared(result, ranked.table['comparison'].iloc[0])}."


def _volcano(result: Selection, ranked: Ranking) -> Picture | None:
    table = ranked.table.dropna(subset=["standardised", "p_value"])
    if table.empty:
        return None
    errors = table["std_error"]
    in_units = ranked.one_scale and errors.max() < OTHER_SCALE * errors.quantile(0.95)
    found = (table["q_value"] <= RATE).to_numpy()
    labels = np.full(len(table), "", object)
    count = min(MOST_LABELS, int(found.sum()))
    labels[:count] = [naming(result).variable(name) for name in table.index[:count]]
    points = table[["p_value", "unbounded"]].assign(
        effect=table["estimate" if in_units else "standardised"], found=found, label=labels
    )
    compared = "clearest comparison" if _has_classes(ranked) else table["comparison"].iloc[0]
    unit = _common_unit(result, table) if in_units else " in standard deviations"
    axis = f"Difference{unit}: {_compared(result, compared)}"
    caption = f"Each point is a variable, and is blue if its q-value is at most {RATE:g}."
    if table["unbounded"].any():
        caption += " A triangle has no measured value on one side, so only its sign is known."
    return volcano_plot("Volcano plot", caption, pd.DataFrame(points), axis)


def _left_out(result: Selection, ranked: Ranking) -> Text | None:
    said, names, variables = [], ranked.table.index, variables_of(result)
    if beside := int((~names.isin(variables.offered)).sum()) - variables.n_elsewhere:
        said.append(
            f"The ranking includes {count_of(beside, 'variable')} that could not be selected."
        )
    if untested := int(ranked.table["p_value"].isna().sum()):
        said.append(f"The values are too few to test {count_of(untested, 'more variable')}.")
    if ranked.n_without_kept:
        said.append(
            f"The ranking leaves out {naming(result).counted(ranked.n_without_kept)} without a "
            "value of a variable that it adjusts for."
        )
    return Text(" ".join(said), "aside") if said else None
