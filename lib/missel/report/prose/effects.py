"""What a regression's coefficients mean: their scale, and what each term compares."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from math import floor, isnan, log10

from missel.design.terms import product_name
from missel.families.base import Words
from missel.report.html.blocks import Record
from missel.report.prose.wording import interval, number, quoted, shorten, spread
from missel.tables.column import Column

LONGEST_TITLE = 60


def titles(
    columns: Iterable[Column], units: bool = False, longest: int = LONGEST_TITLE
) -> dict[str, str]:
    """What a table calls each column: its label, if that is short and no other has it."""
    own = {column.name: column for column in columns}
    uses, found = Counter(column.label for column in own.values()), {}
    for name, column in own.items():
        fits = (
            0 < len(column.label) + len(column.unit) * units <= longest and uses[column.label] == 1
        )
        found[name] = column.label if fits else name
        if units and column.unit and f"({column.unit})" not in found[name]:
            found[name] += f" ({shorten(column.unit, 30)})"
    return found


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
    steps: Mapping[str, float] = field(default_factory=dict)
    """By term, the difference for which its effect is shown, if that is not 1."""
    amounts: Mapping[str, str] = field(default_factory=dict)
    """The same in words."""

    @classmethod
    def of(cls, words: Words, method: str = "") -> "Scale":
        scaled = method == "pairwise" and not words.ratios
        return cls("Slope / dispersion" if scaled else words.effect, words.ratios)

    def show(self, row: Record, suffix: str = "") -> str:
        """A row's estimate and interval, from the columns whose names have this suffix."""
        return interval(*self.limits(row, suffix), ratios=self.ratios)

    def limits(self, row: Record, suffix: str = "") -> list[float]:
        """The estimate and its limits, for the step of the row's term."""
        step = self.steps.get(row.get("term", ""), 1.0)
        return [step * row[key + suffix] for key in ("estimate", "ci_low", "ci_high")]

    def per(self, term: str) -> str:
        """What follows a term's name where nothing else gives its step."""
        return f", per {self.amounts[term]}" if term in self.amounts else ""


