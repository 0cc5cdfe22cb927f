"""The forest plot of a table of effects."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from missel.report.figures import drawing
from missel.report.html.blocks import Picture
from missel.report.prose.effects import Scale

MOST_ROWS = 30
MOST_DISPARITY = 6
"""The axis reaches at most so many times as far from no effect as three in four intervals do."""
LARGEST_LOG_RATIO = 9.3
_MARKS = {
    "clear": ("Clear", drawing.BLUE, "s"),
    "uncertain": ("Uncertain", drawing.ORANGE, "D"),
    "none": ("None", drawing.SOFT, "o"),
    "": ("", drawing.BLUE, "s"),
}


@dataclass(frozen=True)
class Line:
    """A row of the table."""

    variable: str
    comparison: str
    text: str
    limits: Sequence[float]
    """The estimate and its interval, as logarithms if they are ratios."""
    verdict: str = ""


def forest_plot(
    lines: Sequence[Line], scale: Scale, title: str, caption: str, name: str = "forest"
) -> Picture | None:
    shown = lines[:MOST_ROWS]
    values = np.array([line.limits for line in shown], dtype=float).reshape(-1, 3)
    drawn = values[np.isfinite(values[:, 0])]
    if not len(drawn):
        return None
    most = MOST_DISPARITY * np.quantile(np.nanmax(np.abs(drawn), axis=1), 0.75, method="lower")
    most = min(most, LARGEST_LOG_RATIO if scale.ratios else np.finfo(float).max) or 1.0
    ends = max(min(np.nanmin(drawn), 0), -most), min(max(np.nanmax(drawn), 0), most)
    caption += " An arrow marks an interval that goes on." * bool((np.abs(drawn) > most).any())
    if len(lines) > len(shown):
        caption += f" Shown: the first {len(shown)} of {len(lines):,} rows."
    key = 0.3 * any(line.verdict for line in shown)

    def wide() -> Figure:
        labels = [_label(line, 52) for line in shown]
        figure, axes = drawing.canvas(
            0.6 + key + 0.24 * len(shown),
            left=0.92 * drawing.room_for(labels),
            right=0.95 * drawing.room_for([line.text for line in shown]),
            top=0.1 + key,
            width=drawing.WIDTH + 0.6 * (max(map(len, labels)) > 24),
        )
        drawing.name_rows(axes, labels)
        for row, line in enumerate(shown):
            axes.text(1.015, row, line.text, transform=axes.get_yaxis_transform(), va="center")
        return _draw(figure, axes, shown, ends, scale, 0.0)

    def narrow() -> Figure:
        """Each interval has its words above it."""
        figure, axes = drawing.canvas(
            0.55 + key + 0.4 * len(shown),
            left=0.1,
            right=0.1,
            top=0.05 + key,
            width=drawing.PHONE_WIDTH,
        )
        drawing.name_rows(axes, [""] * len(shown))
        above = axes.get_yaxis_transform()
        for row, line in enumerate(shown):
            axes.text(0.01, row - 0.2, _label(line, 46), transform=above, va="center")
        return _draw(figure, axes, shown, ends, scale, 0.22)

    return drawing.picture(name, title, caption, wide, narrow)


def _label(line: Line, most: int) -> str:
    comparison = drawing.label(line.comparison, max(most - len(line.variable) - 2, most // 2))
    return f"{drawing.label(line.variable, max(most - len(comparison) - 2, 8))}, {comparison}"


def _draw(
    figure: Figure,
    axes: Axes,
    lines: Sequence[Line],
    ends: tuple[float, float],
    scale: Scale,
    drop: float,
) -> Figure:
    """`drop` lowers the intervals within their rows."""
    values = np.array([line.limits for line in lines], dtype=float)
    rows, margin = np.arange(len(lines)), 0.04 * (ends[1] - ends[0] or 1.0)
    axes.set_xlim(left := ends[0] - margin, right := ends[1] + margin)
    axes.barh(rows[::2], right - left, 1, left, color=drawing.WASH, zorder=0)
    axes.vlines(0 * rows, rows - 0.5 + 2.2 * drop, rows + 0.5, color=drawing.INK, linewidth=0.7)
    for verdict, (name, colour, marker) in _MARKS.items():
        own = np.array([line.verdict == verdict for line in lines]) & np.isfinite(values[:, 0])
        if not own.any():
            continue
        heights, (middle, low, high) = rows[own] + drop, values[own].T
        axes.hlines(heights, low.clip(*ends), high.clip(*ends), color=colour)
        middle = np.where(middle == middle.clip(*ends), middle, np.nan)
        axes.plot(middle, heights, marker, color=colour, markersize=4.5, label=name)
        for arrow, end, cut in (("<", ends[0], low < ends[0]), (">", ends[1], high > ends[1])):
            if cut.any():
                axes.plot([end] * cut.sum(), heights[cut], arrow, color=colour, markersize=5)
    if axes.get_legend_handles_labels()[1]:
        figure.text(0.1 / figure.get_figwidth(), 1 - 0.2 / figure.get_figheight(), "Evidence:")
        corner = (0.75 / figure.get_figwidth(), 1 - 0.17 / figure.get_figheight())
        spacing = {"handletextpad": 0.0, "columnspacing": 0.6, "borderaxespad": 0.0}
        figure.legend(loc="center left", bbox_to_anchor=corner, ncols=3, **spacing)
    _mark_axis(axes, scale)
    return figure


def _mark_axis(axes: Axes, scale: Scale) -> None:
    axes.set_xlabel(scale.heading)
    if not scale.ratios:
        axes.locator_params("x", nbins=5)
        return
    low, high = limits = axes.get_xlim()
    ticks = np.array(MaxNLocator(5).tick_values(*np.exp(limits)))
    if high - low > 0.9:
        multiples = [1.0, 2.0, 5.0] if high - low < 5 else [1.0, 3.0][: 1 + (high - low < 7)]
        multiples += [1.5, 3, 7] * bool(high - low < 2)
        stride = 1 + (high - low) // 10
        ticks = np.outer(10.0 ** np.arange(-6, 7, stride), multiples).ravel()
    ticks = ticks[(ticks >= np.exp(low)) & (ticks <= np.exp(high))]
    axes.set_xticks(np.log(ticks), [f"{tick:.12g}" for tick in ticks])
