"""The law of a model's regressors given each row's observed cells, as a mixture of normals."""

from dataclasses import dataclass

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.likelihood.estep.outcome import CompletedRows
from missel.selection.gems.beliefs import Beliefs, Discrete, Normal
from missel.solvers.integration.resampling import resample
from missel.tables.column import Column

MOST_COMPLETIONS = 200_000
"""About how many completions all rows may have together."""
BUDGETS = (16, 256)
"""The range of one row's share of them."""


@dataclass(frozen=True)
class Completions(CompletedRows):
    """Each row with every combination of the missing discrete cells that bear on the regressors."""

    first: Ints
    chances: Floats
    cells: dict[int, Floats]
    """The columns involved: a level, or a continuous cell's mean, for each completion."""
    regressors: Floats
    """The means of the intercept and the regressors, one row a completion."""
    uncertain: Ints
    """The regressors that belong to continuous columns with holes."""
    covariances: Floats
    """Of those regressors, one matrix a row. It is the same in all of the row's completions."""
    sampled: bool
    """Whether some row had so many combinations that the unlikely ones were sampled."""


def complete(
    beliefs: Beliefs, columns: tuple[Column, ...], support: tuple[int, ...], uniforms: Floats
) -> Completions:
    """Walk down from the roots to the missing cells of `support`. `uniforms` has one a row."""
    forest, values = beliefs.forest, beliefs.values
    n = len(values)
    needed = _needed(beliefs, support)
    budget = int(np.clip(MOST_COMPLETIONS // n, *BUDGETS))
    owners, chances, sampled = np.arange(n), np.ones(n), False
    cells: dict[int, Floats] = {}
    # Each continuous cell as a combination of independent standard normals.
    sources = [v for v in needed if not forest.discrete[v]]
    loadings: dict[int, Floats] = {}
    for v in (v for v in forest.order.tolist() if v in needed):
        node, law = forest.nodes[v], beliefs.laws[v]
        above = np.zeros(len(owners)) if node.parent < 0 else values[owners, node.parent]
        above = np.nan_to_num(cells.get(node.parent, above))
        if isinstance(law, Normal):
            linked = node.parent >= 0 and not forest.discrete[node.parent]
            mean = node.table[0] + node.slope * above if linked else node.table[above.astype(int)]
            cells[v] = law.gain[owners] * mean + law.shift[owners]
            loadings[v] = np.zeros((n, len(sources)))
            loadings[v] += (law.gain * node.slope)[:, None] * loadings.get(node.parent, 0.0)
            loadings[v][:, sources.index(v)] = np.sqrt(law.variance)
            continue
        source, cells[v], chances = _branch(law, node.table, above, needed[v], owners, chances)
        cells = {u: cell if u == v else cell[source] for u, cell in cells.items()}
        owners = owners[source]
        cells[v] = np.where(needed[v][owners], cells[v], values[owners, v])
        counts = np.bincount(owners)
        if counts.max() > budget:
            first = np.concatenate([[0], np.cumsum(counts)])
            fresh = (uniforms * 1009.0 * len(cells)) % 1.0  # Unrelated to the earlier columns'.
            kept, survival = resample(chances, first, budget, 0.0, fresh)
            owners, chances, sampled = owners[kept], chances[kept] / survival, True
            chances /= np.bincount(owners, chances)[owners]
            cells = {u: cell[kept] for u, cell in cells.items()}

    blocks = [columns[v].encode(cells[v] if v in cells else values[owners, v]) for v in support]
    starts = np.cumsum([1, *(columns[v].width for v in support)])
    uncertain = [k for k, v in enumerate(support) if v in loadings]
    stacked = np.zeros((n, len(uncertain), len(sources)))
    for place, k in enumerate(uncertain):
        stacked[:, place] = loadings[support[k]]
    regressors = np.hstack([np.ones((len(owners), 1)), *blocks])
    first = np.append(0, np.bincount(owners).cumsum())
    return Completions(
        first, chances, cells, regressors, starts[uncertain], stacked @ stacked.mT, sampled
    )


def _needed(beliefs: Beliefs, support: tuple[int, ...]) -> dict[int, Bools]:
    """For each column, the rows where it is missing and leads to `support` through holes alone."""
    needed: dict[int, Bools] = {}
    for v in support:
        rows = np.isnan(beliefs.values[:, v])
        while rows.any():
            needed[v] = rows | needed.get(v, False)
            v = beliefs.forest.nodes[v].parent
            rows = rows & np.isnan(beliefs.values[:, v]) & (v >= 0)
    return needed


def _branch(
    law: Discrete, table: Floats, above: Floats, rows: Bools, owners: Ints, chances: Floats
) -> tuple[Ints, Floats, Floats]:
    """Split these rows' completions by level: each new one's source, level and chance."""
    split = rows[owners]
    counts = np.where(split, table.shape[1], 1)
    source = np.repeat(np.arange(len(owners)), counts)
    levels = np.arange(len(source)) - (np.cumsum(counts) - counts)[source]
    parent, row = above.astype(np.int64)[source], owners[source]
    given = table[parent, levels] * law.evidence[levels, row] / law.total[parent, row]
    return source, levels.astype(np.float64), chances[source] * np.where(split[source], given, 1.0)
