"""What a patient's other rows say of a hole in a column that has one value a patient.

Without a random intercept the likelihood takes each row alone. The product of a patient's rows
would let the missing value stand in for all that they share, and so invent an effect. Summaries of
the other rows are instead auxiliary columns, whose regression is free to say how little they tell.
"""

import numpy as np

from missel.arrays import Floats
from missel.design.design import Design

MOST_SUMMARIES, GROUPS_A_SUMMARY = 12, 10
LEAST_NEW = 0.01
"""The share of a summary's variance that the row's own cells must leave. Of a scheduled visit's
number they leave none."""


def summarise_other_rows(design: Design) -> Floats:
    """For each row, the other rows' mean outcome and means of the columns that vary among them:
    standardised, and NaN where they have none. Events and cumulative hazards add up instead."""
    assert design.clustering is not None
    n, holed = len(design.y), design.shared_holes
    if design.has_random_intercept or not len(holed):
        return np.zeros((n, 0))
    outcome = design.distribution.as_predictor(design.y, design.exposure).reshape(n, -1)
    targets = np.hstack([_whitened(outcome), *(_regressors(design, j) for j in holed)])
    blocks = [outcome, *_telling(design, targets)]
    known = np.hstack([np.ones((n, 1)), *map(np.nan_to_num, blocks)])
    if design.starts[-1] < n / 3:
        known = np.hstack([known, design.matrix()])
    found = []
    for block in blocks:
        summary = _whitened(_of_others(design, block, block is outcome))
        seen = ~np.isnan(summary).any(axis=1)
        left = summary[seen] - known[seen] @ np.linalg.lstsq(known[seen], summary[seen])[0]
        shares, directions = np.linalg.eigh(left.T @ left / max(len(left), 1))
        found.append(summary @ directions[:, shares > LEAST_NEW])
        known = np.hstack([known, np.nan_to_num(found[-1])])
    return np.hstack(found)


def _regressors(design: Design, j: int) -> Floats:
    cells = design.values[:, j]
    return np.where(np.isnan(cells)[:, None], np.nan, design.columns[j].encode(cells))


def _telling(design: Design, targets: Floats) -> list[Floats]:
    """The regressors of as many varying columns as the groups bear, by their tie to the targets."""
    assert design.clustering is not None
    constant, targets = set(design.clustering.constant), np.nan_to_num(targets)
    blocks = [
        _regressors(design, j) for j, c in enumerate(design.columns) if c.name not in constant
    ]
    blocks.sort(key=lambda own: -((targets.T @ np.nan_to_num(own)) ** 2).sum() / own.shape[1])
    room, kept = min(MOST_SUMMARIES, design.clustering.grouping.count // GROUPS_A_SUMMARY), []
    for block in blocks:
        if block.shape[1] <= room:
            room -= block.shape[1]
            kept.append(block)
    return kept


def _of_others(design: Design, cells: Floats, is_outcome: bool) -> Floats:
    assert design.clustering is not None
    grouping, seen, own = design.clustering.grouping, ~np.isnan(cells), np.nan_to_num(cells)
    totals = grouping.total(own)[grouping.codes] - own
    counts = grouping.total(seen)[grouping.codes] - seen
    if not design.clustering.successive:
        return totals / np.where(counts, counts, np.nan)
    # How many intervals there are is itself an outcome, so a lone one has no hole here. The log of
    # a count of events is about linear in the predictors.
    return np.log1p(totals.clip(0)) if is_outcome else totals / (counts + 1)


def _whitened(cells: Floats) -> Floats:
    """Centred, uncorrelated and of unit variance, so that a reference level only rotates them."""
    seen = cells[~np.isnan(cells).any(axis=1)]
    if len(seen) < 2 or not cells.shape[1]:
        return cells[:, :0]
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(seen.T)))
    kept = variances > 1e-10
    return np.asarray((cells - seen.mean(axis=0)) @ directions[:, kept] / np.sqrt(variances[kept]))
