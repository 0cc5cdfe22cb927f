"""What the rows of one label under `groups` or `clusters` have in common."""

import re
from dataclasses import dataclass, replace
from typing import Literal, Self

from missel.arrays import Bools, Floats, Ints
from missel.design.grouping import Grouping

_PATIENT = re.compile(
    r"(patient|participant|subject|person|u?subj)s?[\W_]?(id|no|nr|num|number|code)?|p(a?t)?[\W_]?id",
    re.I,
)
_IN_CARE = re.compile(r"pa?t", re.I)


@dataclass(frozen=True)
class Clustering:
    """The labels of a table in which some label has several rows."""

    option: Literal["groups", "clusters"]
    grouping: Grouping
    successive: bool
    """Whether a label's rows are intervals of one follow-up, which do not overlap."""
    constant: tuple[str, ...]
    """The columns that have one value, or one hole, for each label."""
    others: Floats
    """By row, summaries of its label's other rows. They inform the holes of those columns."""

    @property
    def of_patients(self) -> bool:
        """Whether a label is known to be a patient. Any other may be a centre."""
        return self.successive or bool(_PATIENT.fullmatch(self.grouping.name))

    @property
    def noun(self) -> str:
        if self.successive or (self.of_patients and _IN_CARE.match(self.grouping.name)):
            return "patient"
        return "participant" if self.of_patients else self.option[:-1]

    def take(self, rows: Ints | Bools) -> Self:
        return replace(self, grouping=self.grouping.take(rows), others=self.others[rows])
