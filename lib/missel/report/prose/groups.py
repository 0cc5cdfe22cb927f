"""What the methods and the summary say of groups and their random effects."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import pandas as pd

from missel.families import family_of
from missel.readers.frames import count_of
from missel.report.html.blocks import Record
from missel.report.prose.naming import naming
from missel.report.prose.patients import Owners
from missel.report.prose.variables import variables_of
from missel.report.prose.wording import number
from missel.selection.result import Selection


@dataclass(frozen=True)
class Grouped:
    """A result's table `groups`, and the words for it."""

    result: Selection
    facts: Record

    @classmethod
    def of(cls, result: Selection) -> Self | None:
        if (table := result.details.get("groups")) is None:
            return None
        return cls(result, {str(k): v for k, v in table.to_dict("records")[0].items()})

    @property
    def unit(self) -> str:
        return owners.unit if (owners := Owners.of(self.result)) else "group"

    @property
    def is_mixed(self) -> bool:
        """Whether the correlation within groups is modelled, and not left to the sandwich."""
        return not pd.isna(self.facts["intraclass_correlation"])

    @property
    def slopes(self) -> str:
        names = self.result.options.get("random_slopes")
        return naming(self.result).listed(names) if names else ""

    @property
    def visits(self) -> str:
        name = self.result.options.get("visits")
        return naming(self.result).said(name) if name else ""

    @property
    def outer(self) -> str:
        name = self.facts.get("outer_column")
        return naming(self.result).said(name) if name else ""

    @property
    def role(self) -> str:
        """That of the outer groups."""
        return str(self.facts.get("outer_role", ""))

    def missed(self) -> Iterator[str]:
        """Of the scheduled visits that have no row, if there are any."""
        if absent := self.facts.get("absent_visits"):
            yield (
                f"There is no row for {count_of(absent, 'scheduled visit')}, whose outcome is "
                "taken as missing at random (MAR)."
            )

    def setting(self) -> Iterator[str]:
        """What the effects compare."""
        words, unit = naming(self.result), self.unit
        yield from self.missed()
        if not self.is_mixed:
            name = self.outer if self.role == "clusters" else words.said(self.facts["column"])
            yield (
                f"Effects are averages over the groups of {name}, whose {words.rows} may be "
                "correlated."
            )
            return
        if self.visits:
            yield (
                f"A {unit}'s outcomes have an unstructured covariance over {self.visits}: a mixed "
                "model for repeated measures (MMRM)."
            )
        elif self.slopes:
            yield (
                f"Each {unit} has a random intercept and a random slope in {self.slopes}, so "
                f"effects are for an average {unit}."
            )
        else:
            yield f"Each {unit} has a random intercept, so effects are for a given {unit}."
        if self.role == "random":
            yield f"Each {self.outer} has a random intercept too."
        elif self.role == "clusters":
            yield f"Standard errors are robust to correlation within each {self.outer}."

    def methods(self) -> Iterator[str]:
        """The model of the groups."""
        facts, unit, words = self.facts, self.unit, naming(self.result)
        sizes = " to ".join(dict.fromkeys(f"{facts[end]:,}" for end in ("smallest", "largest")))
        yield (
            f"The {words.rows} with an outcome came from {count_of(facts['groups'], unit)} "
            f"({words.said(facts['column'])}), with {sizes} each."
        )
        yield from self.missed()
        if self.outer:
            yield f"Those were nested in {facts['outer_groups']:,} groups of {self.outer}."
        if not self.is_mixed:
            return
        model, correlation = variables_of(self.result).model, facts["intraclass_correlation"]
        how = ", integrated by adaptive Gauss-Hermite quadrature" * (
            not family_of(self.result.family).least_squares
        )
        if self.visits:
            yield (
                f"A {unit}'s outcomes had an unstructured covariance over {self.visits}, estimated "
                "by restricted maximum likelihood (REML): a mixed model for repeated measures "
                f"(MMRM). Their mean correlation in the {model} was {correlation:.2f}."
            )
            if variables_of(self.result).were_selected:
                yield "Models were compared by ordinary maximum likelihood."
        elif self.slopes:
            yield (
                f"Each {unit} had a normal random intercept and a correlated random slope in "
                f"{self.slopes}{how}, so effects are for an average {unit}."
            )
        else:
            yield (
                f"Each {unit} had a normal random intercept{how}, so effects are for a given "
                f"{unit}. Its variance in the {model} was {number(facts['variance'])}, and the "
                f"intraclass correlation {correlation:.2f}."
            )
        if self.role == "random":
            yield f"Each {self.outer} had a normal random intercept too."

    def errors(self, robust: bool) -> str:
        """Where a mixed model's standard errors come from."""
        source = (
            "the information at the REML estimates" if self.visits else "the observed information"
        )
        if robust:
            source = "the cluster-robust sandwich"
            source += f", with {self.outer} as the cluster" * (self.role in ("random", "clusters"))
        return (
            f"Standard errors come from {source}. Intervals and p-values allow for the number of "
            "groups by Satterthwaite's degrees of freedom."
        )
