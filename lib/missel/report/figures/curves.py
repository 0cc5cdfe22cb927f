"""A spline's curve, with its pointwise confidence band."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from missel.arrays import Floats
from missel.report.figures.drawing import BLUE, FAINT, SOFT, canvas, label, picture
from missel.report.html.blocks import Picture
from missel.report.prose.effects import Scale

LARGEST_LOG_RATIO = 12.0


def spline_curve(
    name: str,
    curve: pd.DataFrame,
    knots: Floats,
    scale: Scale,
    words: tuple[str, str],
    caption: str,
) -> Picture:
    """`words` are the curve's name, and its column's with the unit."""
    x, heights = curve["value"], curve[["estimate", "ci_low", "ci_high"]].to_numpy().T
    if scale.ratios:
        heights = np.exp(heights.clip(-LARGEST_LOG_RATIO, LARGEST_LOG_RATIO))

    def draw() -> Figure:
        figure, axes = canvas(2.9, left=0.95)
        axes.axhline(float(scale.ratios), color=FAINT, linewidth=0.8)
        axes.fill_between(x, heights[1], heights[2], color=BLUE, alpha=0.15, linewidth=0)
        axes.plot(x, heights[0], color=BLUE)
        axes.plot(curve.loc[curve["percentile"] == 50, "value"], [1.0 * scale.ratios], "o", c=BLUE)
        foot = axes.get_xaxis_transform()
        axes.vlines(knots, 0, 0.04, transform=foot, color=SOFT, linewidth=1)
        if scale.ratios:
            axes.set_yscale("log")
            decades = np.log10(np.nanmax(heights) / np.nanmin(heights))
            steps = (1, 1.5, 2, 3, 5, 7) if decades < 1.2 else (1, 2, 5) if decades < 3 else (1,)
            axes.yaxis.set_major_locator(LogLocator(subs=steps))
            axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axes.yaxis.set_minor_formatter(NullFormatter())
        axes.margins(x=0.01)
        axes.set(xlabel=label(words[1], 60), ylabel=scale.name if scale.ratios else "Difference")
        return figure

    return picture(name, f"The curve of {label(words[0], 60)}", caption, draw)
