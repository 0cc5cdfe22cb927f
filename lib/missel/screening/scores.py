"""Skewed columns of a wide table as normal scores, and a filled score as a cell again."""

from dataclasses import dataclass
from math import log, sqrt
from typing import Self

import numpy as np
from scipy.special import ndtr

from missel.arrays import Bools, Floats, Ints
from missel.design.design import Design
from missel.likelihood.covariates.margins import normal_scores
from missel.solvers.sparse import Regressors

LEAST_SKEWNESS = 0.75
EDGES = np.concatenate([[-np.inf], np.linspace(-2.4, 2.4, 13), [np.inf]])
"""Of the intervals of scores within which a column's distribution is known by two moments."""


def skewed_rows(
    design: Design, regressors: Regressors, observed: Bools, distributions: str
) -> Ints:
    """Which of the standardised rows, zero in their holes, get scores. Under `auto`, those that are
    more skewed than chance would make any of so many columns."""
    continuous = design.starts[np.flatnonzero(~design.discrete)]
    if distributions != "auto":
        return continuous if distributions == "flexible" else continuous[:0]
    seen = np.maximum(np.count_nonzero(observed, axis=1), 1)
    skewness = np.einsum("ij,ij,ij->i", regressors, regressors, regressors) / seen
    by_chance = (2 + sqrt(2 * log(len(continuous) + 1))) * np.sqrt(6 / seen)
    return continuous[(np.abs(skewness) > np.maximum(by_chance, LEAST_SKEWNESS))[continuous]]


def rank_scores(regressors: Regressors, observed: Bools) -> Floats:
    """Each row's normal scores, standardised despite ties, and zero in its holes."""
    seen = np.maximum(np.count_nonzero(observed, axis=1, keepdims=True), 1)
    scores = np.nan_to_num([normal_scores(row) for row in np.where(observed, regressors, np.nan)])
    return np.asarray(scores / np.sqrt((scores**2).sum(axis=1, keepdims=True) / seen + 1e-12))


@dataclass(frozen=True)
class BinnedMargins:
    """For each row, the mean and the mean square of its cells in each interval of scores."""

    moments: Floats

    @classmethod
    def of(cls, regressors: Regressors, observed: Bools) -> Self:
        seen = np.maximum(np.count_nonzero(observed, axis=1, keepdims=True), 1)
        cells = np.sort(np.where(observed, regressors, np.inf).astype(float), axis=1)
        cells[np.isinf(cells)] = 0.0
        powers, places = np.stack([cells, cells**2]), (seen * ndtr(EDGES))[None]
        whole = np.minimum(places.astype(np.int64), seen - 1)
        totals = np.take_along_axis(powers.cumsum(axis=2), whole, 2)
        totals -= (whole + 1 - places) * np.take_along_axis(powers, whole, 2)
        return cls(np.diff(totals) / np.diff(places))

    def cells(self, rows: Ints, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of cells in these rows whose scores are normal."""
        chances = np.diff(ndtr((EDGES - means[:, None]) / np.sqrt(variances[:, None] + 1e-6)))
        mean, square = np.einsum("pib,ib->pi", self.moments[:, rows], chances)
        return mean, np.maximum(square - mean**2, 0.0)
