"""What a regression's coefficients mean: their scale, and what each term compares."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from math import floor, log, log10, prod
from typing import Self

from missel.families.base import Words
from missel.report.html.blocks import Record
from missel.report.prose.naming import TIMES, Naming
from missel.report.prose.wording import ABSENT, interval, spread
from missel.tables.column import Column
from missel.tables.logarithms import logarithms_in
from missel.tables.names import product_name

LIMITS = ["estimate", "ci_low", "ci_high"]
_DOUBLING = {"log2": 1.0, "log10": log(2, 10)}
"""On the scale of a column whose unit begins so."""
_PLURAL_UNIT = re.compile(r"\b(year|month|week|day|hour|minute|second|point|degree)s\b")


def round_step(column: Column) -> float:
    """The difference for which an effect is stated: 1 if that is a natural size, and else the
    largest of 1 or 5 times a power of ten within one and a half standard deviations."""
    reach = 1.5 * column.scale
    if column.discrete or 0.3 <= reach < 5:
        return 1.0
    power = floor(log10(reach))
    return float(f"{5 if reach >= 5 * 10.0**power else 1}e{power}")


@dataclass(frozen=True)
class Scale:
    """How effects are shown."""

    name: str
    ratios: bool
    """Whether a coefficient is shown by its exponential."""

    @classmethod
    def of(cls, words: Words, method: str = "") -> "Scale":
        scaled = method == "pairwise" and not words.ratios
        return cls("Slope / dispersion" if scaled else words.effect, words.ratios)

    @property
    def heading(self) -> str:
        return f"{self.name} (95% CI)"

    @property
    def plural(self) -> str:
        return re.sub(r"^(Ratio|Slope)\b|(?<!means)(?<!dispersion)$", r"\g<0>s", self.name)

    def size(self, limits: Iterable[float]) -> str:
        """An estimate and its limits, for a sentence."""
        value, low, high = spread(*limits, ratios=self.ratios)
        return f"{value} (no interval)" if low == ABSENT else f"{value} (95% CI {low} to {high})"

    def acting_on(self, target: str, limits: Iterable[float]) -> str:
        size = self.size(limits)
        return f"{size} times {target}" if self.ratios else f"a difference of {size} in {target}"

    def show(self, row: Record, suffix: str = "", step: float = 1.0) -> str:
        """A row's estimate and interval, from the columns whose names have this suffix."""
        return interval(*(step * row[key + suffix] for key in LIMITS), ratios=self.ratios)


