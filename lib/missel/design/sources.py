"""What an analysis does with the sources of a derived column that has holes.

If they are predictors too, the column is computed from them. Otherwise it is modelled itself, and
they are auxiliary columns. To model them alone would assume that the outcome depends on them only
through it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from missel.arrays import Floats
from missel.design.design import Design
from missel.design.formulas import Formula, Logarithm, Ratio, Source, Steps
from missel.options.analysis import Options
from missel.options.data import Bounds, Derivation
from missel.options.support import METHODS
from missel.readers.cells import Cells, read_cells
from missel.tables.names import single_roles
from missel.tables.steps import derivations_of

FLOOR, CENSORED_FLOOR = 0.25, 1e-3
"""As shares of the smallest value that was observed."""
ROUNDING = 1e-6
CLOSE = 0.7
"""A rank correlation."""


def takes_auxiliary(options: Options) -> bool:
    return "auxiliary" in METHODS[options.task, options.method].options


def with_formulas(design: Design, frame: pd.DataFrame, options: Options) -> Design:
    """A rule counts only if the cells obey it, since the table may have been edited since."""
    rules = derivations_of(frame) if takes_auxiliary(options) else {}
    if not rules:
        return design
    reader, formulas = _Reader(design, rules), {}
    for name in (name for name in rules if name in design.places):
        if (formula := reader.formula_of(name)) is not None:
            formulas[name] = formula
    return replace(design, formulas=formulas)


class _Reader:
    def __init__(self, design: Design, rules: Mapping[str, Derivation]) -> None:
        self._design, self._rules = design, rules

    def _cells(self, name: str) -> Floats:
        return self._design.values[:, self._design.places[name]]

    def formula_of(self, name: str) -> Formula | None:
        design, j = self._design, self._design.places[name]
        column, known = design.columns[j], design.values[:, j]
        known = known if column.discrete else column.centre + column.scale * known
        formula = self._smooth(name) if not column.discrete else None
        if (formula := formula or self._steps(name, known)) is None:
            return None
        sources = [design.places[source] for source in formula.sources]
        lacking, found = (
            np.isnan(design.values[:, sources]).any(axis=1),
            formula.evaluate(self._cells),
        )
        obeyed = (np.abs(found - known) <= ROUNDING * column.scale)[~lacking].all()
        obeyed &= np.isnan(known[design.missing[:, sources].any(axis=1)]).all()
        return formula if obeyed and lacking.any() else None

    def _input(self, name: str) -> Formula | None:
        if name in self._design.places:
            return Source((), self._design.columns[self._design.places[name]])
        return self._smooth(name) if name in self._rules else None

    def _smooth(self, name: str) -> Formula | None:
        rule = self._rules[name]
        inputs = tuple(filter(None, map(self._input, rule.sources)))
        if len(inputs) < len(rule.sources) or (rule.log is None and rule.ratio is None):
            return None
        last, share = inputs[-1].evaluate(self._cells), FLOOR
        if self._design.places.get(rule.sources[-1]) in self._design.censored:
            share = CENSORED_FLOOR
        floor = share * float(np.nanmin(last + rule.shift, initial=np.inf))
        if not 0 < floor < np.inf:
            return None
        if rule.log is not None:
            return Logarithm(inputs, rule.shift, floor)
        pair = pd.DataFrame({k: own.evaluate(self._cells) for k, own in enumerate(inputs)})
        close = bool(pair.rank().corr().to_numpy()[0, 1] > CLOSE)
        plain = all(isinstance(own, Source) and not own.column.discrete for own in inputs)
        if close and not (plain and pair[0].min() > 0):
            return None
        return Ratio(inputs, rule.scale, rule.power, floor, close)

    def _steps(self, name: str, known: Floats) -> Formula | None:
        """Steps of steps are steps, so a column between that is no predictor is passed over."""
        own = None
        while own is None and (rule := self._rules.get(name)):
            if rule.threshold is None and rule.recode is None:
                return None
            own = self._input(name := rule.sources[0])
        if own is None:
            return None
        inputs = own.evaluate(self._cells)
        seen = ~np.isnan(inputs + known)
        inputs, first = np.unique(inputs[seen], return_index=True)
        values = known[seen][first]
        if not len(changes := np.flatnonzero(np.diff(values))):
            return None
        low, high, half = inputs[changes], inputs[changes + 1], np.diff(inputs).min() / 2
        cuts = (low + high) / 2
        for limit in (getattr(rule, key) for key in Bounds.model_fields):
            if limit is not None:
                between = (low <= limit) & (limit <= high)
                cuts = np.where(between, np.clip(limit, low + half, high - half), cuts)
        return Steps((own,), tuple(cuts.tolist()), tuple(values[[*changes, -1]].tolist()))


def informing_sources(
    design: Design, frame: pd.DataFrame, places: Mapping[str, int], options: Options
) -> dict[str, bool]:
    """The sources outside the analysis that are observed where their derived column is not, be that
    a predictor or the outcome. With each, whether that column is linear in its logarithm."""
    rules = derivations_of(frame) if takes_auxiliary(options) else {}
    taken = {*design.places, *options.auxiliary, *single_roles(options).values()}
    taken |= {rules[name].log or "" for name in rules.keys() & taken} - rules.keys()

    def roots(name: str, logged: bool) -> Iterator[tuple[str, bool]]:
        rule = rules[name]
        logged = not rule.shift if rule.log is not None else logged and rule.ratio is not None
        for source in rule.sources:
            if source not in taken and source in places:
                yield from roots(source, logged) if source in rules else [(source, logged)]

    def cells_of(name: str) -> Cells:
        return read_cells(frame.iloc[:, places[name]])

    lacking = {n: design.missing[:, design.places[n]] for n in rules if n in design.places}
    if (outcome := options.outcome) and outcome in rules and not design.distribution.timed:
        lacking[outcome] = cells_of(outcome).missing[design.rows]
    found: dict[str, bool] = {}
    for name, holes in lacking.items():
        for source, logged in roots(name, False) if holes.any() and not rules[name].recode else ():
            cells = cells_of(source)
            if cells.form == "numbers" and not cells.missing[design.rows[holes]].all():
                positive = cells.limits is None and np.nanmin(cells.values[design.rows]) > 0
                found[source] = found.get(source, False) or bool(logged and positive)
    return dict(sorted(found.items()))
