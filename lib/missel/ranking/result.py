"""The ranking of a regression's candidate columns, and how it was made."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Ranking:
    """Each column's own association with the outcome."""

    table: pd.DataFrame
    """By column, the strongest evidence first. The `estimate` is the difference in that column, in
    its units, for the `comparison` of outcomes: for a factor, in the share of one `level`. It is
    `standardised` by the column's standard deviation, rests on so many `measured` and `censored`
    values, and is `unbounded` if one side has none but censored ones."""
    adjusted_for: tuple[str, ...]
    n_used: int
    n_without_kept: int
    """Rows with an outcome that were left out, since they lack a column that is adjusted for."""
    within_sets: bool
    sandwich: bool
    one_scale: bool
    """Whether most columns vary about as much as each other, as logarithms of intensities do."""
    prior_df: float | None
    """The degrees of freedom that a variance borrows from the other columns', if it does."""
    detection: tuple[float, float, float] | None
    """The middle, the width and the spread of the curve of detection, if the columns share one."""

    @property
    def n_columns(self) -> int:
        return len(self.table)

    def found(self, rate: float) -> pd.DataFrame:
        return self.table[self.table["q_value"] <= rate]
