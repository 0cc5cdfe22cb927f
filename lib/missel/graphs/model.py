"""A Gaussian distribution with a sparse precision matrix."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import lapack

from missel.arrays import Bools, Floats, Ints

LARGE = 1000
"""With more nodes than this, work on a dense matrix waits on memory."""


@dataclass(frozen=True)
class Pattern:
    """A graph on `p` nodes. The edge between `a < b` has the number `a * p + b`.

    A matrix on the graph is a flat array of entries, row by row, each row's diagonal last.
    """

    p: int
    edges: Ints
    """Ascending."""

    @classmethod
    def of(cls, matrix: Floats | Bools) -> Self:
        """The graph of a symmetric matrix's non-zero entries."""
        places = np.flatnonzero(matrix)
        return cls(len(matrix), places[places // len(matrix) < places % len(matrix)])

    @property
    def ends(self) -> tuple[Ints, Ints]:
        return np.divmod(self.edges, self.p)

    @cached_property
    def _order(self) -> Ints:
        return np.argsort(np.concatenate([*self.ends, np.arange(self.p)]), kind="stable")

    @cached_property
    def rows(self) -> Ints:
        return np.concatenate([*self.ends, np.arange(self.p)])[self._order]

    @cached_property
    def columns(self) -> Ints:
        return np.concatenate([*self.ends[::-1], np.arange(self.p)])[self._order]

    @cached_property
    def starts(self) -> Ints:
        return np.searchsorted(self.rows, np.arange(self.p + 1))

    @cached_property
    def diagonal(self) -> Ints:
        """The place of each node's own entry."""
        return self.starts[1:] - 1

    @cached_property
    def upper(self) -> Ints:
        """The place of each edge's entry above the diagonal."""
        return np.argsort(self._order)[: len(self.edges)]

    @cached_property
    def mirror(self) -> Ints:
        """For each entry, the place of its transpose."""
        numbers = np.arange(2 * len(self.edges) + self.p)
        above, below, own = np.split(numbers, [len(self.edges), 2 * len(self.edges)])
        return np.argsort(self._order)[np.concatenate([below, above, own])][self._order]

    def dense(self, entries: Floats) -> Floats:
        matrix = np.zeros((self.p, self.p))
        matrix[self.rows, self.columns] = entries
        return matrix


@dataclass(frozen=True)
class Gaussian:
    """A mean, and a precision matrix on a graph."""

    pattern: Pattern
    mean: Floats
    precision: Floats

    @classmethod
    def independent(cls, p: int) -> Self:
        """The maximum-likelihood fit of standardised columns with no edge."""
        return cls(Pattern(p, np.zeros(0, np.int64)), np.zeros(p), np.ones(p))

    @property
    def scaling(self) -> Floats:
        """What divides each entry to give the precision matrix a unit diagonal."""
        root = np.sqrt(self.precision[self.pattern.diagonal])
        return root[self.pattern.rows] * root[self.pattern.columns]

    def renumbered(self, numbers: Ints) -> "Gaussian":
        """The same distribution, with node `j` as node `numbers[j]`."""
        old, back = self.pattern, np.argsort(numbers)
        low, high = np.sort(numbers[np.array(old.ends)], axis=0)
        order = np.argsort(edges := low * old.p + high)
        new, entries = Pattern(old.p, edges[order]), np.empty_like(self.precision)
        entries[new.upper] = entries[new.mirror[new.upper]] = self.precision[old.upper[order]]
        entries[new.diagonal] = self.precision[old.diagonal[back]]
        return Gaussian(new, self.mean[back], entries)

    def distance(self, other: "Gaussian") -> float:
        """The largest difference from other estimates on the same graph, free of units."""
        relative = np.abs(self.precision - other.precision) / self.scaling
        return float(max(relative.max(), np.abs(self.mean - other.mean).max()))

    def log_determinant(self) -> float:
        """Of the precision matrix, or NaN if it is not positive definite."""
        if not len(self.pattern.edges):
            return float(np.log(self.precision).sum())
        if self.pattern.p > LARGE:
            matrix, total = self._eliminate_sparse_nodes()
        else:
            matrix, total = self.pattern.dense(self.precision), 0.0
        factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
        return np.nan if failed else total + 2 * float(np.log(np.diag(factor)).sum())

    def _eliminate_sparse_nodes(self) -> tuple[Floats, float]:
        """The Schur complement of the nodes that are cheap to eliminate, and their log-determinant.

        Each round takes the nodes with fewer edges than all their neighbours. No two are joined.
        """
        from scipy.sparse import csr_array, diags_array

        matrix, total = csr_array((self.precision, (self.pattern.rows, self.pattern.columns))), 0.0
        while (size := matrix.shape[0]) > LARGE and (matrix.diagonal() > 0).all():
            ranks = np.diff(matrix.indptr).astype(np.int64) * size + np.arange(size)
            taken = ranks == np.minimum.reduceat(ranks[matrix.indices], matrix.indptr[:-1])
            if not 0.02 < taken.mean() < 1:
                break
            pivots, rest = matrix.diagonal()[taken], matrix[~taken]
            cross = rest[:, taken] @ diags_array(pivots**-0.5)
            matrix, total = rest[:, ~taken] - cross @ cross.T, total + np.log(pivots).sum()
        return matrix.toarray(), float(total)


@dataclass(frozen=True)
class Fitted:
    """A model with its observed log-likelihood."""

    model: Gaussian
    log_likelihood: float
    converged: bool
