"""Curves of survival or of cumulative incidence, with the numbers at risk under the axis."""

from itertools import cycle

import pandas as pd
from matplotlib.figure import Figure

from missel.report.figures.drawing import BLUE, COLOURS, ORANGE, SOFT, canvas, label, room_for

_STYLES = {2: [(BLUE, "-"), (ORANGE, "-.")], 3: [(BLUE, "-"), (SOFT, "--"), (ORANGE, "-.")]}
_MANY = list(zip(COLOURS, ["-", "-.", "--", ":"] * 2, strict=True))
_LINE = 0.19
"""The height of a line of numbers, in inches."""
_PLOT = 2.5


def survival_curves(curves: pd.DataFrame, counts: pd.DataFrame, time: str, share: str) -> Figure:
    """`time` and `share` name the axes. Curves of the same rows share one line of `counts`."""
    heights = curves["survival" if "survival" in curves else "incidence"]
    counted = {group: label(group) for group in counts["group"].unique()}
    names = {group: label(group) for group in curves["group"].unique()}
    bottom, left = 0.8 + _LINE * len(counted), max(1.25, 0.25 + room_for(list(counted.values())))
    figure, axes = canvas(_PLOT + bottom + 0.15, left=left, right=0.35, bottom=bottom)
    under, beside, lines = axes.get_xaxis_transform(), axes.transAxes, []
    axes.text(-0.06, -0.66 / _PLOT, "At risk", transform=beside, ha="right", color=SOFT)
    styles = dict(zip(names, cycle(_STYLES.get(len(names), _MANY))))
    for group, (colour, dashes) in styles.items():
        own = curves["group"] == group
        lines += axes.step(curves["time"][own], heights[own], dashes, where="post", color=colour)
    for k, (group, name) in enumerate(counted.items()):
        colour, height = styles.get(group, (SOFT,))[0], -(0.66 + _LINE * (k + 1)) / _PLOT
        axes.text(-0.06, height, name, transform=beside, ha="right", color=colour)
        for row in counts[counts["group"] == group].to_dict("records"):
            text = f"{row['at_risk']:,}"
            axes.text(row["time"], height, text, transform=under, ha="center", color=colour)
    axes.set_xticks(counts["time"].unique())
    axes.margins(x=0.01)
    top = 1.02 if "survival" in curves else min(1.3 * heights.max() + 0.01, 1.02)
    axes.set(ylim=(0, top), xlabel=label(time, 60), ylabel=label(share, 36))
    if len(names) > 1:
        axes.legend(lines, names.values(), loc="best")
    return figure
