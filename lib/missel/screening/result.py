"""What screening kept and dropped."""

from dataclasses import dataclass

import pandas as pd

from missel.arrays import Ints
from missel.messages import Note, note_lines, quote_names, warnings_of


@dataclass(frozen=True, repr=False, eq=False)
class Screening:
    """The columns that go on to selection."""

    kept: Ints
    """Their sorted positions among the design's columns."""
    selected: list[str]
    """Their names."""
    screener: str
    """The screener that ran: `search` for the default, or `none` if the table passed whole."""
    table: pd.DataFrame
    """One row a column: `column`, and the `stage` that dropped it, which is empty if none did."""
    notes: tuple[Note, ...] = ()

    @property
    def warnings(self) -> list[str]:
        return warnings_of(self.notes)

    def __repr__(self) -> str:
        if self.screener == "none":
            headline = f"No screening: all {len(self.table)} columns are kept."
        else:
            headline = (
                f"Screening ({self.screener}) kept {len(self.selected)} of {len(self.table)} "
                f"columns: {quote_names(self.selected, limit=50)}."
            )
        return "\n".join([headline, *note_lines(self.notes)])
