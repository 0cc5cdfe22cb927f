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

    @classmethod
    def of(cls, time: Floats) -> Self:
        """Of rows that are at risk from the start, in one stratum."""
        return cls(time, np.full(len(time), -np.inf), np.zeros(len(time)))

    def within(self, strata: Floats | Ints | float = 0.0) -> Self:
        """The same times in other strata, or all in one."""
        return replace(self, stratum=strata + np.zeros(len(self.time)))

    @property
    def stratifier(self) -> Column | None:
        return self.columns.get("baseline_strata")

    @property
    def extent(self) -> Floats:
        return self.time

    @property
    def conditions(self) -> dict[str, Condition]:
        return {"entry": Condition(self.entry), "baseline_strata": Condition(self.stratum, True)}
