"""The evidence on each variable in each of many analyses."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from missel.report.figures import drawing
from missel.report.html.blocks import Picture

MOST_ROWS, MOST_COLUMNS = 60, 24
MARKS = {
    "higher": ("Clear, higher", drawing.ORANGE, "^", 42),
    "lower": ("Clear, lower", drawing.BLUE, "v", 42),
    "clear": ("Clear, no one direction", drawing.INK, "s", 28),
    "uncertain": ("Uncertain", drawing.SOFT, "o", 9),
}


def evidence_matrix(
    rows: Sequence[str], columns: Sequence[str], marks: Mapping[tuple[int, int], str]
) -> Picture | None:
    """`marks` has a key of `MARKS` for some places, by row and column."""
    if not marks:
        return None
    caption = "The evidence on each variable in each analysis, with the direction of the effect."
    for count, most, kind in (
        (len(rows), MOST_ROWS, "analyses"),
        (len(columns), MOST_COLUMNS, "variables"),
    ):
        caption += f" Shown: the first {most} of {count:,} {kind}." * (count > most)
    down = [drawing.label(name, 36) for name in rows[:MOST_ROWS]]
    across = [drawing.label(name) for name in columns[:MOST_COLUMNS]]

    def draw() -> Figure:
        top, left = 0.75 * drawing.room_for(across), drawing.room_for(down)
        right = max(0.7 * drawing.room_for(across[-1:]), drawing.WIDTH - left - 0.45 * len(across))
        figure, axes = drawing.canvas(
            top + 0.45 + 0.2 * len(down), left=left, right=right, top=top, bottom=0.45
        )
        drawing.name_rows(axes, down)
        axes.set(xlim=(-0.5, len(across) - 0.5), xticks=[])
        axes.spines["bottom"].set_visible(False)
        axes.barh(range(0, len(down), 2), len(across), 1, -0.5, color=drawing.WASH, zorder=0)
        for place, name in enumerate(across):
            axes.text(place, -0.7, name, rotation=45, rotation_mode="anchor")
        for kind, (name, colour, marker, size) in MARKS.items():
            own = [
                (x, y)
                for (y, x), found in marks.items()
                if found == kind and y < len(down) and x < len(across)
            ]
            if own:
                x, y = zip(*own, strict=True)
                axes.scatter(x, y, s=size, c=colour, marker=marker, label=name)
        figure.legend(loc="lower left", ncols=len(MARKS), handletextpad=0.0, columnspacing=0.8)
        return figure

    return drawing.picture("evidence", "The evidence in all analyses", caption, draw)
