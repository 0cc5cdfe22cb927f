"""Fill a wide table's holes from the other predictors, never from the outcome.

Every column is filled from the table's common factors. The few columns that a model holds are also
filled from their most correlated neighbours. A skewed column takes part by its normal scores.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from math import log, sqrt

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.screening.scores import BinnedMargins, rank_scores
from missel.solvers.sparse import Regressors, largest

MOST_FACTORS = 12
MOST_NEIGHBOURS = 4
BLOCK = 2**21
"""How many cells are worked on at once, which bounds the temporary arrays."""


@dataclass
class Filler:
    """Fills `regressors` in place. Term `g` has each array's rows `starts[g]:starts[g + 1]`."""

    regressors: Regressors
    observed: Bools
    starts: Ints
    skewed: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The rows that are modelled by their normal scores."""
    scores: Regressors = field(init=False)
    """The regressors, with the scores in place of those rows."""
    residuals: Regressors = field(init=False)
    """What the factors leave unexplained, with zero in the holes."""
    neighbours: dict[int, list[int]] = field(default_factory=dict)
    covariances: dict[int, Floats] = field(default_factory=dict)
    """For a refined term, the covariance of the error in each row's filled regressors."""

    def __post_init__(self) -> None:
        self.scores = self.regressors.copy() if len(self.skewed) else self.regressors
        step = max(BLOCK // 16 // self.regressors.shape[1], 1)
        blocks = [self.skewed[first : first + step] for first in range(0, len(self.skewed), step)]
        for rows in blocks:
            self.scores[rows] = rank_scores(self.regressors[rows], self.observed[rows])
        self.residuals = self.scores.copy()
        self.residuals[0] = 0.0
        _fill_from_factors(self.scores[1:], self.observed[1:], self.residuals[1:])
        if len(self.skewed):
            plain = ~self.observed
            plain[self.skewed] = False
            np.copyto(self.regressors, self.scores, where=plain)
        for rows in blocks:
            seen = np.maximum(np.count_nonzero(self.observed[rows], axis=1), 1)
            variances = np.square(self.residuals[rows]).sum(axis=1) / seen
            self._fill_from_scores(rows, variances.repeat((~self.observed[rows]).sum(axis=1)))
        self._partial = Correlations(self.residuals, self.starts)
        self._plain = Correlations(self.scores, self.starts)

    def _fill_from_scores(self, rows: Ints, variances: Floats) -> Floats:
        """Give each hole of these rows its mean, from its score's mean and variance. Returns the
        cells' own variances."""
        which, holes = np.nonzero(~self.observed[rows])
        margins = BinnedMargins.of(self.regressors[rows], self.observed[rows])
        means = self.scores[rows[which], holes].astype(np.float64)
        self.regressors[rows[which], holes], variances = margins.cells(which, means, variances)
        return variances

    def refine(self, *terms: int) -> None:
        """Add the normal regression of each term on whichever of its neighbours each row has."""
        new = [g for g in dict.fromkeys(terms) if g not in self.neighbours]
        new = [g for g in new if not self.observed[self.starts[g]].all()]
        for term, near in zip(new, self._partial.nearest(new), strict=True):
            self.neighbours[term] = near
            self._regress(term, near)

    def _regress(self, term: int, near: list[int]) -> None:
        own = np.arange(self.starts[term], self.starts[term + 1])
        holes = ~self.observed[own[0]]
        others = [t for g in near for t in range(*self.starts[g : g + 2])]
        rows = np.array([*own, *others])
        seen = self.observed[rows].astype(np.float64)
        residuals = self.residuals[rows].astype(np.float64)
        values, vectors = np.linalg.eigh(residuals @ residuals.T / np.maximum(seen @ seen.T, 1.0))
        # Covariances from different sets of rows need not be positive definite.
        covariance = (vectors * np.maximum(values, 0.05 * values.mean() + 1e-9)) @ vectors.T
        width = len(own)
        # A term is observed or missing as a whole, so the rows have few patterns.
        codes = 2 ** np.arange(len(near)) @ self.observed[self.starts[near]][:, holes]
        present = np.zeros((2 ** len(near), len(others)))
        present[codes] = seen[width:, holes].T
        among = covariance[width:, width:] * present[:, :, None] * present[:, None, :]
        among += np.eye(len(others)) * (1 - present[:, None, :])
        across = covariance[width:, :width] * present[:, :, None]
        slopes = np.linalg.solve(among, across)
        moves = np.einsum("ri,irt->ti", residuals[width:, holes], slopes[codes])
        span = slice(own[0], own[-1] + 1)
        self.scores[span, holes] += moves
        self.regressors[span, holes] = self.scores[span, holes]
        errors = (covariance[:width, :width] - across.mT @ slopes)[codes]
        self.covariances[term] = errors
        if own[0] in self.skewed:
            errors[:, 0, 0] = self._fill_from_scores(own, errors[:, 0, 0])

    def hidden_variance(self, support: tuple[int, ...], coefficients: Floats) -> Floats:
        """The variance that these refined terms' holes give each row's linear predictor."""
        hidden_variance = np.zeros(self.regressors.shape[1])
        for term in support:
            if term in self.covariances:
                slopes = coefficients[self.starts[term] : self.starts[term + 1]]
                hidden_variance[~self.observed[self.starts[term]]] += (
                    self.covariances[term] @ slopes @ slopes
                )
        return np.maximum(hidden_variance, 0.0)

    def helpers(self, term: int) -> list[int]:
        """The terms that say most about this one's holes, if it has any."""
        self.refine(term)
        if term not in self.neighbours:
            return []
        related = self._plain.nearest([term])[0]
        return list(dict.fromkeys(self.neighbours[term] + related))


@dataclass(frozen=True)
class Correlations:
    """Between terms of centred rows."""

    rows: Regressors
    starts: Ints

    @cached_property
    def _norms(self) -> Regressors:
        squares = np.einsum("ij,ij->i", self.rows, self.rows)
        return np.add.reduceat(squares, self.starts[:-1]) / np.diff(self.starts) + 1e-9

    def nearest(self, terms: list[int]) -> list[list[int]]:
        """For each, the terms whose correlation with it is beyond the largest that chance gives."""
        widths, n, found = np.diff(self.starts), self.rows.shape[1], []
        threshold, step = sqrt(2 * log(len(widths))) + 0.5, max(BLOCK // len(self.rows), 1)
        for some in (terms[first : first + step] for first in range(0, len(terms), step)):
            rows = [t for g in some for t in range(*self.starts[g : g + 2])]
            products = self.rows[rows] @ self.rows.T
            np.square(products, out=products)
            if len(widths) < len(self.rows) - 1:
                products = np.add.reduceat(products, widths[some].cumsum() - widths[some])
                products = np.add.reduceat(products, self.starts[:-1], axis=1)
            for term, squares in zip(some, products[:, -len(widths) :], strict=True):
                squared = squares / self._norms * (n / self._norms[term])
                squared[term] = 0.0
                near = np.flatnonzero(squared > threshold**2)
                surprise = np.sqrt(squared[near]) - np.sqrt(widths[near] * widths[term] - 1)
                best = largest(surprise, MOST_NEIGHBOURS)
                found.append(near[best[surprise[best] > threshold]].tolist())
        return found


def _fill_from_factors(regressors: Regressors, observed: Bools, residuals: Regressors) -> None:
    """Fit a factor model to the observed cells by alternating ridge regressions."""
    scores = _leading_scores(regressors)
    n, rank = scores.shape
    if rank == 0:
        return
    step = max(BLOCK // n, 1)
    blocks = [slice(first, first + step) for first in range(0, len(regressors), step)]
    for last in (False, False, True):
        information, linear = np.zeros((n, rank, rank)), np.zeros((n, rank))
        for block in blocks:
            seen = observed[block].astype(regressors.dtype)
            gram = _masked_gram(seen, scores) + np.eye(rank)
            loadings = np.linalg.solve(gram, (regressors[block] @ scores)[:, :, None])[:, :, 0]
            loadings = loadings.astype(regressors.dtype)
            if last:
                fitted = loadings @ scores.T
                residuals[block] -= fitted * seen
                regressors[block] += fitted * (1 - seen)
            else:
                information += _masked_gram(seen.T, loadings)
                linear += regressors[block].T @ loadings
        if not last:
            solved = np.linalg.solve(information + np.eye(rank), linear[:, :, None])
            scores = solved[:, :, 0].astype(regressors.dtype)


def _masked_gram(seen: Regressors, factors: Regressors) -> Regressors:
    """For each row of `seen`, the cross-products of the rows of `factors` that it marks."""
    rank = factors.shape[1]
    outer = (factors[:, :, None] * factors[:, None, :]).reshape(len(factors), rank * rank)
    return (seen @ outer).reshape(len(seen), rank, rank)


def _leading_scores(regressors: Regressors) -> Regressors:
    """The principal components that stand above the Marchenko-Pastur edge, at unit variance."""
    p, n = regressors.shape
    products = (regressors.T @ regressors if p > n else regressors @ regressors.T).astype(float)
    edge = 1.1 * (sqrt(n) + sqrt(p)) ** 2
    with suppress(np.linalg.LinAlgError):  # This shows at little cost that there is none.
        np.linalg.cholesky(edge * np.eye(len(products)) - products)
        return np.zeros((n, 0), regressors.dtype)
    values, vectors = np.linalg.eigh(products)
    leading = [k for k in largest(values, MOST_FACTORS) if values[k] > edge]
    directions = vectors[:, leading].astype(regressors.dtype)
    scores = directions if p > n else regressors.T @ directions / np.sqrt(values[leading])
    return (scores * sqrt(n)).astype(regressors.dtype)
