"""The outcome's mean for new rows, integrated over whatever they lack.

The fit models only the columns that had holes. A new row may lack any, so the predictor has its own
model of all of them, estimated from the fit's posterior.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.encode import absent_columns, encode_with_limits
from missel.design.terms import Term, term_of
from missel.estimates import Estimates
from missel.families.cox.curves import CumulativeHazard, Rival, read_times
from missel.families.exposure import NO_EXPOSURE, Exposure, Offset
from missel.likelihood.covariates.classes import Classes
from missel.likelihood.covariates.curves import Curve
from missel.likelihood.covariates.flexible import Copula
from missel.likelihood.covariates.layout import RegressorLayout
from missel.likelihood.covariates.margins import Margin
from missel.likelihood.estep.completions import complete
from missel.likelihood.estep.exact import Chunk, posterior
from missel.likelihood.fit import JointFit
from missel.likelihood.groups.intercepts import Intercepts
from missel.likelihood.model import Block, Equation, JointModel
from missel.likelihood.profile import with_baseline, with_baselines
from missel.messages import InputError, Note, quote_names
from missel.options.analysis import Options
from missel.options.families import FamilyName
from missel.prediction.every_column import model_of_every_column, with_limits
from missel.prediction.outcomes import outcome_log_likelihoods
from missel.prediction.ranges import Ranges, on_far_rows, ranges_of
from missel.prediction.uncertainty import Uncertainty
from missel.readers.frames import carried_notes, count_of
from missel.runtime import computing, track
from missel.tables.column import Column
from missel.tables.filters import OTHER_CODING

EFFORT = (128, 8)
"""A new row's completions under a copula, and the candidates for each."""
ROUGH, FEW_ROWS = (16, 4), 100
"""The same for predictions that are only averaged or plotted, if more rows than that need it."""

Expectation = Callable[[Floats, Floats], Floats]
"""Of the mean and the variance of a normal linear predictor."""


