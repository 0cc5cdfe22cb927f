"""The section on where a table's holes are."""

from collections.abc import Iterable

import pandas as pd
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from missel.missingness.profile import Profile
from missel.report.figures import drawing
from missel.report.html.blocks import Block, Fold, Items, Picture, Record, Section, Text, tabulate
from missel.report.prose.wording import fixed, number, p_value, percent
from missel.report.sections.findings import capped

MOST_MAPPED = 30


def missingness(
    profile: Profile, said: list[str], modelled: Iterable[Block | None] = ()
) -> Section:
    """`said` holds the warnings that the page gives elsewhere, and `modelled` what a model
    makes of the holes."""
    if not profile.share_missing:
        return Section("Missing cells", [Text("No cell of the table is missing.")])
    incomplete = profile.columns[profile.columns["missing"] > 0]
    incomplete = incomplete.sort_values("missing", ascending=False, kind="stable")
    flux = (
        "Influx is high for a column whose holes lie in rows that are otherwise well observed. "
        "Outflux is high for a column that is observed where others are missing."
    )
    explained = (
        "The correlation is between being missing and the predictor, unsigned for a category. "
        "The p-values are adjusted for the number of pairs tried."
    )
    known = set(said)
    messages = (*profile.warnings, *profile.notes)
    remarks = [text for text in messages if text not in known and "The map" not in text]
    blocks: list[Block | None] = [
        Text(f"The whole table, unused columns included, has {profile.headline()}"),
        _map(profile, incomplete),
        tabulate(
            "missing_by_column", "Incomplete columns", incomplete, _column, most=12, note=flux
        ),
        *modelled,
        Text(
            f"{profile.little_remark} No test can show that cells are missing at random, since "
            "that depends on the values that were not seen."
        ),
        tabulate(
            "missingness_predictors",
            "What predicts missingness",
            profile.predictors,
            _predictor,
            most=10,
            note=explained,
        )
        or Text("No column was found to predict whether another is missing."),
        Fold(
            "Patterns, and missing cells by row",
            [
                tabulate(
                    "patterns",
                    "The commonest patterns",
                    profile.patterns,
                    _pattern,
                    most=12,
                    note=f"The table has {profile.n_patterns:,} in all.",
                ),
                tabulate("missing_by_row", "Missing cells by row", profile.rows, _row, most=12),
            ],
        ),
        Items(capped(remarks), style="routine"),
    ]
    return Section("Missing cells", blocks)


def _column(row: Record) -> dict[str, str]:
    return {
        "Column": row["name"],
        "Missing": number(row["missing"]),
        "Share": percent(row["share"]),
        "Influx": fixed(row["influx"], 2),
        "Outflux": fixed(row["outflux"], 2),
    }


def _predictor(row: Record) -> dict[str, str]:
    return {
        "Being missing in": row["column"],
        "goes with": row["predictor"],
        "Correlation": fixed(row["correlation"], 2),
        "p": p_value(row["p_value"]),
    }


def _pattern(row: Record) -> dict[str, str]:
    return {
        "Missing columns": row["columns"] or "(none)",
        "Rows": number(row["rows"]),
        "Share": percent(row["share"]),
    }


def _row(row: Record) -> dict[str, str]:
    return {
        "Missing cells": number(row["missing"]),
        "Share of the row": percent(row["share"]),
        "Rows": number(row["rows"]),
    }


def _map(profile: Profile, incomplete: pd.DataFrame) -> Picture:
    shown = incomplete[incomplete["name"].isin(profile.map.columns)].head(MOST_MAPPED)
    caption = "Dark is missing. Rows are sorted so that like patterns lie together"
    banded = len(profile.map) < profile.n_rows
    caption += (
        ", and a lighter shade is a band of rows that are partly missing. " if banded else ". "
    )
    if len(shown) < len(incomplete):
        caption += f"Shown: the {len(shown)} most incomplete of {len(incomplete):,} such columns."
    elif len(shown) < profile.n_columns:
        caption += "Complete columns are not shown."
    return drawing.picture("missingness", "Map", caption, lambda: _draw_map(profile, shown))


def _draw_map(profile: Profile, shown: pd.DataFrame) -> Figure:
    labels = [drawing.label(name) for name in shown["name"]]
    height = 0.6 + len(labels) * (0.26 if len(labels) < 10 else 0.17)
    figure, axes = drawing.canvas(height, left=drawing.room_for(labels), right=0.65, top=0.1)
    axes.imshow(
        profile.map[shown["name"]].to_numpy().T,
        cmap=LinearSegmentedColormap.from_list("holes", ["#e6ebf1", "#143d6b"]),
        vmin=0,
        vmax=1,
        aspect="auto",
        interpolation="none",
        extent=(0, profile.n_rows, len(labels) - 0.5, -0.5),
    )
    axes.hlines([k + 0.5 for k in range(len(labels))], 0, profile.n_rows, "white", linewidth=1.5)
    drawing.name_rows(axes, labels)
    for row, share in enumerate(shown["share"]):
        axes.text(1.01 * profile.n_rows, row, percent(share), va="center", color=drawing.SOFT)
    axes.locator_params("x", nbins=6, integer=True)
    axes.set_xlabel("rows")
    return figure
