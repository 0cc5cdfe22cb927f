"""The order of a category's levels, where the user or the file declares one."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from missel.messages import InputError, quote_names, suggest
from missel.options.analysis import Options
from missel.readers.cells import SORTED_LEVELS, Cells, match_values, read_cells, reordered
from missel.readers.frames import carried_notes, column_places, described


def declared_order(frame: pd.DataFrame, name: str, options: Options) -> tuple[str, ...] | None:
    """A column's observed labels in the order of `levels`, an ordered factor or a file's codes."""
    series = frame.iloc[:, column_places(frame)[name]]
    if name in options.levels:
        return in_order(name, read_cells(series, as_labels=True), options.levels[name]).labels
    factor = isinstance(series.dtype, pd.CategoricalDtype)
    if factor and (series.dtype.ordered or name in described(frame, "coded")):
        return read_cells(series, as_labels=True).labels
    return None


def has_lost_order(series: pd.Series) -> bool:
    """Whether it is an ordered category whose file did not keep the order."""
    notes = carried_notes(series.to_frame()) if series.dtype == "category" else ()
    return any(note.kind == SORTED_LEVELS and series.name in note.columns for note in notes)


def in_order(
    name: str, cells: Cells, levels: Sequence[str] | None, reference: str | None = None
) -> Cells:
    """The cells with their labels in the order of `levels`, and then the `reference` first."""
    ranks = np.arange(len(cells.labels))
    if levels is not None:
        ranks = match_values(cells.labels, levels)
        if unlisted := [label for label, k in zip(cells.labels, ranks, strict=True) if k < 0]:
            raise InputError(
                f"Column {name!r} holds {quote_names(unlisted)}, which its 'levels' do not list. "
                "List every level, or declare the value under 'missing_codes'."
            )
    if reference is not None:
        ranks[find_level(name, cells.labels, reference)] = -1
    return reordered(cells, np.argsort(ranks, kind="stable").tolist())


def find_level(name: str, labels: Sequence[str], reference: str) -> int:
    found = np.flatnonzero(match_values(labels, [reference]) == 0)
    if not len(found):
        raise InputError(
            f"Option 'reference' names the level {reference!r}, and column {name!r} has "
            f"{quote_names(labels)} in the rows used.{suggest(reference, labels)}"
        )
    return int(found[0])
