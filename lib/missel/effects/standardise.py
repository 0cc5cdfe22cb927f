"""Standardised means: the g-formula (Robins, 1986), with a variance for the population's value.

A mean is `sum(w m(x, a)) / sum(w)` over the rows and their holes, with one column set to `a`. It
varies with the estimates, by the delta method, and with the rows that were sampled, by their
influences under the sampling design (Graubard and Korn, 1999).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from missel.arrays import Bools
from missel.effects.cases import Cases
from missel.effects.contrasts import OUTCOME
from missel.effects.incidence import Incidence
from missel.effects.intervals import NUMBERS, Averages, Errors, compared
from missel.effects.means import Means
from missel.effects.measure import Measure
from missel.effects.model import FEW_VALUES, FittedModel, Setting, label_of, spelled
from missel.effects.survival import Survival
from missel.likelihood.fit import JointFit
from missel.likelihood.unbounded import rests_on_ridge
from missel.messages import InputError, Note
from missel.options.effects import MarginalEffect
from missel.prediction.calibration import usual_horizon
from missel.readers.cells import number_label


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
    errors, parts = Errors(fit), []
    is_logarithm = design.distribution.least_squares and model.is_logarithm(options["outcome"])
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
            means.append(
                Averages(mean, own.gradient, cases.influences(terms, columns) + own.by_row)
            )
        table = compared(means, list(map(label_of, levels)), measure.quantities, errors)
        parts.append((_geometric(table) if is_logarithm else table).assign(subgroup=k))
        if any(
            rests_on_ridge(fit, (own.gradient - means[0].gradient).T).any() for own in means[1:]
        ):
            notes.append(_on_ridge(name, within))
    if not parts:
        raise InputError(f"{notes[-1].message} Give 'by' values that the column takes.")
    table = pd.concat(parts, ignore_index=True)
    return Standardised(
        name, subgroups, table, notes, cases.copies > 1, design.has_random_intercept
    )


def _geometric(table: pd.DataFrame) -> pd.DataFrame:
    """A ratio of mean logarithms means nothing. That of the geometric means takes its place."""
    ratios = table.loc[table["statistic"] == "difference", NUMBERS]
    limits = ["estimate", "ci_low", "ci_high"]
    ratios[limits] = np.exp(ratios[limits])
    ratios["std_error"] *= ratios["estimate"]
    table.loc[table["statistic"] == "ratio", NUMBERS] = ratios.to_numpy()
    return table


def _on_ridge(name: str, subgroup: Setting) -> Note:
    message = (
        f"The marginal effect of {name!r}{f' where {spelled(subgroup)}' * bool(subgroup)} rests on "
        "the ridge of a separated fit, as when a combination has no rows or no events. Merge "
        "levels with 'derive', or remove the interaction."
    )
    return Note("caution", (name,), message)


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


def marginal_table(found: Standardised) -> pd.DataFrame:
    """Indexed by subgroup, by whatever tells the quantities apart, and last by level."""
    table, several = found.table, found.table["level"].nunique() > 2
    against = table["statistic"] + ("[" + table["level"] + "]" if several else "")
    keys = pd.DataFrame([found.subgroups[k] for k in table["subgroup"]], table.index)
    apart = ["measure", "time"] if "time" in table else [OUTCOME] * (OUTCOME in table)
    last = against.mask(table["statistic"] == "mean", table["level"]).rename(found.column)
    index = pd.MultiIndex.from_frame(pd.concat([keys, table[apart], last], axis=1))
    return table[NUMBERS].set_axis(index if index.nlevels > 1 else index.get_level_values(0))
