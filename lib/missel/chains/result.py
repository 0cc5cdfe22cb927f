"""The result of selecting over a whole chain of regressions."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from missel.results import Choice
from missel.tables.column import Column


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Chain(Choice):
    """Each column's regression on those before it, with the predictors that matter."""

    order: list[str]
    """The columns, each regressed on those before it. An outcome is last."""
    families: dict[str, str]
    """The family of each column's regression."""
    events: dict[str, str]
    """For each binary column, the level whose log odds its regression gives."""
    outcome: str | None
    edges: pd.DataFrame
    """One row a selected predictor: `source`, `target`, and `strength`, which is the standardised
    coefficient, or the norm of a categorical column's."""
    coefficients: pd.DataFrame
    """Indexed by response and term: estimate, std_error, ci_low, ci_high, p_value, column.

    A categorical response has a regression for each level against the first, as in `stage[II]`.
    """
    columns: tuple[Column, ...]
    log_likelihood: float

    def headline(self) -> str:
        size = len(self.order)
        return (
            f"Selected {len(self.edges)} of the {size * (size - 1) // 2} possible predictors in "
            f"the chain of {size} regressions."
        )

    def main_table(self) -> pd.DataFrame:
        return self.coefficients[self.coefficients["column"] != ""].drop(columns="column")

    def summary(self) -> dict[str, Any]:
        return {
            "outcome": self.outcome,
            "order": self.order,
            "events": self.events,
            "selected": self.edges[["source", "target"]].to_numpy().tolist(),
            "coefficients": self.coefficients.reset_index().to_dict("records"),
            "log_likelihood": self.log_likelihood,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"coefficients": self.coefficients.reset_index(), "edges": self.edges}
