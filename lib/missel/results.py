"""What the result of every task has in common."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from missel.messages import Note, note_lines, warnings_of


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """An answer, with the rows behind it and everything that qualifies it."""

    n_rows: int
    """Rows read."""
    n_used: int
    """Rows in the fit."""
    n_complete: int
    """Rows that a complete-case analysis would keep."""
    converged: bool
    notes: tuple[Note, ...]
    options: dict[str, Any]
    """Every option, defaults included."""
    table_steps: tuple[str, ...] = ()
    """The table options that changed the cells, as JSON. New rows go through them too."""

    @property
    def warnings(self) -> list[str]:
        """What may change the answer and can be acted on. `notes` has these and all the rest."""
        return warnings_of(self.notes)

    @property
    def changes(self) -> pd.DataFrame:
        """Whatever was set aside, recoded, regularised or doubted, a row for each column named."""
        rows = [
            (column, note.action, note.by_column[k] if note.by_column else note.message)
            for note in self.notes
            for k, column in enumerate(note.columns or ("",))
        ]
        return pd.DataFrame(rows, columns=["column", "action", "message"], dtype="str")

    def headline(self) -> str:
        """The answer in one sentence."""
        raise NotImplementedError

    def main_table(self) -> pd.DataFrame:
        """The table that is printed under the headline."""
        raise NotImplementedError

    def _printed(self) -> list[str | pd.DataFrame]:
        """The lines and tables between the headline and the notes."""
        return [self.main_table()]

    def __repr__(self) -> str:
        lines = [self.headline()]
        for part in self._printed():
            if isinstance(part, str):
                lines.append(part)
            elif len(part):
                lines.append(part.head(50).to_string(float_format="{:.4g}".format))
                lines += [f"... and {len(part) - 50} more rows"] * (len(part) > 50)
        return "\n".join(lines + note_lines(self.notes))

    def _repr_html_(self) -> str:
        from html import escape

        parts = "".join(
            f"<p>{escape(part)}</p>"
            if isinstance(part, str)
            else part.to_html(float_format="{:.4g}".format, max_rows=50)
            for part in (self.headline(), *self._printed())
        )
        items = "".join(f"<li>{escape(line)}</li>" for line in note_lines(self.notes))
        return f"{parts}<ul>{items}</ul>"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Choice(Result):
    """A model that a criterion picked from a path."""

    path: pd.DataFrame
    """One row a candidate, with its source, strength, size, degrees of freedom and fit."""
    criteria: pd.DataFrame
    """One row a candidate and one column a criterion. Lower is better."""
    chosen: int
    """The row of the chosen candidate in both tables."""
    gamma: float
    """The weight of EBIC's extra term."""

    def summary(self) -> dict[str, Any]:
        """The task's own entries of `summary.json`, with `selected` and `coefficients`."""
        raise NotImplementedError

    def tables(self) -> dict[str, pd.DataFrame]:
        """The task's own tables to store, by file stem, with `coefficients`."""
        raise NotImplementedError
