"""A Gaussian vector's missing cells given the rest, from the precision matrix.

Only the block of a row's missing cells is inverted, once for neighbouring rows with one pattern.
"""

from dataclasses import dataclass
from math import log
from typing import Self

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.solvers.compiled import kernel


@dataclass(frozen=True)
class Holes:
    """Row `i` lacks the cells `cells[starts[i]:starts[i + 1]]` of `width`.

    Their conditional covariance is packed, row by row, from `square_starts[i]`.
    """

    cells: Ints
    starts: Ints
    square_starts: Ints
    width: int

    @classmethod
    def of(cls, missing: Bools) -> Self:
        counts = np.concatenate([[0], missing.sum(axis=1)]).astype(np.int64)
        cells = np.ascontiguousarray(np.nonzero(missing)[1])
        return cls(cells, counts.cumsum(), (counts**2).cumsum(), missing.shape[1])

    @property
    def layout(self) -> tuple[Ints, Ints, Ints]:
        return self.cells, self.starts, self.square_starts

    def condition(self, precision: Floats, residuals: Floats, first: Ints) -> tuple[Floats, Floats]:
        """Put conditional means in the holes of `residuals`, whose rows `first[i]:first[i + 1]`
        have row `i`'s pattern. Return the packed covariances, and the log determinant of each."""
        covariances = np.empty(self.square_starts[-1])
        log_determinants = np.zeros(len(first) - 1)
        if len(covariances):
            _condition(*self.layout, precision, first, residuals, covariances, log_determinants)
        return covariances, log_determinants

    def times(self, covariances: Floats, vector: Floats) -> Floats:
        """Each row's conditional covariance times one vector."""
        result = np.zeros((len(self.starts) - 1, self.width))
        if len(covariances):
            _times(*self.layout, covariances, vector, result)
        return result

    def total(self, covariances: Floats, weights: Floats) -> Floats:
        """The weighted sum of the rows' conditional covariances."""
        result = np.zeros((self.width, self.width))
        if len(covariances):
            _total(*self.layout, covariances, weights, result)
        return result

    def counts(self, weights: Floats) -> Floats:
        """The weighted number of holes in each column."""
        return np.bincount(self.cells, weights.repeat(np.diff(self.starts)), self.width) * 1.0

    def entries(self) -> tuple[Ints, Ints, Ints]:
        """The row and the two cells of each entry of the packed covariances."""
        counts = np.diff(self.starts)
        rows = np.arange(len(counts)).repeat(counts**2)
        a, b = np.divmod(np.arange(len(rows)) - self.square_starts[rows], counts[rows])
        return rows, self.cells[self.starts[rows] + a], self.cells[self.starts[rows] + b]

    def upper_triangles(self, covariances: Floats) -> Floats:
        """Each row's conditional covariance as a packed upper triangle over all cells."""
        rows, j, k = self.entries()
        result = np.zeros((len(self.starts) - 1, self.width * (self.width + 1) // 2))
        result[rows[j <= k], (j * self.width - j * (j + 1) // 2 + k)[j <= k]] = covariances[j <= k]
        return result

    def blocks(self, covariances: Floats, rows: Ints, cells: Ints) -> Floats:
        """For each of these rows, the conditional covariance of its own `cells` among the holes."""
        counts = np.diff(self.starts)
        keys = np.arange(len(counts)).repeat(counts) * self.width + self.cells
        own = keys.searchsorted(rows[:, None] * self.width + cells) - self.starts[rows, None]
        places = own[:, :, None] * counts[rows, None, None] + own[:, None]
        return covariances[self.square_starts[rows, None, None] + places]

    def of_row(self, covariances: Floats, row: int) -> Floats:
        """One row's conditional covariance, with zeros for its observed cells."""
        cells = self.cells[self.starts[row] : self.starts[row + 1]]
        packed = covariances[self.square_starts[row] : self.square_starts[row + 1]]
        result = np.zeros((self.width, self.width))
        result[cells[:, None], cells] = packed.reshape(len(cells), len(cells))
        return result


@kernel
def _condition(
    cells: Ints,
    starts: Ints,
    square_starts: Ints,
    precision: Floats,
    first: Ints,
    residuals: Floats,
    covariances: Floats,
    log_determinants: Floats,
) -> None:
    work = np.empty(len(precision))
    for i in range(len(first) - 1):
        own, m, at = starts[i], starts[i + 1] - starts[i], square_starts[i]
        same = i > 0 and own - starts[i - 1] == m
        for a in range(m):
            same = same and cells[own + a] == cells[own - m + a]
        if same:
            log_determinants[i] = log_determinants[i - 1]
            for a in range(m * m):
                covariances[at + a] = covariances[at - m * m + a]
        else:
            for a in range(m):
                for b in range(m):
                    covariances[at + a * m + b] = precision[cells[own + a], cells[own + b]]
            # Gauss-Jordan inversion, which needs no pivoting for a positive definite matrix.
            for k in range(m):
                pivot = 1 / covariances[at + k * m + k]
                log_determinants[i] += log(pivot)
                covariances[at + k * m + k] = 1.0
                for b in range(m):
                    work[b] = covariances[at + k * m + b] * pivot
                for a in range(m):
                    factor = covariances[at + a * m + k]
                    covariances[at + a * m + k] = 0.0
                    for b in range(m):
                        covariances[at + a * m + b] -= factor * work[b]
                for b in range(m):
                    covariances[at + k * m + b] = work[b]
        for c in range(first[i], first[i + 1]):
            for a in range(m):
                residuals[c, cells[own + a]] = 0.0
            for a in range(m):
                cell, total = cells[own + a], 0.0
                for j in range(len(precision)):
                    total += precision[cell, j] * residuals[c, j]
                work[a] = total
            for a in range(m):
                total = 0.0
                for b in range(m):
                    total += covariances[at + a * m + b] * work[b]
                residuals[c, cells[own + a]] = -total


@kernel
def _times(
    cells: Ints,
    starts: Ints,
    square_starts: Ints,
    covariances: Floats,
    vector: Floats,
    result: Floats,
) -> None:
    for i in range(len(starts) - 1):
        at = square_starts[i]
        for a in range(starts[i], starts[i + 1]):
            total = 0.0
            for b in range(starts[i], starts[i + 1]):
                total += covariances[at] * vector[cells[b]]
                at += 1
            result[i, cells[a]] = total


@kernel
def _total(
    cells: Ints,
    starts: Ints,
    square_starts: Ints,
    covariances: Floats,
    weights: Floats,
    result: Floats,
) -> None:
    for i in range(len(starts) - 1):
        at = square_starts[i]
        for a in range(starts[i], starts[i + 1]):
            for b in range(starts[i], starts[i + 1]):
                result[cells[a], cells[b]] += weights[i] * covariances[at]
                at += 1
