"""The sections of a chain's report."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from missel.chains.result import Chain
from missel.families import family_of
from missel.missingness.profile import Profile
from missel.report.figures import drawing
from missel.report.html.blocks import Block, Fold, Picture, Record, Section, Text, tabulate
from missel.report.prose.effects import Scale, Terms
from missel.report.prose.methods import incomplete_rows, one_step
from missel.report.prose.naming import naming
from missel.report.prose.wording import p_value, series
from missel.report.sections.choice import choice
from missel.report.sections.findings import alarms, cautions, notes, row_tiles, rows_sentence

MOST_DRAWN = 60


def answer(result: Chain, _: Profile) -> Section:
    text = "Each variable is regressed on those before it, so the answer depends on their order."
    if result.outcome is not None:
        found = result.edges.loc[result.edges["target"] == result.outcome, "source"]
        text += (
            f" Selected for the outcome {naming(result).said(result.outcome)}: "
            f"{naming(result).listed(found) or 'no variable'}."
        )
    tiles = {"Predictors selected": f"{len(result.edges):,}"}
    blocks: list[Block | None] = [
        alarms(result),
        Text(result.headline(), "lead"),
        Text(f"{text} {rows_sentence(result)}"),
        row_tiles(result, tiles),
        _picture(result),
        cautions(result),
        notes(result),
    ]
    return Section("Answer", blocks)


def evidence(result: Chain) -> list[Section | None]:
    """The sections between the answer and the missing values."""
    table = result.coefficients.rename_axis(["response", "term"]).reset_index()
    words, columns = naming(result), {column.name: column for column in result.columns}
    # A categorical response has one regression a level, named as that level's term is.
    owners = {term: column for column in result.columns for term in (column.name, *column.terms)}

    def show(row: Record) -> dict[str, str]:
        response = owners[row["response"]]
        scale = Scale.of(family_of(result.families[response.name]).words)
        name = words.variable(response.name)
        if response.discrete:
            own = row["response"] in response.terms
            level = response.levels[1 + response.terms.index(row["response"]) if own else 1]
            name += (
                f": {words.level(response.name, level)} vs "
                f"{words.level(response.name, response.levels[0])}"
            )
        return {
            "Response": name,
            **Terms(words, columns, scale).cells(row),
            "Effect": scale.name.lower(),
            "Estimate (95% CI)": scale.show(row),
            "p": p_value(row["p_value"]),
        }

    effects = table[table["column"] != ""]
    effects = effects.iloc[np.argsort(-pd.factorize(effects["response"])[0], kind="stable")]
    note = (
        "The last regression is first. The intervals and p-values ignore the selection, so they "
        "overstate the evidence."
    )
    everything = tabulate(
        "coefficients",
        "All coefficients, with the intercepts",
        table,
        most=100,
        note="An odds ratio is given here as its logarithm.",
    )
    blocks = [
        tabulate("effects", "Selected effects", effects, show, most=100, note=note),
        Fold("All coefficients", [everything]),
    ]
    return [Section("Regressions", blocks), choice(result, "predictors")]


def _picture(result: Chain) -> Picture | None:
    if result.edges.empty:
        return None
    order, edges = result.order, result.edges
    caption = (
        "The chain runs downwards. Each arc leads from a predictor to a later variable whose "
        "regression holds it, and is thicker for a larger standardised effect. Blue is positive, "
        "orange negative, and grey involves a variable of several levels."
    )
    if len(order) > MOST_DRAWN:
        ends = pd.concat([edges["source"], edges["target"]]).value_counts()
        shown = {*ends.index[: MOST_DRAWN - 1], order[-1]}
        caption += f" Shown: the {len(shown)} best-connected of {len(order):,} variables."
        order = [name for name in order if name in shown]
        edges = edges[edges["source"].isin(shown) & edges["target"].isin(shown)]
    return drawing.picture(
        "chain", "The selected chain", caption, lambda: _draw(result, order, edges)
    )


def _draw(result: Chain, order: list[str], edges: pd.DataFrame) -> Figure:
    labels, places = (
        [drawing.label(naming(result).variable(name, 24)) for name in order],
        pd.Index(order),
    )
    height = 0.2 + len(order) * (0.36 if len(order) < 15 else 0.22)
    left = drawing.room_for(labels)
    figure, axes = drawing.canvas(height, left=left, top=0.1, bottom=0.1, width=left + 3.8)
    start, end = (places.get_indexer(edges[name])[:, None] for name in ("source", "target"))
    along = np.linspace(0, 1, 41)
    reach = np.sqrt((end - start) / (end - start).max(initial=1))
    arcs = np.dstack([4 * reach * along * (1 - along), start + (end - start) * along])
    unsigned = {column.name for column in result.columns if column.width > 1}
    colours = [
        drawing.SOFT
        if unsigned & {source, target}
        else drawing.BLUE
        if value > 0
        else drawing.ORANGE
        for source, target, value in edges[["source", "target", "strength"]].to_numpy()
    ]
    sizes = edges["strength"].abs().to_numpy()
    widths = 0.6 + 2.6 * sizes / sizes.max(initial=1e-12)
    axes.add_collection(LineCollection(list(arcs), colors=colours, linewidths=widths, alpha=0.8))
    axes.plot(np.zeros(len(order)), range(len(order)), "o", color=drawing.INK, markersize=6)
    drawing.name_rows(axes, labels)
    axes.set_xlim(-0.03, 1.03)
    axes.set_axis_off()
    return figure


def sentences(result: Chain) -> Iterator[str]:
    """The methods paragraph."""
    yield (
        f"The joint distribution of {len(result.order):,} variables was modelled as a chain of "
        f"regressions, each on those before it, in the order {series(result.order, 40)}."
    )
    if result.n_complete < result.n_used:
        yield (
            f"{incomplete_rows(result)}, which were assumed to be missing at random. The "
            "observed likelihood was maximised by the EM algorithm (Dempster et al., 1977)."
        )
    yield from one_step(result)
    yield "The 95% confidence intervals do not allow for the selection."
