"""The flow diagram of rows, from the table to the analysis."""

import pandas as pd
from matplotlib.figure import Figure

from missel.report.figures import drawing
from missel.report.html.blocks import Picture
from missel.report.prose.naming import Naming
from missel.report.prose.patients import Owners

LINE = 0.175
"""Of text, in inches."""
GAP = 0.3
INDENT = 0.9


def flow_diagram(steps: pd.DataFrame, words: Naming, owners: Owners | None) -> Picture:
    """`steps` has each one's `kind`, `step` and `rows`, and with `owners` a total's `groups`."""
    lines = {
        kind: [f"{drawing.label(text, 70)}: {n:,}" for text, n in own[["step", "rows"]].to_numpy()]
        for kind, own in steps.groupby("kind")
    }
    lines["total"] = [f"{text} {words.rows}" for text in lines["total"]]
    for k, count in enumerate(steps.loc[steps["kind"] == "total", "groups"] if owners else ()):
        if owners and not pd.isna(count):
            lines["total"][k] += f", from {owners.counted(count)}"
    lost = steps.loc[steps["kind"] == "loss", "rows"].sum()
    boxes = [
        (0.0, lines["total"][0], []),
        (INDENT, f"Left out: {lost:,}", lines["loss"]),
        (0.0, lines["total"][1], lines["part"]),
    ]

    def draw() -> Figure:
        heights = [LINE * (1 + len(items)) + 0.16 for *_, items in boxes]
        widths = [drawing.room_for([f"  {t}" for t in (head, *rest)]) for _, head, rest in boxes]
        total, right = sum(heights) + 2 * GAP + 0.1, max(INDENT + widths[1], widths[2], 3.0)
        figure, axes = drawing.canvas(total, left=0, right=0, top=0, bottom=0, width=right + 0.1)
        axes.set(xlim=(-0.05, right + 0.05), ylim=(total - 0.05, -0.05))
        axes.set_axis_off()
        tops = [0.0, heights[0] + GAP, heights[0] + heights[1] + 2 * GAP]
        for (left, head, items), top, height in zip(boxes, tops, heights, strict=True):
            x, y = [left, right, right, left], [top, top, top + height, top + height]
            axes.fill(x, y, facecolor=drawing.WASH, edgecolor=drawing.SOFT, linewidth=0.7)
            axes.text(left + 0.1, top + 0.21, head, weight="bold")
            for k, item in enumerate(items, 1):
                axes.text(left + 0.2, top + 0.21 + k * LINE, item)
        middle, stem = tops[1] + heights[1] / 2, INDENT / 2
        arrow = {"arrowstyle": "-|>", "color": drawing.SOFT, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", (stem, tops[2]), (stem, heights[0]), arrowprops=arrow)
        axes.annotate("", (INDENT, middle), (stem, middle), arrowprops=arrow)
        return figure

    caption = f"{words.heading} that are left out count under the first reason that applies."
    return drawing.picture("row_flow", "From the data set to the analysis", caption, draw)
