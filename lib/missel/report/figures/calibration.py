"""Observed against predicted outcomes, by group of rows."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from missel.report.figures import drawing
from missel.report.html.blocks import Picture

_AXES = ["predicted", "observed"]


def calibration_plot(
    name: str, title: str, caption: str, table: pd.DataFrame, risks: bool
) -> Picture:
    what, limits = ("probability", (0.0, 1.0)) if risks else ("mean", (-np.inf, np.inf))
    levels = list(dict.fromkeys(table["level"]))
    shown = levels[: len(drawing.COLOURS)]

    def draw() -> Figure:
        labels = [drawing.label(level) for level in shown if level]
        right = drawing.room_for(labels) + 0.6 * bool(labels)
        figure, axes = drawing.canvas(3.4, width=3.5 + right, right=right)
        values = table[_AXES].to_numpy()
        ends = [values.min(), values.max()]
        axes.plot(ends, ends, color=drawing.FAINT, linewidth=1)
        lines = [
            axes.plot(own["predicted"], own["observed"], "o", color=colour, markersize=4)[0]
            for level, colour in zip(shown, drawing.COLOURS, strict=False)
            for own in [table[table["level"] == level]]
        ]
        for level, colour in zip(shown, drawing.COLOURS, strict=False):
            x, y, error = table.loc[table["level"] == level, [*_AXES, "std_error"]].to_numpy().T
            low, high = (np.clip(y + k * error, *limits) for k in (-2, 2))
            axes.vlines(x, low, high, color=colour, alpha=0.35, linewidth=0.9)
        if labels:
            axes.legend(lines, labels, loc="upper left", bbox_to_anchor=(1, 1))
        axes.locator_params(nbins=5)
        axes.set(xlabel=f"Predicted {what}", ylabel=f"Observed {what}")
        return figure

    if len(shown) < len(levels):
        caption += f" Shown: the first {len(shown)} of {len(levels)} levels."
    return drawing.picture(name, title, caption, draw)
