"""Each variable's evidence against the size of its effect."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from missel.arrays import Bools, Floats
from missel.report.figures import drawing
from missel.report.html.blocks import Picture

GRID = (160, 90)
"""Of the points that fall in one cell of it, one is drawn."""
HEIGHT = 3.8


def volcano_plot(title: str, caption: str, points: pd.DataFrame, axis: str) -> Picture:
    """`points` has `effect`, `p_value`, `found`, `unbounded` and `label`, the strongest first."""
    x, found = points["effect"].to_numpy(), points["found"].to_numpy()
    y = -np.log10(np.maximum(points["p_value"].to_numpy(), np.finfo(float).tiny))
    reach, top = 1.08 * np.abs(x).max() or 1.0, 1.06 * max(y.max(), 3.0)
    unbounded, named = points["unbounded"].to_numpy(), np.flatnonzero(points["label"] != "")
    labels = [drawing.label(name, 16) for name in points["label"].iloc[named]]

    def draw() -> Figure:
        figure, axes = drawing.canvas(HEIGHT, right=drawing.room_for(labels) + 0.2)
        axes.axvline(0, color=drawing.FAINT, linewidth=0.8)
        for own, colour in ((~found, drawing.FAINT), (found, drawing.BLUE)):
            for kind, marker, size in ((~unbounded, "o", 3), (unbounded, "^", 4.5)):
                shown = _thinned(x / (2 * reach), y / top, own & kind)
                axes.plot(x[shown], y[shown], marker, color=colour, ms=size, markeredgewidth=0)
        for k, text, height in zip(
            named, labels, drawing.apart(y[named], 0.05 * top, 0, top), strict=True
        ):
            ends = [x[k], reach], [y[k], height]
            axes.plot(*ends, color=drawing.SOFT, linewidth=0.3, zorder=1)
            axes.text(1.02 * reach, height, text, va="center", fontsize=8)
        axes.set(xlim=(-reach, reach), ylim=(0, top), xlabel=axis)
        axes.set_ylabel("Evidence: \N{MINUS SIGN}log10 p")
        return figure

    return drawing.picture("volcano", title, caption, draw)


def _thinned(x: Floats, y: Floats, among: Bools) -> list[int]:
    cells = np.floor(x[among] * GRID[0]) * (GRID[1] + 1) + np.floor(y[among] * GRID[1])
    return list(np.flatnonzero(among)[np.unique(cells, return_index=True)[1]])
