"""The look of all figures, and their conversion to SVG that a page can hold."""

import io
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from math import ceil
from typing import Any
from unicodedata import east_asian_width

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from missel.arrays import Floats
from missel.report.html.blocks import Picture
from missel.report.prose.wording import shorten

INK, SOFT, FAINT, WASH = "#1d2733", "#566372", "#c3cad3", "#f1f4f8"
COLOURS = ("#1f5fa8", "#d55e00", "#009e73", "#a8509b", "#b08900", "#3fa3d8", "#7a4a2b", "#333333")
BLUE, ORANGE = COLOURS[:2]
WIDTH = 6.4
"""Of a figure that spans the page, in inches."""
PHONE_WIDTH = 3.6
KEYS_A_ROW = 4
_CHARACTER = 0.072
_STYLE = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans"],
    "text.color": INK,
    "axes.edgecolor": SOFT,
    "axes.labelcolor": SOFT,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9,
    "axes.titley": 1.0,
    "axes.facecolor": "none",
    "axes.formatter.limits": (-5, 7),
    "figure.facecolor": "none",
    "savefig.dpi": 170,
    "xtick.color": SOFT,
    "ytick.color": SOFT,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
}


def picture(
    name: str,
    title: str,
    caption: str,
    draw: Callable[[], Figure],
    narrow: Callable[[], Figure] | None = None,
) -> Picture:
    """Text stays text. `narrow` draws the same in the width of a phone."""
    with _house_style(name):
        figure = draw()
        svg = _svg(figure)
    with _house_style(f"narrow {name}"):
        other = _svg(narrow()) if narrow else ""

    def png() -> bytes:
        pixels = io.BytesIO()
        with _house_style(name):
            figure.savefig(
                pixels, format="png", facecolor="white", pil_kwargs={"compress_level": 1}
            )
        return pixels.getvalue()

    return Picture(name, title, caption, svg, round(96 * figure.get_figwidth()), png, other)


@contextmanager
def _house_style(name: str) -> Iterator[None]:
    """Whatever the user's own settings. The name keeps the ids of a page's figures apart."""
    defaults = {key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"}
    style: Any = defaults | _STYLE | {"svg.hashsalt": name}
    changed = {key: value for key, value in style.items() if mpl.rcParams[key] != value}
    with mpl.rc_context(changed), warnings.catch_warnings():
        # The browser's fonts draw the text, so the glyphs that matplotlib lacks do not matter.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _svg(figure: Figure) -> str:
    text, metadata = io.StringIO(), dict.fromkeys(("Date", "Creator", "Format", "Type"))
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if not axis.get_label_text():  # To find it a place, the ticks would be laid out again.
            axis.set_label_coords(0, 0)
    figure.savefig(text, format="svg", metadata=metadata)
    svg = text.getvalue()
    svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
    return re.sub(r"\s*\n\s*", " ", svg).replace("> <", "><")


def canvas(
    height: float,
    *,
    left: float = 0.75,
    right: float = 0.2,
    top: float = 0.15,
    bottom: float = 0.5,
    width: float = WIDTH,
) -> tuple[Figure, Axes]:
    """A figure with one plot. Margins are given in inches, as automatic layout is slow."""
    width = max(width, left + right + 2.0)
    figure = Figure(figsize=(width, height))
    box = left / width, bottom / height, 1 - (left + right) / width, 1 - (top + bottom) / height
    return figure, figure.add_axes(box)


def panels(count: int, height: float, ylabel: str, legend: int = 0) -> tuple[Figure, list[Axes]]:
    """Small plots of this height, up to three to a row, under room for so many keys."""
    across = 2 if count in (1, 2, 4) else 3
    down, top, gap, left = ceil(count / across), 0.1 + 0.25 * ceil(legend / KEYS_A_ROW), 0.55, 0.2
    pitch = (WIDTH - left - 0.1) / across
    width = max(left + 0.1 + pitch * min(count, across), 1.6 * min(legend, KEYS_A_ROW))
    total = top + down * (height + gap)
    figure, found = Figure(figsize=(width, total)), []
    for k in range(count):
        x, y = left + gap + pitch * (k % across), gap + (down - 1 - k // across) * (height + gap)
        axes = figure.add_axes((x / width, y / total, (pitch - gap) / width, height / total))
        axes.locator_params(nbins=4)
        axes.tick_params(labelsize=8, length=2.5)
        found.append(axes)
    middle = (gap + total - top) / 2 / total
    figure.text(0.03 / width, middle, ylabel, rotation=90, va="center", color=SOFT)
    return figure, found


def legend(figure: Figure, keys: Mapping[str, Artist]) -> None:
    """In the room that `panels` leaves."""
    figure.legend(keys.values(), keys, loc="upper left", ncols=KEYS_A_ROW, borderaxespad=0.1)


def label(name: str, most: int = 24) -> str:
    """A name cut to the room of so many Latin letters."""
    while _length(short := shorten(name, most)) > 1.25 * most and len(short) > 8:
        name = shorten(name, len(short) - 1)
    return short


def room_for(labels: list[str]) -> float:
    """The margin, in inches, that these labels need."""
    return 0.2 + _CHARACTER * max(map(_length, labels), default=0)


def _length(text: str) -> float:
    wide = [c in "MWmw" or east_asian_width(c) in "WF" for c in text]
    return sum(1.75 if w else 1.25 if c.isupper() else 1 for c, w in zip(text, wide, strict=True))


def name_rows(axes: Axes, labels: list[str]) -> None:
    """Put labels left of the heights 0, 1, 2 and so on, counted downwards. Ticks cost far more."""
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    place = axes.get_yaxis_transform()
    for row, text in enumerate(labels):
        axes.text(-0.012, row, text, transform=place, ha="right", va="center")


def apart(heights: Floats, gap: float, low: float, high: float) -> Floats:
    """Move labels to at least `gap` from each other, in their order and between the limits."""
    order = np.argsort(heights, kind="stable")
    steps = gap * np.arange(len(heights))
    slack = np.maximum.accumulate(np.maximum(heights[order] - steps, low))
    placed = np.empty(len(heights))
    placed[order] = np.minimum(slack, high - gap * (len(heights) - 1)) + steps
    return placed
