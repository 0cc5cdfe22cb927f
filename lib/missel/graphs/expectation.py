"""The E-step and the observed likelihood of a Gaussian graph (Xu et al., GEMS, section 5.2).

Given its observed cells, a row's missing cells have the precision matrix `K[m, m]`. On a sparse
graph that block falls into small connected pieces, and only those are inverted.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from operator import iadd
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas

from missel.arrays import Bools, Floats, Ints
from missel.graphs.model import Gaussian
from missel.runtime import parallel_map
from missel.solvers.compiled import kernel

CHUNK = 4096
TILE = 64


@dataclass(frozen=True)
class Cells:
    """Standardised rows, sorted so that those with the same holes follow each other."""

    values: Floats
    """Zero, which is the column's mean, in a hole."""
    missing: Bools
    starts: Ints
    """The rows `starts[g]:starts[g + 1]` share their holes."""
    ridge: float = 0.0
    """What is added to every variance, where the likelihood has no maximum without it."""

    @classmethod
    def of(cls, values: Floats) -> Self:
        packed = np.ascontiguousarray(np.packbits(np.isnan(values), axis=1))
        keys = packed.view(f"V{packed.shape[1]}").ravel()
        order = np.argsort(keys, kind="stable")
        starts = np.r_[np.unique(keys[order], return_index=True)[1], len(keys)]
        values = np.ascontiguousarray(values[order])
        return cls(np.nan_to_num(values), np.isnan(values), starts)

    @cached_property
    def together(self) -> NDArray[np.float32]:
        """In how many rows each pair of columns is observed."""
        observed = (~self.missing).astype(np.float32)
        return observed.T @ observed


@dataclass(frozen=True)
class Moments:
    """What a model expects of the complete table, given the observed cells."""

    mean: Floats
    covariance: Floats
    """The entries on the model's graph, or the whole matrix if that was asked for."""
    misfit: float
    """Minus twice the observed log-likelihood, but for the precision matrix's determinant."""


def expect(cells: Cells, model: Gaussian, whole: bool = False) -> Moments:
    """The expected moments. The misfit is NaN if a missing block is not positive definite."""
    pattern, (n, p) = model.pattern, cells.values.shape

    def sums(low: int) -> list[Any]:
        residuals = cells.values[low : low + CHUNK] - model.mean
        groups = np.unique(np.clip(cells.starts - low, 0, len(residuals)))
        products, spread = np.zeros(len(model.precision)), np.zeros((p, p) if whole else (0, 0))
        graph = pattern.starts, pattern.columns
        missing = cells.missing[low : low + CHUNK]
        logs = _condition(missing, groups, *graph, model.precision, residuals, products, spread)
        _add_products(residuals, *graph, products)
        if whole:
            # One triangle, in place, since a wide table has no room for a second matrix.
            spread = blas.dsyrk(1.0, residuals.T, 1.0, spread.T, overwrite_c=True).T
        return [logs, residuals.sum(axis=0), products, spread]

    parts = parallel_map(sums, range(0, n, CHUNK))
    log_determinants, total, products, spread = reduce(lambda a, b: [*map(iadd, a, b)], parts)
    holes, shift = np.count_nonzero(cells.missing), total / n
    products[pattern.diagonal] += n * cells.ridge
    misfit = model.precision @ products - holes + log_determinants
    misfit += (n * p - holes) * np.log(2 * np.pi)
    if whole:
        _centre_and_mirror(covariance := spread, n, shift)
        covariance.flat[:: p + 1] += cells.ridge
    else:
        covariance = products / n - shift[pattern.rows] * shift[pattern.columns]
    return Moments(model.mean + shift, covariance, float(misfit))


def log_likelihood(cells: Cells, model: Gaussian) -> float:
    """Of the observed cells, or NaN if the precision matrix is not positive definite."""
    return (len(cells.values) * model.log_determinant() - expect(cells, model).misfit) / 2


@kernel
def _condition(
    missing: Bools,
    groups: Ints,
    starts: Ints,
    columns: Ints,
    precision: Floats,
    residuals: Floats,
    products: Floats,
    spread: Floats,
) -> float:
    """Fill the holes of `residuals`, and add their covariances to `products` and `spread`."""
    p = len(starts) - 1
    members, place, seen = np.empty(p, np.int64), np.empty(p, np.int64), np.zeros(p, np.int64)
    store, work, total = np.empty(0), np.empty(p), 0.0
    for g in range(1, len(groups)):
        holes, count = missing[groups[g - 1]], groups[g] - groups[g - 1]
        for root in range(p):
            if not holes[root] or seen[root] == g:
                continue
            members[0], place[root], seen[root], size, a = root, 0, g, 1, 0
            while a < size:
                for e in range(starts[members[a]], starts[members[a] + 1]):
                    k = columns[e]
                    if holes[k] and seen[k] != g:
                        members[size], place[k], seen[k] = k, size, g
                        size += 1
                a += 1
            if len(store) < size * size:
                store = np.empty(2 * size * size)
            for e in range(size * size):
                store[e] = 0.0
            for a in range(size):
                for e in range(starts[members[a]], starts[members[a] + 1]):
                    if holes[columns[e]]:
                        store[a * size + place[columns[e]]] = precision[e]
            total += count * _invert(store, size, work)
            for i in range(groups[g - 1], groups[g]):
                for a in range(size):
                    value = 0.0
                    for e in range(starts[members[a]], starts[members[a] + 1]):
                        if not holes[columns[e]]:
                            value -= precision[e] * residuals[i, columns[e]]
                    work[a] = value
                for a in range(size):
                    value = 0.0
                    for b in range(size):
                        value += store[a * size + b] * work[b]
                    residuals[i, members[a]] = value
            for a in range(size):
                for e in range(starts[members[a]], starts[members[a] + 1]):
                    if holes[columns[e]]:
                        products[e] += count * store[a * size + place[columns[e]]]
                if len(spread):
                    for b in range(size):
                        spread[members[a], members[b]] += count * store[a * size + b]
    return total


@kernel
def _invert(store: Floats, size: int, row: Floats) -> float:
    """Invert a flat matrix in place and return its log-determinant, NaN unless positive definite.

    The members were found breadth first, so pivoting from the last keeps most zeros until late.
    """
    total = 0.0
    for a in range(size - 1, -1, -1):
        pivot = store[a * size + a]
        if not pivot > 0.0:
            return np.nan
        total += np.log(pivot)
        store[a * size + a] = 1.0
        for k in range(size):
            row[k] = store[a * size + k] = store[a * size + k] / pivot
        for b in range(size):
            factor = store[b * size + a]
            if b != a and factor != 0.0:
                other = store[b * size : (b + 1) * size]
                other[a] = 0.0
                for k in range(size):
                    other[k] -= factor * row[k]
    return total


@kernel
def _centre_and_mirror(matrix: Floats, n: int, mean: Floats) -> None:
    """Turn the sums of products in the lower triangle into a whole covariance, tile by tile."""
    for top in range(0, len(mean), TILE):
        for left in range(0, top + 1, TILE):
            for j in range(top, min(top + TILE, len(mean))):
                for k in range(left, min(left + TILE, j + 1)):
                    matrix[j, k] = matrix[k, j] = matrix[j, k] / n - mean[j] * mean[k]


@kernel
def _add_products(residuals: Floats, starts: Ints, columns: Ints, products: Floats) -> None:
    for i in range(len(residuals)):
        row = residuals[i]
        for j in range(len(row)):
            for e in range(starts[j], starts[j + 1]):
                products[e] += row[j] * row[columns[e]]
