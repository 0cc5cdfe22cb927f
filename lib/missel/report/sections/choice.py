"""How the model was chosen: the path, and every criterion side by side."""

from collections.abc import Callable
from math import ceil

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from missel.report.figures import drawing
from missel.report.html.blocks import Block, Fold, Picture, Record, Section, Text, tabulate
from missel.report.prose.naming import naming
from missel.report.prose.wording import CRITERIA, Numeral, fixed, number, series, shorten
from missel.results import Choice

BOUNDED = "path, not refitted"
"""The source of a candidate whose likelihood is a lower bound."""
MOST_CURVES = 60


def choice(result: Choice, unit: str, path: Picture | None = None) -> Section:
    """`unit` is what a candidate's size counts, in the plural."""
    own = result.options["criterion"]
    scored = [name for name in result.criteria if np.isfinite(result.criteria[name]).any()]
    picks = {own: result.chosen} | {name: _pick(result, name) for name in scored if name != own}
    models = result.path.join(result.criteria[scored]).rename_axis("candidate").reset_index()
    chosen = models.iloc[list(picks.values())]
    chosen.insert(0, "criterion", list(picks))
    show = _describer(result, scored, unit)
    best = models.iloc[np.lexsort((models[own], models.index != result.chosen))]
    blocks: list[Block | None] = [
        Text(_agreement(result, picks, unit)),
        tabulate(
            "choices",
            "What each criterion would choose",
            chosen,
            lambda row: {"Criterion": _title(row["criterion"])} | show(row),
            note=_bound_note(chosen),
            mark=lambda row: row["criterion"] == own,
        ),
        _criteria_picture(result, picks, unit),
        path,
        Fold(
            "The best candidates",
            [
                tabulate(
                    "candidates",
                    f"Candidates, best first by {_title(own)}",
                    best,
                    lambda row: show(row) | {"Found as": _source(row)},
                    most=20,
                    note=_bound_note(best.head(20)),
                    mark=lambda row: row["candidate"] == result.chosen,
                )
            ],
            printed=False,
        ),
    ]
    return Section("Path and criteria", blocks)


def _title(criterion: str) -> str:
    return CRITERIA.get(criterion, criterion)


def _pick(result: Choice, criterion: str) -> int:
    scores = result.criteria[criterion]
    return int(result.path["degrees_of_freedom"][scores <= scores.min() + 1e-9].idxmin())


def _agreement(result: Choice, picks: dict[str, int], unit: str) -> str:
    own, path = result.options["criterion"], result.path
    if len(path) == 1:
        return "There was one candidate, so no criterion had a choice to make."
    identity = path["columns" if "columns" in path else "size"]
    others = {name: row for name, row in picks.items() if name != own}
    differing = [name for name, row in others.items() if identity[row] != identity[result.chosen]]
    count = result.criteria[own].notna().sum()
    among = f", which chose among {count:,} candidate models" * bool(count > 1)
    text = f"The criterion was {_title(own)}{among}."
    if agreeing := [_title(name) for name in others if name not in differing]:
        same = "model" if "columns" in path else f"number of {unit}"
        text += f" {series(agreeing)} would choose the same {same}."
    if differing:
        text += f" {series(map(_title, differing))} would choose otherwise."
    if naming(result).parents:
        text += " A curve or an interaction counts here as a term of its own."
    return text


def _describer(
    result: Choice, criteria: list[str], unit: str
) -> Callable[[Record], dict[str, str]]:
    fit = "Log pseudo-likelihood" if result.options["method"] == "pairwise" else "Log-likelihood"

    def show(row: Record) -> dict[str, str]:
        bounded = row["source"] == BOUNDED
        cells: dict[str, str] = {unit.capitalize(): number(row["size"])}
        if "columns" in row:
            cells["Model"] = _against_chosen(row, result)
        if not np.isnan(row["log_likelihood"]):
            cells[fit] = Numeral("≥ " * bounded + fixed(row["log_likelihood"], 1))
        for name in criteria:
            score = row[name]
            cells[_title(name)] = fixed(score, 1) if abs(score) >= 100 else number(score, 4)
        return cells

    return show


def _against_chosen(row: Record, result: Choice) -> str:
    """A regression's candidate, by how it differs from the one that was chosen."""
    chosen = result.path.iloc[result.chosen]
    own, base = (str(model["columns"]).split(" + ") for model in (row, chosen))
    ambiguous = (len(own), len(base)) != (row["size"], chosen["size"])
    if row["candidate"] == result.chosen or ambiguous:
        whole = row["columns"] if ambiguous else " + ".join(map(naming(result).variable, own))
        return shorten(whole, 160) or "(no variable)"
    changes = {
        "adds": [name for name in own if name not in base],
        "drops": [name for name in base if name not in own],
    }
    said = (
        f"{verb} {naming(result).listed(found, 10)}" for verb, found in changes.items() if found
    )
    return "; ".join(said) or "the same terms"


def _source(row: Record) -> str:
    return row["source"] + ("" if row["converged"] else ", not converged")


def _bound_note(models: pd.DataFrame) -> str:
    note = "Lower scores are better."
    if models.drop(columns="strength").isna().to_numpy().any():
        note += " A dash marks a candidate that a criterion does not score."
    if (models["source"] == BOUNDED).any():
        note += (
            " A candidate marked ≥ was not refitted: its log-likelihood is only a lower bound, so "
            "its scores could be lower than shown."
        )
    return note


