"""What a regression's coefficients mean: their scale, and what each term compares."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import isnan

from missel.design.design import product_name
from missel.families import family_of
from missel.report.html.blocks import Record
from missel.report.prose.wording import interval, number, quoted, shorten, spread
from missel.tables.column import Column


@dataclass(frozen=True)
class Scale:
    """How effects are shown."""

    name: str
    ratios: bool
    """Whether a coefficient is shown by its exponential."""

    @classmethod
    def of(cls, family: str, method: str = "") -> "Scale":
        model = family_of(family)
        scaled = method == "pairwise" and model.least_squares
        return cls("Slope / dispersion" if scaled else model.words.effect, model.words.ratios)

    def show(self, row: Record, suffix: str = "") -> str:
        """A row's estimate and interval, from the columns whose names have this suffix."""
        values = (row[key + suffix] for key in ("estimate", "ci_low", "ci_high"))
        return interval(*values, ratios=self.ratios)


@dataclass(frozen=True)
class Terms:
    """The columns behind a model's terms."""

    columns: Mapping[str, Column]
    products: Mapping[str, tuple[str, str]]
    """The model's interactions and squares, by name."""
    outcome_levels: tuple[str, ...] = ()
    """If each level but the first has terms of its own."""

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
            return "square" if len(set(self.products[name])) == 1 else "interaction"
        levels = self.levels(name, term)
        text = f"per unit{self._unit(name)}" if levels is None else "{} against {}".format(*levels)
        return f"{text}, conditional" if self.partners(name) else text

    def sentence(self, row: Record, scale: Scale, target: str) -> str:
        """One effect in words. `target` is what it acts on, as in `the odds of ...`."""
        name, term, estimate = row["column"], row["term"], row["estimate"]
        if self.outcome_levels:
            level, reference = self._split(term)[0], self.outcome_levels[0]
            target = f"{target} being {level} rather than {reference}"
        value, low, high = spread(estimate, row["ci_low"], row["ci_high"], ratios=scale.ratios)
        limits = "no interval" if isnan(row["ci_low"]) else f"95% interval {low} to {high}"
        kind = "multiplier" if scale.ratios else "coefficient"
        if name in self.products:
            subject = f"The {self.contrast(name, term)} {quoted(term)}"
            return f"{subject} has a {kind} of {value} ({limits})."
        where = " and ".join(map(self._baseline, self.partners(name)))
        if name in self.partners(name):
            subject = f"The linear term of {quoted(name)}, its slope where {where},"
            return f"{subject} has a {kind} of {value} ({limits})."
        if levels := self.levels(name, term):
            subject = f"Having {self._named(name)} = {levels[0]} rather than {levels[1]}"
        else:
            subject = f"One unit{self._unit(name)} more of {self._named(name)}"
        if scale.ratios:
            effect = f"{value} times {target}"
        else:
            effect = f"a difference of {value} in {target}"
        return f"{subject} goes with {effect} ({limits}){where and f', where {where}'}."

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
