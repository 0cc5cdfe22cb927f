"""A derived column as a function of the design's other columns, for cells that are not observed.

This is passive imputation within the likelihood (Bartlett et al., 2015): only the sources have a
distribution, and the outcome sees the function of each of their completions.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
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
    def bounds(self) -> Mapping[str, float]:
        """The sources for which it is defined only above some value."""
        return {name: least for own in self.inputs for name, least in own.bounds.items()}

    def _bounded(self, own: "Formula", least: float) -> Mapping[str, float]:
        direct = {own.column.name: least} if isinstance(own, Source) else {}
        return {name: value for one in self.inputs for name, value in one.bounds.items()} | direct


@dataclass(frozen=True)
class Source(Formula):
    column: Column

    @property
    def sources(self) -> tuple[str, ...]:
        return (self.column.name,)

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
    def bounds(self) -> Mapping[str, float]:
        return self._bounded(self.inputs[0], -self.shift)

    def evaluate(self, cells: Cells) -> Floats:
        return np.log(np.maximum(self.inputs[0].evaluate(cells) + self.shift, self.floor))


@dataclass(frozen=True)
class Ratio(Formula):
    scale: float
    power: float
    floor: float
    """Where its denominator stops."""

    @property
    def bounds(self) -> Mapping[str, float]:
        return self._bounded(self.inputs[1], 0.0)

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
