"""What a report is asked to compare: an entry of `contrasts` or of `marginal_effects`."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from missel.options.base import Settings, Value, Values, as_list


def _by_column(value: Any) -> Any:
    return value if isinstance(value, Mapping) else dict.fromkeys(as_list(value) or (), ())


def _as_entries(value: Any) -> Any:
    return [value] if isinstance(value, Mapping) else as_list(value)


Subgroups = Annotated[dict[str, Values], BeforeValidator(_by_column)]
"""Columns, each with some of its values or with none for all."""


class Comparison(Settings):
    """A bare name stands for `of`."""

    @model_validator(mode="before")
    @classmethod
    def _bare_name(cls, values: Any) -> Any:
        if isinstance(values, Mapping):
            return {key: value for key, value in values.items() if value is not None}
        return {"of": values} if isinstance(values, str) else values


class Contrast(Comparison):
    """A difference in the linear predictor between two settings of some columns."""

    of: str | Annotated[dict[str, Value], Field(min_length=1)]
    """Columns, each with a value. Or one column: each of its levels against the reference, or its
    upper quartile against the lower."""
    against: dict[str, Value] | None = None
    """The same columns, with the values to compare with."""
    by: Subgroups = Field(default_factory=dict)
    """Columns within whose values it is given, as `sex` or `{month: [2, 8]}`."""

    @model_validator(mode="after")
    def _same_columns(self) -> Self:
        named = None if isinstance(self.of, str) else self.of.keys()
        if named != (self.against and self.against.keys()):
            raise ValueError(
                "a contrast needs a column's name alone, or two settings of the same columns, as "
                "in {of: {arm: new, month: 8}, against: {arm: usual, month: 8}}."
            )
        return self

    @property
    def columns(self) -> list[str]:
        return [self.of] if isinstance(self.of, str) else list(self.of)

    @property
    def compared(self) -> list[str]:
        """Those that differ between the settings."""
        if isinstance(self.of, str) or self.against is None:
            return self.columns
        return [name for name, value in self.of.items() if value != self.against[name]]


class MarginalEffect(Comparison):
    """The outcome's mean if every row had one value of a column, and if every row had another."""

    of: str
    """The column that is set."""
    at: Values = ()
    """Its values, the reference first. By default its levels, or its lower and upper quartile."""
    by: Subgroups = Field(default_factory=dict)
    """Columns within whose values the rows are averaged."""
    times: Annotated[
        tuple[Annotated[float, Field(gt=0)], ...],
        BeforeValidator(as_list),
    ] = ()
    """For `family: cox`: the times of the survival and of the restricted mean. By default that by
    which half of the events had occurred."""

    @property
    def columns(self) -> list[str]:
        return [self.of]

    compared = columns


Contrasts = Annotated[tuple[Contrast, ...], BeforeValidator(_as_entries)]
MarginalEffects = Annotated[tuple[MarginalEffect, ...], BeforeValidator(_as_entries)]
