"""Sparse inverse covariance matrices, by ascent on one row of the covariance at a time.

The graphical lasso of Friedman, Hastie and Tibshirani (2008), and the same ascent on a known
graph (Hastie, Tibshirani and Friedman 2009, algorithm 17.1). Each sweep regresses every node on
the others under the working covariance, and gives the node the covariances that this implies.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from missel.arrays import Bools, Floats, Ints
from missel.solvers.compiled import kernel

Working = NDArray[np.floating[Any]]

LEAST_VARIANCE = 1e-9
"""A standardised column whose residual variance is smaller counts as a function of the others."""
MAX_SWEEPS = 1000
BLOCK = 32


@dataclass(frozen=True)
class LassoState:
    """The graphical lasso's unknowns, which `solve_glasso` updates in place."""

    working: Floats
    """The covariance estimate."""
    slopes: Floats
    """Row `j` holds the regression of node `j` on the others."""
    variances: Floats
    """The regressions' residual variances."""

    @property
    def precision(self) -> Floats:
        halves = self.slopes / (-2 * self.variances[:, None])
        precision = np.where((halves != 0) & (halves.T != 0), halves + halves.T, 0.0)
        np.fill_diagonal(precision, 1 / self.variances)
        return precision


def solve_glasso(
    covariance: Floats,
    strength: float,
    allowed: Bools,
    tolerance: float,
    state: LassoState | None = None,
) -> tuple[LassoState | None, bool]:
    """Minimise `tr(S K) - log det K + strength * sum_{j != k} |K_jk|`, and say if it converged.

    Pairs that are not `allowed` get no edge. A `state` from a nearby problem is the start, and is
    overwritten. The state returned is None if no positive-definite solution was found.
    """
    # Sweeps with unfinished regressions are quick, but can leave the positive-definite matrices.
    for looseness in (1e-2, 1e-2, 1e-8) if state else (1e-2, 1e-8):
        state, change = state or _cold_start(covariance, strength), 1.0
        for _ in range(MAX_SWEEPS):
            inner = max(looseness * min(change, 1.0), 10 * looseness * tolerance, 1e-12)
            change = _lasso_sweep(
                covariance, strength, allowed, inner, state.working, state.slopes, state.variances
            )
            if np.isnan(change) or max(change, inner) <= tolerance:
                break
        if not np.isnan(change):
            return state, change <= tolerance
        state = None
    return None, False


def _cold_start(covariance: Floats, strength: float) -> LassoState:
    """Shrinking towards the diagonal gives a positive-definite start even if S is singular."""
    variances = np.diag(covariance).copy()
    largest = np.abs(covariance - np.diag(variances)).max()
    working = covariance * (1 - strength / largest if strength < largest else 0.0)
    np.fill_diagonal(working, variances)
    return LassoState(working, np.zeros_like(working), variances)


@kernel
def _lasso_sweep(
    covariance: Floats,
    strength: float,
    allowed: Bools,
    tolerance: float,
    working: Floats,
    slopes: Floats,
    variances: Floats,
) -> float:
    p = len(variances)
    members, row, change = np.empty(p, np.int64), np.empty(p), 0.0
    for j in range(p):
        beta, target, before = slopes[j], covariance[j], slopes[j].copy()
        solved = False
        for _ in range(50):
            for k in range(p):
                row[k] = 0.0
            for a in range(p):
                if beta[a] != 0.0:
                    slope, other = beta[a], working[a]
                    for k in range(p):
                        row[k] += slope * other[k]
            size = 0
            for k in range(p):
                pulled = abs(target[k] - row[k]) > strength + 1e-12
                if beta[k] != 0.0 or (pulled and k != j and allowed[j, k]):
                    solved = solved and beta[k] != 0.0
                    members[size] = k
                    size += 1
            if solved or size == 0:
                break
            _lasso(working, target, row, members[:size], strength, tolerance * variances[j], beta)
            solved = True
        variance = target[j]
        for k in range(p):
            variance -= beta[k] * row[k]
            change = max(change, abs(beta[k] - before[k]))
        if not variance > LEAST_VARIANCE:
            return np.nan
        change = max(change, abs(variance / variances[j] - 1.0))
        variances[j], row[j] = variance, target[j]
        for k in range(p):
            working[j, k] = working[k, j] = row[k]
    return change


@kernel
def _lasso(
    working: Floats,
    target: Floats,
    fitted: Floats,
    members: Ints,
    strength: float,
    tolerance: float,
    beta: Floats,
) -> None:
    size = len(members)
    gram, residual = np.empty((size, size)), np.empty(size)
    for a in range(size):
        residual[a] = target[members[a]] - fitted[members[a]]
        for b in range(size):
            gram[a, b] = working[members[a], members[b]]
    for _ in range(100_000):
        largest = 0.0
        for a in range(size):
            partial = residual[a] + gram[a, a] * beta[members[a]]
            value = (max(partial - strength, 0.0) + min(partial + strength, 0.0)) / gram[a, a]
            step = value - beta[members[a]]
            if step != 0.0:
                beta[members[a]] = value
                largest = max(largest, abs(step))
                for b in range(size):
                    residual[b] -= step * gram[a, b]
        if largest <= tolerance:
            return


