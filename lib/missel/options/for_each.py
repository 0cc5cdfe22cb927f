"""The option that repeats an analysis for several outcomes or subgroups."""

from collections import Counter
from typing import Self

from pydantic import field_validator, model_validator

from missel.messages import quote_names
from missel.options.base import Names, Settings, Values


class ForEach(Settings):
    """With both `outcome` and `subgroup`, each outcome is analysed in each subgroup."""

    outcome: Names = ()
    """The outcomes. None is a candidate for another."""
    subgroup: str | None = None
    """The column whose values are analysed apart."""
    reports: Values = ()
    """The outcomes or subgroups that also get a full report, or `all`."""

    @field_validator("outcome")
    @classmethod
    def _distinct(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(f"lists {quote_names(twice)} more than once.")
        return names

    @model_validator(mode="after")
    def _something_varies(self) -> Self:
        if not self.outcome and self.subgroup is None:
            raise ValueError("give 'outcome', 'subgroup' or both, as in {outcome: [a, b]}.")
        return self
