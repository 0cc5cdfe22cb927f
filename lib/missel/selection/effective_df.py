"""The effective degrees of freedom of an outcome model with a column that is mostly missing.

Such a column's regression on the others is held only by its few observed cells, so an outcome that
depends on it can turn that regression into any combination of the columns left out, at the price of
one coefficient. Laplace's approximation charges for this: each of those columns costs the log of
the ratio between what the outcome and what the column's own cells say of that regression.
"""

from math import log

import numpy as np

from missel.arrays import Floats
from missel.design.design import Design
from missel.likelihood.model import JointModel
from missel.solvers.descent import term_sizes


def missing_odds(design: Design) -> Floats:
    """For each column, the rows with an outcome that lack it, over the rows that have it."""
    lacking = design.hole_counts - np.isnan(design.values[np.isnan(design.y)]).sum(axis=0)
    return np.asarray(lacking / np.maximum(len(design.y) - design.hole_counts, 1))


def extra_df(design: Design, model: JointModel, odds: Floats) -> float:
    """The charge in degrees of freedom. It is zero unless a column has `odds` above one."""
    if not (odds > 1).any():
        return 0.0
    unexplained = np.ones(len(odds))
    unexplained[model.block.columns] = (
        1 / model.block.precision.diagonal()[: len(model.block.columns)]
    )
    hidden = term_sizes(model.slopes, design.layout.starts)[: len(odds)] ** 2 * unexplained
    seen, family = ~np.isnan(design.y), design.distribution
    intercept = family.start(design.y[seen], np.ones(seen.sum()))[0]
    eta = np.full((design.width, seen.sum()), intercept)
    noise = 1 / family.derivatives(design.y[seen], eta, model.outcome.own)[2].mean()
    ratios = np.maximum(odds * hidden / (hidden + noise), 1.0)
    left_out = design.starts[-1] - len(model.outcome.predictors)
    return float(left_out * np.log(ratios).sum() / log(design.n_observed))
