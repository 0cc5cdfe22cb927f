"""The picture of a graph: all of it with names if they fit, else an overview and a close-up."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.sparse import csr_array
from scipy.sparse.csgraph import minimum_spanning_tree

from missel.arrays import Floats, Ints
from missel.graphs.result import Graph
from missel.report.figures.drawing import BLUE, INK, ORANGE, WIDTH, label, room_for
from missel.report.figures.positions import place_nodes

MOST_NAMED = 60
CLOSE_UP = 24
HUBS = 12
MOST_EDGES = 300
"""More edges than this make a hairball, so only a spanning forest of them is drawn."""
MOST_VECTORS = 1500
"""More edges than this are drawn as pixels, to keep the page small."""
TITLE, KEY, LINE = 0.3, 0.35, 0.15
"""The heights of a title, the key and a name, in inches."""


def describe_network(graph: Graph) -> str:
    """The figure's caption."""
    caption = "Each point is a variable with an edge, and a larger point has more edges."
    if len(graph.selected) > MOST_NAMED:
        caption += " The overview names the variables with the most."
    return f"{caption} Distances only follow the links and have no unit."


def draw_network(graph: Graph, edges: pd.DataFrame | None = None) -> Figure:
    """The columns that have an edge. A line's width shows its partial correlation's size.

    `edges` are the graph's under other names.
    """
    edges, count = graph.edges if edges is None else edges, len(graph.selected)
    if count <= MOST_NAMED:
        panels = [(edges, "", float(np.clip(1.1 * np.sqrt(count), 1.5, 7.5)))]
    else:
        strongest, shown = edges.head(CLOSE_UP), edges
        title = f"All {len(edges):,} edges"
        if len(edges) > MOST_EDGES:
            shown = _backbone(edges)
            title = f"A spanning forest of strong edges: {len(shown):,} of the {len(edges):,}"
        panels = [
            (shown, title, 7.0),
            (strongest, f"The {len(strongest)} strongest edges", 3.2),
        ]
    degrees = pd.concat([edges["source"], edges["target"]]).value_counts()
    total = top = KEY + sum(height + TITLE * bool(title) for _, title, height in panels)
    figure = Figure(figsize=(WIDTH, total))
    for shown, title, height in panels:
        top -= height + TITLE * bool(title)
        axes = figure.add_axes((0, top / total, 1, height / total))
        axes.set(xlim=(0, WIDTH), ylim=(0, height))
        axes.set_axis_off()
        axes.text(0.05, height + 0.08, title, fontweight="bold")
        if len(shown):
            _draw_panel(axes, shown, degrees, height)
    key = [Line2D([], [], color=BLUE), Line2D([], [], color=ORANGE)]
    meanings = ["positive partial correlation", "negative; a wider line is stronger"]
    figure.legend(key, meanings, loc="lower center", ncols=2, frameon=False)
    return figure


def _number(edges: pd.DataFrame) -> tuple[list[str], Ints]:
    """The names in order, and each edge's ends as positions among them."""
    names, ends = np.unique(edges[["source", "target"]].to_numpy(dtype=object), return_inverse=True)
    return names.tolist(), ends.reshape(-1, 2)


def _backbone(edges: pd.DataFrame) -> pd.DataFrame:
    """The spanning forest of the strongest edges, which come first in the table."""
    names, ends = _number(edges)
    places = tuple(ends.T.astype(np.int32))  # SciPy 1.15's graph routines take no other type.
    ranks = csr_array((np.arange(1.0, len(ends) + 1), places), shape=(len(names),) * 2)
    return edges.iloc[np.sort(minimum_spanning_tree(ranks).data).astype(np.int64) - 1]


def _draw_panel(axes: Axes, edges: pd.DataFrame, all_degrees: pd.Series, height: float) -> None:
    """Draw on axes whose unit is an inch."""
    (names, ends), correlations = _number(edges), edges["partial_correlation"].to_numpy()
    strengths, degrees = np.abs(correlations), all_degrees.loc[names].to_numpy()
    points = place_nodes(len(names), ends, strengths, WIDTH / height)
    room, extent = np.array([WIDTH - 1.6, height - 0.6]), np.maximum(np.ptp(points, axis=0), 1e-9)
    scales = np.minimum(room / extent, 1.6)
    points = (points - (points.min(axis=0) + extent / 2)) * np.minimum(scales, 1.6 * scales.min())
    points += np.array([WIDTH, height]) / 2
    fineness, pixels = min(1.0, 8 / np.sqrt(len(names))), len(edges) > MOST_VECTORS
    along = np.linspace(0, 1, 25)[:, None]
    routes = [
        _route(points, pair, along) if len(names) <= MOST_NAMED else points[pair] for pair in ends
    ]
    lines = LineCollection(
        routes[::-1],
        colors=np.where(correlations > 0, BLUE, ORANGE)[::-1].tolist(),
        linewidths=max(fineness, 0.3) * (0.5 + 3.5 * strengths[::-1]),
        alpha=0.75,
        rasterized=pixels,
    )
    axes.add_collection(lines, autolim=False)
    areas = 30 * fineness**1.7 * np.sqrt(degrees)
    x, y = points.T
    axes.scatter(x, y, s=areas, color=INK, linewidths=0, zorder=3, rasterized=pixels)
    named = np.argsort(-degrees, kind="stable")
    if len(names) > MOST_NAMED:
        named = named[degrees[named] > np.median(degrees)][:HUBS]
        axes.scatter(x[named], y[named], s=30, color="white", edgecolors=INK, zorder=4)
    _name(
        axes,
        [label(names[j], 22) for j in named],
        points[named],
        np.concatenate(routes[:400]),
    )


def _route(points: Floats, pair: Ints, along: Floats) -> Floats:
    """The edge's line, bent if a straight one would seem to pass through another node."""
    start, step = points[pair[0]], points[pair[1]] - points[pair[0]]
    across = np.array([-step[1], step[0]]) / max(float(np.hypot(*step)), 1e-9)
    bends = np.array([0, 0.6, -0.6, 1.2, -1.2])[:, None, None]
    curves = start + along * step + bends * along * (1 - along) * across
    others = np.delete(points, pair, axis=0)
    clearances = np.linalg.norm(curves[:, :, None] - others, axis=3).min(axis=(1, 2), initial=0.1)
    return curves[np.argmax(clearances)]


def _name(axes: Axes, labels: list[str], points: Floats, ink: Floats) -> None:
    """Put each name on the side of its node where it covers the least of other things."""
    sides = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
    centres, halves = list(points), [np.full(2, 0.04)] * len(points)
    backing = {"boxstyle": "round,pad=0.1", "facecolor": "white", "alpha": 0.8, "linewidth": 0}
    for text, point in zip(labels, points, strict=True):
        half = np.array([room_for([text]) - 0.2, LINE]) / 2
        places = point + sides * (half + 0.07 / np.abs(sides).sum(axis=1, keepdims=True))
        places[:, 0] = np.clip(places[:, 0], half[0], WIDTH - half[0])
        overlaps = np.maximum(half + np.array(halves) - np.abs(places[:, None] - centres), 0)
        crossed = (np.abs(places[:, None] - ink) < half).all(axis=2).sum(axis=1)
        place = places[np.argmin(1e4 * overlaps.prod(axis=2).sum(axis=1) + crossed)]
        centres.append(place)
        halves.append(half)
        axes.text(
            place[0],
            place[1],
            text,
            ha="center",
            va="center",
            size=8,
            zorder=5,
            bbox=backing,
            parse_math=False,
        )
