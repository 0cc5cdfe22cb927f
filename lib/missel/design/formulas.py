"""A derived column as a function of the design's other columns, for cells that are not observed.

This is passive imputation within the likelihood (Bartlett et al., 2015): only the sources have a
distribution, and the outcome sees the function of each of their completions.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from missel.arrays import Floats
from missel.tables.column import Column

Cells = Callable[[str], Floats]
"""A column's cells on the inside scale, by its name."""


@dataclass(frozen=True)
class Formula(ABC):
    """Its values are in the user's units, or for a discrete column the positions of the levels."""

    inputs: tuple["Formula", ...]

    @abstractmethod
    def evaluate(self, cells: Cells) -> Floats:
        """NaN where a source is."""

    @property
    def sources(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for own in self.inputs for name in own.sources))

    @property
    def bounds(self) -> dict[str, float]:
        """The sources for which it is defined only above some value."""
        return {name: least for own in self.inputs for name, least in own.bounds.items()}

    @property
    def lognormal(self) -> set[str]:
        """The sources that must be modelled by their logarithms."""
        return {name for own in self.inputs for name in own.lognormal}

    def above(self, least: float) -> dict[str, float]:
        """The bounds that keep it above a value, as far as they are plain."""
        return {}


@dataclass(frozen=True)
class Source(Formula):
    column: Column

    @property
    def sources(self) -> tuple[str, ...]:
        return (self.column.name,)

    def above(self, least: float) -> dict[str, float]:
        return {self.column.name: least}

    def evaluate(self, cells: Cells) -> Floats:
        column, own = self.column, cells(self.column.name)
        if column.numbers:
            return column.numbers[0] + (column.numbers[1] - column.numbers[0]) * own
        return own if column.discrete else column.centre + column.scale * own


@dataclass(frozen=True)
class Logarithm(Formula):
    shift: float
    floor: float
    """Where its argument stops, since a completion may reach zero."""

    @property
    def bounds(self) -> dict[str, float]:
        return super().bounds | self.inputs[0].above(-self.shift)

    def evaluate(self, cells: Cells) -> Floats:
        return np.log(np.maximum(self.inputs[0].evaluate(cells) + self.shift, self.floor))


@dataclass(frozen=True)
class Ratio(Formula):
    scale: float
    power: float
    floor: float
    """Where its denominator stops."""
    close: bool
    """Whether its sources are closely related, as hits and attempts are. Unless both are then on
    the log scale, slight errors in their model give ratios far outside the real ones."""

    @property
    def bounds(self) -> dict[str, float]:
        return super().bounds | self.inputs[1].above(0.0) | (self.above(0.0) if self.close else {})

    @property
    def lognormal(self) -> set[str]:
        return super().lognormal | set(self.sources if self.close else ())

    def above(self, least: float) -> dict[str, float]:
        return self.inputs[0].above(0.0) if least == 0 < self.scale else {}

    def evaluate(self, cells: Cells) -> Floats:
        above, below = (own.evaluate(cells) for own in self.inputs)
        return self.scale * above / np.maximum(below, self.floor) ** self.power


@dataclass(frozen=True)
class Steps(Formula):
    """A threshold or a recode. It changes between two inputs that can be observed: an age of 64.7,
    which a table of whole years would show as 65, counts as 65."""

    cuts: tuple[float, ...]
    values: tuple[float, ...]

    def evaluate(self, cells: Cells) -> Floats:
        own = self.inputs[0].evaluate(cells)
        found = np.array(self.values)[np.searchsorted(self.cuts, own)]
        return np.where(np.isnan(own), np.nan, found)


def computed_cells(column: Column, formula: Formula, cells: Cells) -> Floats:
    """The column's cells on the inside scale. Those that it has are kept."""
    known, found = cells(column.name), formula.evaluate(cells)
    found = found if column.discrete else (found - column.centre) / column.scale
    return np.where(np.isnan(known), found, known)
