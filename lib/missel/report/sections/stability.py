"""How far an answer holds on bootstrap resamples."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from missel.inference.curves import AVERAGE_SLOPE
from missel.report.figures import drawing
from missel.report.html.blocks import Block, Fold, Record, Section, Table, Text, tabulate
from missel.report.prose.naming import Naming, naming
from missel.report.prose.outcome import terms_of
from missel.report.prose.pairs import PairSearch
from missel.report.prose.variables import variables_of
from missel.report.prose.wording import number, percent
from missel.selection.result import Selection

MOST_BARS = 20
FEW_RESAMPLES = 200


def stability(result: Selection) -> Section | None:
    found = result.stability
    if found is None:
        return None
    words, shares = naming(result), found.frequencies["frequency"]
    intercept = result.terms.index[result.terms["column"] == ""]
    percentiles = _percentiles(result, found.intervals.drop(index=intercept))
    if not variables_of(result).were_selected:
        text = f"The model was fitted again to {found.resamples:,} bootstrap resamples."
        return Section("Stability", [Text(text), percentiles])
    text = f"The whole selection was repeated on {found.resamples:,} bootstrap resamples."
    if shaky := [name for name in result.selected if shares.get(name, 0.0) < 0.5]:
        text += f" Selected here, but in under half of them: {words.listed(shaky)}."
    if missed := [name for name in shares.index[shares > 0.5] if name not in result.selected]:
        text += f" Not selected here, but in over half of them: {words.listed(missed)}."
    if not shaky and not missed:
        text += " Their majority agrees with the answer on every variable."
    if found.resamples < FEW_RESAMPLES:
        text += " With so few resamples, the shares and above all the intervals are rough."
    frequencies = tabulate(
        "bootstrap_frequencies",
        "Selection frequencies",
        found.frequencies[shares > 0].reset_index(),
        lambda row: {
            "Variable": words.variable(row["column"]),
            "Selected in": percent(row["frequency"]),
        },
        mark=lambda row: row["column"] in result.selected,
    )
    models = tabulate(
        "bootstrap_models",
        "The most frequent models",
        found.models,
        _model,
        mark=lambda row: row["model"] == " + ".join(result.selected),
    )
    blocks = [
        Text(text),
        _bars(shares[shares > 0], set(result.selected), words),
        Fold("The frequencies as a table", [frequencies], printed=False),
        models,
        percentiles,
    ]
    return Section("Stability", blocks)


def _percentiles(result: Selection, intervals: pd.DataFrame) -> Table | None:
    tables = [table for table in (result.full, result.terms) if table is not None]
    owners = {term: name for table in tables for term, name in table["column"].items()}
    found = search.found if (search := PairSearch.of(result)) else []
    terms = terms_of(result).within(n for n in result.screening["column"] if n not in found)

    def show(row: Record) -> dict[str, str]:
        term = row["term"].removesuffix(AVERAGE_SLOPE)
        own = {**row, "term": term, "column": owners.get(term, term), "estimate": row["median"]}
        cells = terms.cells(own) | {f"{terms.scale.name}: median (95% CI)": terms.show(own)}
        return cells | {"Comparison": cells["Comparison"] + ", on average" * (term != row["term"])}

    note = "These allow for the selection: a term that is not selected counts as having no effect."
    note *= variables_of(result).were_selected
    if "pairs" in result.details:
        note += " A variable's effect is averaged over any interaction that the search found."
    table = intervals.reset_index()
    return tabulate("bootstrap_intervals", "Percentile intervals", table, show, most=20, note=note)


def _model(row: Record) -> dict[str, str]:
    return {
        "Model": row["model"] or "(no variable)",
        "Terms": number(row["size"]),
        "Chosen in": percent(row["frequency"]),
    }


def _bars(shares: pd.Series, selected: set[str], words: Naming) -> Block | None:
    if shares.empty:
        return None
    shown = shares.head(MOST_BARS)

    def draw() -> Figure:
        labels = [drawing.label(words.variable(name, 24)) for name in shown.index]
        figure, axes = drawing.canvas(
            0.65 + 0.22 * len(labels), left=drawing.room_for(labels), right=0.35
        )
        colours = [drawing.BLUE if name in selected else drawing.FAINT for name in shown.index]
        axes.barh(range(len(shown)), shown, height=0.7, color=colours)
        drawing.name_rows(axes, labels)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.set(xlim=(0, 1), xlabel="share of resamples")
        return figure

    caption = "Those in blue are in the selected model."
    if len(shares) > MOST_BARS:
        caption += f" Shown: {MOST_BARS} of the {len(shares):,} terms that were ever selected."
    return drawing.picture("stability", "How often each variable is selected", caption, draw)
