"""The columns of a response as the table has them, and what a family makes of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.families.exposure import NO_EXPOSURE, Exposure
from missel.messages import InputError, Note
from missel.options.analysis import Kind, Options
from missel.readers.cells import Cells, number_label, read_cells
from missel.readers.frames import column_places, name_row
from missel.tables.column import Column
from missel.tables.kinds import numbers_of, read_columns


@dataclass(frozen=True)
class Response:
    """An outcome on the inside scale, NaN where it is missing."""

    column: Column
    y: Floats
    notes: tuple[Note, ...] = ()
    exposure: Exposure = NO_EXPOSURE
    family: str | None = None
    """A simpler family, if the one that read it comes down to that."""


@dataclass(frozen=True)
class Source:
    """The outcome's column on some rows of a table, or on all."""

    frame: pd.DataFrame
    name: str
    position: int
    options: Options
    rows: Ints | None

    @cached_property
    def series(self) -> pd.Series:
        return self.frame.iloc[slice(None) if self.rows is None else self.rows, self.position]

    def beside(self, name: str) -> pd.Series:
        """Another column, on the same rows."""
        rows = slice(None) if self.rows is None else self.rows
        return self.frame.iloc[rows, column_places(self.frame)[name]]

    def place(self, row: int) -> str:
        """Where one of the rows used is, for a message."""
        return name_row(self.frame, int(row if self.rows is None else self.rows[row]))

    @cached_property
    def cells(self) -> Cells:
        return read_cells(self.series)

    @property
    def declared(self) -> Kind | None:
        return self.options.types.get(self.name)

    @cached_property
    def n_labels(self) -> int:
        return len(read_cells(self.series, as_labels=True).labels)

    def is_discrete(self) -> bool:
        """Whether it holds labels, or just two numbers, or is declared to have levels."""
        if self.declared is not None:
            return self.declared != "continuous"
        if self.cells.form != "numbers":
            return True
        values = self.cells.values
        ends = (values == np.fmin.reduce(values)) | (values == np.fmax.reduce(values))
        return bool((ends | np.isnan(values)).all())

    def typed(self, kind: Kind | None) -> Response:
        """The column read as a predictor of this kind would be."""
        name, places = self.name, np.array([self.position])
        types = {name: kind} if kind else {}
        reading = read_columns(self.frame, [name], places, types, rows=self.rows, wanted=[name])
        reading.raise_first_error()
        if reading.reasons:
            problems = {"empty": "is empty", "constant": "is constant", "date": "is a date"}
            raise InputError(
                f"The outcome {name!r} {problems.get(reading.reasons[0], 'is text')} in the rows "
                "used, so there is nothing to explain. Check the column, its missing codes and "
                "any filter."
            )
        return Response(reading.columns[0], reading.cells[0], tuple(reading.notes))

    def standardised(self, family: str) -> Response:
        """The column as a centred and scaled measurement."""
        if self.declared not in (None, "continuous"):
            raise InputError(
                f"The outcome {self.name!r} is {self.declared} under 'types', but this analysis "
                "needs numbers. Remove it from 'types'."
            )
        response = self.typed("continuous")
        if self.options.event is not None:
            raise InputError(
                f"Option 'event' needs a binary outcome, and {self.name!r} is {family}. Remove "
                "the option, or make a two-valued outcome under 'derive'."
            )
        return response

    def measured(self, family: str) -> Response:
        """The column as numbers in the user's own units."""
        notes = self.standardised(family).notes
        values = numbers_of(self.series.to_frame(), self.name, 0)
        return Response(Column(self.name, "continuous"), values, notes)

    def refusal(self, row: int, value: float, reason: str) -> InputError:
        """The error for a value that the family cannot have."""
        place, label = self.place(row), number_label(float(value))
        return InputError(
            f"The outcome {self.name!r}, {place}, holds {label}, and {reason}. "
            "Correct it, declare it under 'missing_codes', or choose another family."
        )
