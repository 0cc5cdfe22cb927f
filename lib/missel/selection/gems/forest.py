"""A strongly decomposable forest for mixed predictors, and its choice from expected moments.

Xu, Shang, Tang, Shan and Tian, section 4.1. Each column has at most one parent, and a discrete
column's parent is discrete. A continuous column has one variance, whatever its parent's level.
"""

from dataclasses import dataclass
from math import log

import numpy as np

from missel.arrays import Bools, Floats, Ints
from missel.solvers.spanning import strong_forest
from missel.tables.column import Column


@dataclass(frozen=True)
class Node:
    """A column given its parent. A root, or a continuous parent, counts as having one level."""

    parent: int
    table: Floats
    """One row a level of the parent: the chances of a discrete column's levels, else a mean."""
    slope: float = 0.0
    """On a continuous parent."""
    variance: float = 0.0


@dataclass(frozen=True)
class Forest:
    nodes: tuple[Node, ...]
    order: Ints
    """Parents come before their children."""
    discrete: Bools
    cost: float
    """What the edges add to the criterion."""

    @property
    def parents(self) -> Ints:
        return np.array([node.parent for node in self.nodes], dtype=np.int64)


@dataclass(frozen=True)
class Moments:
    """The means and mean products of the features: each level's indicator, or a column's value."""

    columns: tuple[Column, ...]
    means: Floats
    products: Floats

    @property
    def discrete(self) -> Bools:
        return np.array([column.discrete for column in self.columns], dtype=bool)

    def smoothed(self, share: float) -> "Moments":
        """Mixed with independent columns, so that no chance or variance is zero."""
        prior = independent_moments(self.columns)
        means = (1 - share) * self.means + share * prior.means
        return Moments(self.columns, means, (1 - share) * self.products + share * prior.products)


def feature_starts(columns: tuple[Column, ...]) -> Ints:
    return np.cumsum([0, *(column.width + column.discrete for column in columns)], dtype=np.int64)


def independent_moments(columns: tuple[Column, ...]) -> Moments:
    means = np.array([share for column in columns for share in column.shares or (0.0,)])
    products, starts = np.outer(means, means), feature_starts(columns)
    for column, first, end in zip(columns, starts, starts[1:], strict=False):
        products[first:end, first:end] = np.diag(column.shares or (1.0,))
    return Moments(columns, means, products)


def mutual_information(moments: Moments) -> Floats:
    """What an edge between each pair of columns adds to one row's expected log-likelihood."""
    starts, discrete = feature_starts(moments.columns), moments.discrete
    indicator = np.repeat(discrete, np.diff(starts))
    independent = np.outer(moments.means, moments.means)
    scale = np.diag(moments.products) - np.where(indicator, 0.0, moments.means**2)
    parts = (moments.products - independent) ** 2 / np.outer(scale, scale)
    cells = np.ix_(indicator, indicator)
    joint = np.maximum(moments.products[cells], 1e-300)
    parts[cells] = joint * np.log(joint / independent[cells])
    sums = np.add.reduceat(np.add.reduceat(parts, starts[:-1], axis=0), starts[:-1], axis=1)
    return np.where(np.outer(discrete, discrete), sums, -np.log(np.maximum(1 - sums, 1e-12)) / 2)


def edge_costs(columns: tuple[Column, ...], n: int) -> Floats:
    """BIC's price for an edge's parameters, and EBIC's for choosing among about `p^p` trees."""
    widths = np.array([column.width for column in columns])
    return np.outer(widths, widths) * log(n) + 2 * log(len(columns))


def choose_forest(moments: Moments, n: int) -> Forest:
    """The forest with the lowest expected criterion that the greedy search finds."""
    gains = 2 * n * mutual_information(moments) - edge_costs(moments.columns, n)
    return fit_forest(moments, *strong_forest(gains, moments.discrete), n)


def fit_forest(moments: Moments, parents: Ints, order: Ints, n: int) -> Forest:
    """The parameters that maximise the expected likelihood of a given forest."""
    starts, discrete = feature_starts(moments.columns), moments.discrete
    means, products = moments.means, moments.products
    nodes = []
    for v, u in enumerate(parents.tolist()):
        own, above = slice(*starts[v : v + 2]), slice(*starts[u : u + 2]) if u >= 0 else slice(0)
        a, b = own.start, above.start
        if u >= 0 and not discrete[u]:
            covariance = products[a, b] - means[a] * means[b]
            slope = covariance / (products[b, b] - means[b] ** 2)
            variance = products[a, a] - means[a] ** 2 - slope * covariance
            nodes.append(Node(u, np.array([means[a] - slope * means[b]]), slope, variance))
            continue
        joint = products[above, own] if u >= 0 else means[None, own]
        table = joint / means[above, None] if u >= 0 else joint
        if discrete[v]:
            nodes.append(Node(u, table / table.sum(axis=1, keepdims=True)))
        else:
            nodes.append(Node(u, table[:, 0], 0.0, products[a, a] - float((joint * table).sum())))
    children = np.flatnonzero(parents >= 0)
    cost = float(edge_costs(moments.columns, n)[children, parents[children]].sum())
    return Forest(tuple(nodes), order, discrete, cost)
