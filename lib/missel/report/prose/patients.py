"""How a report counts those to whom the rows belong, under `groups` or `clusters`."""

from dataclasses import dataclass
from typing import Self

from missel.readers.frames import count_of
from missel.results import Result

TABLE = "clusters"


@dataclass(frozen=True)
class Owners:
    """A result's table `clusters`. The `unit` is a person only where it cannot be a centre."""

    option: str
    column: str
    unit: str
    count: int
    with_outcome: int
    successive: bool
    joined_rows: int

    @classmethod
    def of(cls, result: Result) -> Self | None:
        """None unless some label has several rows."""
        table = getattr(result, "details", {}).get(TABLE)
        return None if table is None else cls(**table.to_dict("records")[0])

    def counted(self, count: int | None = None) -> str:
        """As in `103 patients`. By default those in the analysis."""
        return count_of(self.count if count is None else int(count), self.unit)
