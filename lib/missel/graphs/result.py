"""The result of `task: graph`: the edges, and the Gaussian distribution that they describe."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from missel.results import Choice

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_HUBS = 20
STABLE = 0.5
"""An edge is called stable if at least this share of the resamples choose it."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class EdgeStability:
    """How the edges vary over resamples."""

    resamples: int
    """How many resamples gave an answer."""
    frequencies: pd.DataFrame
    """One row a pair that the graph or any resample joins, most frequent first: `source`,
    `target`, `frequency`, and whether it is `selected` in the graph."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Graph(Choice):
    """The pairs of columns that stay dependent given all the others."""

    edges: pd.DataFrame
    """One row an edge, strongest first: `source`, `target`, `partial_correlation`, and with
    `bootstrap` its `frequency` in the resamples."""
    nodes: pd.DataFrame
    """One row a column, in the table's order: `column`, `degree`, `component` (numbered from 1,
    largest first), its `mean`, its `residual_sd` given all others, and `normal_scores`: whether
    those two are on the scale of standardised normal scores, and not in the user's units.
    `bootstrap` adds `stable_degree`: how many of its edges half of the resamples or more hold."""
    log_likelihood: float
    """Of the observed cells, on the scales of `nodes`."""
    stability: EdgeStability | None = None
    """With `bootstrap`."""

    @property
    def selected(self) -> list[str]:
        """The columns that have an edge."""
        return self.nodes.loc[self.nodes["degree"] > 0, "column"].tolist()

    @property
    def scored(self) -> list[str]:
        """The columns that entered by their normal scores."""
        return self.nodes.loc[self.nodes["normal_scores"], "column"].tolist()

    @property
    def precision(self) -> "csr_array":
        """The inverse covariance matrix, on the scales and in the order of `nodes`."""
        from scipy.sparse import coo_array

        names = pd.Index(self.nodes["column"])
        source, target = (names.get_indexer(self.edges[end]) for end in ("source", "target"))
        root = 1 / self.nodes["residual_sd"].to_numpy()
        entries = -self.edges["partial_correlation"].to_numpy() * root[source] * root[target]
        diagonal = np.arange(len(names))
        places = np.r_[diagonal, source, target], np.r_[diagonal, target, source]
        return coo_array((np.r_[root**2, entries, entries], places)).tocsr()

    @property
    def components(self) -> list[list[str]]:
        """The connected groups of columns, largest first. A column with no edge is one."""
        return [group.tolist() for _, group in self.nodes.groupby("component")["column"]]

    @property
    def hubs(self) -> pd.DataFrame:
        """Up to 20 columns with the most edges, two at least: `column`, `degree`, `component`."""
        shown = self.nodes.filter(["column", "degree", "stable_degree", "component"])
        linked = shown[shown["degree"] > 1]
        ranked = linked.sort_values(["degree", "column"], ascending=[False, True])
        return ranked.head(MAX_HUBS).reset_index(drop=True)

    @property
    def coefficients(self) -> pd.DataFrame:
        """Indexed by term, as in `a -- b`: the partial correlation. It has no standard error."""
        terms = pd.Index(self.edges["source"] + " -- " + self.edges["target"], name="term")
        estimates = self.edges["partial_correlation"].to_numpy()
        return pd.DataFrame({"estimate": estimates, "std_error": np.nan}, index=terms)

    def headline(self) -> str:
        if self.edges.empty:
            return f"No edge was selected among {len(self.nodes):,} columns."
        count = "1 edge joins" if len(self.edges) == 1 else f"{len(self.edges):,} edges join"
        return f"{count} {len(self.selected):,} of {len(self.nodes):,} columns."

    def main_table(self) -> pd.DataFrame:
        return self.edges

    def summary(self) -> dict[str, Any]:
        coefficients = self.coefficients.reset_index().assign(std_error=None)
        return {
            "selected": self.selected,
            "coefficients": coefficients.to_dict("records"),
            "n_nodes": len(self.nodes),
            "n_edges": len(self.edges),
            "n_components": int(self.nodes["component"].max()),
            "hubs": self.hubs["column"].tolist(),
            "log_likelihood": self.log_likelihood,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        coefficients = self.coefficients.reset_index()
        tables = {"coefficients": coefficients, "edges": self.edges, "nodes": self.nodes}
        if self.stability is not None:
            tables["bootstrap_frequencies"] = self.stability.frequencies
        return tables
