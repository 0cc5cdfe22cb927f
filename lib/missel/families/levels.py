"""What ordinal and multinomial outcomes share: a list of levels, each with a probability."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd

from missel.arrays import Floats
from missel.families.base import Family
from missel.families.response import Response, Source
from missel.messages import InputError, Note, quote_names
from missel.readers.cells import Cells, is_missing, match_values, read_cells, tidy
from missel.tables.checks.codes import doubt_labels
from missel.tables.kinds import discrete_column

FEWEST_ROWS = 5
"""In a level that is not called rare."""


class Levels(Family, ABC):
    """`y` holds the positions of the levels."""

    bounded = True
    rows_per_column, screening_ridge = 4, 0.05
    most_levels: int

    @abstractmethod
    def ordered(self, source: Source, cells: Cells) -> Cells:
        """The outcome's cells, with their labels in the order of the model."""

    def read(self, source: Source) -> Response:
        name, cells = source.name, read_cells(source.series, as_labels=True)
        if source.options.event is not None:
            raise InputError(
                f"Option 'event' needs a binary outcome, and {name!r} is {self.name}. Remove the "
                "option, or make a two-valued outcome under 'derive'."
            )
        if len(cells.labels) < 2 or (source.cells.form == "mixed" and not _is_listed(source)):
            source.typed(None)  # It says what is wrong with the column.
        if len(cells.labels) > self.most_levels:
            raise InputError(
                f"The outcome {name!r} has {len(cells.labels):,} different values "
                f"({quote_names(cells.labels, 4)}), and family {self.name!r} takes at most "
                f"{self.most_levels}. Merge them under 'derive', or choose another family."
            )
        cells = self.ordered(source, cells)
        notes = [*doubt_labels(name, cells), *_on_empty(source, cells), *_on_rare(name, cells)]
        column = discrete_column(name, cells.labels, cells.values)
        return Response(column, cells.values, tuple(notes))

    def draw(self, rng: np.random.Generator, eta: Floats, own: Floats) -> Floats:
        below = self.mean(eta, own).cumsum(axis=0)[:-1]
        return 1.0 * (rng.random(eta.shape[-1]) > below).sum(axis=0)

    def supported_regressors(self, y: Floats) -> float:
        """As for a binary outcome of the commonest level against the rest."""
        counts = np.bincount(y[~np.isnan(y)].astype(np.int64))
        return float(min(counts.sum() - counts.max(), counts.sum() / 2)) / 3


def _is_listed(source: Source) -> bool:
    return source.name in source.options.levels or source.declared == "categorical"


def _on_empty(source: Source, cells: Cells) -> list[Note]:
    dtype = source.series.dtype
    categories = dtype.categories if isinstance(dtype, pd.CategoricalDtype) else ()
    listed = source.options.levels.get(source.name) or [tidy(label) for label in categories]
    seen = set(match_values(cells.labels, listed).tolist())
    empty = [label for k, label in enumerate(listed) if k not in seen and not is_missing(label)]
    message = (
        f"The outcome {source.name!r} has no row at the level {quote_names(empty)}. An empty level "
        "is left out of the model and of its predictions."
    )
    return [Note("set aside", (source.name,), message, grave=True)] if empty else []


def _on_rare(name: str, cells: Cells) -> list[Note]:
    counts = np.bincount(cells.codes + 1, minlength=len(cells.labels) + 1)[1:]
    rare = [label for label, count in zip(cells.labels, counts, strict=True) if count < FEWEST_ROWS]
    message = (
        f"The outcome {name!r} has fewer than {FEWEST_ROWS} rows at the rare level "
        f"{quote_names(rare)}, whose estimates rest on very little. Merge it with a like level "
        "by a recode under 'derive'."
    )
    return [Note("caution", (name,), message)] if rare else []
