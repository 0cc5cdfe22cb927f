"""What a report says of the variables that entered as splines."""

from collections.abc import Iterable
from math import isnan

import pandas as pd

from missel.design.splines import user_knots
from missel.report.figures.curves import spline_curve
from missel.report.html.blocks import Block, Fold, Record, tabulate
from missel.report.prose.effects import LIMITS, Scale
from missel.report.prose.naming import naming
from missel.report.prose.outcome import terms_of
from missel.report.prose.variables import variables_of
from missel.report.prose.wording import ABSENT, measured, number, series
from missel.selection.result import Selection
from missel.tables.names import spline_name

TABLE = "curves"
MOST_FIGURES = 12
QUOTED_PERCENTILES = (10, 90)


def curved(result: Selection, groups: Iterable[str]) -> list[str]:
    """The columns whose curved part is among these groups."""
    held = set(groups)
    return [c.name for c in result.columns if c.knots and spline_name(c.name) in held]


def without_curves(result: Selection, table: pd.DataFrame) -> pd.DataFrame:
    """A coefficient table without its splines' terms, of which none is an effect per unit."""
    names = curved(result, table["column"])
    return table[~table["column"].isin([*names, *map(spline_name, names)])]


def _curves(result: Selection) -> list[pd.DataFrame]:
    table = result.details.get(TABLE)
    return [] if table is None else [curve for _, curve in table.groupby("term", sort=False)]


def sentences(result: Selection, scale: Scale, target: str) -> list[str]:
    """Each curve in words. `target` is what it acts on."""
    said, words = [], naming(result)
    for curve in _curves(result):
        at = {
            row["percentile"]: row for row in curve.dropna(subset="percentile").to_dict("records")
        }
        parts, name = [], at[50]["column"]
        unit = (words.unit(name) and " ") + words.unit(name)
        for row in (at[p] for p in QUOTED_PERCENTILES if at[p]["value"] != at[50]["value"]):
            effect = scale.acting_on(target, (row[key] for key in LIMITS))
            value = f"{measured(row['value'])}{unit} (the {row['percentile']:.0f}th percentile)"
            parts.append(f"{value} goes with {effect}")
        against = (
            f" Against its median ({measured(at[50]['value'])}{unit}), a value of "
            f"{', and '.join(parts)}."
        )
        said.append(
            f"The curve of {_title(result, at[50])} is drawn below."
            + against * bool(parts)
            + _condition(result, name)
        )
    return said


def _title(result: Selection, row: Record) -> str:
    """A multinomial outcome has a curve for each level."""
    return terms_of(result).brief(row["column"], row["term"])


def _condition(result: Selection, name: str) -> str:
    """A curve lacks what the column's interactions add."""
    pairs = (naming(result).parents.get(term, ()) for term in result.selected)
    held = [pair for pair in pairs if name in pair and len(set(pair)) == len(pair) == 2]
    partners = [naming(result).said(b if a == name else a) for a, b in held]
    return f" This holds with {series(partners)} at 0 or the reference level." * bool(partners)


def figures(result: Selection, scale: Scale) -> list[Block | None]:
    curves, columns = _curves(result), {column.name: column for column in result.columns}
    if not curves:
        return []
    blocks: list[Block | None] = []
    selected = variables_of(result).were_selected
    doubt = ", which ignore the selection" * selected
    for k, curve in enumerate(curves[:MOST_FIGURES], 1):
        column = columns[curve["column"].iloc[0]]
        knots = user_knots(column)
        caption = (
            "Against the median of the observed values (the dot), from their 1st to their 99th "
            "percentile, with the model's other variables held fixed. The band holds pointwise 95% "
            f"confidence intervals{doubt}. The marks on the axis are "
            f"the knots: {series(map(measured, knots))}.{_condition(result, column.name)}"
        )
        title = _title(result, curve.iloc[0].to_dict())
        axis = naming(result).with_unit(column.name)
        blocks.append(spline_curve(f"curve_{k}", curve, knots, scale, (title, axis), caption))

    def show(row: Record) -> dict[str, str]:
        return {
            "Variable": _title(result, row),
            "Percentile": ABSENT if isnan(row["percentile"]) else number(int(row["percentile"])),
            "Value": measured(row["value"]),
            scale.heading: ("reference" if row["std_error"] == 0 else scale.show(row)),
        }

    table, note = result.details[TABLE], "The intervals ignore the selection." * selected
    marked, title = table.dropna(subset="percentile"), "Effects against the median"
    whole = tabulate(TABLE, "The curves", table, show, note=note)
    blocks += [
        tabulate("curve_percentiles", title, marked, show, most=100, note=note),
        Fold("The numbers behind the curves", [whole], printed=False),
    ]
    return blocks
