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

from missel.arrays import Bools, Floats, Ints
from missel.graphs.expectation import Cells
from missel.graphs.model import Pattern
from missel.solvers.compiled import kernel

Counts = NDArray[np.float32]
Moves = NDArray[np.uint8]
"""How often each pair has been joined or parted. It has an edge if the number is odd."""
MOST_MOVES = 4
"""The evidence is not the difference of one objective, so moves would otherwise cycle."""
TILE = 128
"""So many columns of a regression stay in the fastest cache."""
ROUNDING = 1e-14
GRID = 2.0**20
"""Priorities are rounded up to a grid. A move's two ends give it the same one but for rounding,
which would otherwise decide which of them goes first."""


def search_graph(
    cells: Cells, covariance: Floats, current: Pattern, cost: float, afresh: bool = False
) -> Pattern:
    """Add the edges whose evidence exceeds `cost` and remove the others.

    `current` is the graph that gave the covariance. The search starts there, or `afresh` from none.
    One move that goes the other way can change a third of a large graph, so single precision,
    whose rounding decides near ties, will not do here.
    """
    before = np.zeros(covariance.shape, dtype=bool)
    before[current.rows, current.columns] = current.rows != current.columns
    moves, variances = (before & (not afresh)).astype(np.uint8), np.diag(covariance).copy()
    odds = np.empty_like(covariance)
    _search(covariance, variances, cells.together, before, len(cells.values), cost, moves, odds)
    return Pattern.of(moves % 2 == 1)


@kernel
def _search(
    covariance: Floats,
    variances: Floats,
    together: Counts,
    before: Bools,
    n: int,
    cost: float,
    moves: Moves,
    odds: Floats,
) -> None:
    p = len(variances)
    degrees, values = np.empty(p, np.int64), np.zeros(p)
    for j in range(p):
        degrees[j] = _regress(covariance, variances, moves[j], j, odds[j])
    settled = False
    while True:
        j = _first_largest(values)
        if values[j] == 0.0:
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
def _first_largest(values: Floats) -> int:
    """Of values that are not negative. Their bits sort as they do, and integers vectorise."""
    bits, top = values.view(np.int64), 0
    for k in range(len(bits)):
        top = max(top, bits[k])
    first = len(bits)
    for k in range(len(bits)):
        first = min(first, k if bits[k] == top else len(bits))
    return first


@kernel
def _marks(p: int) -> Moves:
    return np.zeros(8 * (p // 8 + 1), np.uint8)


@kernel
def _marked(marks: Moves) -> Ints:
    """The places of the few marks. Eight are passed at a time."""
    places, size, words = np.empty(len(marks), np.int64), 0, marks.view(np.uint64)
    for word in range(len(words)):
        if words[word]:
            for k in range(8 * word, 8 * word + 8):
                places[size] = k
                size += marks[k]
    return places[:size]


@kernel
def _best_move(
    odds: Floats,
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
    marks, own_odds, own_rows, own_moves = (
        _marks(len(degrees)),
        odds[node],
        together[node],
        moves[node],
    )
    for k in range(len(degrees)):
        marks[k] = (own_odds[k] * (n * n / cost) > own_rows[k]) | own_moves[k] & 1
    for k in _marked(marks):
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
        value = np.ceil(value * GRID) / GRID
        if value > best:
            best, partner = value, k
    return best, partner


@kernel
def _regress(covariance: Floats, variances: Floats, moves: Moves, node: int, odds: Floats) -> int:
    """Fill in `r^2 / (1 - r^2)` of each column with the node, given its other neighbours."""
    p, marks = len(variances), _marks(len(variances))
    for k in range(p):
        marks[k] = moves[k] & 1
    pivots = np.append(_marked(marks), node)
    size = len(pivots) - 1
    lower, scales = np.empty((size + 1, size + 1)), np.empty(size + 1)
    for t in range(size + 1):  # Cholesky's factor, with the node last.
        for s in range(t + 1):
            value = covariance[pivots[s], pivots[t]]
            for u in range(s):
                value -= lower[t, u] * lower[s, u]
            if s == t:
                scales[t] = 1.0 / np.sqrt(max(value, ROUNDING))
            lower[t, s] = value * scales[s]
    basis, left = np.empty((size + 1, TILE)), np.empty(TILE)
    for low in range(0, p, TILE):
        whole, found = variances[low : low + TILE], odds[low : low + TILE]
        for k in range(len(whole)):
            left[k] = whole[k]
        for t in range(size + 1):
            source, own, scale = covariance[pivots[t], low : low + TILE], basis[t], scales[t]
            for k in range(len(whole)):
                own[k] = source[k] * scale
            for s in range(0, t - 3, 4):  # Four at once save loads and stores.
                x0, x1, x2, x3 = basis[s], basis[s + 1], basis[s + 2], basis[s + 3]
                w0, w1, w2, w3 = lower[t, s], lower[t, s + 1], lower[t, s + 2], lower[t, s + 3]
                for k in range(len(whole)):
                    own[k] -= scale * (w0 * x0[k] + w1 * x1[k] + w2 * x2[k] + w3 * x3[k])
            for s in range(t - t % 4, t):
                earlier, loading = basis[s], lower[t, s] * scale
                for k in range(len(whole)):
                    own[k] -= loading * earlier[k]
            for k in range(len(whole)):
                left[k] -= own[k] * own[k]
        own = basis[size]
        for k in range(len(whole)):
            found[k] = own[k] * own[k] / max(left[k], 100 * ROUNDING)
    # A neighbour's slope and its variance come from one column of the factor's inverse.
    column, residual = np.empty(size), max(lower[size, size] ** 2, 100 * ROUNDING)
    for t in range(size):
        slope = length = 0.0
        for s in range(t, size):
            value = 1.0 if s == t else 0.0
            for u in range(t, s):
                value -= lower[s, u] * column[u]
            column[s] = value * scales[s]
            slope += column[s] * lower[size, s]
            length += column[s] ** 2
        odds[pivots[t]] = slope**2 / (length * residual)
    return size
