"""The results of a regression: the full model's fit, and the selection."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from missel.effects.result import WithEffects
from missel.estimates import Estimates
from missel.families.base import Words
from missel.messages import InputError, quote_names
from missel.prediction.cohort import sampling_of
from missel.prediction.equation import baseline_survival, equation_table
from missel.prediction.evaluation import Performance, evaluate
from missel.prediction.intervals import Interval, predict_rows
from missel.prediction.predictor import Predictor
from missel.ranking.pending import Pending, computed
from missel.ranking.result import Ranking
from missel.results import Choice
from missel.selection.evidence import PUBLIC, RATE, UNTESTED, Evidence
from missel.tables.column import Column
from missel.tables.names import spline_name
from missel.tables.steps import new_rows

Basis = Literal[
    "conditional", "simultaneous", "double selection", "fixed", "screened", "no full model"
]
"""Why the selective intervals hold, or (the last two) why there are none."""
FEW_ROWS = "too few rows to select"
"""The kind of a note."""
MANY_CANDIDATES = 50


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Regression(WithEffects):
    """A fitted regression of one outcome."""

    outcome: str
    family: str
    words: Words
    """How its effects are spoken of."""
    event: str | None
    """The value of a binary outcome that counts as the event."""
    terms: pd.DataFrame
    """`coefficients`, with each term's `column`."""
    log_likelihood: float | None
    """None where the estimates maximise none, as under a mixture for the errors."""
    _estimates: Estimates
    predictor: Predictor | None = None

    @property
    def coefficients(self) -> pd.DataFrame:
        """Indexed by term: estimate, std_error, ci_low, ci_high, p_value."""
        return self.terms.drop(columns="column")

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the estimates in `coefficients`, with a row and a column for each term."""
        order = self.terms.index
        return self._estimates.covariance_table().loc[order, order].rename_axis(columns=None)

    @property
    def predicting(self) -> Predictor | None:
        """The model that predicts new rows."""
        return self.predictor

    def predict(
        self,
        rows: pd.DataFrame,
        times: float | Sequence[float] | None = None,
        interval: Interval | None = None,
    ) -> pd.Series | pd.DataFrame:
        """The outcome's mean for new rows, averaged over whatever they lack. An ordinal or
        multinomial outcome gives a frame, with a column of probabilities for each level.

        A survival outcome gives the relative hazard, or with `times` a frame of the chances of
        surviving beyond each, free of any `competing` event too. Under `groups`, a row of a fitted
        group gets that group's intercept.

        An `interval` gives `estimate`, `ci_low` and `ci_high`: a 95% `confidence` interval for what
        is predicted, or a `prediction` interval for a row's own Gaussian outcome.
        """
        return predict_rows(*self._applied_to(rows), times, False, interval)

    def risk(
        self, rows: pd.DataFrame, times: float | Sequence[float], interval: Interval | None = None
    ) -> pd.DataFrame:
        """Each row's chance of the event by each time: its cumulative incidence."""
        if times is None:
            raise InputError("A risk is that by some time. Give 'times', as in `times=[12, 60]`.")
        return pd.DataFrame(predict_rows(*self._applied_to(rows), times, True, interval))

    def evaluate(
        self,
        rows: pd.DataFrame,
        times: float | Sequence[float] | None = None,
        thresholds: Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """How well it predicts other rows that have their outcome. By measure: estimate, ci_low and
        ci_high. Survival is checked at `times`, and net benefit at the risks of `thresholds`."""
        times = self.options.get("horizon") if times is None else times
        return self._performance(rows, times, thresholds).warned()

    def _performance(
        self,
        rows: pd.DataFrame,
        times: float | Sequence[float] | None,
        thresholds: Sequence[float] | None = None,
    ) -> Performance:
        sampling = sampling_of(self.options)
        applied = self._applied_to(rows, self.outcome, *sampling.values())
        return evaluate(*applied, sampling, times, thresholds, self.options["seed"])

    def _applied_to(self, rows: pd.DataFrame, *further: str) -> tuple[Predictor, pd.DataFrame]:
        """The model, and the rows as it takes them, with any `further` columns that are derived."""
        if (predictor := self.predicting) is None:
            raise InputError(
                f"Method {self.options['method']!r} estimates no intercept, so it cannot predict. "
                "Use the default method for predictions."
            )
        names, known = [*further, *predictor.roles.values()], predictor.intercepts
        roles = [Column(name, "continuous") for name in names + (known.names if known else [])]
        return predictor, new_rows(rows, self.table_steps, [*predictor.columns, *roles])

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
        model = self.words.model.capitalize() if self.options.get("matched") else model
        rows = f"{self.n_used} rows"
        if "clusters" in self.details:
            rows += " of {count} {unit}s".format_map(self.details["clusters"].iloc[0])
        return f"{model} regression of {self._target} on {rows}."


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
    comparison: pd.DataFrame | None = None
    """By term of the selected model, on which the conclusion rests: `column`, its estimate and
    limits assuming MAR, the same with the suffix `_complete`, and whether the two `differ`."""


@dataclass(frozen=True, repr=False, eq=False)
class Averaged:
    """The model that predicts under `estimates: averaged`."""

    predictor: Predictor
    inclusion: pd.Series


@dataclass(frozen=True, kw_only=True)
class Handling:
    """What was missing, and how the fit treated it."""

    missing: dict[str, int] = field(default_factory=dict)
    """The holes of the most incomplete columns that passed screening, most first."""
    n_incomplete: int = 0
    """How many such columns there are in all."""
    n_without_outcome: int = 0
    censored: dict[str, int] = field(default_factory=dict)
    flexible: tuple[str, ...] = ()
    normal: tuple[str, ...] = ()
    lognormal: tuple[str, ...] = ()
    discrete: tuple[str, ...] = ()
    """The incomplete columns of the joint model, by their kind of distribution."""
    computed: tuple[str, ...] = ()
    """The derived columns that follow their sources' completions."""
    classes: int = 1
    """How many latent classes their model has."""
    curves: tuple[str, ...] = ()
    """The complete columns that enter it by a spline."""
    auxiliary: tuple[str, ...] = ()
    sampled: bool = False
    """Whether an integral was taken over a sample of completions."""
    mixture: bool = False
    """Whether the holes were weighted by another law than the outcome's family."""
    weighing: str = ""
    """That law, in words."""
    robust: bool = False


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
    findings: Evidence
    """What `evidence` and `effects` come from, with the sentences that state it."""
    full: pd.DataFrame | None = None
    """The terms of the model with every column that passed screening."""
    complete_case: pd.DataFrame | None = None
    """The terms of the selected model on the rows that are complete in every screened column."""
    details: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Tables peculiar to the method."""
    stability: Stability | None = None
    sensitivity: Sensitivity | None = None
    selective: pd.DataFrame | None = None
    """By selected term: estimate, ci_low, ci_high and p_value that are valid after the selection,
    and `column`. They are for the term's coefficient in the full model. With a `treatment`, its
    terms alone, given the selected confounders."""
    selective_basis: Basis = "no full model"
    adjustment: pd.DataFrame | None = None
    """With a `treatment`, by column: whether the model holds it as a predictor of the `outcome`, as
    one of the `treatment`, or because of `keep`."""
    q_values: pd.DataFrame | None = None
    """Under `criterion: fdr`, by candidate column: p_value and q_value, lowest first."""
    validation: pd.DataFrame | None = None
    """By measure of performance: `apparent`, on the fitted rows, and `validated`, which is NaN
    without the option `validate`."""
    calibration: pd.DataFrame | None = None
    """With `validate`, for groups of held-out rows: level, rows, predicted, observed."""
    information: pd.DataFrame | None = None
    """By selected term: `fraction_missing`, the share of its information that the holes cost, and
    `precision_gain`, the complete cases' variance over this fit's. A fraction that cannot be
    estimated is NaN, with a note."""
    tipping_points: pd.DataFrame | None = None
    """With `sensitivity`, for each incomplete column and conclusion: the least `departure` of the
    missing values that changes it."""
    handling: Handling | None = None
    diagnostics: dict[str, pd.DataFrame] = field(default_factory=dict)
    """The tables behind a report's flow of rows, characteristics and checks of the fit. Only the
    pipeline computes them."""
    averaged: Averaged | None = None
    external: Performance | None = None
    """In the data set that the option `external` names."""
    _ranking: Ranking | Pending | None = None

    @property
    def ranking(self) -> pd.DataFrame | None:
        """By candidate column, screened out or not: the estimate, std_error, p_value and q_value of
        its own regression on the outcome, adjusted for `keep` alone. None if all are kept."""
        return None if (ranking := computed(self._ranking)) is None else ranking.table

    @property
    def _too_few_rows(self) -> bool:
        return any(note.kind == FEW_ROWS for note in self.notes)

    @property
    def _ranking_shown(self) -> Ranking | None:
        """An ordinary table has one answer, as has the question of a treatment."""
        if self._ranking is None or self.options["treatment"] is not None:
            return None
        wide = self.findings.basis in ("screened", "split") or self._too_few_rows
        if not wide and self._ranking.n_columns < MANY_CANDIDATES:
            return None
        ranking = computed(self._ranking)
        return ranking if ranking and (wide or ranking.n_columns >= MANY_CANDIDATES) else None

    @property
    def predicting(self) -> Predictor | None:
        return self.averaged.predictor if self.averaged else self.predictor

    @property
    def inclusion(self) -> pd.Series | None:
        """Under `estimates: averaged`, by column: the posterior chance that it matters."""
        if self.averaged is None:
            return None
        return self.averaged.inclusion.sort_values(ascending=False, kind="stable")

    def prediction_tables(self) -> dict[str, pd.DataFrame]:
        """For an analysis that is meant to predict: its model, and how that did elsewhere."""
        meant = self.averaged or self.external or self.options["validate"]
        if not meant or self.predicting is None:
            return {}
        checked = [self.calibration, self.external.calibration if self.external else None]
        times = [t for own in checked if own is not None and "time" in own for t in own["time"]]
        times += filter(None, [self.options.get("horizon")])
        tables = {
            "equation": equation_table(self.predicting),
            "baseline_survival": baseline_survival(self.predicting, times),
            "inclusion": None if self.inclusion is None else self.inclusion.reset_index(),
            **(self.external.tables() if self.external else {}),
        }
        return {name: table for name, table in tables.items() if table is not None}

    def _columns_of(self, terms: Iterable[str]) -> list[str]:
        """The terms that are not a column's curved part."""
        parts = {spline_name(column.name) for column in self.columns if column.knots}
        return [name for name in terms if name not in parts]

    @property
    def evidence(self) -> pd.DataFrame:
        """By candidate: selected, p_value, q_value, verdict and stand_ins."""
        return self.findings.tests[PUBLIC]

    @property
    def effects(self) -> pd.DataFrame | None:
        """The table to quote, by term of the full model: estimate, ci_low and ci_high, as ratios
        where the family has them, the term's p_value, and its column's q_value and verdict."""
        if (table := self.findings.effects) is None:
            return None
        shown = table[["estimate", "ci_low", "ci_high", "p_value", "q_value", "verdict"]].copy()
        if self.words.ratios:
            with np.errstate(over="ignore"):
                shown.iloc[:, :3] = np.exp(shown.iloc[:, :3])
        return shown

    @property
    def as_written(self) -> bool:
        """Whether the model was fixed in advance, by `select: false`."""
        return not self.options["select"]

    def headline(self) -> str:
        if self.options["treatment"] is not None and self.selective is not None:
            return self._treatment_effect(self.selective)
        opening = f"Outcome {self._target}{', in the model as written' * self.as_written}."
        few = ["The rows are too few to select columns: see the ranking."] * self._too_few_rows
        return " ".join([opening, *few, *self.findings.sentences()])

    def _treatment_effect(self, table: pd.DataFrame) -> str:
        words, values = self.words, table[["estimate", "ci_low", "ci_high"]]
        with np.errstate(over="ignore"):
            shown = np.exp(values.to_numpy()) if words.ratios else values.to_numpy()
        effects = "; ".join(
            f"{term} {value:.3g} (95% interval {low:.3g} to {high:.3g})"
            for term, (value, low, high) in zip(table.index, shown, strict=True)
        )
        count = len(self._columns_of(self.screening["column"])) - 1
        if self.adjustment is None:
            others = [c.name for c in self.columns if c.name != self.options["treatment"]]
            how = f"adjusted for {quote_names(others)}" if others else "unadjusted"
        else:
            held = len(self._columns_of(self.adjustment.index))
            how = f"adjusted by double selection for {held} of the {count} other columns"
        return f"{words.effect} for {self._target}: {effects}, {how}."

    def _printed(self) -> list[str | pd.DataFrame]:
        findings, model = self.findings, self.coefficients
        parts: list[str | pd.DataFrame] = []
        if self.options["treatment"] is not None and (sentences := findings.sentences()):
            parts.append(" ".join(["Of the others:", *sentences]))
        parts += [*findings.on_rivals(), *self._to_quote()]
        scale = f" (logarithms of {self.words.effect.lower()}s)" * self.words.ratios
        if self.as_written:
            title = f"Its coefficients{scale}:"
        elif findings.effects is None:
            title = f"The selected model{scale}. Its intervals and p-values ignore the selection:"
        else:
            title = f"The selected model{', which predicts' * (not self.averaged)}{scale}:"
            model = model[["estimate"]].rename_axis(None)
        parts += [title if self.selected else "No column was selected.", model]
        for title, table in self._further_tables().items():
            parts += [f"{title}:", table]
        return parts

    def _to_quote(self) -> list[str | pd.DataFrame]:
        """The table of effects under its title, or why there is none."""
        findings, effects = self.findings, self.effects
        if effects is None or findings.effects is None:
            untested = findings.basis in UNTESTED and not (self.as_written or self._too_few_rows)
            return [UNTESTED[findings.basis]] if untested else []
        effects.index += np.where(findings.effects["averaged"], " (average)", "")
        effects.index += np.where(findings.effects["unbounded"], " (unbounded)", "")
        where = "" if self.as_written else " in the model with every candidate"
        where += ", and the treatment's as above" * (self.adjustment is not None)
        return [f"The table to quote. {self.words.effect}s{where}:", _as_text(effects)]

    def _further_tables(self) -> dict[str, pd.DataFrame]:
        """What is printed under the selected model, by title."""
        tables = {}
        if self.adjustment is not None:
            tables["Why each other column is held"] = self.adjustment
        tables |= self.comparisons.printed()
        if (curves := self.details.get("curves")) is not None:
            marked = curves.dropna(subset="percentile").astype({"percentile": int})
            shown = marked.set_index(["term", "percentile"])[
                ["value", "estimate", "ci_low", "ci_high"]
            ]
            tables["Each curve against its column's median"] = shown
        if self.q_values is not None and self.findings.effects is None:
            tables["Discoveries"] = self.q_values[self.q_values["q_value"] <= self.options["fdr"]]
        if (ranking := self._ranking_shown) is not None:
            title = (
                f"Each column by itself, which is another question (`.ranking`). "
                f"{len(ranking.found(RATE)):,} of {len(ranking.table):,} have q at most {RATE:g}"
            )
            shown = ["estimate", "std_error", "p_value", "q_value", "comparison", "unbounded"]
            top = ranking.table.head(10)[shown].rename_axis(None)
            tables[title] = top if top["unbounded"].any() else top.drop(columns="unbounded")
        if self.averaged is not None:
            shrunk = equation_table(self.averaged.predictor).set_index("term").rename_axis(None)
            shrunk["inclusion"] = shrunk.pop("column").map(self.averaged.inclusion)
            tables["The averaged model, which predicts. Do not quote it as effects"] = shrunk
        if self.validation is not None and self.validation["validated"].notna().any():
            tables["Performance"] = self.validation
        return {title: table for title, table in tables.items() if len(table)}

    def summary(self) -> dict[str, Any]:
        return {
            "outcome": self.outcome,
            "family": self.family,
            "words": asdict(self.words),
            "event": self.event,
            "selected": self.selected,
            "coefficients": self.terms.reset_index().to_dict("records"),
            "evidence": _records(self.evidence[self.evidence["verdict"] != "none"]),
            "evidence_basis": self.findings.basis,
            "selective": _records(self.selective),
            "selective_basis": self.selective_basis,
            "validation": _records(self.validation),
            "log_likelihood": self.log_likelihood,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"coefficients": self.terms.reset_index(), "screening": self.screening}
        key = "(term)" if "term" in self.terms.index else "term"
        tables["covariance"] = self.covariance.rename_axis(key).reset_index()
        tables |= {} if (joint := self._valid_tests()) is None else {"tests": joint.reset_index()}
        tables |= self.comparisons.tables()
        tests = self.findings.tests.drop(columns="parents")
        tables["evidence"] = tests.assign(stand_ins=tests["stand_ins"].map(", ".join)).reset_index()
        if (effects := self.effects) is not None and self.findings.effects is not None:
            marks = self.findings.effects[["column", "averaged", "unbounded"]]
            marked = pd.concat([effects, marks], axis=1).assign(scale=self.words.effect.lower())
            tables["full_effects"] = marked.reset_index()
        if self.full is not None:
            tables["full_model"] = self.full.reset_index()
        for name in ("selective", "adjustment", "q_values", "ranking", "validation", "information"):
            if (table := getattr(self, name)) is not None:
                tables[name] = table.reset_index()
        for name in ("calibration", "tipping_points"):
            if (table := getattr(self, name)) is not None:
                tables[name] = table
        if self.sensitivity is not None:
            tables["sensitivity"] = self.sensitivity.table
            if self.sensitivity.comparison is not None:
                tables["complete_case_comparison"] = self.sensitivity.comparison.reset_index()
        if self.stability is not None:
            tables["bootstrap_frequencies"] = self.stability.frequencies.reset_index()
            tables["bootstrap_models"] = self.stability.models
            tables["bootstrap_intervals"] = self.stability.intervals.reset_index()
        by_arm = ("kaplan_meier_by_arm", "cumulative_incidence_by_arm", "numbers_at_risk_by_arm")
        for name in ("row_flow", "characteristics", "modelled_values", *by_arm):
            if name in self.diagnostics:
                tables[name] = self.diagnostics[name]
        return tables | self.prediction_tables() | self.details


def _as_text(effects: pd.DataFrame) -> pd.DataFrame:
    """With enough digits to tell a ratio near one from its limits."""
    rows = []
    for estimate, low, high, p, q, verdict in effects.itertuples(index=False):
        digits = next((n for n in range(3, 9) if high - low >= 10.0 ** (2 - n) * abs(estimate)), 4)
        limits = [f"{value:.{max(digits, 4)}g}" for value in (estimate, low, high)]
        rows.append(
            [*([""] * 3 if np.isnan(estimate) else limits), f"{p:.3g}", f"{q:.3g}", verdict]
        )
    return pd.DataFrame(rows, effects.index.rename(None), effects.columns)


def _records(table: pd.DataFrame | None) -> list[dict[Any, Any]] | None:
    return None if table is None else table.reset_index().to_dict("records")
