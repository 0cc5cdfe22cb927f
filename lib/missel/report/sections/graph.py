"""The sections of a graph's report."""

from collections.abc import Iterator

import pandas as pd

from missel.graphs.result import MAX_HUBS, STABLE, Graph
from missel.missingness.profile import Profile
from missel.readers.frames import count_of
from missel.report.figures import drawing
from missel.report.html.blocks import Block, Fold, Picture, Record, Section, Text, tabulate
from missel.report.prose.methods import criterion, incomplete_rows
from missel.report.prose.naming import naming
from missel.report.prose.wording import fixed, number, percent, series, shorten
from missel.report.sections.choice import choice
from missel.report.sections.findings import alarms, cautions, notes, row_tiles, rows_sentence

MOST_NAMED = 10
FEW_RESAMPLES = 100


def answer(result: Graph, _: Profile) -> Section:
    text = "An edge joins two variables that stay dependent given all the others."
    if len(result.edges):
        source, target, strength = result.edges.iloc[0, :3]
        text += (
            f" The strongest is between {naming(result).listed([source, target])}, with a partial "
            f"correlation of {fixed(strength, 2)}. {_on_shrinkage(result)}".rstrip()
        )
    tiles = {
        "Edges": f"{len(result.edges):,}",
        "Variables with an edge": f"{len(result.selected):,}",
    }
    blocks: list[Block | None] = [
        alarms(result),
        Text(result.headline().replace("columns", "variables"), "lead"),
        Text(f"{text} {rows_sentence(result)}"),
        Text(_certainty(result)) if len(result.edges) else None,
        row_tiles(result, tiles),
        cautions(result),
        notes(result),
    ]
    return Section("Answer", blocks)


def _on_shrinkage(result: Graph) -> str:
    penalised = result.options["method"] != "gems" and result.options["strength"] != 0
    return "The penalty shrinks partial correlations toward zero." * penalised


def _certainty(result: Graph) -> str:
    if result.stability is None:
        return (
            "Weak edges are unsettled: another sample would drop some and add others, and may "
            "have other hubs. To see how often resamples select each edge, set the option "
            "`bootstrap`, as in `bootstrap: 100`."
        )
    stable, total = int((result.edges["frequency"] >= STABLE).sum()), len(result.edges)
    resamples = f"at least half of {count_of(result.stability.resamples, 'resample')}"
    if stable == total:
        return f"Every edge was selected again in {resamples}."
    return (
        f"Edges that were selected again in {resamples}: {stable:,} of {total:,}. The others are "
        "unsettled, and another sample might well drop them."
    )


def evidence(result: Graph) -> list[Section | None]:
    """The sections between the answer and the missing values."""
    name_of, edges = naming(result).variable, _labelled(result, result.edges)
    components = pd.DataFrame(
        [
            (k, len(members), series((shorten(name_of(name), 60) for name in members), MOST_NAMED))
            for k, members in enumerate(_joined(result), 1)
        ],
        columns=["component", "size", "columns"],
    )
    hubs = result.hubs.rename(columns={"degree": "edges", "stable_degree": "stable_edges"})
    hubs = hubs.assign(column=hubs["column"].map(name_of))
    alone = len(result.nodes) - len(result.selected)
    scale = "Where a variable entered by normal scores, its figures are on their scale."
    scale *= bool(result.scored)
    stable = "A stable edge was selected in at least half of the resamples."
    stable *= result.stability is not None
    blocks: list[Block | None] = [
        _network(result, edges),
        tabulate("edges", "Strongest edges", edges, _edge, most=20, note=_on_shrinkage(result)),
        tabulate("hubs", "Hubs: the variables with most edges", hubs, most=MAX_HUBS, note=stable),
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
    return [Section("Network", blocks), _stability(result), choice(result, "edges")]


def _labelled(result: Graph, pairs: pd.DataFrame) -> pd.DataFrame:
    name_of = naming(result).variable
    return pairs.assign(**{end: pairs[end].map(name_of) for end in ("source", "target")})


def _stability(result: Graph) -> Section | None:
    if (found := result.stability) is None:
        return None
    text = (
        f"The whole selection was repeated on {count_of(found.resamples, 'bootstrap resample')}. "
        f"Each counts a drawn row once, and so holds about 63% of the {naming(result).rows}. A "
        "frequency is thus that of a smaller study, and not the chance that an edge is real."
    )
    if found.resamples < FEW_RESAMPLES:
        text += " With so few resamples, the frequencies are rough."
    weak = result.edges.iloc[::-1].sort_values("frequency", kind="stable")
    weak, pairs = weak[weak["frequency"] < STABLE], found.frequencies
    missed = pairs[~pairs["selected"] & (pairs["frequency"] >= STABLE)].drop(columns="selected")
    tables = {
        "unsettled_edges": ("Edges that under half of the resamples selected", weak),
        "missed_edges": ("Pairs without an edge that at least half of them joined", missed),
    }
    blocks = [
        tabulate(name, title, _labelled(result, table), _edge, most=20)
        for name, (title, table) in tables.items()
    ]
    return Section("Stability", [Text(text), *blocks])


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
    cells = {"Between": row["source"], "and": row["target"]}
    if (size := row.get("partial_correlation")) is not None:
        cells["Partial correlation"] = fixed(size, 3) if abs(size) >= 0.01 else number(size)
    if "frequency" in row:
        cells["Resamples that select it"] = percent(row["frequency"])
    return cells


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
        yield (
            f"{incomplete_rows(result)}, which were assumed to be missing completely at random. "
            "Each covariance was estimated from the rows that observe both variables (Kolar and "
            "Xing, 2012)."
        )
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
    if options["method"] != "gems":
        yield "Partial correlations come from the penalised fit."
    elif options["candidates"] == "published":
        yield "Partial correlations come from that algorithm's last step."
    else:
        yield "Partial correlations come from the maximum-likelihood fit of that graph."
    if result.stability is not None:
        yield (
            "The frequency of each edge was found by repeating the selection on the distinct rows "
            f"of {count_of(result.stability.resamples, 'bootstrap resample')}."
        )
