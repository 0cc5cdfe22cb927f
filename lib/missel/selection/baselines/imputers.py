"""Multiple imputation by chained equations (van Buuren, 2007) or a normal model (Schafer, 1997).

The outcome is one of the variables. Each imputer yields the design's regressors, completed.
"""

from collections.abc import Iterator

import numpy as np

from missel.arrays import Floats
from missel.design.design import Design
from missel.families import family_for
from missel.likelihood.covariates.given import find_given, given_regressors
from missel.likelihood.covariates.structure import incomplete_columns
from missel.likelihood.separation import ridge_matrix
from missel.selection.baselines.gibbs import draw_glm, draw_normal_chain, prior_rows
from missel.solvers.conditional import Holes

CHAINED_SWEEPS = (15, 5)
NORMAL_SWEEPS = (100, 25)
"""The sweeps before the first table, and between two tables."""


def chained(design: Design, rng: np.random.Generator) -> Iterator[Floats]:
    """Draw each incomplete column in turn from its regression on all others."""
    (x, first), starts = _with_outcome(design), design.starts
    outcome = np.arange(first, x.shape[1])
    missing = np.isnan(np.column_stack([design.values, *[design.y] * len(outcome)]))
    spans = [np.arange(starts[j], starts[j + 1]) for j in range(len(design.columns))]
    spans += list(outcome[:, None])
    ridge, modes = ridge_matrix(design, x.shape[1]), dict[int, Floats]()
    turns = incomplete_columns(design) + [*range(len(design.columns), len(spans))] * bool(
        missing[:, -1].any()
    )

    def redraw(j: int) -> Floats:
        holes, others = missing[:, j], np.delete(np.arange(x.shape[1]), spans[j])
        given, seen = x[holes][:, others], x[~holes]
        if j >= len(design.columns) or not design.columns[j].discrete:
            order, added = np.append(others, spans[j]), prior_rows(seen[:, others])
            (row,) = draw_normal_chain(rng, seen[:, order], 1, added, ridge[order][:, order])
            return ((rng.standard_normal(len(given)) - given @ row[:-1]) / row[-1])[:, None]
        column = design.columns[j]
        family = family_for(column)
        start = modes.get(j, np.zeros((column.width, len(others))))
        drawn, modes[j] = draw_glm(
            rng,
            seen[:, others],
            design.values[~holes, j],
            family.name,
            ridge[others][:, others],
            start,
        )
        chances = family.mean(drawn @ given.T)
        below = chances.cumsum(axis=0)[:-1] if column.width > 1 else 1 - chances
        return column.coding[(rng.random(len(given)) > below).sum(axis=0)]

    sweeps, later = CHAINED_SWEEPS
    while True:
        for j in turns * sweeps:
            x[np.ix_(missing[:, j], spans[j])] = redraw(j)
        yield x[:, : starts[-1]].copy()
        sweeps = later


def normal(design: Design, rng: np.random.Generator) -> Iterator[Floats]:
    """Data augmentation, in which the incomplete regressors are jointly normal given the complete
    ones.

    A discrete column's regressors are not rounded, which would bias them (Horton et al., 2003).
    """
    (x, first), size = _with_outcome(design), design.starts[-1]
    unknown = [np.isnan(design.y) & (k >= first) for k in range(size, x.shape[1])]
    missing = np.isnan(design.values).repeat(np.diff(design.starts), axis=1)
    missing = np.column_stack([np.zeros(len(x), dtype=bool), missing, *unknown])
    order = np.argsort(missing.any(axis=0), kind="stable")
    added = prior_rows(x[design.complete, :size])
    ridge = ridge_matrix(design, x.shape[1])[order][:, order]
    x, count = x[:, order], int(missing.any(axis=0).sum())
    missing = missing[:, order[-count:]]
    holes, rows = Holes.of(missing), np.arange(len(x) + 1)
    sweeps, later = NORMAL_SWEEPS
    while True:
        for _ in range(sweeps):
            factor = draw_normal_chain(rng, x, count, added, ridge)
            root = factor[:, -count:]
            noise = rng.standard_normal((len(x), count)) - x[:, :-count] @ factor[:, :-count].T
            free = np.linalg.solve(root, noise.T).T
            # A free draw becomes a conditional one when its gap to the observed cells is regressed.
            gaps = np.ascontiguousarray(x[:, -count:] - free)
            holes.condition(root.T @ root, gaps, rows)
            x[:, -count:] = np.where(missing, free + gaps, x[:, -count:])
        yield x[:, np.argsort(order)[:size]]
        sweeps = later


def _with_outcome(design: Design) -> tuple[Floats, int]:
    """The regressors, any offset or strata, and the standardised outcome, with its first position.

    A count stands as `log(1 + y)`. Holes are zero.
    """
    y = design.distribution.as_predictor(design.y, design.exposure)
    scale = np.nanstd(y, axis=0)
    y = np.nan_to_num((y - np.nanmean(y, axis=0)) / np.where(scale, scale, 1.0))
    x = np.hstack([design.matrix(), given_regressors(design, find_given(design))])
    return np.column_stack([x, y]), x.shape[1]


IMPUTERS = {"chained": chained, "normal": normal}
