"""The sections of a graph's report."""

from collections.abc import Iterator

import pandas as pd

from missel.graphs.result import MAX_HUBS, Graph
from missel.missingness.profile import Profile
from missel.report.figures import drawing
from missel.report.html.blocks import Block, Fold, Picture, Record, Section, Text, tabulate
from missel.report.prose.methods import criterion, incomplete_rows
from missel.report.prose.naming import naming
from missel.report.prose.wording import fixed, number, series, shorten
from missel.report.sections.choice import choice
from missel.report.sections.findings import alarms, cautions, notes, row_tiles, rows_sentence

MOST_NAMED = 10


def answer(result: Graph, _: Profile) -> Section:
    text = "An edge joins two variables that stay dependent given all the others."
    if len(result.edges):
        source, target, strength = result.edges.iloc[0]
        text += (
            f" The strongest is between {naming(result).listed([source, target])}, with a partial "
            f"correlation of {fixed(strength, 2)}."
        )
    tiles = {
        "Edges": f"{len(result.edges):,}",
        "Variables with an edge": f"{len(result.selected):,}",
    }
    blocks: list[Block | None] = [
        alarms(result),
        Text(result.headline().replace("columns", "variables"), "lead"),
        Text(f"{text} {rows_sentence(result)}"),
        row_tiles(result, tiles),
        cautions(result),
        notes(result),
    ]
    return Section("Answer", blocks)


def evidence(result: Graph) -> list[Section | None]:
    """The sections between the answer and the missing values."""
    name_of = naming(result).variable
    edges = result.edges.assign(
        **{end: result.edges[end].map(name_of) for end in ("source", "target")}
    )
    components = pd.DataFrame(
        [
            (k, len(members), series((shorten(name_of(name), 60) for name in members), MOST_NAMED))
            for k, members in enumerate(_joined(result), 1)
        ],
        columns=["component", "size", "columns"],
    )
    hubs = result.hubs.rename(columns={"degree": "edges"})
    hubs = hubs.assign(column=hubs["column"].map(name_of))
    alone = len(result.nodes) - len(result.selected)
    scale = "Where a variable entered by normal scores, its figures are on their scale."
    scale *= bool(result.scored)
    blocks: list[Block | None] = [
        _network(result, edges),
        tabulate("edges", "Strongest edges", edges, _edge, most=20),
        tabulate("hubs", "Hubs: the variables with most edges", hubs, most=MAX_HUBS),
        tabulate(
            "components",
            "Connected components",
            components,
            most=10,
            note=f"Variables with no edge, which are not listed: {alone:,}." * bool(alone),
        ),
        Fold(
            "Every variable",
            [tabulate("nodes", "Variables", result.nodes, note=scale)],
            printed=False,
        ),
    ]
    return [Section("Network", blocks), choice(result, "edges")]


def _joined(result: Graph) -> list[list[str]]:
    """The components that have an edge, each with its best-connected columns first."""
    nodes = result.nodes[result.nodes["degree"] > 0]
    nodes = nodes.sort_values(["degree", "column"], ascending=[False, True])
    return nodes.groupby("component")["column"].agg(list).tolist()


def _network(result: Graph, edges: pd.DataFrame) -> Picture | None:
    if result.edges.empty:
        return None
    from missel.report.figures.network import describe_network, draw_network

    caption = describe_network(result)
    return drawing.picture(
        "network", "The selected graph", caption, lambda: draw_network(result, edges)
    )


def _edge(row: Record) -> dict[str, str]:
    strength = row["partial_correlation"]
    return {
        "Between": row["source"],
        "and": row["target"],
        "Partial correlation": fixed(strength, 3) if abs(strength) >= 0.01 else number(strength),
    }


def sentences(result: Graph) -> Iterator[str]:
    """The methods paragraph."""
    options, holes = result.options, result.n_complete < result.n_used
    yield f"A Gaussian graphical model was selected for {len(result.nodes):,} variables."
    if count := len(result.scored):
        which = "All" if count == len(result.nodes) else f"Of these, {count:,}"
        yield (
            f"{which} {'was' if count == 1 else 'were'} replaced by normal scores, computed from "
            "the ranks of the observed values (Liu et al., 2009)."
        )
    if not holes:
        yield f"The {naming(result).counted(result.n_used)} had no missing values."
    elif options["method"] == "mglasso":
        yield f"{incomplete_rows(result)}, which were replaced by their variables' means."
    else:
        yield f"{incomplete_rows(result)}, which were assumed to be missing at random."
    lasso = "the graphical lasso (Friedman et al., 2008)"
    if options["method"] == "gems":
        search = "a forward and backward search at each node"
        source = search if options["candidates"] == "search" else lasso
        yield (
            "Edges were selected within the EM iterations by the generalised EMS algorithm (Xu et "
            f"al., 2021), with candidates from {source}."
        )
    elif options["method"] == "missglasso":
        yield f"Edges were selected by EM with {lasso} as its M-step (Städler and Bühlmann, 2012)."
    else:
        yield f"Edges were selected by {lasso}."
    if options["strength"] is None:
        yield f"The graph was chosen by {criterion(result)}."
    else:
        yield f"The penalty level was fixed at {options['strength']:g}."
    refitted = "the maximum-likelihood fit of that graph" if options["method"] == "gems" else ""
    yield f"Partial correlations come from {refitted or 'the penalised fit'}."
