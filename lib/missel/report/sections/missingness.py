"""The section on where a data set's missing values are."""

from collections.abc import Iterable
from functools import partial

import pandas as pd
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from missel.missingness.profile import Profile
from missel.readers.frames import count_of
from missel.report.figures import drawing
from missel.report.html.blocks import Block, Fold, Items, Picture, Record, Section, Text, tabulate
from missel.report.prose.naming import Naming
from missel.report.prose.wording import fixed, number, p_value, percent
from missel.report.sections.findings import capped

MOST_MAPPED = 30


def missingness(
    profile: Profile, words: Naming, said: list[str], modelled: Iterable[Block | None] = ()
) -> Section:
    """`said` holds the warnings that the page gives elsewhere, and `modelled` what a model
    makes of the missing values."""
    censored = (
        f" Values past a limit of measurement ({profile.n_censored:,}) do not count as missing."
        * bool(profile.n_censored)
    )
    whole = profile.n_columns == len(profile.description)
    if not profile.share_missing:
        where = "in the data set" if whole else "of the analysis's variables"
        return Section("Missing values", [Text(f"No value {where} is missing.{censored}")])
    scope = f"Among the {count_of(profile.n_columns, 'variable')} that the analysis uses"
    if whole:
        scope = "In the whole data set, with any variables that the analysis does not use"
    incomplete = profile.columns[profile.columns["missing"] > 0]
    incomplete = incomplete.sort_values("missing", ascending=False, kind="stable")
    flux = (
        f"Influx is high for a variable that is missing in {words.rows} that lack little else. "
        "Outflux is high for a variable that is observed where others are missing."
    )
    explained = (
        "The correlation is between being missing and the predictor, unsigned for a category. "
        "The p-values are adjusted for the number of pairs tried."
        + " A predictor that the analysis lacks may serve under `auxiliary`."
        * (not whole)
    )
    known = set(said)
    messages = (*profile.warnings, *profile.notes)
    remarks = [text for text in messages if text not in known and "The map" not in text]
    blocks: list[Block | None] = [
        Text(
            f"{scope}, {percent(profile.share_missing)} of the values are missing, in "
            f"{count_of(profile.n_patterns, 'pattern')}. Every value is there for "
            f"{profile.n_complete:,} of the {words.counted(profile.n_rows)}."
            f"{censored}"
        ),
        _map(profile, incomplete, words),
        tabulate(
            "missing_by_column",
            "Incomplete variables",
            incomplete,
            partial(_column, words),
            most=12,
            note=f"{scope}. {flux}",
        ),
        *modelled,
        Text(
            f"{profile.little_remark} No test can show that values are missing at random, since "
            "that depends on the values that were not seen."
        ),
        tabulate(
            "missingness_predictors",
            "What predicts missingness",
            profile.predictors,
            partial(_predictor, words),
            most=10,
            note=explained,
        )
        or Text("No variable was found to predict whether another is missing."),
        Fold(
            f"Patterns, and missing values per {words.row}",
            [
                tabulate(
                    "patterns",
                    "The commonest patterns",
                    profile.patterns,
                    partial(_pattern, words),
                    most=12,
                    note=f"There are {profile.n_patterns:,} in all.",
                ),
                tabulate(
                    "missing_by_row",
                    f"Missing values per {words.row}",
                    profile.rows,
                    partial(_row, words),
                    most=12,
                ),
            ],
        ),
        Items(capped(remarks), style="routine"),
    ]
    return Section("Missing values", blocks)


def _column(words: Naming, row: Record) -> dict[str, str]:
    return {
        "Variable": words.variable(row["name"]),
        "Missing": number(row["missing"]),
        "Share": percent(row["share"]),
        "Influx": fixed(row["influx"], 2),
        "Outflux": fixed(row["outflux"], 2),
    }


def _predictor(words: Naming, row: Record) -> dict[str, str]:
    return {
        "Being missing in": words.variable(row["column"]),
        "goes with": words.variable(row["predictor"]),
        "Correlation": fixed(row["correlation"], 2),
        "p": p_value(row["p_value"]),
    }


def _pattern(words: Naming, row: Record) -> dict[str, str]:
    return {
        "Missing variables": row["columns"] or "(none)",
        words.heading: number(row["rows"]),
        "Share": percent(row["share"]),
    }


def _row(words: Naming, row: Record) -> dict[str, str]:
    return {
        "Missing values": number(row["missing"]),
        "Share of the variables": percent(row["share"]),
        words.heading: number(row["rows"]),
    }


def _map(profile: Profile, incomplete: pd.DataFrame, words: Naming) -> Picture:
    shown = incomplete[incomplete["name"].isin(profile.map.columns)].head(MOST_MAPPED)
    caption = f"Dark is missing. {words.heading} are sorted so that like patterns lie together"
    banded = len(profile.map) < profile.n_rows
    caption += (
        ", and a lighter shade is a band in which only some values are missing. "
        if banded
        else ". "
    )
    if len(shown) < len(incomplete):
        caption += f"Shown: the {len(shown)} most incomplete of {len(incomplete):,} such variables."
    elif len(shown) < profile.n_columns:
        caption += "Complete variables are not shown."
    return drawing.picture(
        "missingness",
        "Map of the missing values",
        caption,
        lambda: _draw_map(profile, shown, words),
    )


def _draw_map(profile: Profile, shown: pd.DataFrame, words: Naming) -> Figure:
    labels = [drawing.label(words.variable(name, 24)) for name in shown["name"]]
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
    axes.set_xlabel(words.rows)
    return figure
