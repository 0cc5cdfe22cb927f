"""Where a network's nodes are drawn. An edge is about one unit long, and a rerun moves nothing."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, shortest_path

from missel.arrays import Floats, Ints

MOST_EXACT = 600
"""A larger component is laid out from its edges alone, not from all distances."""
PIVOTS = 40


def place_nodes(count: int, ends: Ints, strengths: Floats, aspect: float) -> Floats:
    """Lay out each component, and pack them, largest first, in a box `aspect` times as wide."""
    graph = csr_array((strengths, (ends[:, 0], ends[:, 1])), shape=(count, count))
    labels = connected_components(graph, directed=False)[1]
    groups = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    groups.sort(key=len, reverse=True)
    shapes = [_place_component(graph[members][:, members]) for members in groups]
    boxes = np.array([shape.max(axis=0) for shape in shapes]) + np.array([1.2, 0.8])
    width = max(boxes[:, 0].max(), np.sqrt(aspect * boxes.prod(axis=1).sum()))
    points, left, top, height = np.empty((count, 2)), 0.0, 0.0, 0.0
    for members, shape, box in zip(groups, shapes, boxes, strict=True):
        if left + box[0] > width + 1e-9:
            left, top, height = 0.0, top + height, 0.0
        points[members] = (shape + np.array([left, top])) * np.array([1, -1])
        left, height = left + box[0], max(height, box[1])
    return points


def _place_component(graph: csr_array) -> Floats:
    count, rng = graph.shape[0], np.random.default_rng(0)
    if count == 2:
        return np.array([[0.0, 0.0], [1.0, 0.0]])
    exact = count <= MOST_EXACT
    pivots = np.arange(count) if exact else rng.choice(count, PIVOTS, replace=False)
    # The power bends a chain, which would otherwise be one long line.
    distances = shortest_path(graph, directed=False, unweighted=True, indices=pivots).T ** 0.75
    squares = distances**2 - np.mean(distances**2, axis=0)
    points = _principal(squares - squares.mean(axis=1, keepdims=True))
    points = points * np.sqrt(count) / np.ptp(points) + rng.normal(0, 0.05, points.shape)
    points = _principal(_least_stress(points, distances) if exact else _cluster(points, graph, rng))
    return points - points.min(axis=0)


def _principal(points: Floats) -> Floats:
    left, sizes, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    return left[:, :2] * sizes[:2] * np.where(left[0, :2] > 0, -1, 1)


def _least_stress(points: Floats, distances: Floats) -> Floats:
    """Stress majorisation (Gansner, Koren and North, 2004)."""
    count = len(points)
    pulls = 1 / (distances + np.eye(count)) - np.eye(count)
    inverse = np.linalg.inv(np.diag((pulls**2).sum(axis=1)) - pulls**2 + 1 / count)
    for _ in range(100):
        x, y = (np.subtract.outer(axis, axis) for axis in points.T)
        ratios = pulls / np.sqrt(x**2 + y**2 + 1e-12)
        points = inverse @ (ratios.sum(axis=1, keepdims=True) * points - ratios @ points)
    return points


def _cluster(points: Floats, graph: csr_array, rng: np.random.Generator) -> Floats:
    """Edges pull by their strength and sampled pairs push, so that close-knit groups show."""
    edges, count = graph.tocoo(), len(points)
    own, other = np.r_[edges.row, edges.col], np.r_[edges.col, edges.row]
    weights = np.r_[edges.data, edges.data] ** 2
    weights /= np.bincount(own, weights)[own]
    z = (points[:, 0] + 1j * points[:, 1]) * 10 / np.ptp(points)
    for rate in np.linspace(1, 0, 300):
        gaps = z[other] - z[own]
        pulls = weights * gaps / np.sqrt(1 + np.abs(gaps) ** 2)
        gaps = z[:, None] - z[rng.integers(count, size=(count, 8))]
        squares = gaps.real**2 + gaps.imag**2
        pushes = (gaps / ((0.1 + squares) * np.sqrt(1 + squares))).sum(axis=1)
        z += rate * (np.bincount(own, pulls.real) + 1j * np.bincount(own, pulls.imag) + pushes / 3)
    points = np.c_[z.real, z.imag]
    return points * np.sqrt(count) / np.ptp(points)
