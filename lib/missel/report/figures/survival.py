"""Kaplan-Meier curves, with the numbers at risk under the axis."""

import pandas as pd
from matplotlib.figure import Figure

from missel.report.figures.drawing import BLUE, COLOURS, ORANGE, SOFT, canvas, label, room_for

_STYLES = {2: [(BLUE, "-"), (ORANGE, "-.")], 3: [(BLUE, "-"), (SOFT, "--"), (ORANGE, "-.")]}
_MANY = list(zip(COLOURS, ["-", "-.", "--", ":"] * 2, strict=True))
_LINE = 0.19
"""The height of a line of numbers, in inches."""
_PLOT = 2.5


def survival_curves(curves: pd.DataFrame, counts: pd.DataFrame, time: str, share: str) -> Figure:
    """`time` and `share` name the axes."""
    names = {group: label(group) for group in curves["group"].unique()}
    bottom, left = 0.8 + _LINE * len(names), max(1.25, 0.25 + room_for(list(names.values())))
    figure, axes = canvas(_PLOT + bottom + 0.15, left=left, right=0.35, bottom=bottom)
    under, beside, lines = axes.get_xaxis_transform(), axes.transAxes, []
    axes.text(-0.06, -0.66 / _PLOT, "At risk", transform=beside, ha="right", color=SOFT)
    for k, (group, name) in enumerate(names.items()):
        colour, dashes = _STYLES.get(len(names), _MANY)[k]
        own, height = curves[curves["group"] == group], -(0.66 + _LINE * (k + 1)) / _PLOT
        lines += axes.step(own["time"], own["survival"], dashes, where="post", color=colour)
        axes.text(-0.06, height, name, transform=beside, ha="right", color=colour)
        for row in counts[counts["group"] == group].to_dict("records"):
            text = f"{row['at_risk']:,}"
            axes.text(row["time"], height, text, transform=under, ha="center", color=colour)
    axes.set_xticks(counts["time"].unique())
    axes.margins(x=0.01)
    axes.set(ylim=(0, 1.02), xlabel=label(time, 60), ylabel=label(share, 36))
    if len(names) > 1:
        axes.legend(lines, names.values(), loc="best")
    return figure
