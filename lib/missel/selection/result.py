"""The results of a regression: the full model's fit, and the selection."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from missel.families import family_of
from missel.likelihood.prediction import Predictor
from missel.messages import InputError, quote_names
from missel.results import Choice, Result
from missel.tables.column import Column
from missel.tables.steps import new_rows


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Regression(Result):
    """A fitted regression of one outcome."""

    outcome: str
    family: str
    event: str | None
    """The value of a binary outcome that counts as the event."""
    terms: pd.DataFrame
    """`coefficients`, with each term's `column`."""
    log_likelihood: float
    predictor: Predictor | None = None

    @property
    def coefficients(self) -> pd.DataFrame:
        """Indexed by term: estimate, std_error, ci_low, ci_high, p_value."""
        return self.terms.drop(columns="column")

    def predict(
        self, rows: pd.DataFrame, times: float | Sequence[float] | None = None
    ) -> pd.Series | pd.DataFrame:
        """The outcome's mean for new rows, averaged over whatever they lack. An ordinal or
        multinomial outcome gives a frame, with a column of probabilities for each level.

        A survival outcome gives the relative hazard, or with `times` a frame of the chances of
        surviving beyond each.
        """
        if self.predictor is None:
            raise InputError(
                f"Method {self.options['method']!r} estimates no intercept, so it cannot predict. "
                "Use the default method for predictions."
            )
        roles = [Column(name, "continuous") for name in self.predictor.roles.values()]
        return self.predictor.predict(
            new_rows(rows, self.table_steps, [*self.predictor.columns, *roles]), times
        )

    def main_table(self) -> pd.DataFrame:
        return self.coefficients

    @property
    def _target(self) -> str:
        return repr(self.outcome) + ("" if self.event is None else f" (event: {self.event})")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Fit(Regression):
    """The maximum-likelihood fit of the model with every column."""

    dispersion: float
    """A Gaussian outcome's residual variance, one over a gamma's shape or over a negative
    binomial's theta, and else 1."""
    details: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Checks peculiar to the family."""

    def headline(self) -> str:
        model = self.family.capitalize().replace("-", " ")
        return f"{model} regression of {self._target} on {self.n_used} rows."


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Stability:
    """How the selection varies over bootstrap resamples."""

    resamples: int
    """How many resamples gave an answer."""
    frequencies: pd.DataFrame
    """Indexed by column: `frequency` of selection, highest first."""
    models: pd.DataFrame
    """The most frequent models: `model` (its columns, joined by ` + `), `size`, `frequency`."""
    intervals: pd.DataFrame
    """Indexed by term: `median`, `ci_low`, `ci_high`. A term that was not selected counts as 0."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Sensitivity:
    """The selection under three assumptions: `complete cases`, `missing at random`, `pairwise`."""

    table: pd.DataFrame
    """One row an assumption and a term that any selects: assumption, column, term, selected,
    estimate, ci_low, ci_high."""
    unavailable: dict[str, str]
    """Why an assumption has no rows in the table."""
    conclusion: str


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Selection(Regression, Choice):
    """The columns that matter, with their estimates. `path` also lists each model's `columns`."""

    selected: list[str]
    screening: pd.DataFrame
    """One row a candidate column: `column`, and the `stage` that dropped it (a screening step,
    `selection`, or empty if it was selected)."""
    trace: pd.DataFrame
    """The path's standardised coefficients: candidate, column, term, estimate."""
    columns: tuple[Column, ...]
    """How the columns in `terms` and `full` were coded."""
    full: pd.DataFrame | None = None
    """The terms of the model with every column that passed screening."""
    complete_case: pd.DataFrame | None = None
    """The terms of the selected model on the rows that are complete in every screened column."""
    details: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Tables peculiar to the method."""
    stability: Stability | None = None
    sensitivity: Sensitivity | None = None

    def headline(self) -> str:
        if not self.selected:
            return f"No column was selected for {self._target}, out of {len(self.screening)}."
        return (
            f"Selected for {self._target}: {quote_names(self.selected, limit=20)}, "
            f"out of {len(self.screening)}."
        )

    def summary(self) -> dict[str, Any]:
        return {
            "outcome": self.outcome,
            "family": self.family,
            "words": asdict(family_of(self.family).words),
            "event": self.event,
            "selected": self.selected,
            "coefficients": self.terms.reset_index().to_dict("records"),
            "log_likelihood": self.log_likelihood,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"coefficients": self.terms.reset_index(), "screening": self.screening}
        if self.full is not None:
            tables["full_model"] = self.full.reset_index()
        if self.sensitivity is not None:
            tables["sensitivity"] = self.sensitivity.table
        if self.stability is not None:
            tables["bootstrap_frequencies"] = self.stability.frequencies.reset_index()
            tables["bootstrap_models"] = self.stability.models
            tables["bootstrap_intervals"] = self.stability.intervals.reset_index()
        return tables | self.details
