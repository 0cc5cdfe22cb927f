"""Forward and backward search of every node's neighbours, on an expected covariance.

Each node is regressed on its neighbours. An edge's evidence is a mean of the likelihood-ratio
statistics at its two ends. The end with fewer neighbours weighs more, because a hub's regression
hardly misses any one leaf. Edges enter in the order of their stronger end, so that a hub gets its
leaves before they join each other.

An expected covariance fills the holes from the current graph. If a share `f` of the rows observes
a pair, it understates the evidence for a new edge by about `f` and overstates that of a current
edge by as much. The statistics are scaled back.
"""

import numpy as np
from numpy.typing import NDArray

from missel.arrays import Bools, Ints
from missel.graphs.expectation import Cells
from missel.graphs.model import LARGE, Pattern
from missel.solvers.compiled import kernel
from missel.solvers.glasso import Working

Counts = NDArray[np.float32]
Moves = NDArray[np.uint8]
"""How often each pair has been joined or parted. It has an edge if the number is odd."""
MOST_MOVES = 4
"""The evidence is not the difference of one objective, so moves would otherwise cycle."""


def search_graph(
    cells: Cells, covariance: Working, current: Pattern, cost: float, afresh: bool = False
) -> Pattern:
    """Add the edges whose evidence exceeds `cost` and remove the others.

    `current` is the graph that gave the covariance. The search starts there, or `afresh` from none.
    """
    if current.p > LARGE:
        covariance = covariance.astype(np.float32)
    before = np.zeros(covariance.shape, dtype=bool)
    before[current.rows, current.columns] = current.rows != current.columns
    moves, variances = (before & (not afresh)).astype(np.uint8), np.diag(covariance).copy()
    odds = np.empty_like(covariance)
    _search(covariance, variances, cells.together, before, len(cells.values), cost, moves, odds)
    return Pattern.of(moves % 2 == 1)


@kernel
def _search(
    covariance: Working,
    variances: Working,
    together: Counts,
    before: Bools,
    n: int,
    cost: float,
    moves: Moves,
    odds: Working,
) -> None:
    p = len(variances)
    degrees, values = np.empty(p, np.int64), np.zeros(p)
    for j in range(p):
        degrees[j] = _regress(covariance, variances, moves[j], j, odds[j])
    settled = False
    while True:
        j, top = 0, 0.0
        for k in range(p):
            if values[k] > top:
                j, top = k, values[k]
        if top == 0.0:
            if settled:
                return
            settled = True
            for j in range(p):
                values[j] = _best_move(odds, together, before, moves, degrees, n, cost, j)[0]
            continue
        value, k = _best_move(odds, together, before, moves, degrees, n, cost, j)
        if value < values[j] or k < 0:
            values[j] = value
            continue
        moves[j, k] = moves[k, j] = moves[j, k] + 1
        settled = False
        for end in (j, k):
            degrees[end] = _regress(covariance, variances, moves[end], end, odds[end])
        for end in (j, k):
            values[end] = _best_move(odds, together, before, moves, degrees, n, cost, end)[0]


@kernel
def _best_move(
    odds: Working,
    together: Counts,
    before: Bools,
    moves: Moves,
    degrees: Ints,
    n: int,
    cost: float,
    node: int,
) -> tuple[float, int]:
    """The priority and other end of the node's best move. The stronger end owns an addition."""
    best, partner = 0.0, -1
    for k in range(len(degrees)):
        rows, joined = float(together[node, k]), moves[node, k] & 1
        if not joined and odds[node, k] * n * n <= (cost + best) * rows:
            continue
        if k == node or moves[node, k] == MOST_MOVES:
            continue
        here, there = degrees[node] - joined, degrees[k] - joined
        scale = 1.0 if before[node, k] else (n / max(rows, 1.0)) ** 2
        own = scale * max(rows - 3.0 - here, 0.0) * np.log1p(odds[node, k])
        if not joined and own - cost <= best:  # Spares a read down a column, which is slow.
            continue
        other = scale * max(rows - 3.0 - there, 0.0) * np.log1p(odds[k, node])
        evidence = ((there + 4) * own + (here + 4) * other) / (here + there + 8)
        if joined:
            value = cost - evidence
        else:
            value = own - cost if evidence > cost and own >= other * (1 - 1e-9) else 0.0
        if value > best:
            best, partner = value, k
    return best, partner


@kernel
def _regress(
    covariance: Working, variances: Working, moves: Moves, node: int, odds: Working
) -> int:
    """Fill in `r^2 / (1 - r^2)` of each column with the node, given its other neighbours."""
    p = len(variances)
    members = np.empty(p, np.int64)
    size = 0
    for k in range(p):
        if moves[k] & 1:
            members[size] = k
            size += 1
    basis = np.empty((size + 1, p), variances.dtype)
    left, row = variances.copy(), np.empty(p, variances.dtype)
    rounding = 1e-14 if variances.itemsize == 8 else 1e-6
    for t in range(size + 1):
        pivot = members[t] if t < size else node
        source = covariance[pivot]
        for k in range(p):
            row[k] = source[k]
        for s in range(t):
            earlier, loading = basis[s], basis[s, pivot]
            for k in range(p):
                row[k] -= loading * earlier[k]
        scale, own = variances.dtype.type(1.0 / np.sqrt(max(row[pivot], rounding))), basis[t]
        for k in range(p):
            own[k] = row[k] * scale
        if t < size:
            for k in range(p):
                left[k] -= own[k] * own[k]
    own, least = basis[size], variances.dtype.type(100 * rounding)
    for k in range(p):
        odds[k] = own[k] * own[k] / max(left[k] - own[k] * own[k], least)
    # A neighbour's slope and its variance come from one column of the inverse Cholesky factor.
    column = np.empty(size)
    for t in range(size):
        slope = length = 0.0
        for s in range(t, size):
            value = 1.0 if s == t else 0.0
            for u in range(t, s):
                value -= basis[u, members[s]] * column[u]
            column[s] = value / basis[s, members[s]]
            slope += column[s] * basis[s, node]
            length += column[s] ** 2
        odds[members[t]] = slope**2 / (length * max(left[node], 1e-12))
    return size