@dataclass(frozen=True)
class Terms:
    """The variables behind a model's terms. A row of a table names its `column` and its `term`."""

    words: Naming
    columns: Mapping[str, Column]
    scale: Scale
    outcome_levels: Mapping[str, str] = field(default_factory=dict)
    """With their labels, if each level but the first has terms of its own."""
    stepped: bool = False
    """Whether a measurement's effect is stated per `round_step`, and not per unit."""
    held: tuple[str, ...] = ()
    """The model's curves and interactions."""
    averaged: bool = False
    """Whether a variable's effect is an average over those, and not that at zero."""

    def within(self, held: Iterable[str], averaged: bool = False) -> Self:
        derived = tuple(name for name in dict.fromkeys(held) if name in self.words.parents)
        return replace(self, held=derived, averaged=averaged)

    def step(self, name: str) -> float:
        """Of a column, or the product of an interaction's."""
        if len(parents := self.words.parents.get(name, ())) > 1:
            return prod(map(self.step, parents))
        if self._doubled(name):
            return _DOUBLING.get(self.words.unit(name).partition(" ")[0], log(2))
        column = self.columns.get(name)
        return round_step(column) if self.stepped and column else 1.0

    def _doubled(self, name: str) -> str:
        """What a logarithm such as `log(bili)` is of, since its effect is stated per doubling."""
        column = self.columns.get(name)
        if not (self.stepped and column and not column.discrete):
            return ""
        if logarithms_in([name]):
            return name[len("log(") : -1]
        return name if self.words.unit(name).partition(" ")[0] in _DOUBLING else ""

    def limits(self, row: Record) -> list[float]:
        return [self.step(row["column"]) * row[key] for key in LIMITS]

    def show(self, row: Record, suffix: str = "") -> str:
        return self.scale.show(row, suffix, self.step(row["column"]))

    def cells(self, row: Record) -> dict[str, str]:
        """Those with which a row of a table of effects begins."""
        level, term = self._split(row["term"])
        cells = {"Variable": self.words.variable(row["column"])}
        if self.outcome_levels:
            reference = next(iter(self.outcome_levels.values()))
            cells["Outcome"] = f"{level} vs {reference}" if level else "any level"
        return cells | {"Comparison": self.contrast(row["column"], term)}

    def brief(self, name: str, term: str) -> str:
        """A term where no size is given, and so no step."""
        level, own = self._split(term)
        if len(self.words.parents.get(name, ())) == 1:
            return term
        pairs = zip(self.words.parents.get(name, (name,)), self._factors(name, own), strict=True)
        levels = ["{} vs {}".format(*found) for pair in pairs if (found := self.levels(*pair))]
        return ", ".join([self.words.variable(name), *levels, *[f"for {level}"] * bool(level)])

    def partners(self, name: str) -> list[str]:
        """The columns that this one interacts with, itself if it is squared."""
        pairs = [own for term in self.held if len(own := self.words.parents[term]) == 2]
        return list(dict.fromkeys(b if a == name else a for a, b in pairs if name in (a, b)))

    def varies(self, name: str) -> bool:
        """Whether the model gives the column a curve or an interaction."""
        return any(name in self.words.parents[term] for term in self.held)

    def levels(self, name: str, term: str) -> tuple[str, str] | None:
        """A term's level and the reference, unless its effect is per unit."""
        column = self.columns.get(name)
        if column is None or not column.discrete or term not in column.terms:
            return None
        if column.numbers and column.numbers[1] - column.numbers[0] != 1:
            return None
        own = column.levels[1 + column.terms.index(term)]
        return self.words.level(name, own), self.words.level(name, column.levels[0])

    def contrast(self, name: str, term: str) -> str:
        """What a term compares, for a table."""
        parents = self.words.parents.get(name, ())
        if len(parents) == 1:
            return "against a straight line"
        if parents:
            pairs = zip(parents, self._factors(name, term), strict=True)
            crossed = TIMES.join(f"({self._compared(*pair)})" for pair in pairs)
            above = (own for term in self.held if set(own := self.words.parents[term]) > {*parents})
            thirds = [j for own in above if len(own) > 2 for j in own if j not in parents]
            if not thirds or len(set(parents)) == 1:
                return crossed
            where = " and ".join(map(self._baseline, thirds))
            return f"{crossed}, {'on average' if self.averaged else f'at {where}'}"
        if self.averaged:
            return self._compared(name, term) + ", on average" * self.varies(name)
        where = " and ".join(map(self._baseline, self.partners(name)))
        return self._compared(name, term) + (where and f", at {where}")

    def sentence(self, row: Record, target: str) -> str:
        """A column's effect in words. `target` is what it acts on, as in `the odds of ...`."""
        name, (level, term) = row["column"], self._split(row["term"])
        if level:
            target += f" being {level} rather than {next(iter(self.outcome_levels.values()))}"
        if levels := self.levels(name, term):
            subject = f"Having {self.words.said(name)} = {levels[0]} rather than {levels[1]}"
        elif source := self._doubled(name):
            subject = f"A doubling of {self.words.said(source)}"
        else:
            subject = f"An increase of {self._amount(name)} in {self.words.said(name)}"
        effect = self.scale.acting_on(target, self.limits(row))
        return f"{subject} goes with {effect}{', on average' * self.varies(name)}."

    def _split(self, term: str) -> tuple[str, str]:
        """The label of the outcome's level that a multinomial's term is for, and the rest."""
        fitting = [level for level in [*self.outcome_levels][1:] if term.startswith(f"{level}: ")]
        if not fitting:
            return "", term
        level = max(fitting, key=len)
        return self.outcome_levels[level], term.removeprefix(f"{level}: ")

    def _factors(self, name: str, term: str) -> tuple[str, ...]:
        """The terms of which an interaction's is the product."""
        if not (parents := self.words.parents.get(name, ())):
            return (term,)
        choices = (self.columns[own].terms if own in self.columns else [own] for own in parents)
        return next((pair for pair in product(*choices) if product_name(*pair) == term), parents)

    def _compared(self, name: str, term: str) -> str:
        levels = self.levels(name, term)
        return "{} vs {}".format(*levels) if levels else f"per {self._amount(name)}"

    def _amount(self, name: str) -> str:
        """As in `1 year` or `10 kg`."""
        if self._doubled(name):
            return "doubling"
        step, unit = self.step(name), self.words.unit(name)
        unit = "percentage points" if unit == "%" else unit
        unit = _PLURAL_UNIT.sub(r"\1", unit, count=1) if step == 1 else unit
        return f"{step:{',.0f' if 1 < step < 1e12 else 'g'}} {unit}".strip()

    def _baseline(self, name: str) -> str:
        column = self.columns.get(name)
        factor = column is not None and column.discrete and not column.numbers
        level = column.levels[0] if column and factor else "0"
        return f"{self.words.variable(name)} = {self.words.level(name, level)}"
