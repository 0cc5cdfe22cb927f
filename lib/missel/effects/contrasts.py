"""Differences in the linear predictor between settings of some columns."""

from dataclasses import dataclass
from itertools import compress
from math import isnan

import numpy as np
import pandas as pd

from missel.design.units import Units
from missel.effects.model import FittedModel, Setting, label_of, spelled
from missel.likelihood.unbounded import rests_on_ridge
from missel.messages import InputError, Note, quote_names
from missel.options.effects import Contrast

OUTCOME = "outcome level"


@dataclass(frozen=True)
class Contrasted:
    """Two settings, compared in each subgroup."""

    of: Setting
    against: Setting
    subgroups: list[Setting]
    level: str | None
    """That of a multinomial outcome, against its reference."""
    table: pd.DataFrame
    """A row for each subgroup."""
    heterogeneity: float
    """The p-value of their being equal, or NaN if the model makes them so."""
    unbounded: list[bool]
    """By subgroup: whether only a ridge keeps it finite."""

    @property
    def notes(self) -> list[Note]:
        where = [spelled(own) for own in compress(self.subgroups, self.unbounded)]
        message = (
            f"The data do not bound the contrast {describe(self.of, self.against)!r}"
            f"{f' where {quote_names(where)}' * any(where)}, as when a combination has no rows or "
            "no events. Its numbers are a ridge's: do not quote them. Merge levels with 'derive'."
        )
        notes = [Note("caution", tuple(self.of), message)] * bool(where)
        message = (
            f"The model has no interaction of {quote_names(self.of)} with "
            f"{quote_names(self.subgroups[0])}, so it assumes that the contrast is equal in each "
            f"subgroup. To estimate them apart, add {next(iter(self.of))} * "
            f"{next(iter(self.subgroups[0]), '')} to the formula."
        )
        return notes + [Note("caution", tuple(self.of), message)] * self.is_assumed_equal

    @property
    def is_assumed_equal(self) -> bool:
        """Whether the model gives its several subgroups one estimate."""
        estimates = self.table["estimate"].to_numpy()
        alike = np.allclose(estimates, estimates[0], 1e-6, 0.0)
        return len(self.subgroups) > 1 and isnan(self.heterogeneity) and alike

    @property
    def flat(self) -> pd.DataFrame:
        """For a file."""
        keys = {
            "contrast": describe(self.of, self.against),
            "subgroup": [*map(spelled, self.subgroups)],
        }
        table = pd.DataFrame(keys | ({} if self.level is None else {OUTCOME: self.level}))
        return table.join(self.table).assign(
            p_interaction=self.heterogeneity, unbounded=self.unbounded
        )


def contrasts_of(model: FittedModel, asked: Contrast) -> list[Contrasted]:
    """A column that neither setting names is at its mean, which matters only if it interacts."""
    design, estimates, fit = model.design, model.estimates, model.fit
    if not model.has_intercept:
        raise InputError("Method 'pairwise' gives no contrasts. Use the default method.")
    assert design.outcome is not None
    subgroups, found = model.subgroups(asked.by), []
    levels = design.outcome.levels[1:] if design.width > 1 else (None,)
    for pair in _pairs(model, asked):
        for name in pair[0].keys() & subgroups[0].keys():
            raise InputError(f"A contrast both compares {name!r} and is given 'by' it. Keep one.")
        first, second = (
            model.regressors(np.array([model.inside(own | within) for within in subgroups]))
            for own in pair
        )
        # The family scales them as it does its coefficients, among which an intercept comes first.
        rows = pd.DataFrame({"column": ["", *["contrast"] * len(first)]}).rename(index=str)
        gaps = np.vstack([0 * first[0], first - second])
        units = Units(*design.distribution.tabulate(design.outcome, rows, gaps, estimates.values))
        for k, level in enumerate(levels):
            own = units.effects().take(np.arange(len(levels)).repeat(len(first)) == k)
            table = estimates.table(own).drop(columns="column").reset_index(drop=True)
            _, _, p = estimates.joint_test(own.matrix[1:] - own.matrix[0], np.abs(own.matrix).max())
            tried = max(model.searched_between(pair[0], subgroups[0]).values(), default=1)
            p = float(np.minimum(p * tried, 1.0))
            unbounded = rests_on_ridge(fit, own.matrix).tolist() if fit else [False] * len(table)
            found.append(Contrasted(*pair, subgroups, level, table, p, unbounded))
    return found


def _pairs(model: FittedModel, asked: Contrast) -> list[tuple[Setting, Setting]]:
    if isinstance(asked.of, str):
        reference, *others = model.values_of(name := model.find(asked.of), ())
        return [({name: value}, {name: reference}) for value in others]
    assert asked.against is not None
    first, second = Setting(), Setting()
    for written, value in asked.of.items():
        name = model.find(written)
        first[name], second[name] = model.values_of(name, [value, asked.against[written]])
    if first == second:
        raise InputError(f"A contrast compares {spelled(first)} with itself. Change one setting.")
    return [(first, second)]


def contrast_table(found: list[Contrasted]) -> pd.DataFrame:
    """Indexed by subgroup, and by whatever else tells its rows apart."""
    parts = []
    for own in found:
        keys = pd.DataFrame(own.subgroups, own.table.index)
        if own.level is not None:
            keys.insert(0, OUTCOME, own.level, allow_duplicates=True)
        if keys.empty or (found[0].of != found[-1].of):
            keys.insert(0, "contrast", describe(own.of, own.against), allow_duplicates=True)
        index = pd.MultiIndex.from_frame(keys)
        parts.append(own.table.set_axis(index if index.nlevels > 1 else index.get_level_values(0)))
    return pd.concat(parts)


def describe(of: Setting, against: Setting) -> str:
    """As in `arm: new vs usual, month = 8`."""
    return ", ".join(
        spelled({name: value})
        if value == against[name]
        else f"{name}: {label_of(value)} vs {label_of(against[name])}"
        for name, value in of.items()
    )
