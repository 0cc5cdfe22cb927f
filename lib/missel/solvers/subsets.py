"""The best subsets on a quadratic, by branch and bound (Furnival and Wilson, 1974).

Leaving out coefficients costs their Wald statistic, which can only rise as more are left out.
"""

import numpy as np

from missel.arrays import Floats, Ints
from missel.solvers.compiled import kernel

TINY = 1e-100


def best_subsets(
    estimates: Floats,
    covariance: Floats,
    starts: Ints,
    prices: Floats,
    size_prices: Floats,
    needs: Ints,
    ceiling: float,
    count: int,
) -> tuple[Ints, Floats]:
    """The `count` cheapest subsets that cost less than the ceiling, and their costs, in order.

    Term `g` has the coefficients `starts[g]:starts[g + 1]`. A subset is a mask of bits, and holds
    the mask `needs[g]` if it holds `g`. It costs the Wald statistic of the terms that it lacks,
    the prices of those that it holds, and the price of its size.
    """
    terms, size = len(prices), len(estimates)
    masks, costs = np.full(count, -1), np.full(count, ceiling)
    # With each term's coefficients made uncorrelated, any terms' Wald statistic is at least the sum
    # of their squared estimates over the largest eigenvalue, whatever has been dropped before.
    whitening = np.diag(covariance.diagonal().clip(TINY) ** -0.5)
    for g in np.flatnonzero(np.diff(starts) > 1):
        own = slice(starts[g], starts[g + 1])
        values, vectors = np.linalg.eigh(covariance[own, own])
        whitening[own, own] = (vectors / np.sqrt(values.clip(TINY))).T
    tableaux = np.zeros((terms + 1, size + 1, size + 1))
    tableaux[0, :size, :size] = whitening @ covariance @ whitening.T
    tableaux[0, size, :size] = tableaux[0, :size, size] = whitening @ estimates
    spread = float(np.linalg.eigvalsh(tableaux[0, :size, :size]).max(initial=1.0))
    # By how many terms are held and how many are open: the least that their number can cost,
    # without and with the open terms' prices.
    more = np.arange(terms + 1)
    further = size_prices[np.minimum(more[:, None] + more, terms)]
    cheapest = np.append(0, np.sort(prices).cumsum())
    floors = np.minimum.accumulate([further, further + cheapest], axis=2)
    _search(tableaux, spread, starts, prices, size_prices, floors, needs, masks, costs)
    return masks[masks >= 0], costs[masks >= 0]


@kernel
def _search(
    tableaux: Floats,
    spread: float,
    starts: Ints,
    prices: Floats,
    size_prices: Floats,
    floors: Floats,
    needs: Ints,
    masks: Ints,
    costs: Floats,
) -> None:
    """Depth first. A node at depth `d` lacks `d` terms. Its child `i` drops the `i`-th of its open
    terms and holds those before for good. A tableau is the covariance of the open coefficients
    bordered by their estimates, with minus the Wald statistic so far in its corner."""
    terms, corner = len(prices), tableaux.shape[1] - 1
    opened, least = np.zeros((terms + 1, terms), np.int64), np.zeros((terms + 1, terms))
    ahead = np.zeros((terms + 1, terms))
    counts, places = np.zeros(terms + 1, np.int64), np.zeros(terms + 1, np.int64)
    subsets, needed = np.zeros(terms + 1, np.int64), np.zeros(terms + 1, np.int64)
    paid, rows = np.zeros(terms + 1), np.zeros(corner + 1, np.int64)
    for g in range(terms):
        opened[0, g] = g
    counts[0], subsets[0], depth, fresh = terms, (1 << terms) - 1, 0, True
    while depth >= 0:
        tableau, own, count = tableaux[depth], opened[depth], counts[depth]
        if fresh:
            cost = size_prices[terms - depth] - tableau[corner, corner]
            _record(subsets[depth], cost, prices, needs, masks, costs)
            _rank(tableau, starts, own, count, least[depth])
            _look_ahead(tableau, spread, starts, prices, own, count, ahead[depth])
            places[depth], fresh = 0, False
        at = places[depth]
        if at == count or needed[depth] & ~subsets[depth]:
            depth -= 1
            continue
        term, left = own[at], count - at - 1
        held = terms - depth - 1 - left
        bound = max(
            ahead[depth, at] + floors[0, held, left], least[depth, at] + floors[1, held, left]
        )
        bound += paid[depth] - tableau[corner, corner]
        paid[depth + 1], needed[depth + 1] = paid[depth], needed[depth]
        paid[depth] += prices[term]
        needed[depth] |= needs[term]
        places[depth] += 1
        if bound < costs[-1]:
            _drop(tableau, tableaux[depth + 1], starts, own, at, count, rows)
            for k in range(left):
                opened[depth + 1, k] = own[at + 1 + k]
            counts[depth + 1], subsets[depth + 1] = left, subsets[depth] & ~(1 << term)
            depth, fresh = depth + 1, True


@kernel
def _record(
    subset: int, cost: float, prices: Floats, needs: Ints, masks: Ints, costs: Floats
) -> None:
    """Put a subset among the best, unless it lacks a term that it needs."""
    for g in range(len(prices)):
        if subset >> g & 1:
            if needs[g] & ~subset:
                return
            cost += prices[g]
    k = len(costs) - 1
    if cost < costs[k]:
        while k and cost < costs[k - 1]:
            masks[k], costs[k] = masks[k - 1], costs[k - 1]
            k -= 1
        masks[k], costs[k] = subset, cost


@kernel
def _rank(tableau: Floats, starts: Ints, terms: Ints, count: int, least: Floats) -> None:
    """Sort the terms by the least that dropping each can cost, so that the dearest, which heads
    the largest branch, comes first."""
    for at in range(count):
        term, squares, largest, k = terms[at], 0.0, 0.0, at
        for j in range(starts[term], starts[term + 1]):
            squares += tableau[j, -1] ** 2
            largest = max(largest, tableau[j, -1] ** 2 / max(tableau[j, j], TINY))
        loss = max(squares, largest)
        while k and least[k - 1] < loss:
            terms[k], least[k] = terms[k - 1], least[k - 1]
            k -= 1
        terms[k], least[k] = term, loss


@kernel
def _look_ahead(
    tableau: Floats,
    spread: float,
    starts: Ints,
    prices: Floats,
    terms: Ints,
    count: int,
    ahead: Floats,
) -> None:
    """The least that it costs to drop each term, and to drop or hold each one after it."""
    later = 0.0
    for at in range(count - 1, -1, -1):
        term, loss = terms[at], 0.0
        for j in range(starts[term], starts[term + 1]):
            loss += tableau[j, -1] ** 2 / spread
        ahead[at] = loss + later
        later += min(loss, prices[term])


@kernel
def _drop(
    source: Floats, target: Floats, starts: Ints, terms: Ints, at: int, count: int, rows: Ints
) -> None:
    """The tableau of the terms after `at`, given that the coefficients of that one are zero."""
    size = 0
    for k in range(at, count):
        for j in range(starts[terms[k]], starts[terms[k] + 1]):
            rows[size] = j
            size += 1
    rows[size] = len(source) - 1
    for first in range(starts[terms[at] + 1] - starts[terms[at]]):
        pivot = rows[first]
        inverse = 1 / max(source[pivot, pivot], TINY)
        for a in range(first + 1, size + 1):
            i = rows[a]
            factor = source[pivot, i] * inverse
            for b in range(a, size + 1):
                j = rows[b]
                target[i, j] = target[j, i] = source[i, j] - factor * source[pivot, j]
        source = target
