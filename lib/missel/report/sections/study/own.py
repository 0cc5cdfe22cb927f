"""The report of a study that the user declares."""

import pandas as pd

from missel.families import family_of
from missel.options.studies import OwnStudy
from missel.readers.frames import count_of
from missel.report.figures import drawing
from missel.report.html.blocks import Block, Facts, Record, Section, Table, tabulate
from missel.report.prose.wording import number, percent, series, shorten
from missel.report.sections.study.figures import ERRORS, dot_chart, measure_name, with_error
from missel.studies.recovery import true_slopes

_MOST_DRAWN = 20
_CAUSES = {
    "mcar": "completely at random",
    "mar": "more often where the outcome is large",
    "mnar": "more often where their own value is large",
}


def headline(figures: pd.DataFrame) -> str:
    exact = figures[figures["measure"] == "exact_recovery"]
    tables = count_of(int((exact["replicates"] + exact["failed"]).max()), "table")
    shares = [
        f"{percent(row.value)} for {shorten(row.method, 40)!r}"
        for row in exact.itertuples()
        if row.replicates
    ]
    if not shares:
        return f"No analysis gave an answer on the {tables}."
    return f"Exact recovery of the true columns, over {tables}: {series(shares, 6)}."


def _side_by_side(figures: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """One row for each value of the keys, with a column for each measure and for its error."""
    rows: dict[tuple[str, ...], dict[str, object]] = {}
    for row in figures.to_dict("records"):
        cells = rows.setdefault(tuple(row[key] for key in keys), {key: row[key] for key in keys})
        cells |= {"tables": row["replicates"], row["measure"]: row["value"]}
        cells[f"{row['measure']}_error"] = row["error"]
    return pd.DataFrame(list(rows.values()))


def _cells(row: Record) -> dict[str, str]:
    return {
        measure_name(key): with_error(value, row[f"{key}_error"])
        for key, value in row.items()
        if f"{key}_error" in row
    }


def overview(figures: pd.DataFrame) -> Table | None:
    table = _side_by_side(figures[~figures["measure"].str.endswith("]")], ["method"])
    note = (
        "Exact recovery and convergence are shares of tables. False positives and negatives are "
        "mean numbers of columns. Coverage is the share of the true coefficients that their 95% "
        f"intervals hold, and a column that is not selected counts as a miss. {ERRORS}"
    )
    return tabulate(
        "analyses",
        "The analyses",
        table,
        lambda row: {"Analysis": row["method"], "Tables": number(row["tables"])} | _cells(row),
        note=note,
    )


def opening(settings: OwnStudy, figures: pd.DataFrame) -> list[Block | None]:
    parts = figures["measure"].str.extract(r"(?P<measure>\w+)\[(?P<column>\w+)\]")
    by_column = figures.drop(columns="measure").join(parts).dropna(subset="column")
    if by_column.empty:
        return []
    slopes = true_slopes(settings)
    table = _side_by_side(by_column, ["method", "column"])
    table.insert(2, "truth", table["column"].map(slopes))
    drawn = list(slopes)[:_MOST_DRAWN]
    shares = {}
    for method, rows in table.set_index("column").groupby("method", sort=False):
        shares[str(method)] = tuple(rows.loc[drawn, ["selected", "selected_error"]].to_numpy().T)
    caption = "Bars reach two Monte Carlo errors either side."
    if len(slopes) > len(drawn):
        caption += f" Shown: the first {len(drawn)} of {len(slopes):,} columns."
    labels = [f"{name} = {slopes[name]:g}" for name in drawn]
    note = "The bias is the estimate's mean error. A column that is not selected is estimated as 0."

    def show(row: Record) -> dict[str, str]:
        names = {"Analysis": row["method"], "Column": row["column"]}
        return names | {"True coefficient": number(row["truth"])} | _cells(row)

    return [
        drawing.picture(
            "selected",
            "How often each influential column is selected",
            caption,
            lambda: dot_chart(labels, shares, "Share of tables"),
        ),
        tabulate("columns", "The influential columns", table, show, most=200, note=note),
    ]


def sections(settings: OwnStudy) -> list[Section]:
    slopes = [f"{name} = {slope:g}" for name, slope in true_slopes(settings).items()]
    outcome = f"{settings.family}, with intercept {settings.intercept:g}"
    if family_of(settings.family).least_squares:
        outcome += f" and residual standard deviation {settings.noise:g}"
    holes = (
        f"{percent(settings.missing)} of the cells of "
        f"{series(settings.incomplete or ()) or 'every column'}, {_CAUSES[settings.mechanism]}"
    )
    design = {
        "Size": f"{settings.rows:,} rows and {count_of(settings.columns, 'normal column')}",
        "Correlation": f"{settings.correlation:g}, {settings.structure}",
        "Coefficients": f"{series(slopes)}. All others are 0." if slopes else "All are 0.",
        "Outcome": outcome,
        "Missing": holes if settings.missing else "Nothing",
    }
    analyses = {
        f"Analysis {name}": ", ".join(f"{k}: {v}" for k, v in (given or {}).items()) or "No options"
        for name, given in settings.analyses.items()
    }
    return [Section("Design", [Facts(design | analyses)])]
