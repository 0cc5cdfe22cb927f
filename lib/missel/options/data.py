"""What is done to a table before any analysis."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, field_validator, model_validator

from missel.messages import quote_names
from missel.options.base import Names, Settings, Value, Values
from missel.options.files import FileFormat, Join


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
    """A new column, by one rule with the options that go with it."""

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
    """The column that gives 1 where it meets limits, written as under `filter`, and else 0."""
    recode: str | None = None
    """The column whose values are replaced."""
    values: dict[Value, Value | None] = Field(default_factory=dict)
    """For `recode`: each old value with its new one, or with `null` for missing."""
    otherwise: Value | None = None
    """For `recode`: the new value of all that are not listed. By default they stay as they are."""
    days_between: tuple[str, str] | None = None
    """Two columns of dates, for the days from the first to the second."""
    years_between: tuple[str, str] | None = None
    """The same in years of 365.25 days. It also takes two columns of calendar years."""
    day_first: bool | None = None
    """For either: whether `01/02/2024` is in February. Needed if no date shows it."""
    first_of: Annotated[tuple[str, ...], Field(min_length=2)] | None = None
    """Columns, for the first of their cells that is not missing."""
    extract: str | None = None
    """The column of whose text a part is taken, such as the group in a sample's name."""
    pattern: str | None = None
    """For `extract`: a pattern such as `*_rep*`. The part is what its first `*` matches."""
    same_as: str | None = None
    """The column that is copied."""

    @property
    def between(self) -> tuple[str, str] | None:
        """The start and the end of a duration."""
        return self.days_between or self.years_between

    @property
    def sources(self) -> tuple[str, ...]:
        names = (self.log, *(self.ratio or ()), self.threshold, self.recode, self.same_as)
        names += (self.extract, *(self.between or ()), *(self.first_of or ()))
        return tuple(name for name in names if name is not None)

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        rules = {
            "log": {"shift"},
            "ratio": {"scale", "power"},
            "threshold": set(Bounds.model_fields),
            "recode": {"values", "otherwise"},
            "days_between": {"day_first"},
            "years_between": {"day_first"},
            "first_of": set(),
            "extract": {"pattern"},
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
        if rule == "extract" and "*" not in (self.pattern or ""):
            raise ValueError("'extract' needs a 'pattern' with a *, as in \"*_rep*\".")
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


class Features(Settings):
    """A matrix with a row for each feature, such as a protein, and a column for each sample."""

    name: str | None = None
    """The column that names the features. By default the row names, or the first of text."""
    samples: Annotated[Names, Field(min_length=1)] = ("*",)
    """The samples' columns, usually as a pattern. A sample is named by what the `*` matched."""


def _for_all(value: Any) -> Any:
    return value if isinstance(value, Mapping) else {"*": value}


Transform = Literal["log2", "log10", "log", "log1p", "sqrt", "logit"]
Share = Annotated[float, Field(ge=0, le=1)]


class Labels(Settings):
    """What a report calls things. No fit depends on them."""

    labels: dict[str, Value] = Field(default_factory=dict)
    """Columns, each with its name in the report. They replace the file's own labels."""
    units: dict[str, Value] = Field(default_factory=dict)
    """Columns, each with the unit that its numbers are in, such as `days`. Nothing is converted."""
    level_labels: dict[str, dict[Value, Value]] = Field(default_factory=dict)
    """Columns, each with its values' names in the report. `{status: {2: death}}` names an event."""
    rows_are: Annotated[str | None, Field(min_length=1, max_length=30)] = None
    """What the report calls the rows, in the plural. By default `participants`, `samples` under
    `features`, or `observations` where one person can have several."""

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
    features: Features | None = None
    """For a matrix with features in rows: `{name: Gene, samples: "LFQ *"}`."""
    join: Join | None = None
    """A sample sheet or any second table, whose columns are added: `{path: s.csv, by: label}`."""
    stack: Stack | None = None
    """Turn a column for each visit into a row for each. New rows to predict come as such rows."""
    missing_codes: MissingCodes = ()
    """Values that mean missing: one list for all columns, or a list for each column named."""
    swapped_dates: Names = ()
    """Columns in whose date cells a spreadsheet has swapped the day and the month."""
    fill: dict[str, Value] = Field(default_factory=dict)
    """Columns whose blank cells mean a value, each with that value."""
    skipped: dict[str, Skip] = Field(default_factory=dict)
    """Questions that some rows were not asked, each with `when` and the `value` that it means."""
    choices: Names = ()
    """Columns that list several answers in a cell. Each answer becomes a column of 0 and 1."""
    below_limit: Names | None = None
    """Columns in which a blank, a zero or `ND` means too low to measure. Or `[]`, for none."""
    transform: Annotated[dict[str, Transform], BeforeValidator(_for_all)] = Field(
        default_factory=dict
    )
    """Columns, each with `log2`, `log10`, `log`, `log1p`, `sqrt` or `logit`."""
    min_observed: Annotated[dict[str, Share], BeforeValidator(_for_all)] = Field(
        default_factory=dict
    )
    """The least share of rows in which a column has a measured value: for all, or by column."""
    derive: dict[str, Derivation] = Field(default_factory=dict)
    """New columns by name, each by one of the rules of a derivation."""
    filter: dict[str, Condition] = Field(default_factory=dict)
    """The rows to use: columns, each with a value, a list of values or limits to meet."""

    @model_validator(mode="after")
    def _turned_once(self) -> Self:
        if self.transpose and self.features is not None:
            raise ValueError("option 'features' turns the table itself. Remove 'transpose'.")
        return self


class FileOptions(FileFormat, TableOptions):
    """How a file is read, and what is then done to its table."""
