"""What makes a normal likelihood of visits the restricted one, REML (Patterson and Thompson, 1971).

The maximum of the likelihood times `|X' V^-1 X|^(-1/2)` has REML's covariance, and the generalised
least-squares coefficients under it. Holes are at their means in this `X`, which leaves the factor
a function of the covariance alone.
"""

import numpy as np

from missel.arrays import Floats
from missel.likelihood.groups.model import GroupedModel
from missel.likelihood.groups.nest import Nest
from missel.likelihood.groups.normal import conditioned


def restriction(nest: Nest, model: GroupedModel) -> tuple[float, Floats]:
    """The log of that factor, and its score in the covariance's parameters."""
    seen, covariance, outer = nest.design.has_outcome, model.covariance, nest.in_outer
    visits = nest.every_row.grams(seen / model.outcome.dispersion)
    precisions = visits @ conditioned(covariance.effects[None], visits)[0]
    x = nest.every_row.sums(nest.matrix[:, model.outcome.predictors] * seen[:, None])
    solved = precisions @ x
    totals = outer.sums(solved.sum(axis=1))[:, 0]  # 1' V^-1 X of each outer group.
    totals /= 1 + covariance.outer_variance * totals[:, :1]
    if len(covariance.outer):
        shifts = covariance.outer_variance * totals[outer.owners, None]
        solved -= precisions.sum(axis=2, keepdims=True) * shifts
    weighted = solved * nest.top.design.weights[:, None, None]
    information = np.tensordot(x, weighted, ([0, 1], [0, 1]))
    information += 1e-8 * np.eye(len(information))  # A coefficient may have no row with an outcome.
    inverse = np.linalg.inv(information)
    slope = np.tensordot(solved @ inverse, weighted, ([0, 2], [0, 2]))
    outer_slope = (totals[outer.owners] @ inverse * weighted.sum(axis=1)).sum()
    score = covariance.score(slope[None], np.array([outer_slope]))[0]
    return -float(np.linalg.slogdet(information)[1]) / 2, score
