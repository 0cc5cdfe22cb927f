"""How a table is read and what is done to it before any analysis."""

import codecs
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from missel.messages import quote_names
from missel.options.base import Names, Settings, Value, Values


def _shape(value: Any) -> str:
    return "by column" if isinstance(value, Mapping) else "list"


MissingCodes = Annotated[
    Annotated[Values, Tag("list")] | Annotated[dict[str, Values], Tag("by column")],
    Discriminator(_shape),
]


class Bounds(Settings):
    """Limits that a number has to meet, all at once."""

    at_least: float | None = None
    """The smallest value that passes."""
    above: float | None = None
    """A value that every passing one exceeds."""
    at_most: float | None = None
    """The largest value that passes."""
    below: float | None = None
    """A value that every passing one falls short of."""

    @property
    def bounded(self) -> bool:
        return any(getattr(self, name) is not None for name in Bounds.model_fields)


class Condition(Bounds):
    """What a row's cell has to meet. A bare value or list stands for `one_of`."""

    one_of: Values | None = None
    """The values that pass."""
    none_of: Values | None = None
    """The values that fail."""
    missing: Literal["drop", "keep"] = "drop"
    """What becomes of a row whose cell is missing."""

    @model_validator(mode="before")
    @classmethod
    def _bare_values(cls, values: Any) -> Any:
        return values if isinstance(values, Mapping | Condition) else {"one_of": values}


class Derivation(Bounds):
    """A new column: a `log`, `ratio`, `threshold`, `recode`, `days_between` or `same_as`."""

    log: str | None = None
    """The column whose natural logarithm is taken."""
    shift: float = 0.0
    """For `log`: a number added first."""
    ratio: tuple[str, str] | None = None
    """Two columns `a` and `b`, for `scale * a / b ** power`."""
    scale: float = 1.0
    """For `ratio`: the factor."""
    power: float = 1.0
    """For `ratio`: the denominator's power."""
    threshold: str | None = None
    """The column that gives 1 where it meets the limits and 0 elsewhere."""
    recode: str | None = None
    """The column whose values are replaced."""
    values: dict[Value, Value | None] = Field(default_factory=dict)
    """For `recode`: each old value with its new one, or with `null` for missing."""
    otherwise: Value | None = None
    """For `recode`: the new value of all that are not listed. By default they stay as they are."""
    days_between: tuple[str, str] | None = None
    """Two columns of dates, for the days from the first to the second."""
    day_first: bool | None = None
    """For `days_between`: whether `01/02/2024` is in February. Needed if no date shows it."""
    same_as: str | None = None
    """The column that is copied, as when a model knows it by another name."""

    @property
    def sources(self) -> tuple[str, ...]:
        names = (self.log, *(self.ratio or ()), self.threshold, self.recode, self.same_as)
        names += self.days_between or ()
        return tuple(name for name in names if name is not None)

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        rules = {
            "log": {"shift"},
            "ratio": {"scale", "power"},
            "threshold": set(Bounds.model_fields),
            "recode": {"values", "otherwise"},
            "days_between": {"day_first"},
            "same_as": set(),
        }
        given = set(self.model_dump(exclude_defaults=True))
        if len(given & rules.keys()) != 1:
            raise ValueError(f"give exactly one of {quote_names(rules)}.")
        (rule,) = given & rules.keys()
        for key in sorted(given - rules[rule] - {rule}):
            raise ValueError(f"{key!r} does not apply to {rule!r}. Remove it.")
        if rule == "threshold" and not self.bounded:
            raise ValueError("a threshold needs 'at_least', 'above', 'at_most' or 'below'.")
        if rule == "recode" and not self.values:
            raise ValueError("a recode needs 'values', as in {old: new}.")
        return self


class Skip(Settings):
    """A question that some rows were not asked."""

    when: Annotated[dict[str, Condition], Field(min_length=1)]
    """The rows that skipped it: columns, each with a condition as under `filter`."""
    value: Value
    """What a missing cell in those rows stands for."""


class Stack(Settings):
    """Columns that hold one measurement at several visits, to be turned into rows."""

    columns: Annotated[dict[str, Value], Field(min_length=2)]
    """Each with its visit, as in `{bdi.2m: 2, bdi.4m: 4}`."""
    into: str
    """The new column of the measurements."""
    by: str = "visit"
    """The new column of the visits."""
    id: str = "patient"
    """The column that tells the old rows apart. If the table lacks it, it numbers them."""

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if len({self.into, self.by, self.id}) < 3 or self.id in self.columns:
            raise ValueError("'into', 'by' and 'id' need three names of their own.")
        if len(set(self.columns.values())) < len(self.columns):
            raise ValueError("each of the 'columns' needs a visit of its own.")
        return self


