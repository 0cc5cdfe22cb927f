"""The result of `task: mixture`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from missel.results import Choice


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Mixture(Choice):
    """The chosen order, with its components refitted by maximum likelihood in the user's units."""

    outcome: str
    family: str
    log_likelihood: float
    """Of the refitted components."""
    components: pd.DataFrame
    """Indexed by `component`, from 1 in order of mean: `weight`, `mean` and `sd`."""
    coefficients: pd.DataFrame
    """Indexed by term (`mean[1]`, `weight[1]` and, if Gaussian, `sd`): `estimate`, `std_error`,
    `ci_low` and `ci_high`. They take the order as known."""
    memberships: pd.DataFrame
    """One row for each row of the user's table: the probability of `component 1`, `component 2`
    and so on. NaN where the value is missing."""
    histogram: pd.DataFrame
    """The observed values, one row a bar: `left`, `right`, `count` and `density`."""
    density: pd.DataFrame
    """The fit on a grid: `value`, `density` (for counts, the mass), and the part of it that is due
    to `component 1`, `component 2` and so on."""
    fusion: pd.DataFrame
    """The means along the penalised path, one row a `strength` and starting `component`: its `mean`
    and the fit's `order`. Components that have fused share a mean."""

    @property
    def order(self) -> int:
        """How many components the mixture has."""
        return len(self.components)

    def headline(self) -> str:
        kind = "normal" if self.family == "gaussian" else "Poisson"
        plural = "" if self.order == 1 else "s"
        return (
            f"{self.outcome}: {self.order} {kind} component{plural}, chosen by "
            f"{self.options['criterion']} from {self.n_used} of {self.n_rows} rows."
        )

    def main_table(self) -> pd.DataFrame:
        return self.components

    def summary(self) -> dict[str, Any]:
        coefficients = self.coefficients[["estimate", "std_error"]].reset_index()
        return {
            "outcome": self.outcome,
            "family": self.family,
            "order": self.order,
            "selected": list(self.memberships.columns),
            "coefficients": coefficients.to_dict("records"),
            "components": self.components.reset_index().to_dict("records"),
            "log_likelihood": self.log_likelihood,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "coefficients": self.coefficients.reset_index(),
            "components": self.components.reset_index(),
            "memberships": self.memberships,
        }
