"""How often each edge is chosen in resamples."""

from dataclasses import replace

import numpy as np
import pandas as pd

from missel.design.resamples import on_failed_resamples
from missel.graphs.result import STABLE, EdgeStability, Graph

NO_EDGE = -1


def with_edge_frequencies(graph: Graph, draws: pd.DataFrame) -> Graph:
    """Summarise what `resample_edges` gave, and say how many resamples failed."""
    problems = draws["problem"][draws["edge"] == NO_EDGE]
    notes, resamples = graph.notes + on_failed_resamples(problems), int((problems == "").sum())
    if not resamples:
        return replace(graph, notes=notes)
    names = pd.Index(sorted(graph.nodes["column"]), dtype="str")
    source, target = (names.get_indexer(graph.edges[end]) for end in ("source", "target"))
    own = pd.Index(source * len(names) + target)
    shares = draws[draws["edge"] != NO_EDGE].groupby("edge")["count"].sum() / resamples
    shares = shares.reindex(shares.index.union(own, sort=True), fill_value=0.0)
    edges = graph.edges.assign(frequency=shares.loc[own].to_numpy())
    shares = shares.sort_values(ascending=False, kind="stable")
    source, target = np.divmod(shares.index.to_numpy(), len(names))
    frequencies = pd.DataFrame(
        {
            "source": names[source],
            "target": names[target],
            "frequency": shares.to_numpy(),
            "selected": shares.index.isin(own),
        }
    )
    stable = edges[edges["frequency"] >= STABLE]
    degrees = pd.concat([stable["source"], stable["target"]]).value_counts()
    degrees = degrees.reindex(graph.nodes["column"], fill_value=0)
    nodes = graph.nodes.assign(stable_degree=degrees.to_numpy())
    stability = EdgeStability(resamples=resamples, frequencies=frequencies)
    return replace(graph, edges=edges, nodes=nodes, stability=stability, notes=notes)
