from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg

from missel.report.figures import positions
from missel.report.figures.drawing import picture
from missel.report.figures.network import draw_network


def graph_of(pairs):
    edges = pd.DataFrame(pairs, columns=["source", "target"])
    edges["partial_correlation"] = np.linspace(0.9, 0.1, len(edges)) * (-1) ** edges.index.values
    return SimpleNamespace(edges=edges, selected=sorted({name for pair in pairs for name in pair}))


def svg_of(graph):
    return picture("network", "", "", lambda: draw_network(graph)).svg


def test_twenty_names_are_all_drawn_inside_the_figure_and_apart():
    names = [f"variable {j}" for j in range(20)]
    figure = draw_network(graph_of([(names[j], names[j // 2]) for j in range(1, 20)]))
    FigureCanvasAgg(figure).draw()
    boxes = {t.get_text(): t.get_window_extent() for t in figure.axes[0].texts if t.get_text()}
    assert sorted(boxes) == sorted(names)
    assert not any(a.overlaps(b) for a, b in combinations(boxes.values(), 2))
    assert all(figure.bbox.contains(*at) for box in boxes.values() for at in box.corners())


def test_names_stay_text_and_a_rerun_draws_the_same():
    graph = graph_of([("$a_1$", "<b>"), ("<b>", "$\\frac$")])
    svg = svg_of(graph)
    assert all(text in svg for text in (">$a_1$<", ">&lt;b&gt;<", ">$\\frac$<"))
    assert svg == svg_of(graph)


def test_a_large_graph_names_its_hub_and_strongest_edges_in_a_small_picture():
    rng = np.random.default_rng(0)
    pairs = [(f"g{j}", f"g{rng.integers(j)}") for j in range(1, 1700)]
    svg = svg_of(graph_of(pairs + [("hub", f"g{j}") for j in range(100, 140)]))
    assert all(f">{name}<" in svg for name in ("hub", "g1", "g24"))
    assert svg.count("<text") < 70
    assert len(svg) < 1_000_000


def test_joined_nodes_lie_nearer_than_others_by_either_layout(monkeypatch):
    ends = np.array([(j, j + 1) for j in range(79)] + [(80, 81)])
    for most in (600, 10):
        monkeypatch.setattr(positions, "MOST_EXACT", most)
        points = positions.place_nodes(82, ends, np.full(80, 0.5), 1.0)
        lengths = np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1)
        assert lengths.mean() < 0.3 * np.linalg.norm(points[:, None] - points, axis=2).mean()
        assert np.linalg.norm(points[:80] - points[80], axis=1).min() >= 0.79