@kernel
def sweep_graph(
    starts: Ints,
    columns: Ints,
    targets: Floats,
    relaxation: float,
    working: Working,
    precision: Floats,
) -> bool:
    """One sweep towards the covariance that equals `targets` on a graph and has a sparse inverse.

    Node `j` has the entries `starts[j]:starts[j + 1]` of `columns`, `targets` and `precision`, its
    own last. A row's objective is symmetric about its optimum, so any `relaxation` below 2 still
    ascends. False if `working` is not positive definite.
    """
    p = len(starts) - 1
    row, readers = np.empty(p, working.dtype), np.empty(p, np.int64)
    last_read = np.zeros(p, np.int64)  # By which node of a block, counted from 1.
    for low in range(0, p, BLOCK):
        high = min(low + BLOCK, p)
        count = 0
        for j in range(high - 1, low - 1, -1):
            for a in range(starts[j], starts[j + 1]):
                if not low < last_read[columns[a]] <= high:
                    readers[count], last_read[columns[a]] = columns[a], j + 1
                    count += 1
        for j in range(low, high):
            own = slice(starts[j], starts[j + 1])
            if not _ascend(columns[own], targets[own], relaxation, working, precision[own], row):
                return False
            # Writing a whole column misses the cache, so only rows that this block is still to
            # read get it.
            for a in range(count):
                if last_read[readers[a]] <= j + 1:
                    break
                working[readers[a], j] = row[readers[a]]
        block = working[low:high]
        for j in range(high - low):  # Within the block, the later row holds the newer value.
            for k in range(j):
                block[k, low + j] = block[j, low + k]
        _copy_to_columns(working, np.uint64(low), np.uint64(high))
    return True


@kernel
def sweep_nodes(
    nodes: Ints, starts: Ints, columns: Ints, targets: Floats, working: Working, precision: Floats
) -> bool:
    """The same without relaxation, for a few nodes."""
    row = np.empty(len(working), working.dtype)
    for j in nodes:
        own = slice(starts[j], starts[j + 1])
        if not _ascend(columns[own], targets[own], 1.0, working, precision[own], row):
            return False
        for k in range(len(row)):
            working[k, j] = row[k]
    return True


@kernel
def _ascend(
    members: Ints,
    targets: Floats,
    relaxation: float,
    working: Working,
    precision: Floats,
    row: Working,
) -> bool:
    """Give the last of `members` its new `row` of covariances. Its column is left as it was."""
    if not _precision_row(working, members, targets, precision):
        return False
    size, own = len(members), working[members[-1]]
    sources, weights = np.full(size + 3, members[-1]), np.zeros(size + 3, working.dtype)
    for a in range(size - 1):
        sources[a], weights[a] = members[a], -relaxation * precision[a] / precision[-1]
    weights[size - 1] = 1.0 - relaxation
    _combine_rows(working, sources, weights, size, row)
    row[members[-1]] = targets[-1]
    for k in range(len(row)):
        own[k] = row[k]
    return True


@kernel
def _copy_to_columns(working: Working, low: np.uint64, high: np.uint64) -> None:
    """Write the rows `low:high` into their columns."""
    for k in range(np.uint64(len(working))):
        for j in range(low, high):
            working[k, j] = working[j, k]


@kernel
def _combine_rows(
    working: Working, sources: Ints, weights: Working, size: int, row: Working
) -> None:
    """The weighted sum of `size` rows. Memory serves four at once faster than one by one."""
    row[:] = 1e-25  # This keeps the covariances of distant nodes from turning subnormal.
    for a in range(0, size, 4):
        x0, x1 = working[sources[a]], working[sources[a + 1]]
        x2, x3 = working[sources[a + 2]], working[sources[a + 3]]
        w0, w1, w2, w3 = weights[a], weights[a + 1], weights[a + 2], weights[a + 3]
        for k in range(len(row)):
            row[k] += w0 * x0[k] + w1 * x1[k] + w2 * x2[k] + w3 * x3[k]


@kernel
def _precision_row(working: Working, members: Ints, targets: Floats, row: Floats) -> bool:
    size = len(members)
    lower = np.empty((size, size))
    for a in range(size):
        for b in range(a + 1):
            value = targets[b] if a == size - 1 else working[members[a], members[b]]
            for c in range(b):
                value -= lower[a, c] * lower[b, c]
            if b == a and not value > LEAST_VARIANCE:
                return False
            lower[a, b] = np.sqrt(value) if b == a else value / lower[b, b]
    for a in range(size - 1, -1, -1):
        value = 1.0 / lower[a, a] if a == size - 1 else 0.0
        for b in range(a + 1, size):
            value -= lower[b, a] * row[b]
        row[a] = value / lower[a, a]
    return True
