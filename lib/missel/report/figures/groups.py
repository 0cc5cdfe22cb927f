"""The groups' random intercepts in rank order: a caterpillar plot."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from missel.report.figures.drawing import BLUE, SOFT, canvas, label, picture
from missel.report.html.blocks import Picture

MOST_SHOWN = 150


def caterpillar(intercepts: pd.DataFrame, column: str, unit: str) -> Picture:
    """Of many groups, evenly spaced ranks are shown."""
    ranked = intercepts.sort_values("intercept", kind="stable")
    ranks = np.unique(np.linspace(0, len(ranked) - 1, MOST_SHOWN).round().astype(int))
    centres, errors = ranked[["intercept", "std_error"]].to_numpy()[ranks].T

    def draw() -> Figure:
        figure, axes = canvas(2.8, left=0.85)
        axes.axhline(0, color=SOFT, linewidth=0.8)
        low, high = centres - 1.96 * errors, centres + 1.96 * errors
        axes.vlines(ranks + 1, low, high, color=BLUE, alpha=0.4, linewidth=1)
        axes.plot(ranks + 1, centres, "o", color=BLUE, markersize=2.5)
        axes.locator_params(axis="x", integer=True)
        axes.set(xlabel=f"Rank of {label(column, 60)}", ylabel=unit)
        return figure

    caption = (
        "How far each group lies from the average one, given the model's variables, with a 95% "
        "confidence interval. A small group is drawn toward zero."
    )
    if len(ranks) < len(ranked):
        caption += f" Of the {len(ranked):,} groups, {len(ranks)} are shown at evenly spaced ranks."
    return picture("group_intercepts", "The groups' intercepts", caption, draw)
