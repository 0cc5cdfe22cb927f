"""Kaplan-Meier curves, with the numbers at risk under the axis."""

import pandas as pd
from matplotlib.figure import Figure

from missel.report.figures.drawing import BLUE, ORANGE, SOFT, canvas, label, picture
from missel.report.html.blocks import Picture

_STYLES = {1: [(BLUE, "-")], 2: [(BLUE, "-"), (ORANGE, "-.")]}
_STYLES[3] = [(BLUE, "-"), (SOFT, "--"), (ORANGE, "-.")]
_LINE = 0.19
"""The height of a line of numbers, in inches."""
_PLOT = 2.5


def survival_curves(curves: pd.DataFrame, counts: pd.DataFrame, unit: str, caption: str) -> Picture:
    groups = list(dict.fromkeys(curves["group"]))

    def draw() -> Figure:
        bottom = 0.8 + _LINE * len(groups)
        figure, axes = canvas(_PLOT + bottom + 0.15, left=1.25, right=0.35, bottom=bottom)
        under, beside = axes.get_xaxis_transform(), axes.transAxes
        axes.text(-0.06, -0.66 / _PLOT, "At risk", transform=beside, ha="right", color=SOFT)
        for k, (group, (colour, dashes)) in enumerate(
            zip(groups, _STYLES[len(groups)], strict=True)
        ):
            own, height = curves[curves["group"] == group], -(0.66 + _LINE * (k + 1)) / _PLOT
            axes.step(own["time"], own["survival"], dashes, where="post", color=colour, label=group)
            axes.text(-0.06, height, group, transform=beside, ha="right", color=colour)
            for row in counts[counts["group"] == group].to_dict("records"):
                text = f"{row['at_risk']:,}"
                axes.text(row["time"], height, text, transform=under, ha="center", color=colour)
        axes.set_xticks(counts["time"].unique())
        axes.margins(x=0.01)
        axes.set(ylim=(0, 1.02), xlabel=label(unit, 60), ylabel="Share without the event")
        if len(groups) > 1:
            axes.legend(loc="best")
        return figure

    return picture("kaplan_meier", "Kaplan-Meier curves", caption, draw)
