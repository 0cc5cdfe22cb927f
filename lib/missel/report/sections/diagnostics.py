"""Checks of a regression's fit: calibration, residuals, and the modelled missing values."""

import pandas as pd

from missel.families import family_of
from missel.inference.diagnostics.residuals import MOST_POINTS, PREDICTION, SIMULATIONS
from missel.report.figures import diagnostics, drawing
from missel.report.html.blocks import Block, Fold, Picture, Record, tabulate
from missel.report.prose.naming import naming
from missel.report.prose.patients import Owners
from missel.report.prose.wording import Numeral, number, percent, quartiles
from missel.report.sections.findings import on_bars
from missel.selection.result import Selection

MOST_PANELS = 6
LONGEST_LABEL = 21


def residuals(result: Selection) -> list[Block | None]:
    tables, family = result.diagnostics, family_of(result.family)
    filled = (
        " Missing predictors were drawn once from the joint model, which makes the fit look a "
        "little better where many are missing."
    ) * ("modelled_values" in tables or result.n_complete < result.n_used)
    blocks: list[Block | None] = []
    kind = "Standardised residual" if family.least_squares else "Quantile residual"
    if "residual_points" in tables:
        points = tables["residual_points"]
        caption = (
            "Left: the points should form an even band, with its running mean (orange) near zero. "
            "Right: they follow the line if "
            + (
                "the errors are normal."
                if family.least_squares
                else "the outcome varies as the model says, and rise more steeply if it varies "
                "more. A quantile residual is the normal score of an outcome's rank among "
                f"{SIMULATIONS} that the model simulates for it."
            )
        )
        caption += f" Left, at most {MOST_POINTS} points are shown." * (len(points) == MOST_POINTS)
        blocks.append(
            drawing.picture(
                "residuals",
                "Residuals",
                caption + filled,
                lambda: diagnostics.residual_plots(
                    points, tables["residual_quantiles"], kind, family.words.ratios
                ),
            )
        )
        filled = ""
    if "residual_bins" in tables:
        blocks.append(_binned(result, tables["residual_bins"], kind, filled))
    return blocks


def _binned(result: Selection, bins: pd.DataFrame, kind: str, remark: str) -> Picture:
    family, prediction, meaning = family_of(result.family), "Predicted probability", ""
    if family.has_baseline:
        kind, prediction = "Martingale residual", "Log relative hazard"
        meaning = (
            " A martingale residual is the number of events less the number that the model expects."
        )
    elif family.tabulates_own and "residual_points" not in result.diagnostics:
        kind, prediction = "Observed less expected", "Expected level"
        meaning = " The outcome's levels count as 1, 2, 3 and so on."
    elif "residual_points" not in result.diagnostics:
        kind = "Observed less expected"
    words = naming(result)
    shown = {
        name: prediction if name == PREDICTION else words.with_unit(name, LONGEST_LABEL)
        for name in bins["against"].unique()[:MOST_PANELS]
    }
    bins = bins.assign(level=[own and words.level(result.outcome, own) for own in bins["level"]])
    caption = (
        f"The mean residual in groups of {words.rows}. {on_bars(result)} About one in "
        "twenty should miss zero. An arch or a trough along a variable suggests a curved effect, "
        f"which the option `splines` allows.{meaning}{remark}"
    )
    return drawing.picture(
        "binned_residuals",
        "Residuals in groups",
        caption,
        lambda: diagnostics.binned_residuals(bins, shown, kind),
    )


def modelled_values(result: Selection) -> list[Block | None]:
    values, bins = (result.diagnostics.get(name) for name in ("modelled_values", "modelled_bins"))
    if values is None or result.predictor is None:
        return []
    names = list(values["column"].unique())
    words, pairs = naming(result), values[["column", "level"]].to_numpy()
    values = values.assign(level=[level and words.level(name, level) for name, level in pairs])
    shown = {name: words.with_unit(name, LONGEST_LABEL) for name in names[:MOST_PANELS]}
    caption = (
        "The estimates average over the modelled values. The two distributions need not "
        f"agree, since {words.rows} with missing values may differ from the rest. But the modelled "
        "values should be plausible, and a shift should have a reason in the other variables."
    )
    if len(names) > len(shown):
        caption += f" Shown: {len(shown)} variables, the model's own first. The table has more."
    keys, sources = ["column", "level"], values.set_index("source")
    both = sources.loc[["observed"]].merge(
        sources.loc[["modelled"]], on=keys, suffixes=("", "_modelled")
    )

    def cell(row: Record, suffix: str) -> Numeral:
        if row["level"]:
            return percent(row["share" + suffix])
        return quartiles(*(row[key + suffix] for key in ("median", "q1", "q3")))

    def show(row: Record) -> dict[str, str]:
        return {
            "Variable": words.with_unit(row["column"]) + f": {row['level']}" * bool(row["level"]),
            "Missing values": number(row["cells_modelled"]),
            "Observed": cell(row, ""),
            "Modelled": cell(row, "_modelled"),
        }

    title = "Observed values beside the model's values for the missing ones"
    note = (
        "Median (quartiles), or a level's share. Variables with under five missing values are not "
        "listed."
    )
    counted = result.diagnostics["characteristics"].get("counted")
    if (owners := Owners.of(result)) and counted is not None and (counted == "groups").any():
        note += f" A variable with one value a {owners.unit} is summarised over {owners.unit}s."
    table = tabulate("modelled_values", title, both, show, most=100, note=note)
    return [
        drawing.picture(
            "modelled_values",
            title,
            caption,
            lambda: diagnostics.observed_and_modelled(values, bins, shown),
        ),
        Fold("Observed and modelled values, as a table", [table], printed=False),
    ]
