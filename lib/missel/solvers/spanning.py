"""Kruskal's algorithm for strongly decomposable forests (Edwards, de Abreu and Labouriau, 2010)."""

import numpy as np

from missel.arrays import Bools, Floats, Ints


def strong_forest(gains: Floats, discrete: Bools) -> tuple[Ints, Ints]:
    """Each vertex's parent (-1 for a root), and an order in which parents come first.

    Edges of positive gain enter, the best first, unless they close a cycle or join two discrete
    vertices through continuous ones. So no discrete vertex gets a continuous parent.
    """
    left, right = np.nonzero(np.triu(gains > 0, 1))
    ranked = np.argsort(-gains[left, right], kind="stable")
    is_discrete = discrete.tolist()
    tree, mixed = np.arange(len(gains)), list(is_discrete)
    adjacent: list[list[int]] = [[] for _ in is_discrete]
    for u, v in zip(left[ranked].tolist(), right[ranked].tolist(), strict=True):
        a, b = tree[u], tree[v]
        if a == b or (mixed[a] and mixed[b] and not (is_discrete[u] and is_discrete[v])):
            continue
        tree[tree == b] = a
        mixed[a] = mixed[a] or mixed[b]
        adjacent[u].append(v)
        adjacent[v].append(u)

    parents, order = np.full(len(gains), -2), []
    for root in np.argsort(~discrete, kind="stable").tolist():
        if parents[root] != -2:
            continue
        parents[root], waiting = -1, [root]
        while waiting:
            order.append(u := waiting.pop())
            children = [v for v in adjacent[u] if v != parents[u]]
            parents[children] = u
            waiting += children
    return parents, np.array(order, dtype=np.int64)
