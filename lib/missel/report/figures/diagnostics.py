"""Small plots that check a regression: its residuals, and the values that it gives the holes."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from missel.report.figures import drawing
from missel.report.figures.drawing import BLUE, COLOURS, FAINT, ORANGE, SOFT, label

MOST_LEVELS = 8
OBSERVED = "#a9c3e3"


def residual_plots(
    points: pd.DataFrame, quantiles: pd.DataFrame, kind: str, ratios: bool
) -> Figure:
    """With `ratios`, predictions that spread widely get a logarithmic axis."""
    figure, (scatter, normal) = drawing.panels(2, 2.2, kind)
    low, high = points["predicted"].agg(["min", "max"])
    if ratios and 0 < 5 * low < high:
        points, values = points.assign(predicted=np.log(points["predicted"])), _round(low, high)
        scatter.set_xticks(np.log(values), [f"{value:g}" for value in values])
    scatter.axhline(0, color=SOFT, linewidth=0.7)
    scatter.plot(points["predicted"], points["residual"], ".", color=BLUE, alpha=0.45, mew=0)
    groups = points.groupby(np.arange(len(points)) * min(len(points) // 25, 8) // len(points))
    scatter.plot(*groups.mean().to_numpy().T, color=ORANGE)
    scatter.set_xlabel("Predicted")
    ends = quantiles["normal"].to_numpy()[[0, -1]]
    normal.plot(ends, ends, color=SOFT, linewidth=0.7)
    normal.plot(quantiles["normal"], quantiles["residual"], ".", color=BLUE, mew=0)
    normal.set_xlabel("Normal quantile")
    return figure


def _round(low: float, high: float) -> list[float]:
    """At most six round values between these, evenly spread on a logarithmic scale."""
    powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high))
    values = np.outer(powers, [1, 2, 5] if high < 50 * low else [1]).ravel()
    values = values[(values >= low) & (values <= high)]
    return list(values[:: 1 + len(values) // 7])


def binned_residuals(bins: pd.DataFrame, titles: dict[str, str], kind: str) -> Figure:
    """A panel for each of `titles`, by what its residuals are set `against`."""
    levels = list(dict.fromkeys(bins["level"]))[: len(COLOURS)]
    figure, panels = drawing.panels(len(titles), 1.4, kind, legend=len(levels) * any(levels))
    handles = {}
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        axes.axhline(0, color=SOFT, linewidth=0.7)
        for level, colour in zip(levels, COLOURS, strict=False):
            own = bins[(bins["against"] == name) & (bins["level"] == level)]
            x, y, error = own[["value", "residual", "std_error"]].to_numpy().T
            axes.vlines(x, y - 2 * error, y + 2 * error, colour if level else FAINT, lw=0.9)
            (handles[label(level, 16)],) = axes.plot(x, y, "o", color=colour, markersize=3.5)
        axes.set_xlabel(label(title))
    if any(levels):
        drawing.legend(figure, handles)
    return figure


def observed_and_modelled(
    values: pd.DataFrame, bins: pd.DataFrame | None, titles: dict[str, str]
) -> Figure:
    """A panel for each of `titles`, by column."""
    figure, panels = drawing.panels(len(titles), 1.25, "Share of values", legend=2)
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        if bins is not None and (bins["column"] == name).any():
            _histograms(axes, bins[bins["column"] == name])
        else:
            _levels(axes, values[values["column"] == name])
        axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
        axes.locator_params("y", nbins=4, steps=[1, 2, 5, 10])
        axes.set_xlabel(label(title))
    keys = ["Observed", "Modelled, where missing"]
    drawing.legend(figure, dict(zip(keys, panels[0].patches, strict=True)))
    return figure


def _histograms(axes: Axes, bins: pd.DataFrame) -> None:
    observed, modelled = (bins[bins["source"] == source] for source in ("observed", "modelled"))
    edges = np.append(observed["low"], observed["high"].iloc[-1])
    axes.stairs(observed["share"], edges, fill=True, color=OBSERVED)
    axes.stairs(modelled["share"], edges, color=ORANGE, linewidth=1.4)


def _levels(axes: Axes, values: pd.DataFrame) -> None:
    observed, modelled = (values[values["source"] == s] for s in ("observed", "modelled"))
    shown = np.sort(np.argsort(-observed["share"].to_numpy(), kind="stable")[:MOST_LEVELS])
    places = np.arange(len(shown))
    edges = (places[:, None] + [-0.38, 0.38]).ravel()
    heights = [
        np.column_stack([own["share"].to_numpy()[shown], 0 * places]).ravel()[:-1]
        for own in (observed, modelled)
    ]
    axes.stairs(heights[0], edges, fill=True, color=OBSERVED)
    axes.stairs(heights[1], edges, color=ORANGE, linewidth=1.4)
    most = max(24 // len(shown), 4)
    axes.set_xticks(places, [label(level, most) for level in observed["level"].iloc[shown]], size=7)
