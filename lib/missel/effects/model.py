"""The model that is asked, and a user's settings of its columns on the inside scale."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations, product
from typing import Self

import numpy as np
import pandas as pd

from missel.arrays import Floats
from missel.design.design import Design
from missel.design.encode import encode_rows
from missel.design.survey import weighted_quantiles
from missel.estimates import Estimates
from missel.likelihood.fit import JointFit
from missel.messages import InputError, own_name, quote_names, suggest
from missel.options.data import Derivation, TableOptions
from missel.readers.cells import match_values, number_label, to_number
from missel.readers.frames import carry
from missel.tables.logarithms import logarithms_in
from missel.tables.steps import derivations_of, replay_table_options

FEW_VALUES = 12
"""A measurement with no more has subgroups, as scheduled visits do."""

Setting = dict[str, str | float]
"""Columns, each with a level or with a number in the user's units."""


@dataclass(frozen=True)
class FittedModel:
    """Estimates with the design whose terms they belong to."""

    design: Design
    estimates: Estimates
    fit: JointFit | None
    """The joint model behind them, which knows the rows' holes."""
    is_selected: bool = False
    """Whether the outcome chose its terms, so that its intervals are too narrow."""
    has_intercept: bool = True
    steps: tuple[str, ...] = ()
    """As a result's `table_steps`."""

    def without_rows(self) -> Self:
        """What is worth storing."""
        design = replace(self.design, joined=None, row_labels=None, notes=())
        return replace(self, design=design.take_rows(np.zeros(0, np.int64)), fit=None)

    @cached_property
    def held(self) -> list[int]:
        """The columns that the outcome depends on."""
        return [j for j in self.estimates.support.tolist() if j < len(self.design.columns)]

    @cached_property
    def _rules(self) -> dict[str, Derivation]:
        """Of the derived columns, each after its sources."""
        rules = derivations_of(carry(pd.DataFrame(), steps=list(self.steps)))
        return rules | logarithms_in(self.design.places)

    def is_logarithm(self, name: str) -> bool:
        rule = (self._rules | logarithms_in([name])).get(name)
        return rule is not None and rule.log is not None

    def _made_from(self, name: str) -> list[str]:
        """The column and all that are derived from it."""
        found = [name]
        for made, rule in self._rules.items():
            found += [made] * any(own_name(found, source) in found for source in rule.sources)
        return found

    def find(self, name: str, in_model: bool = True) -> str:
        """The spelling of a column, or of the source of a derived one, that a user names."""
        places = self.design.places
        known = {*places, *(source for rule in self._rules.values() for source in rule.sources)}
        own, held = own_name(known, name), {self.design.names[j] for j in self.held}
        if (held if in_model else places.keys()) & set(self._made_from(own)):
            return own
        hint = suggest(name, known) * (own not in known) or f" It has {quote_names(sorted(held))}."
        advice = " Name it under 'keep', so that every model holds it." * self.is_selected
        raise InputError(f"The model has no column {name!r}.{hint}{advice}")

    def values_of(self, name: str, given: Sequence[str], most: int = 0) -> list[str | float]:
        """Those given, as the model spells them. By default a column's levels, its values if they
        are at `most` so many, or else its outer quartiles."""
        j = self.design.places.get(name)
        if j is not None and (column := self.design.columns[j]).discrete:
            for value in given:
                if (match_values(column.levels, [value]) < 0).all():
                    raise InputError(
                        f"Column {name!r} has no level {value!r}. It has "
                        f"{quote_names(column.levels)}."
                    )
            found = [column.levels[match_values(column.levels, [v]).argmax()] for v in given]
            return [*(found or column.levels)]
        if given:
            numbers = [to_number(value) for value in given]
            if j is not None and not np.isfinite(numbers).all():
                raise InputError(f"Column {name!r} needs numbers, not {quote_names(given)}.")
            return [x if np.isfinite(x) else text for x, text in zip(numbers, given, strict=True)]
        cells = self.cells_of(name)
        if not len(distinct := np.unique(cells := cells[~np.isnan(cells)])):
            raise InputError(f"Give the values of {name!r} that are to be compared.")
        if len(distinct) > most:
            weights = self.design.weights[~np.isnan(self.cells_of(name))]
            ends = weighted_quantiles(cells, [0.25, 0.75], weights)
            distinct = ends if ends[0] < ends[1] else distinct[[0, -1]]
        return [float(f"{value:.12g}") for value in distinct.tolist()]

    def cells_of(self, name: str) -> Floats:
        """A measurement in the user's units, if it or its logarithm is a column. Otherwise NaN."""
        places = self.design.places
        if name in places:
            column = self.design.columns[places[name]]
            cells = column.centre + column.scale * self.design.values[:, places[name]]
            return np.where(np.abs(cells) < 1e-12 * abs(column.centre), 0.0, cells)
        for made, rule in self._rules.items():
            if rule.log == name and made in places and not self.design.discrete[places[made]]:
                return np.exp(self.cells_of(made)) - rule.shift
        return np.full(len(self.design.y), np.nan)

    def subgroups(self, by: Mapping[str, Sequence[str]], in_model: bool = True) -> list[Setting]:
        """Every combination of these columns' values."""
        names = [self.find(name, in_model) for name in by]
        values = (self.values_of(*own, FEW_VALUES) for own in zip(names, by.values(), strict=True))
        return [dict(zip(names, own, strict=True)) for own in product(*values)]

    def searched_between(self, first: Iterable[str], second: Iterable[str]) -> dict[str, int]:
        """The pairs that a search found and that join one of the `first` columns to one of the
        `second`, each with the number that it tried."""
        one, other = (
            {own for name in names for own in (name, *self._made_from(name))}
            for names in (first, second)
        )
        return {
            term.name: term.searched
            for term in self.design.derived_in(self.estimates.support).values()
            if term.searched
            and any(a.name in one and b.name in other for a, b in permutations(term.columns))
        }

    def inside(self, setting: Setting) -> Floats:
        """A row of the design's cells, NaN where neither the setting nor a derivation gives one."""
        columns, made = self.design.columns, {own for n in setting for own in self._made_from(n)}
        rules = {name: self._rules[name] for name in made - setting.keys()}
        for name in setting.keys() & self._rules.keys():
            self._check_free(name, made)
        frame = pd.DataFrame({name: [value] for name, value in setting.items()})
        frame = replay_table_options(frame, TableOptions(derive=rules)) if rules else frame
        cells = encode_rows(frame, columns, ())[0]
        for name in (columns[j].name for j in self.held if np.isnan(cells[j])):
            if name in made:
                raise InputError(
                    f"The model's column {name!r} is derived from {quote_names(setting)} and from "
                    f"more, so that setting does not fix it. Compare values of {name!r} itself."
                )
        return cells

    def _check_free(self, name: str, moved: set[str]) -> None:
        """A derived column cannot be set while the model holds its one source where it was."""
        held = [self.design.names[j] for j in self.held]
        source, *others = (own_name(held, own) for own in self._rules[name].sources)
        if not others and source in held and source not in moved:
            raise InputError(
                f"The model holds {name!r} and its source {source!r}, so the one cannot change "
                f"without the other. Compare values of {source!r}, which moves both."
            )

    def regressors(self, values: Floats) -> Floats:
        """The model's, for rows of the design's cells. A missing one stands at its mean."""
        design = replace(self.design, formulas={})
        matrix, centres = design.matrix(values), self.estimates.centres
        if centres is not None and np.isnan(values[:, self.held]).any():
            for j in self.held:
                matrix[np.isnan(values[:, j]), design.span(j)] = centres[design.span(j)]
            for g, term in design.derived_in(self.estimates.support).items():
                parents = (matrix[:, design.span(j)] for j in term.parents)
                matrix[:, design.span(g)] = term.evaluate(*parents)
        return matrix[:, design.regressors_of(self.estimates.support)]


def label_of(value: str | float) -> str:
    if isinstance(value, str):
        return value
    return number_label(value if value.is_integer() else float(f"{value:.6g}"))


def spelled(setting: Setting) -> str:
    return ", ".join(f"{name} = {label_of(value)}" for name, value in setting.items())
