"""What `for_each` asks of a table: its subgroups, their rows, and which columns are related."""

from collections.abc import Sequence

import pandas as pd

from missel.messages import Note, own_name
from missel.options.data import Condition
from missel.readers.cells import read_cells
from missel.readers.frames import carried, column_places, count_of
from missel.tables.filters import filtered
from missel.tables.members import MOST_SUBGROUPS, Member


def sources_in(frame: pd.DataFrame) -> dict[str, list[str]]:
    """Of each derived column, and of each R `Surv` object."""
    objects = carried(frame).get("surv", {})
    parts = {name: list(filter(None, own.values())) for name, own in objects.items()}
    return {**carried(frame).get("sources", {}), **parts}


def subgroups_of(frame: pd.DataFrame, name: str) -> list[str]:
    """A column's values, up to one more than may be analysed. An unknown column has none."""
    places = column_places(frame)
    if (own := own_name(places, name)) not in places:
        return []
    labels = read_cells(frame.iloc[:, places[own]], as_labels=True).labels
    return list(labels[: MOST_SUBGROUPS + 1])


def in_subgroup(frame: pd.DataFrame, subgroup: Sequence[str] | None) -> pd.DataFrame:
    """`subgroup` is a column and its value. As under `filter`, a survey keeps its whole design."""
    if subgroup is None:
        return frame
    name, value = subgroup
    return filtered(frame.copy(deep=False), {name: Condition(one_of=(value,))})


def on_unassigned(frame: pd.DataFrame, members: Sequence[Member]) -> list[Note]:
    if (subgroup := members[0].subgroup) is None:
        return []
    lost = int(read_cells(frame.iloc[:, column_places(frame)[subgroup[0]]]).missing.sum())
    message = (
        f"No subgroup holds the {count_of(lost, 'row')} in which {subgroup[0]!r} is missing. To "
        "use them, fit one model with an interaction, or give them a value under 'fill'."
    )
    return [Note("set aside", subgroup[:1], message, grave=True)] * bool(lost)
