"""When each row of a survival outcome was at risk, and against which baseline hazard."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from missel.arrays import Floats, Ints
from missel.families.exposure import Condition, Exposure
from missel.tables.column import Column


@dataclass(frozen=True)
class FollowUp(Exposure):
    """A row is at risk after its entry, up to its time."""

    time: Floats
    entry: Floats
    stratum: Floats
    columns: dict[str, Column] = field(default_factory=dict)
    """The columns behind those, by the option that named each."""
    causes: tuple[str, ...] = ()
    """The values of the status that compete with the event."""
    ended_by: Floats | None = None
    """If there are any: the number of each row's among them, counted from 1, or else 0."""
    undeclared: tuple[str, ...] = ()
    """The values of the status that count as censored, if some may be competing events."""

    @classmethod
    def of(cls, time: Floats) -> Self:
        """Of rows that are at risk from the start, in one stratum."""
        return cls(time, np.full(len(time), -np.inf), np.zeros(len(time)))

    def within(self, strata: Floats | Ints | float = 0.0) -> Self:
        """The same times in other strata, or all in one."""
        return replace(self, stratum=strata + np.zeros(len(self.time)))

    def status(self, y: Floats, cause: int) -> Floats:
        """Whether each row ended in a cause, where `y` is known. Cause 0 is the event."""
        return np.where(np.isnan(y), np.nan, self.ended_by == cause) if cause else y

    def any_event(self, y: Floats) -> Floats:
        return y if self.ended_by is None else y + (self.ended_by > 0)

    def rivals(self, y: Floats) -> list[int]:
        """The numbers of the competing causes that occur in these rows."""
        return [k for k in range(1, len(self.causes) + 1) if (self.status(y, k) == 1).any()]

    @property
    def stratifier(self) -> Column | None:
        return self.columns.get("baseline_strata")

    @property
    def extent(self) -> Floats:
        return self.time

    @property
    def conditions(self) -> dict[str, Condition]:
        return {"entry": Condition(self.entry), "baseline_strata": Condition(self.stratum, True)}