@dataclass(frozen=True)
class Terms:
    """The columns behind a model's terms."""

    columns: Mapping[str, Column]
    products: Mapping[str, tuple[str, str]]
    """The model's interactions and squares, by name."""
    outcome_levels: tuple[str, ...] = ()
    """If each level but the first has terms of its own."""
    stepped: bool = False
    """Whether a measurement's effect is stated per `round_step`, and not per unit."""

    @classmethod
    def of(
        cls, columns: Iterable[Column], pairs: Iterable[Iterable[str]], held: Iterable[str]
    ) -> "Terms":
        both = [order for a, b in pairs for order in ((a, b), (b, a))]
        known = {product_name(*pair): pair for pair in both}
        products = {name: known[name] for name in held if name in known}
        return cls({column.name: column for column in columns}, products)

    def _split(self, term: str) -> tuple[str, str]:
        """The outcome's level that a multinomial's term is for, and the rest of the term."""
        fitting = [level for level in self.outcome_levels[1:] if term.startswith(f"{level}: ")]
        level = max(fitting, key=len, default="")
        return level, term.removeprefix(f"{level}: ") if level else term

    def step(self, name: str) -> float:
        """Of a column, or the product of an interaction's two."""
        if name in self.products:
            return self.step(self.products[name][0]) * self.step(self.products[name][1])
        column = self.columns.get(name)
        return round_step(column) if self.stepped and column else 1.0

    def stepping(self, scale: Scale, owners: Mapping[str, str]) -> Scale:
        """The scale with the steps of these terms, each given with its column."""
        steps, amounts = {}, {}
        for term, name in owners.items():
            factors = [own for own in self.products.get(name, (name,)) if self.step(own) != 1]
            if factors:
                steps[term] = self.step(name)
                amounts[term] = " \N{MULTIPLICATION SIGN} ".join(map(self._amount, factors))
        return replace(scale, steps=steps, amounts=amounts)

    def title(self, name: str, term: str) -> str:
        """A term with its column's label in place of the name."""
        level, own = self._split(term)
        if name not in self.columns or not own.startswith(name):
            return term
        label, rest = titles(self.columns.values())[name], own.removeprefix(name)
        return f"{level}: " * bool(level) + label + " " * (label != name and bool(rest)) + rest

    def partners(self, name: str) -> list[str]:
        """The columns that this one interacts with, itself if it is squared."""
        pairs = self.products.values()
        return list(dict.fromkeys(b if a == name else a for a, b in pairs if name in (a, b)))

    def levels(self, name: str, term: str) -> tuple[str, str] | None:
        """A term's level and the reference, unless its effect is per unit."""
        column, term = self.columns.get(name), self._split(term)[1]
        if column is None or not column.discrete or term not in column.terms:
            return None
        if column.numbers:
            low, high = column.numbers
            return (column.levels[1], column.levels[0]) if high - low == 1 else None
        return column.levels[1 + column.terms.index(term)], column.levels[0]

    def contrast(self, name: str, term: str) -> str:
        """What a term compares, for a table."""
        if name in self.products:
            return self._product(name) + self._steps(name)
        levels = self.levels(name, term)
        text = f"per {self._amount(name)}" if levels is None else "{} against {}".format(*levels)
        return f"{text}, conditional" if self.partners(name) else text

    def sentence(self, row: Record, scale: Scale, target: str) -> str:
        """One effect in words. `target` is what it acts on, as in `the odds of ...`."""
        name, term = row["column"], row["term"]
        if self.outcome_levels:
            level, reference = self._split(term)[0], self.outcome_levels[0]
            target = f"{target} being {level} rather than {reference}"
        value, low, high = spread(*scale.limits(row), ratios=scale.ratios)
        limits = "no interval" if isnan(row["ci_low"]) else f"95% interval {low} to {high}"
        kind = "multiplier" if scale.ratios else "coefficient"
        if name in self.products:
            subject = f"The {self._product(name)} {quoted(term)}{self._steps(name)}"
            subject += "," * bool(self._steps(name))
            return f"{subject} has a {kind} of {value} ({limits})."
        where = " and ".join(map(self._baseline, self.partners(name)))
        if name in self.partners(name):
            slope = f"its slope{self._steps(name).removeprefix(',')} where {where}"
            subject = f"The linear term of {quoted(name)}, {slope},"
            return f"{subject} has a {kind} of {value} ({limits})."
        if levels := self.levels(name, term):
            subject = f"Having {self._named(name)} = {levels[0]} rather than {levels[1]}"
        elif self.step(name) == 1:
            subject = f"One unit{self._unit(name)} more of {self._named(name)}"
        else:
            subject = f"An increase of {self._amount(name)} in {self._named(name)}"
        if scale.ratios:
            effect = f"{value} times {target}"
        else:
            effect = f"a difference of {value} in {target}"
        return f"{subject} goes with {effect} ({limits}){where and f', where {where}'}."

    def _product(self, name: str) -> str:
        return "square" if len(set(self.products[name])) == 1 else "interaction"

    def _steps(self, name: str) -> str:
        """As in `, per 10 of age`, for those of a term's columns whose step is not 1."""
        own = [n for n in dict.fromkeys(self.products.get(name, (name,))) if self.step(n) != 1]
        amounts = " and ".join(f"{self._amount(n)} of {quoted(n)}" for n in own)
        return amounts and f", per {amounts}"

    def _amount(self, name: str) -> str:
        """As in `unit (kg)` or `10 kg`."""
        if (step := self.step(name)) == 1:
            return f"unit{self._unit(name)}"
        unit = self.columns[name].unit
        unit = "percentage points" if unit == "%" else shorten(unit, 30)
        return f"{step:{',.0f' if 1 < step < 1e12 else 'g'}} {unit}".strip()

    def _unit(self, name: str) -> str:
        unit = self.columns[name].unit if name in self.columns else ""
        return unit and f" ({'percentage point' if unit == '%' else shorten(unit, 30)})"

    def _named(self, name: str) -> str:
        """A column's name, with the label that its file gives it."""
        label = self.columns[name].label if name in self.columns else ""
        return quoted(name) + (f" ({shorten(label, 120)})" if label else "")

    def _baseline(self, name: str) -> str:
        column = self.columns.get(name)
        factor = column is not None and column.discrete and not column.numbers
        return f"{quoted(name)} is {column.levels[0] if column and factor else number(0)}"
