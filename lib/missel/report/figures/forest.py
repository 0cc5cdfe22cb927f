"""The forest plot of a regression's effects."""

from math import isnan
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from missel.arrays import Floats
from missel.report.figures import drawing
from missel.report.html.blocks import Picture
from missel.report.prose.effects import Scale
from missel.report.prose.wording import interval

MOST_TERMS = 25
MOST_DISPARITY = 6
"""Rows share an axis if their reaches from no effect differ by less than this factor."""
_SERIES = {
    "": ("Selected model", drawing.BLUE, "o"),
    "_complete_cases": ("Complete cases", drawing.ORANGE, "s"),
    "_full": ("Full model", drawing.SOFT, "D"),
}


def forest_plot(effects: pd.DataFrame, scale: Scale, remark: str) -> Picture:
    """`effects` has each `term`'s estimate and limits, and again under the suffixes of _SERIES.
    Its `title` names it.
    """
    shown = effects.head(MOST_TERMS)
    rows: list[Any] = shown.to_dict("records")
    series = {
        suffix: np.array([scale.limits(row, suffix) for row in rows], dtype=float)
        for suffix in _SERIES
        if f"estimate{suffix}" in shown
    }
    values = np.hstack(list(series.values()))
    reach = np.abs(np.where(np.isfinite(values), values, 0.0)).max(axis=1)
    shared = 0 < reach.max() < min(MOST_DISPARITY * reach.min(), 20 if scale.ratios else np.inf)
    caption = "Estimates with 95% intervals. "
    if not shared:
        caption += (
            "The effects differ widely in size or unit, so each term has its own scale: compare "
            "within a term, and read sizes from the numbers. "
        )
    if "_complete_cases" in series:
        caption += "The complete-case estimates are of the selected model. "
    if len(effects) > MOST_TERMS:
        caption += f"Shown: the first {MOST_TERMS} of {len(effects):,} terms."
    units = None if shared else np.where(reach > 0, reach, 1.0)
    labels = [
        drawing.label(row["title"], 28) + drawing.label(scale.per(row["term"])) for row in rows
    ]
    title = "Effects beside complete cases" if "_complete_cases" in series else "Forest plot"
    return drawing.picture(
        "forest", title, caption + remark, lambda: _draw(labels, series, units, scale)
    )


def _draw(
    labels: list[str], series: dict[str, Floats], units: Floats | None, scale: Scale
) -> Figure:
    texts = {
        suffix: ["" if isnan(row[0]) else interval(*row, ratios=scale.ratios) for row in values]
        for suffix, values in series.items()
    }
    figure, axes = drawing.canvas(
        0.9 + len(labels) * (0.12 + 0.15 * len(series)),
        left=drawing.room_for(labels),
        right=0.9 * drawing.room_for([text for column in texts.values() for text in column]),
        top=0.4,
    )
    drawing.name_rows(axes, labels)
    for row in range(0, len(labels), 2):
        axes.axhspan(row - 0.5, row + 0.5, color=drawing.WASH, linewidth=0, zorder=0)
    axes.axvline(0, color=drawing.INK, linewidth=0.7)
    beside = axes.get_yaxis_transform()
    for k, (suffix, values) in enumerate(series.items()):
        name, colour, marker = _SERIES[suffix]
        heights = np.arange(len(labels)) + (k - (len(series) - 1) / 2) / (len(series) + 0.8)
        middle, low, high = (values if units is None else values / units[:, None]).T
        axes.hlines(heights, low, high, color=colour)
        axes.plot(middle, heights, marker, color=colour, markersize=4 if k else 5.5, label=name)
        for height, text in zip(heights, texts[suffix], strict=True):
            axes.text(1.015, height, text, transform=beside, va="center", color=colour, size=8)
    figure.legend(loc="upper left", ncols=3, handletextpad=0.1, borderaxespad=0.2)
    _mark_axis(axes, scale, shared=units is None)
    return figure


def _mark_axis(axes: Axes, scale: Scale, shared: bool) -> None:
    if not shared:
        axes.set_xlim(-1.06, 1.06)
        axes.set_xticks([-0.7, 0, 0.7], ["← lower", f"{scale.ratios:d}", "higher →"])
        axes.tick_params(length=0)
    elif scale.ratios:
        low, high = limits = axes.get_xlim()
        ticks = np.array(MaxNLocator(5).tick_values(*np.exp(limits)))
        if high - low > 0.9:
            multiples = [1.0, 2.0, 5.0] if high - low < 5 else [1.0]
            multiples += [1.5, 3, 7] * bool(high - low < 2.5)
            ticks = np.outer(10.0 ** np.arange(-10, 11, 1 + (high - low) // 16), multiples).ravel()
        ticks = ticks[(ticks >= np.exp(low)) & (ticks <= np.exp(high))]
        axes.set_xticks(np.log(ticks), [f"{tick:.12g}" for tick in ticks])
    axes.set_xlabel(scale.name + ("" if shared else ", each term on its own scale"))
