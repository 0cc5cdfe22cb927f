"""Standardised means: the g-formula (Robins, 1986), with a variance for the population's value.

A mean is `sum(w m(x, a)) / sum(w)` over the rows and their holes, with one column set to `a`. It
varies with the estimates, by the delta method, and with the rows that were sampled, by their
influences under the sampling design (Graubard and Korn, 1999).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, stdtrit

from missel.arrays import Bools, Floats
from missel.design.survey import Survey
from missel.design.units import wald_table
from missel.effects.cases import Cases
from missel.effects.contrasts import OUTCOME
from missel.effects.incidence import Incidence
from missel.effects.means import Means
from missel.effects.measure import Measure
from missel.effects.model import FEW_VALUES, FittedModel, Setting, label_of, spelled
from missel.effects.survival import Survival
from missel.estimates import variances
from missel.likelihood.fit import JointFit
from missel.likelihood.information.sandwich import sandwich
from missel.messages import InputError, Note
from missel.options.effects import MarginalEffect
from missel.prediction.calibration import usual_horizon
from missel.readers.cells import number_label

NUMBERS = ["estimate", "std_error", "ci_low", "ci_high", "p_value"]


@dataclass(frozen=True)
class Standardised:
    column: str
    subgroups: list[Setting]
    table: pd.DataFrame
    """The `NUMBERS` by `subgroup` (its position), `measure`, any `time` or outcome level, `level`
    of the column, and `statistic`: `mean`, or `difference` or `ratio` against the first level."""
    notes: list[Note]
    has_holes: bool
    has_groups: bool
    """Whether it was averaged over holes, and over random effects."""

    @property
    def flat(self) -> pd.DataFrame:
        """For a file."""
        subgroups = [spelled(self.subgroups[k]) for k in self.table["subgroup"]]
        keys = ["column", "subgroup", *self.table.columns.drop([*NUMBERS, "subgroup"])]
        return self.table.assign(column=self.column, subgroup=subgroups)[keys + NUMBERS]


class _Means(NamedTuple):
    """Some quantities along the last axis, with what their errors are linear in."""

    values: Floats
    gradient: Floats
    """By entry of the estimates."""
    influences: Floats
    """By row."""


def standardise(model: FittedModel, asked: MarginalEffect, options: dict[str, Any]) -> Standardised:
    if (fit := model.fit) is None:
        raise InputError(
            "A marginal effect averages over the rows under their maximum-likelihood fit, which "
            "this result lacks. Use method 'one-step' with `refit: true`."
        )
    name, design = model.find(asked.of), fit.design
    levels, subgroups = model.values_of(name, asked.at), model.subgroups(asked.by, in_model=False)
    if len(set(levels)) < max(len(levels), 2):
        raise InputError(f"'at' needs two or more different values of {name!r}.")
    if name in subgroups[0]:
        raise InputError(f"A marginal effect both sets {name!r} and is given 'by' it. Keep one.")
    _check_subgroups(model, asked)
    columns = sorted({*model.held, *design.sources, *map(design.places.__getitem__, subgroups[0])})
    if design.exposure.sets is not None:
        raise InputError(
            "Under 'matched' the share of cases was fixed by the design, so there are no risks to "
            "average. Use a contrast, which gives an odds ratio."
        )
    columns = list(range(len(design.columns))) if fit.model.rivals else columns
    cases = Cases.draw(fit, columns, options["seed"])
    measure, notes = _measure(model, fit, cases, asked, options)
    errors, parts = _Errors(fit), []
    settings = [model.inside({name: level}) for level in levels]
    for k, within in enumerate(subgroups):
        shares = cases.weights * measure.exposure * _members(model, cases, within)
        if not shares.any():
            notes.append(Note("set aside", (*within,), f"No row has {spelled(within)}."))
            continue
        shares, means = shares / shares.sum(), []
        for cells in settings:
            own = measure.linearised(np.where(np.isnan(cells), cases.values, cells), shares)
            mean = shares @ own.predictions
            terms = shares[:, None] * (own.predictions - mean) + own.by_case
            means.append(_Means(mean, own.gradient, cases.influences(terms, columns) + own.by_row))
        table = _compared(means, list(map(label_of, levels)), measure.quantities, errors)
        parts.append(table.assign(subgroup=k))
    if not parts:
        raise InputError(f"{notes[-1].message} Give 'by' values that the column takes.")
    table = pd.concat(parts, ignore_index=True)
    return Standardised(
        name, subgroups, table, notes, cases.copies > 1, design.has_random_intercept
    )


def _check_subgroups(model: FittedModel, asked: MarginalEffect) -> None:
    """Rows can be picked by a level, or by one of a few numbers that all of them have."""
    design = model.design
    for name in (model.find(own, in_model=False) for own in asked.by):
        if name not in design.places or not design.discrete[design.places[name]]:
            cells = model.cells_of(name) if name in design.places else np.array([np.nan])
            if np.isnan(cells).any() or len(np.unique(cells)) > FEW_VALUES:
                raise InputError(
                    f"Column {name!r} is a measurement with many or missing values, so it makes "
                    "no subgroups of rows. Use a 'threshold' under 'derive', or a contrast."
                )


def _members(model: FittedModel, cases: Cases, subgroup: Setting) -> Bools | bool:
    """A row that lacks the column belongs to a subgroup in some of its copies."""
    if not subgroup:
        return True
    places = [model.design.places[name] for name in subgroup]
    return np.asarray(
        (np.abs(cases.values[:, places] - model.inside(subgroup)[places]) < 1e-6).all(axis=1)
    )


def _measure(
    model: FittedModel, fit: JointFit, cases: Cases, asked: MarginalEffect, options: dict[str, Any]
) -> tuple[Measure, list[Note]]:
    design = fit.design
    if not design.distribution.has_baseline:
        if asked.times:
            raise InputError("'times' needs a survival outcome. Remove it, or fit with 'time'.")
        return Means(model, fit, cases, is_rate=options["person_time"] is not None), []
    if design.clustering is not None and design.clustering.successive:
        raise InputError(
            "A marginal effect on survival needs one row for each patient, and these rows are "
            "intervals with columns that change. Use a contrast, or fit the values at baseline."
        )
    if fit.model.rivals and fit.bread.of_rivals is None:
        raise InputError(
            "The joint model is too large for the errors of the 'competing' hazards, which a "
            "marginal effect needs. Use fewer predictors, or `.risk`."
        )
    usual = options.get("horizon") or usual_horizon(design)
    times = np.unique(np.array(asked.times or [usual], float))
    seen = design.follow_up.take(design.has_outcome)
    ends = pd.Series(seen.time).groupby(seen.stratum).max()
    if times[-1] > ends.max():
        raise InputError(
            f"Follow-up ended at {number_label(ends.max())}, so the data say nothing of the time "
            f"{number_label(times[-1])}. Give earlier 'times', in the unit of the follow-up."
        )
    message = (
        f"Follow-up ended at {number_label(ends.min())} in one stratum. Its survival is carried "
        "forward from there, so the standardised survival is too high. Give earlier 'times'."
    )
    notes = [Note("caution", (), message)] * bool(times[-1] > ends.min())
    return (Incidence if fit.model.rivals else Survival)(fit, cases, times), notes


class _Errors:
    """Standard errors and intervals of smooth functions of the means."""

    def __init__(self, fit: JointFit) -> None:
        design, self._estimates = fit.design, fit.estimates
        self._survey, self._of_estimates = (
            design.survey,
            fit.objective.influences(fit.model, fit.bread),
        )
        if design.has_random_intercept:
            units = design.units
            self._of_estimates = (self._of_estimates / np.bincount(units)[:, None])[units]
            self._survey = Survey(0 * units, units)

    def table(self, means: _Means) -> tuple[pd.DataFrame, Floats]:
        """Wald's, with the half-widths of its intervals.

        The estimates keep the covariance that the fit reports. The sandwich gives the rest, and its
        correlation with them.
        """
        contrasts, through = means.gradient.T, self._of_estimates @ means.gradient
        own = variances(contrasts, self._estimates.covariance)
        robust = self._variances(through)
        scales = np.sqrt(np.divide(own, robust, out=np.zeros(len(own)), where=robust > 0))
        errors = np.sqrt(self._variances(means.influences + scales * through))
        df, factors = self._estimates.freedom.of(contrasts)
        rows = pd.DataFrame({"column": [""] * len(own)})
        table = wald_table(rows, means.values, errors * np.sqrt(factors), df)
        return table.assign(std_error=errors)[NUMBERS], stdtrit(df, 0.975) * errors * np.sqrt(
            factors
        )

    def _variances(self, influences: Floats) -> Floats:
        return sandwich(influences, self._survey).diagonal()


def _compared(
    means: list[_Means], levels: list[str], quantities: pd.DataFrame, errors: _Errors
) -> pd.DataFrame:
    """A mean's interval is taken on a scale that keeps it possible, and a ratio's by logarithms."""
    low, high = (quantities[end].to_numpy(float) for end in ("low", "high"))
    parts = []
    for level, own in zip(levels, means, strict=True):
        table, half = errors.table(own)
        with np.errstate(all="ignore"):
            share = own.values / high
            for limit, sign in (("ci_low", -1), ("ci_high", 1)):
                bounded = high * expit(logit(share) + sign * half / (own.values * (1 - share)))
                positive = own.values * np.exp(sign * half / own.values)
                found = np.select([high < np.inf, low == 0], [bounded, positive], table[limit])
                table[limit] = np.where(half > 1e-12 * np.abs(own.values), found, own.values)
        parts.append(table.assign(p_value=np.nan, statistic="mean", level=level))
    for level, own in zip(levels[1:], means[1:], strict=True):
        gap = _Means(*map(np.subtract, own, means[0]))
        parts.append(errors.table(gap)[0].assign(statistic="difference", level=level))
    for level, own in zip(levels[1:], means[1:], strict=True):
        table = errors.table(_Means(*map(np.subtract, _logged(own), _logged(means[0]))))[0]
        with np.errstate(over="ignore"):
            table[["estimate", "ci_low", "ci_high"]] = np.exp(
                table[["estimate", "ci_low", "ci_high"]]
            )
        table["std_error"] *= table["estimate"]
        table[(own.values <= 0) | (means[0].values <= 0)] = np.nan
        parts.append(table.assign(statistic="ratio", level=level))
    table = quantities.drop(columns=["low", "high"]).join(pd.concat(parts))
    return table.sort_index(kind="stable")


def _logged(means: _Means) -> _Means:
    values = np.where(means.values > 0, means.values, 1.0)
    return _Means(np.log(values), means.gradient / values, means.influences / values)


def marginal_table(found: Standardised) -> pd.DataFrame:
    """Indexed by subgroup, by whatever tells the quantities apart, and last by level."""
    table, several = found.table, found.table["level"].nunique() > 2
    compared = table["statistic"] + ("[" + table["level"] + "]" if several else "")
    keys = pd.DataFrame([found.subgroups[k] for k in table["subgroup"]], table.index)
    apart = ["measure", "time"] if "time" in table else [OUTCOME] * (OUTCOME in table)
    last = compared.mask(table["statistic"] == "mean", table["level"]).rename(found.column)
    index = pd.MultiIndex.from_frame(pd.concat([keys, table[apart], last], axis=1))
    return table[NUMBERS].set_axis(index if index.nlevels > 1 else index.get_level_values(0))