def _leaders(result: Choice, scores: pd.Series) -> pd.Index:
    """The candidate of each size with the lowest score, smallest first."""
    scores = scores[np.isfinite(scores)]
    return pd.Index(scores.groupby(result.path["size"]).idxmin())


def _criteria_picture(result: Choice, picks: dict[str, int], unit: str) -> Picture | None:
    picks = {k: row for k, row in picks.items() if len(_leaders(result, result.criteria[k])) > 1}
    if not picks:
        return None
    caption = (
        "How far the best candidate of each size lies above the criterion's minimum, on a "
        "square-root scale. A ring marks each criterion's choice, and the dotted line the size "
        "that was chosen."
    )
    if (result.path["source"] == BOUNDED).any():
        caption += " Pale points were not refitted, so their true scores may be lower."
    return drawing.picture(
        "criteria", "Criteria", caption, lambda: _draw_criteria(result, picks, unit)
    )


def _draw_criteria(result: Choice, picks: dict[str, int], unit: str) -> Figure:
    across = min(len(picks), 2 if len(picks) == 4 else 3)
    down, sizes = ceil(len(picks) / across), result.path["size"]
    panel = drawing.WIDTH / max(across, 2)
    figure, margin = Figure(figsize=(panel * across, 1.8 * down)), 0.55 / panel
    for k, (name, pick) in enumerate(picks.items()):
        left, bottom = (k % across + margin) / across, (down - 1 - k // across + 0.26) / down
        axes = figure.add_axes((left, bottom, (0.96 - margin) / across, 0.58 / down))
        rows, own = _leaders(result, result.criteria[name]), name == result.options["criterion"]
        excess = result.criteria[name][rows] - result.criteria[name].min()
        x, y = sizes[rows].to_numpy(), np.sqrt(excess.to_numpy())
        exact = (result.path["source"][rows] != BOUNDED).to_numpy()
        colour = drawing.BLUE if own else drawing.SOFT
        axes.axvline(sizes[result.chosen], color=drawing.BLUE, linewidth=0.8, linestyle=":")
        axes.plot(x, y, ".-", color=drawing.FAINT, linewidth=1)
        axes.plot(x[exact], y[exact], ".", color=colour)
        axes.plot(sizes[pick], 0, "o", color=colour, fillstyle="none", markersize=9, clip_on=False)
        top = float(excess.max()) or 1.0
        ticks = [0.0, float(f"{top / 6:.0e}"), float(f"{top * 0.7:.0e}")]
        axes.set_yticks(np.sqrt(ticks), [f"{tick:g}" for tick in ticks])
        axes.set_ylim(-0.1 * top**0.5, 1.08 * top**0.5)
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
        axes.set_title(_title(name), color=colour, weight="bold" if own else "normal")
        axes.text(0.5, -0.38, unit, transform=axes.transAxes, ha="center", color=drawing.SOFT)
    return figure


def coefficient_path(result: Choice, trace: pd.DataFrame) -> Picture | None:
    """The standardised coefficients of the best-fitting candidate of each size."""
    misfit = -result.path["log_likelihood"]
    rows = _leaders(result, result.criteria["aic"] if misfit.isna().all() else misfit)
    sizes = result.path["size"]
    rows = pd.Index([result.chosen if sizes[k] == sizes[result.chosen] else k for k in rows])
    trace = trace[trace["candidate"].isin(rows)]
    if len(rows) < 2 or trace.empty:
        return None
    table = trace.pivot_table("estimate", "candidate", "column", "first", sort=False)
    table = table.reindex(rows).fillna(0.0)
    order = np.lexsort((-table.ne(0).sum(), -table.loc[result.chosen].abs()))
    caption = (
        "The standardised coefficients in the chosen model (dotted line) and in the best-fitting "
        "candidate of each other size. A term of several coefficients is shown by their norm. The "
        "largest selected ones are in colour."
    )
    if len(order) > MOST_CURVES:
        caption += f" Shown: {MOST_CURVES} of the {len(order):,} terms that ever enter."
    table = table.iloc[:, order[:MOST_CURVES]]
    return drawing.picture("path", "Path", caption, lambda: _draw_path(result, table))


def _draw_path(result: Choice, table: pd.DataFrame) -> Figure:
    sizes, values = result.path["size"][table.index].to_numpy(), table.to_numpy()
    coloured = min(int(table.loc[result.chosen].ne(0).sum()), len(drawing.COLOURS))
    labelled = table.shape[1] if table.shape[1] <= 12 else coloured
    labels = [drawing.label(naming(result).variable(name, 24)) for name in table.columns[:labelled]]
    figure, axes = drawing.canvas(2.9, right=drawing.room_for(labels))
    axes.axvline(result.path["size"][result.chosen], color=drawing.BLUE, linewidth=0.8, ls=":")
    axes.plot(sizes, values[:, coloured:], color=drawing.FAINT, linewidth=0.9)
    for k in range(coloured):
        axes.plot(sizes, values[:, k], color=drawing.COLOURS[k])
    low, high = axes.get_ylim()
    heights = drawing.apart(values[-1, :labelled], (high - low) / 15, low, high)
    for k, (text, height) in enumerate(zip(labels, heights, strict=True)):
        colour = drawing.COLOURS[k] if k < coloured else drawing.SOFT
        axes.text(1.01, height, text, transform=axes.get_yaxis_transform(), va="center", c=colour)
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    axes.locator_params("y", nbins=5)
    axes.set(xlim=sizes[[0, -1]], xlabel="terms in the model", ylabel="standardised coefficient")
    return figure
