"""How far a selection holds: under other assumptions, and on bootstrap resamples."""

from dataclasses import replace

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from missel.report.figures import drawing
from missel.report.html.blocks import Block, Fold, Items, Record, Section, Table, Text, tabulate
from missel.report.prose.effects import Scale
from missel.report.prose.regression_methods import was_screened
from missel.report.prose.wording import Numeral, names, number, percent
from missel.selection.result import Selection

MOST_BARS = 20
FEW_RESAMPLES = 200
_MEANINGS = (
    "Complete cases are valid if being complete does not depend on the outcome, given the "
    "predictors. Missing at random lets it depend on anything observed. Pairwise lets it depend on "
    "unseen values too, as a function of the outcome times a function of the predictors. "
    "Each assumption makes its own selection, which its intervals ignore. Agreement proves no "
    "assumption, since all the estimates can be biased alike."
)


def sensitivity(result: Selection, scale: Scale) -> Section | None:
    found = result.sensitivity
    if found is None:
        return None
    reasons = [
        f"The table has no column for {name}. {reason}"
        for name, reason in found.unavailable.items()
    ]
    if "missingness_model" in result.details:
        reasons.append("The main answer comes from a selection model, and is none of these.")
    if was_screened(result):
        reasons.append(
            "Every assumption selects among the columns that passed the one screening, and a row "
            "counts as complete if it has those."
        )
    if kept := result.options["keep"]:
        reasons.append(f"Every model holds {names(kept)} because of the option 'keep'.")
    blocks = [
        Text(found.conclusion),
        _assumptions(found.table, replace(scale, name=Scale.of(result.words).name)),
        Items(reasons),
    ]
    return Section("Sensitivity", blocks)


def _assumptions(table: pd.DataFrame, scale: Scale) -> Table | None:
    """One row a term, and one column an assumption."""
    terms = dict[str, dict[str, object]]()
    assumptions = list(dict.fromkeys(table["assumption"]))
    for row in table.to_dict("records"):
        values = {key: row[key] for key in ("selected", "estimate", "ci_low", "ci_high")}
        own = terms.setdefault(row["term"], {"term": row["term"]})
        own |= {f"{key} ({row['assumption']})": value for key, value in values.items()}
    headings = {name: name.capitalize() for name in assumptions}
    headings["pairwise"] = "Pairwise" if scale.ratios else "Pairwise (slope / dispersion)"

    def show(row: Record) -> dict[str, str]:
        term = row["term"] + scale.per(row["term"])
        return {"Term": term} | {headings[name]: cell(row, name) for name in assumptions}

    def cell(row: Record, name: str) -> str:
        if not row[f"selected ({name})"]:
            return Numeral("not selected")
        curved = pd.isna(row[f"estimate ({name})"])
        return Numeral("a curve") if curved else scale.show(row, f" ({name})")

    note = _MEANINGS
    if not scale.ratios and "pairwise" in assumptions:
        note += (
            " Pairwise estimates are slopes over the dispersion (the residual variance): compare "
            "their signs with the others, not their sizes."
        )
    title = f"{scale.name}s with 95% intervals, under each assumption"
    return tabulate("sensitivity", title, pd.DataFrame(terms.values()), show, note=note)


def stability(result: Selection, scale: Scale) -> Section | None:
    found = result.stability
    if found is None:
        return None
    shares = found.frequencies["frequency"]
    text = f"The whole selection was repeated on {found.resamples:,} bootstrap resamples."
    if shaky := [name for name in result.selected if shares.get(name, 0.0) < 0.5]:
        text += f" Selected here, but in under half of them: {names(shaky)}."
    if missed := [name for name in shares.index[shares > 0.5] if name not in result.selected]:
        text += f" Not selected here, but in over half of them: {names(missed)}."
    if not shaky and not missed:
        text += " Their majority agrees with the answer on every column."
    if found.resamples < FEW_RESAMPLES:
        text += " With so few resamples, the shares and above all the intervals are rough."
    frequencies = tabulate(
        "bootstrap_frequencies",
        "Selection frequencies",
        found.frequencies[shares > 0].reset_index(),
        lambda row: {"Column": row["column"], "Selected in": percent(row["frequency"])},
        mark=lambda row: row["column"] in result.selected,
    )
    models = tabulate(
        "bootstrap_models",
        "The most frequent models",
        found.models,
        _model,
        mark=lambda row: row["model"] == " + ".join(result.selected),
    )
    intercept = result.terms.index[result.terms["column"] == ""]
    blocks = [
        Text(text),
        _bars(shares[shares > 0], set(result.selected)),
        Fold("The frequencies as a table", [frequencies], printed=False),
        models,
        _percentiles(found.intervals.drop(index=intercept), scale),
    ]
    return Section("Stability", blocks)


def _percentiles(intervals: pd.DataFrame, scale: Scale) -> Table | None:
    def show(row: Record) -> dict[str, str]:
        cell = scale.show({**row, "estimate": row["median"]})
        term = row["term"] + scale.per(row["term"])
        return {"Term": term, f"{scale.name}: median (95% interval)": cell}

    note = "These allow for the selection: a term that is not selected counts as having no effect."
    table = intervals.reset_index()
    return tabulate("bootstrap_intervals", "Percentile intervals", table, show, most=20, note=note)


def _model(row: Record) -> dict[str, str]:
    return {
        "Model": row["model"] or "(no column)",
        "Columns": number(row["size"]),
        "Chosen in": percent(row["frequency"]),
    }


def _bars(shares: pd.Series, selected: set[str]) -> Block | None:
    if shares.empty:
        return None
    shown = shares.head(MOST_BARS)

    def draw() -> Figure:
        labels = [drawing.label(name) for name in shown.index]
        figure, axes = drawing.canvas(
            0.65 + 0.22 * len(labels), left=drawing.room_for(labels), right=0.35
        )
        colours = [drawing.BLUE if name in selected else drawing.FAINT for name in shown.index]
        axes.barh(range(len(shown)), shown, height=0.7, color=colours)
        drawing.name_rows(axes, labels)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.set(xlim=(0, 1), xlabel="share of resamples")
        return figure

    caption = "Blue columns are in the reported model."
    if len(shares) > MOST_BARS:
        caption += f" Shown: {MOST_BARS} of the {len(shares):,} columns that were ever selected."
    return drawing.picture("stability", "How often each column is selected", caption, draw)
