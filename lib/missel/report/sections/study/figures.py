"""A simulation's figures with their Monte Carlo errors, as text and as a chart."""

from collections.abc import Mapping, Sequence
from math import isnan

import numpy as np
from matplotlib.figure import Figure

from missel.arrays import Floats
from missel.report.figures import drawing
from missel.report.html.blocks import heading
from missel.report.prose.wording import ABSENT, Numeral, fixed

ERRORS = (
    "Brackets hold Monte Carlo standard errors. A figure of ours has none if all its tables gave "
    "the same value, which does not make it exact."
)
_ACRONYMS = {"tpr": "TPR", "ppv": "PPV", "mcc": "MCC", "kl": "KL"}
_MARKERS = "Dos^v<>p"


def measure_name(measure: str) -> str:
    first, _, rest = measure.partition("_")
    return heading(f"{_ACRONYMS.get(first, first)} {rest}".strip())


def with_error(value: float, error: float) -> Numeral:
    """As in `0.81 (0.04)`, with a third decimal for an error that would round to nothing."""
    if isnan(value):
        return ABSENT
    decimals = 3 if 0 < error < 0.005 else 2
    text = fixed(round(value, decimals) + 0.0, decimals)
    if not error > 0:
        return text
    return Numeral(f"{text} ({fixed(error, decimals) if error >= 0.0005 else '<0.001'})")


def dot_chart(
    labels: Sequence[str], series: Mapping[str, tuple[Floats, Floats]], axis: str
) -> Figure:
    """One row a label, with a dot and two errors either side for each series."""
    names = [drawing.label(label, 32) for label in labels]
    legend_rows = -(-len(series) // 3)
    top = 0.15 + 0.22 * legend_rows
    height = top + 0.5 + len(names) * (0.06 + 0.075 * max(len(series), 2))
    figure, axes = drawing.canvas(height, left=drawing.room_for(names), top=top)
    for row in range(0, len(names), 2):
        axes.axhspan(row - 0.5, row + 0.5, color=drawing.WASH, linewidth=0, zorder=0)
    handles = []
    for k, (values, errors) in enumerate(series.values()):
        heights = np.arange(len(names)) + 0.8 * ((k + 0.5) / len(series) - 0.5)
        colour = drawing.COLOURS[(k - 1) % len(drawing.COLOURS)]
        axes.hlines(heights, values - 2 * errors, values + 2 * errors, colour, linewidth=1)
        handles += axes.plot(values, heights, _MARKERS[k % 8], color=colour, markersize=4)
    drawing.name_rows(axes, names)
    axes.set_xlabel(axis)
    keys = [drawing.label(name) for name in series]
    figure.legend(handles, keys, loc="upper right", ncols=3, handletextpad=0.1, borderpad=0)
    return figure
