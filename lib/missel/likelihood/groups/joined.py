"""Both levels' completions as those of whole rows.

The levels' holes are independent in the model, and here in the posterior too. That leaves out only
the slight tie that the outcome makes between a row's hole and its group's.
"""

from collections.abc import Iterator

import numpy as np

from missel.arrays import Floats
from missel.likelihood.covariates.expected import Expected, ExpectedColumns
from missel.likelihood.estep.exact import Posterior
from missel.likelihood.groups.estep import GroupedPosterior
from missel.likelihood.groups.levels import Level
from missel.likelihood.groups.nest import runs


def joined_levels(post: GroupedPosterior) -> ExpectedColumns:
    """Derived terms are left at zero, since no column's model holds them."""
    nest, design, codes = post.nest, post.nest.design, post.nest.grouping.codes
    above = np.isin(design.starts[: len(design.columns)], nest.top.regressors)
    holed = np.isnan(design.values).sum(axis=0) > 0
    margins = {
        j: model.margins[k]
        for level, model in zip((nest.rows, nest.top), post.model.covariates, strict=True)
        for k, j in enumerate(level.columns.tolist())
        if holed[j] and above[j] == (level is nest.top) and k in model.margins
    }
    first = int(design.starts[-1])

    def widened(level: Level, own: Posterior, counts: Floats | bool = True) -> Expected:
        """With the whole design's regressors, and zeros in those of the other level."""
        acting = level.regressors < design.starts[len(design.columns)]
        sources, places = list(level.places[acting]), list(level.regressors[acting])
        for place, j in enumerate(margins, first):
            if above[j] == (level is nest.top):
                assert own.model.copula is not None
                sources.extend(own.model.copula.regressors_of([int(level.columns.searchsorted(j))]))
                places.append(place)
        part = Expected.of(own, counts)
        moved = np.zeros((len(part.scatter), first + len(margins)))
        moved[sources, places] = 1.0
        return part._replace(
            regressors=part.regressors @ moved, scatter=moved.T @ part.scatter @ moved
        )

    sizes = nest.grouping.total(nest.rows.design.weights) / nest.top.design.weights
    top = [widened(nest.top, own, own.chunk.repeat(sizes[own.chunk.rows])) for own in post.top]
    by_case = np.vstack([part.regressors for part in top])
    _, starts, counts = np.unique(nest.group_of_case, return_index=True, return_counts=True)

    def parts() -> Iterator[Expected]:
        of_groups = sum(part.scatter for part in top) / len(post.rows)
        for rows, weights, regressors, scatter in (widened(nest.rows, own) for own in post.rows):
            cases, own = runs(starts[codes[rows]], counts[codes[rows]])
            joint = weights[own] * post.chances[cases], regressors[own] + by_case[cases]
            yield Expected(rows[own], *joint, scatter + of_groups)

    return ExpectedColumns(margins, int(counts[codes[nest.row_of]].sum()), parts())