class Labels(Settings):
    """What a report calls things. No fit depends on them."""

    labels: dict[str, Value] = Field(default_factory=dict)
    """Columns, each with its name in the report. They replace the file's own labels."""
    units: dict[str, Value] = Field(default_factory=dict)
    """Columns, each with the unit that its numbers are in, such as `days`. Nothing is converted."""
    level_labels: dict[str, dict[Value, Value]] = Field(default_factory=dict)
    """Columns, each with its values' names in the report. `{status: {2: death}}` names an event."""
    rows_are: Annotated[str | None, Field(min_length=1, max_length=30)] = None
    """What the report calls the rows, in the plural. By default `participants`, or `observations`
    where one person can have several."""

    @field_validator("level_labels")
    @classmethod
    def _distinct(cls, by_column: dict[str, dict[str, str]]) -> dict[str, dict[str, str]]:
        for name, labels in by_column.items():
            if len({label.strip() for label in labels.values()} - {""}) < len(labels):
                raise ValueError(
                    f"each value of {name!r} needs a label of its own. To merge values, use a "
                    "'recode' under 'derive'."
                )
        return by_column


class TableOptions(Settings):
    """What is done to a table before any analysis."""

    transpose: bool = False
    """Turn rows into columns, named by the row names or by a first column of text."""
    stack: Stack | None = None
    """Turn a column for each visit into a row for each. New rows to predict come as such rows."""
    missing_codes: MissingCodes = ()
    """Values that mean missing: one list for all columns, or a list for each column named."""
    fill: dict[str, Value] = Field(default_factory=dict)
    """Columns whose blank cells mean a value, each with that value."""
    skipped: dict[str, Skip] = Field(default_factory=dict)
    """Questions that some rows were not asked, each with `when` and the `value` that it means."""
    choices: Names = ()
    """Columns that list several answers in a cell. Each answer becomes a column of 0 and 1."""
    derive: dict[str, Derivation] = Field(default_factory=dict)
    """New columns by name, each by one of the rules of a derivation."""
    filter: dict[str, Condition] = Field(default_factory=dict)
    """The rows to use: columns, each with a value, a list of values or limits to meet."""


class FileOptions(TableOptions):
    """How a file is read. Whatever is not given is found from the file."""

    sheet: str | None = None
    """The sheet of a workbook, by name or by number from 1. Needed if several hold a table."""
    object: str | None = None
    """The object in an R file, such as `trial` or `study$visits`. Needed if several are tables."""
    encoding: str | None = None
    """The encoding of the file's text, such as `utf-8` or `cp1250`."""
    separator: str | None = None
    """What stands between the cells of a text file: one character, `tab` or `whitespace`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    thousands: Literal[",", ".", " ", "'"] | None = None
    """The mark that groups digits."""
    header: bool | None = None
    """Whether a row names the columns. Without one they are `column_1`, `column_2` and so on."""
    column_names: Names | None = None
    """Names for the columns of a file without a header. With `header: true` they replace it."""
    skip_rows: Annotated[int | None, Field(ge=0, le=1_000_000)] = None
    """How many lines stand above the table."""
    pad_rows: bool = False
    """Read the cells that a short line lacks at its end as missing, in place of refusing it."""
    empty_rows: Literal["drop", "keep"] = "drop"
    """What becomes of a row of empty cells in a text file or a sheet."""
    value_labels: bool = True
    """Replace the codes of an SPSS, Stata or labelled R column by their labels."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f"{name!r} is not an encoding. Try 'utf-8' or 'cp1252'.") from None
        return name and codecs.lookup(name).name

    @field_validator("separator")
    @classmethod
    def _one_character(cls, text: str | None) -> str | None:
        text = {"tab": "\t", "\\t": "\t", "whitespace": " ", "space": " "}.get(text or "", text)
        if text is not None and (len(text) != 1 or text in '"\r\n'):
            raise ValueError(f"should be one character, 'tab' or 'whitespace', not {text!r}.")
        return text

    @model_validator(mode="after")
    def _distinct_marks(self) -> Self:
        if self.decimal is not None and self.decimal == self.thousands:
            raise ValueError("options 'decimal' and 'thousands' need different marks.")
        return self
