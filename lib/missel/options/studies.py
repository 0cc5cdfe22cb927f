"""The settings of a simulation study: some of the papers' designs, or a design of one's own."""

import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from missel.messages import InputError
from missel.options.analysis import Options
from missel.options.base import Names, Settings

OUTCOME = "y"
MOST_REPLICATES = 100_000
MOST_CELLS = 50_000_000
_SET_BY_STUDY = ("task", "outcome", "event", "family", "types")
_NOT_SIMULATED = (
    "weights", "strata", "clusters", "fold_column", "bootstrap", "export_imputations",
    "sensitivity", "validate", "groups", "for_each",
)  # fmt: skip


def _as_count(value: Any) -> Any:
    if value == "paper" or (isinstance(value, int) and 0 <= value <= MOST_REPLICATES):
        return value
    raise ValueError(
        f"should be 'paper' or a whole number up to {MOST_REPLICATES:,}, not {value!r:.80}."
    )


def _as_entries(value: Any) -> Any:
    if isinstance(value, list) and any(isinstance(entry, Mapping) for entry in value):
        raise ValueError("write `name: replicates` on each line, without the leading dash.")
    if not value:
        raise ValueError("name a paper or a design, or 'all'.")
    if isinstance(value, str | list | tuple):
        return dict.fromkeys(map(str, [value] if isinstance(value, str) else value))
    return value


def _by_column(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return {f"x{j}": slope for j, slope in enumerate(value, 1)}
    return value


Count = Annotated[int | Literal["paper"], BeforeValidator(_as_count)]


class Simulation(Settings):
    """How tables like the user's are drawn: normal columns `x1`, `x2`, ..., and an outcome `y`."""

    rows: Annotated[int, Field(ge=10)]
    """The rows of each table."""
    columns: Annotated[int, Field(ge=1, le=100_000)]
    """How many columns there are to choose from. Each has mean 0 and variance 1."""
    coefficients: Annotated[dict[str, float], BeforeValidator(_by_column)]
    """The true coefficients, as a list from `x1` on or by column. All others are 0."""
    correlation: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """The correlation of neighbouring columns."""
    structure: Literal["autoregressive", "exchangeable"] = "autoregressive"
    """Whether the correlation falls with the distance between columns, or is the same for all."""
    family: Literal["gaussian", "binomial", "poisson"] = "gaussian"
    """The outcome's distribution."""
    intercept: float = 0.0
    """The linear predictor's mean."""
    noise: Annotated[float, Field(gt=0)] = 1.0
    """The residual standard deviation of a Gaussian outcome."""
    missing: Annotated[float, Field(ge=0, le=0.95)] = 0.0
    """The share of cells that are missing in each incomplete column."""
    mechanism: Literal["mcar", "mar", "mnar"] = "mcar"
    """A cell's chance of being missing is constant, rises with the outcome, or rises with the
    cell's own value."""
    incomplete: Names | None = None
    """The columns that have holes. By default, all but the outcome."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.rows * self.columns > MOST_CELLS:
            raise ValueError(f"a table is limited to {MOST_CELLS:,} cells. Ask for a smaller one.")
        if self.noise != 1 and self.family != "gaussian":
            raise ValueError(f"option 'noise' does not apply to family {self.family!r}. Remove it.")
        if not self.missing and (self.mechanism != "mcar" or self.incomplete):
            raise ValueError("'mechanism' and 'incomplete' need a share of 'missing' above 0.")
        for option in ("coefficients", "incomplete"):
            for name in getattr(self, option) or ():
                self._check_column(name, option)
        return self

    def _check_column(self, name: str, place: str) -> None:
        if not re.fullmatch(r"x[1-9][0-9]{0,8}", name) or int(name[1:]) > self.columns:
            raise ValueError(
                f"{place} has the column {name!r:.80}, but the columns are x1 to x{self.columns}."
            )


class OwnStudy(Simulation):
    """A design that the user declares, and the analyses that are compared on it."""

    analyses: Annotated[dict[str, dict[str, Any] | None], Field(min_length=1)] = Field(
        default_factory=lambda: dict.fromkeys(["default"])
    )
    """The analyses by name, each with its options. By default, one with none."""
    replicates: Annotated[int, Field(ge=1, le=MOST_REPLICATES)] = 100
    """How many tables are drawn."""
    seed: Annotated[int, Field(ge=0)] = 1
    """With a replicate's number, it decides the replicate's table."""

    def options_of(self, analysis: str) -> dict[str, Any]:
        """The keyword arguments of `select_variables`."""
        return {**(self.analyses[analysis] or {}), "outcome": OUTCOME, "family": self.family}

    @model_validator(mode="after")
    def _analyses_apply(self) -> Self:
        for name, given in self.analyses.items():
            place = f"analysis {name!r:.80}"
            for key in given or ():
                if key in _SET_BY_STUDY + _NOT_SIMULATED:
                    why = "the study sets it" if key in _SET_BY_STUDY else "a study cannot use it"
                    raise ValueError(f"{place} has option {key!r}, but {why}. Remove it.")
            try:
                options = Options.parse(self.options_of(name))
            except InputError as error:
                raise ValueError(f"in {place}: {error}") from None
            for column in _columns_named(options):
                if column != OUTCOME:
                    self._check_column(column, place)
        return self


def _columns_named(options: Options) -> Iterator[str]:
    lists = (options.predictors or (), options.exclude, options.keep, options.chain)
    for names in (*lists, *options.interactions, *options.missingness.values()):
        yield from names
    yield from options.missingness


class PaperStudy(Settings):
    """Some of the papers' designs, each with its own methods and published figures."""

    designs: Annotated[dict[str, Count | None], BeforeValidator(_as_entries)]
    """Names of designs or of papers, as a list or each with its number of replicates."""
    replicates: Count = 100
    """How many tables are drawn for a design that has no number. `paper` is the paper's number."""
    seed: Annotated[int, Field(ge=0)] = 1
    """With a design's name and a replicate's number, it decides the replicate's table."""


def _as_study(values: Any) -> Any:
    """Choose the kind first, so that a mistake is explained in terms of that kind alone."""
    if not isinstance(values, Mapping):
        raise ValueError("give 'designs', or declare one by 'rows', 'columns' and 'coefficients'.")
    own = OwnStudy.model_fields.keys() - PaperStudy.model_fields.keys()
    kind = OwnStudy if "designs" not in values and own & values.keys() else PaperStudy
    return kind.model_validate(values)


def _named(values: Any) -> Any:
    if not isinstance(values, Mapping):
        raise ValueError("give each study a name, as in `studies: {papers: {designs: [zhao]}}`.")
    return values


Studies = Annotated[
    dict[str, Annotated[PaperStudy | OwnStudy, BeforeValidator(_as_study)]], BeforeValidator(_named)
]