@dataclass(frozen=True)
class Predictor:
    """A fitted outcome, with a model of every column that it may have to fill."""

    columns: tuple[Column, ...]
    derived: tuple[Term, ...]
    outcome: Column
    family: FamilyName
    needed: tuple[int, ...]
    """The columns that the outcome depends on. The others only help to fill them."""
    model: JointModel
    roles: Mapping[str, str] = field(default_factory=dict)
    """The response's columns beside the outcome, by the option that named each."""
    hazard: CumulativeHazard | None = None
    intercepts: Intercepts | None = None
    ranges: Ranges = field(default_factory=dict)
    uncertainty: Uncertainty | None = None

    def design_of(self, rows: pd.DataFrame) -> Design:
        """New rows without their outcome. Its notes tell of cells that lie far out or are coded
        otherwise, and of absent columns that would have helped to fill the others."""
        required = {self.columns[j].name for j in self.needed}
        design = self._design(*encode_with_limits(rows, self.columns, required))
        filled = int(np.isnan(design.values[:, list(self.needed)]).any(axis=1).sum())
        used = range(len(self.columns)) if filled else self.needed
        notes = on_far_rows(self.ranges, self.columns, design.values, used)
        notes += [note for note in carried_notes(rows) if note.kind == OTHER_CODING]
        if filled and (absent := absent_columns(rows, self.columns)):
            message = (
                f"The new rows lack the column {quote_names(absent)}, which helps to fill the "
                f"missing values of {count_of(filled, 'row')}, so those predictions rest on less. "
                "Add it, with empty cells where it is unknown."
            )
            notes.append(Note("caution", tuple(absent), message))
        return design.noting(*notes)

    @property
    def no_rows(self) -> Design:
        return self._design(np.empty((0, len(self.columns))), {})

    def predict(
        self, rows: pd.DataFrame, times: float | Sequence[float] | None = None, risk: bool = False
    ) -> pd.Series | pd.DataFrame:
        """With `times`, the chance of no event by each, or the `risk` of the outcome's."""
        design, family = self.design_of(rows), self.model.outcome.distribution
        for note in design.notes:
            warnings.warn(note.message, stacklevel=4)
        with computing():
            if times is not None:
                return self.of_every_cause()._at_times(rows, design, times, risk)
            design = replace(design, exposure=family.exposure_of(rows, self.roles, self.outcome))
            mean = self._mean(design) if self.intercepts is None else self._in_groups(rows, design)
        return family.predictions(mean, self.outcome, rows.index)

    def _in_groups(self, rows: pd.DataFrame, design: Design) -> Floats:
        """A row of a fitted group gets that group's intercept, and any other the mean over all."""
        assert self.intercepts is not None
        groups, between = self.intercepts.locate(rows, design.values), self.intercepts.group_level
        needed = [j for j in self.needed if j in between]
        lacking = (groups >= 0) & np.isnan(design.values[:, needed]).any(axis=1)
        design = _with_intercepts(design, *self.intercepts.moments(rows, groups, lacking))
        mean = self._mean(design)
        if lacking.any():
            # The total is that at the group's fitted values, and a row may have others.
            slopes, own = self.model.slopes, design.regressors_of(np.array(between))[1:]
            new, old = map(
                design.matrix, self.intercepts.departures(groups[lacking], design.values[lacking])
            )
            moves, part = (new - old)[:, own] @ slopes[own], design.take_rows(lacking)
            part = replace(
                part, exposure=Offset(part.exposure.offset + moves, part.exposure.offset_variance)
            )
            slopes[own] = 0.0
            within = replace(
                self, model=self.model.restricted(self.model.outcome.predictors, slopes)
            )
            mean[..., lacking] = within._mean(part)
        return mean

    def of_every_cause(self) -> Self:
        """With the linear predictors of any competing events after the outcome's, as its hazard's
        `risk` and `survival` need them. Those depend on every column."""
        if self.hazard is None or not self.hazard.rivals:
            return self
        rivals = [rival.slopes for rival in self.hazard.rivals]
        slopes = np.vstack([self.model.outcome.padded(len(rivals[0])), *rivals])
        model = self.model.restricted(np.arange(slopes.shape[1]), slopes)
        return replace(self, model=model, needed=tuple(range(len(self.columns))))

    def _at_times(
        self, rows: pd.DataFrame, design: Design, times: float | Sequence[float], risk: bool
    ) -> pd.DataFrame:
        if self.hazard is None:
            raise InputError(
                f"'times' needs a survival outcome, and this model's family is {self.family!r}. "
                "Predict without it, or fit with the option 'time'."
            )
        at, labels = read_times(times)
        survival = np.zeros((len(at), len(rows)))
        for stratum, members, chances in self.hazard.memberships(rows, at):
            curves = partial(self.hazard.risk if risk else self.hazard.survival, stratum, at)
            survival[:, members] += chances * self._mean(design.take_rows(members), curves)
        return pd.DataFrame(survival.T, index=rows.index, columns=labels)

    def mean(
        self,
        values: Floats,
        exposure: Exposure = NO_EXPOSURE,
        expected: Expectation | None = None,
        censored: dict[int, Floats] | None = None,
        effort: tuple[int, int] = EFFORT,
    ) -> Floats:
        """The outcome's mean on the inside scale, or another `expected` value. The last axis runs
        over the rows."""
        design = self._design(values, censored or {})
        design = replace(design, exposure=exposure)
        if self.intercepts is not None:  # As for new groups.
            variances = self.intercepts.variances(self.columns, values)
            design = _with_intercepts(design, np.zeros(len(values)), variances)
        return self._mean(design, expected, effort)

    def _mean(
        self, design: Design, expected: Expectation | None = None, effort: tuple[int, int] = EFFORT
    ) -> Floats:
        outcome, values = self.model.outcome, design.values
        eta = outcome.linear_predictor(design.matrix()) + design.exposure.offset
        if (variances := design.exposure.offset_variance) is not None:
            expected = expected or partial(outcome.distribution.expected, own=outcome.own)
            mean = expected(eta, variances)
        elif expected is None:
            mean = outcome.distribution.mean(eta, outcome.own)
            expected = partial(outcome.distribution.expected, own=outcome.own)
        else:
            mean = expected(eta, np.zeros(len(eta)))
        open_rows = np.flatnonzero(np.isnan(values[:, list(self.needed)]).any(axis=1))
        effort = effort if len(open_rows) > FEW_ROWS else EFFORT
        # A limit changes how its column is integrated, so rows with other limits stay apart.
        limited = (np.isnan(values) & ~design.missing)[open_rows][:, list(design.censored)]
        patterns, which = np.unique(limited, axis=0, return_inverse=True)
        for k, pattern in enumerate(patterns):
            alike = open_rows[which.ravel() == k]
            own = replace(design, censored=dict(compress(design.censored.items(), pattern)))
            # Batches this small give each row the largest budget, whatever its company.
            size = 200 if effort == EFFORT else 20_000
            batches = np.split(alike, range(size, len(alike), size))
            for rows in track(batches, "Predicting", len(batches)):
                mean[..., rows] = self._integrate(own.take_rows(rows), expected, effort)
        return mean

    def _integrate(self, design: Design, expected: Expectation, effort: tuple[int, int]) -> Floats:
        model, rows, means = with_limits(design, self.model), [], []
        for chunk in _completions(design, model, effort):
            post = posterior(chunk, model)
            centre, variance = post.predictor
            if (of_offset := chunk.exposure.offset_variance) is not None:
                variance = variance + chunk.repeat(of_offset)
            mean = expected(centre, variance)
            rows.append(chunk.rows)
            means.append(chunk.total((post.probabilities * mean).T))
        return np.concatenate(means)[np.argsort(np.concatenate(rows))].T

    def log_likelihoods(self, design: Design, outcomes: Sequence[Equation]) -> Floats:
        """Each outcome model's log-likelihood for some rows, given their observed covariates."""
        design = replace(design, formulas={})
        model = with_limits(design, self.model)
        # The rows' own outcomes must not steer the sample of completions.
        blind = model.restricted(np.arange(model.n_regressors), np.zeros_like(model.slopes))
        chunks = _completions(design, blind)
        if (
            self.hazard is not None
        ):  # These rows have their own event times, and so their own jumps.
            outcomes = with_baselines(chunks, blind, [replace(o, baseline=None) for o in outcomes])
        return outcome_log_likelihoods(chunks, blind, outcomes)[0]

    def _design(self, values: Floats, censored: dict[int, Floats]) -> Design:
        n = len(values)
        return Design(
            self.columns, values, self.outcome, self.family, np.full(n, np.nan), np.ones(n),
            np.arange(n), n, len(self.columns), derived=self.derived, censored=censored,
        )  # fmt: skip

    def to_record(self) -> dict[str, Any]:
        """The plain values that `model.json` stores. Their layout is part of the format."""
        block, classes = self.model.block, self.model.classes
        return {
            "columns": [asdict(column) for column in self.columns],
            "derived": [list(term.parents) for term in self.derived],
            "outcome": asdict(self.outcome),
            "family": self.family,
            "needed": list(self.needed),
            "roles": dict(self.roles),
            "hazard": self.hazard and self.hazard.to_record(),
            "intercepts": self.intercepts and self.intercepts.to_record(),
            "ranges": {name: list(ends) for name, ends in self.ranges.items()},
            "uncertainty": self.uncertainty and self.uncertainty.to_record(),
            "regressions": [
                {
                    "column": int(equation.column),
                    "family": equation.family,
                    "predictors": equation.predictors.tolist(),
                    "coefficients": equation.coefficients.tolist(),
                    "own": equation.own.tolist(),
                }
                for equation in self.model.regressions
            ],
            "block": {name: getattr(block, name).tolist() for name in _BLOCK_ARRAYS},
            "curves": [asdict(curve) for curve in self.model.curves],
            "classes": classes
            and {"shares": list(classes.shares), "log_odds": classes.coefficients[:, 0].tolist()},
            "margins": self.model.copula
            and [{"column": j, **margin.to_record()} for j, margin in self.model.margins.items()],
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        outcome, *equations = (
            Equation(
                r["column"],
                r["family"],
                np.array(r["predictors"]),
                np.array(r["coefficients"]),
                np.array(r.get("own", ()), dtype=float),
            )
            for r in record["regressions"]
        )
        outcome = replace(outcome, by_regressor=outcome.width > 1)
        arrays: dict[str, Any] = {
            name: np.array(record["block"][name], kind) for name, kind in _BLOCK_ARRAYS.items()
        }
        arrays["covariance"] = arrays["covariance"].reshape([len(arrays["columns"])] * 2)
        columns = tuple(map(Column.from_record, record["columns"]))
        derived = tuple(term_of(columns, parents) for parents in record["derived"])
        names = ["intercept", *(c.name for c in columns for _ in range(c.width))]
        names += [term.name for term in derived for _ in range(term.width)]
        margins = {r["column"]: Margin.from_record(r) for r in record.get("margins") or ()}
        curves = tuple(Curve(r["column"], tuple(r["knots"])) for r in record.get("curves", ()))
        classes = None
        if stored := record.get("classes"):
            classes = Classes.at_random(tuple(stored["shares"]), np.array(stored["log_odds"]))
        layout = RegressorLayout((), ()).added("design", names)
        layout = layout.with_dependence(columns, classes, curves)
        copula = None if record.get("margins") is None else Copula(margins, len(layout.names))
        layout = layout.added("score", (columns[j].name for j in margins))
        block, ridge = Block(**arrays, prior_rows=0.0), np.eye(len(layout.names))
        model = JointModel(
            outcome, tuple(equations), block, layout, ridge, copula, classes=classes, curves=curves
        )
        explained, needed = Column.from_record(record["outcome"]), tuple(record["needed"])
        hazard = CumulativeHazard.from_record(record["hazard"]) if record.get("hazard") else None
        roles = record.get("roles", {})
        known = Intercepts.from_record(record["intercepts"]) if record.get("intercepts") else None
        ranges = {name: (low, high) for name, (low, high) in record.get("ranges", {}).items()}
        errors = record.get("uncertainty")
        return cls(
            columns, derived, explained, record["family"], needed, model, roles, hazard, known,
            ranges, Uncertainty.from_record(errors) if errors else None,
        )  # fmt: skip


def _with_intercepts(design: Design, mean: Floats, variance: Floats) -> Design:
    return replace(design, exposure=Offset(design.exposure.offset + mean, variance))


def _completions(
    design: Design, model: JointModel, effort: tuple[int, int] = EFFORT
) -> tuple[Chunk, ...]:
    """Under a copula a row's completions depend on that row alone."""
    return complete(design, model, model, (0,) if model.copula is None else (), effort).chunks


_BLOCK_ARRAYS = {
    "columns": np.int64,
    "responses": np.int64,
    "predictors": np.int64,
    "coefficients": np.float64,
    "covariance": np.float64,
}


def build_predictor(
    fit: JointFit,
    terms: Ints,
    slopes: Floats,
    options: Options,
    own: Floats | None = None,
    estimates: Estimates | None = None,
) -> Predictor:
    """Join the outcome's final coefficients to a model of all columns, by one M-step on the fit.

    The family's `own` parameters are by default the fit's. Intervals need the `estimates`.
    """
    design, intercepts = fit.design, fit.objective.intercepts(fit.model)
    assert design.outcome is not None
    model = model_of_every_column(fit).restricted(design.regressors_of(terms), slopes)
    own = fit.model.outcome.own if own is None else own
    model = replace(model, outcome=replace(model.outcome, own=own))
    needed = tuple(int(g) for g in terms if g < len(design.columns))
    final = fit.model.restricted(design.regressors_of(terms), slopes)
    final = with_baseline(fit.chunks, final) if design.distribution.has_baseline else final
    return Predictor(
        design.columns, design.derived, design.outcome, design.family, needed, model,
        options.roles, _hazard(design, final), intercepts, ranges_of(design),
        Uncertainty.of(fit, final, estimates) if estimates else None,
    )  # fmt: skip


def _hazard(design: Design, final: JointModel) -> CumulativeHazard | None:
    if not design.distribution.timed:
        return None
    follow_up, baselines = design.follow_up, (own.baseline for own in final.hazards)
    own, *others = (CumulativeHazard.of(b, design.y, follow_up) for b in baselines if b is not None)
    rivals = (
        Rival(follow_up.causes[equation.cause - 1], equation.coefficients[0], hazard)
        for equation, hazard in zip(final.rivals, others, strict=True)
    )
    return replace(own, rivals=tuple(rivals))
