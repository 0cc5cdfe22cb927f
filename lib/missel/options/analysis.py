"""The settings of one analysis, each tagged with the first stage that reads it."""

import warnings
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from missel.options.base import Names, Scales, Settings, Value, Values
from missel.options.effects import Contrasts, MarginalEffects
from missel.options.families import FamilyName
from missel.options.for_each import ForEach
from missel.options.groups import Nested, implied_by_groups
from missel.options.interactions import ALL_PAIRS, Interactions
from missel.options.model_formula import with_formula_expanded
from missel.options.support import DEFAULT_METHOD, METHODS, check_support

STAGES = ("screen", "mle", "select", "tune", "bootstrap")
OUTCOME_ROLES = (
    "time",
    "entry",
    "baseline_strata",
    "offset",
    "person_time",
    "matched",
    "trials",
    "failures",
)
"""The options that name a column of the response, beside the outcome itself."""

VALIDATION_FOLDS = 10

Kind = Literal["continuous", "binary", "categorical"]
MethodName = Literal[
    "one-step", "penalized-em", "gems", "pairwise", "sias", "impute", "complete-case",
    "missglasso", "mglasso", "mscad",
]  # fmt: skip
Criterion = Literal[
    "ebic", "bic", "aic", "gcv", "icq", "cv", "random-effects", "posterior", "balanced", "rbic",
    "fdr", "double-bic",
]  # fmt: skip

# The option takes the name of a method that pydantic has deprecated.
warnings.filterwarnings("ignore", 'Field name "validate" in "Options" shadows')


class Options(Settings):
    """What to estimate and how."""

    task: Annotated[Literal["regression", "graph", "mixture", "chain"], "screen"] = "regression"
    """Select an outcome's predictors, a graph's edges, a mixture's order, or the predictors in a
    whole chain of regressions."""
    outcome: Annotated[str | None, "screen"] = None
    """The column to explain. For a mixture, the measurement."""
    formula: Annotated[str | None, "screen"] = None
    """The model in R's notation, such as `y ~ arm * sex + rcs(age)`."""
    event: Annotated[Value | None, "screen"] = None
    """The value of a binary outcome or a status that counts as the event."""
    family: Annotated[FamilyName | None, "screen"] = None
    """The outcome's distribution. By default `binomial` for two values, `ordinal` for an ordered
    factor, `multinomial` for other text, and else `gaussian`."""
    time: Annotated[str | None, "screen"] = None
    """The column of follow-up time. It implies `family: cox`, whose `outcome` is the status."""
    entry: Annotated[str | None, "screen"] = None
    """For `family: cox`: the column of the time at which each row came under observation."""
    baseline_strata: Annotated[str | None, "screen"] = None
    """For `family: cox`: a column whose levels each have a baseline hazard of their own."""
    competing: Annotated[Values | None, "screen"] = None
    """For `family: cox`: the values of the status that compete with `event`. `.` is all but the
    one for censoring, and `[]` none."""
    matched: Annotated[str | None, "screen"] = None
    """The column of matched sets of cases and controls, for conditional logistic regression."""
    trials: Annotated[str | None, "screen"] = None
    """The column of a binomial's trials, of which the outcome is the successes or their share."""
    failures: Annotated[str | None, "screen"] = None
    """In place of `trials`: the column of failures."""
    offset: Annotated[str | None, "screen"] = None
    """A column that is added to the linear predictor, with a coefficient of 1."""
    person_time: Annotated[str | None, "screen"] = None
    """A column whose logarithm is the offset, so that a count becomes a rate."""
    predictors: Annotated[Names | None, "screen"] = None
    """The columns to choose from. By default, or as `.`, every column that has no other role.
    `log(x)` and `log(x + 1)` add a column's logarithm."""
    exclude: Annotated[Names, "screen"] = ()
    """Columns to leave out."""
    keep: Annotated[Names, "screen"] = ()
    """Columns that every model holds, or terms such as `arm:month`, `age^2` and `spline(age)` with
    their columns."""
    select: Annotated[bool, "screen"] = True
    """`false` fits the model as written: every predictor, interaction and spline."""
    treatment: Annotated[str | None, "screen"] = None
    """The column whose effect is the question. Every model holds it, and the columns that predict
    it (double selection)."""
    types: Annotated[dict[str, Kind], "screen"] = Field(default_factory=dict)
    """Column types, where the ones found are not the ones meant."""
    levels: Annotated[dict[str, Values], "screen"] = Field(default_factory=dict)
    """Categorical columns, each with its levels in order."""
    reference: Annotated[dict[str, Value], "screen"] = Field(default_factory=dict)
    """Categorical columns, each with the level that the others are compared with."""
    auxiliary: Annotated[Names, "screen"] = ()
    """Columns that inform the missing cells and never enter the outcome's model."""
    splines: Annotated[Names, "screen"] = ()
    """Continuous columns that may enter as a restricted cubic spline: out, linear or curved."""
    knots: Annotated[dict[str, Annotated[int, Field(ge=3, le=5)]], "screen"] = Field(
        default_factory=dict
    )
    """Columns in `splines`, each with its number of knots. By default 4, or 3 with few values."""
    interactions: Annotated[Interactions, "screen"] = ()
    """Pairs or triples of columns whose product may enter, beside the terms that it contains. A
    column paired with itself is squared. `all` searches the pairs of the selected and kept
    columns."""
    method: Annotated[MethodName, "screen"] = "one-step"
    """How candidate models are found. The default is `gems` for graphs and `mscad` for mixtures."""
    screen: Annotated[
        Literal["auto", "smle", "sis", "isis", "forward", "lasso", "none"], "screen"
    ] = "auto"
    """How a wide table is narrowed. `auto` leaves a narrow table whole."""
    screen_size: Annotated[int | None, Field(ge=1), "screen"] = None
    """How many columns screening keeps. By default it follows from the rows and the family."""
    groups: Annotated[Nested | None, "screen"] = None
    """The column of patients, centres or schools, whose rows share a random intercept, or two that
    are nested, the outer first. Families `cox`, `multinomial` and `gamma` get cluster-robust
    intervals instead."""
    random_slopes: Annotated[Names, "screen"] = ()
    """Columns whose slope varies between the `groups`. Every model holds them."""
    visits: Annotated[str | None, "screen"] = None
    """The column of scheduled visits, over which a Gaussian outcome has an unstructured covariance
    in each of the `groups` (MMRM)."""
    weights: Annotated[str | None, "screen"] = None
    """The column of survey weights."""
    strata: Annotated[str | None, "screen"] = None
    """The column of survey strata."""
    clusters: Annotated[str | None, "screen"] = None
    """The column of survey clusters, nested in the strata."""
    replicate_weights: Annotated[Names, "screen"] = ()
    """The columns of a survey's replicate weights, or a pattern such as `repwt*`, in place of
    `strata` and `clusters`."""
    replicate_scale: Annotated[Scales, "screen"] = ()
    """The factor on the replicates' squared deviations, from the survey's manual, or a list with
    one for each."""
    fold_column: Annotated[str | None, "screen"] = None
    """A column that assigns rows to folds, for `criterion: cv`."""
    seed: Annotated[int, Field(ge=0), "screen"] = 1
    """The seed of every random choice."""

    distributions: Annotated[Literal["auto", "normal", "flexible"], "screen"] = "auto"
    """The model of continuous columns with holes, and of a continuous outcome's errors. `auto`
    chooses the one that fits the observed cells best."""
    standard_errors: Annotated[Literal["auto", "model", "robust"], "screen"] = "auto"
    """From the model's information, or from the sandwich. `auto` takes the sandwich when the
    outcome's variance fails a check."""
    mechanism: Annotated[Literal["ignorable", "selection-model"], "screen"] = "ignorable"
    """`ignorable` assumes cells are missing at random. `selection-model` also models why they are
    missing."""
    missingness: Annotated[dict[str, Names], "screen"] = Field(default_factory=dict)
    """For a selection model: incomplete columns, each with the columns that its chance of being
    missing depends on. By default, the column itself and the outcome."""
    chain: Annotated[Names, "screen"] = ()
    """The order of the covariate models: each column is regressed on those before it."""

    penalty: Annotated[Literal["scad", "mcp", "lasso", "adaptive-lasso"], "select"] = "scad"
    """The penalty that traces the path."""
    strength: Annotated[float | None, Field(ge=0), "select"] = None
    """One fixed penalty level, on standardised columns, in place of a path."""
    penalty_scale: Annotated[Literal["standard", "raw"], "select"] = "standard"
    """`raw` penalises coefficients in the columns' own units, on which the answer then depends."""
    information: Annotated[Literal["louis", "scores"], "select"] = "louis"
    """The curvature of the one-step approximation: the observed information, or the outer product
    of the rows' scores."""
    refit: Annotated[bool, "select"] = True
    """Refit the path's models without the penalty, and search their neighbours."""
    ebic_gamma: Annotated[float | None, Field(ge=0, le=2), "select"] = None
    """The weight of EBIC's extra term. By default 0.5 to 1.2 for a regression, by its width."""
    imputer: Annotated[Literal["chained", "normal"], "select"] = "chained"
    """For `method: impute`: chained equations, or one joint normal model."""
    imputations: Annotated[int, Field(ge=1, le=1000), "select"] = 20
    """For `method: impute`: how many completed tables vote."""
    draws: Annotated[int, Field(ge=100), "select"] = 4000
    """For `method: sias`: how many draws the sampler keeps."""
    candidates: Annotated[Literal["search", "glasso", "published"], "select"] = "search"
    """For a graph by `gems`: a search at each node, the graphical lasso's graphs, or those in the
    paper's own algorithm."""
    max_order: Annotated[int | None, Field(ge=1, le=50), "select"] = None
    """For a mixture: the most components to consider."""

    criterion: Annotated[Criterion, "tune"] = "ebic"
    """What picks the final model from the path. `fdr` selects at a false discovery rate."""
    fdr: Annotated[float, Field(gt=0, lt=1), "tune"] = 0.1
    """For `criterion: fdr`: the expected share of false columns among those selected."""
    folds: Annotated[int, Field(ge=2), "tune"] = 5
    """How many folds `criterion: cv` uses."""
    estimates: Annotated[Literal["refitted", "averaged"], "tune"] = "refitted"
    """What predicts: the selected model, or the posterior mean over all models."""
    horizon: Annotated[float | None, Field(gt=0, allow_inf_nan=False), "tune"] = None
    """For `family: cox`: the time by which predicted risks are checked. By default the median of
    the events' times."""
    sensitivity: Annotated[bool, "tune"] = True
    """Compare three assumptions on why values are missing, and find the tipping points."""
    for_each: Annotated[ForEach | None, "tune"] = None
    """Repeat the analysis for `{outcome: [a, b]}` or within `{subgroup: sex}`."""
    contrasts: Annotated[Contrasts, "tune"] = ()
    """Differences to report, such as `{of: arm, by: month}` for the effect at each visit."""
    marginal_effects: Annotated[MarginalEffects | None, "tune"] = None
    """Columns whose standardised means, risks or survival to report. By default the `treatment`."""
    export_imputations: Annotated[int, Field(ge=0, le=1000), "tune"] = 0
    """How many imputations to write to `imputations.csv`."""

    bootstrap: Annotated[int, Field(ge=0, le=100_000), "bootstrap"] = 0
    """How many resamples repeat the whole selection."""
    validate: Annotated[int, Field(ge=0, le=1000), "bootstrap"] = 0  # type: ignore[assignment]
    """How many rounds of 10-fold cross-validation repeat the whole selection."""
    external: Annotated[str | None, "bootstrap"] = None
    """Another data set of the config, with the same columns, on which the model is validated."""

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_task(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        given = with_formula_expanded(
            {k: value for k, value in values.items() if value is not None}
        )
        task = str(given.get("task", "regression"))
        method = str(given.setdefault("method", DEFAULT_METHOD.get(task, "one-step")))
        if (task, method) in METHODS:
            given.setdefault("criterion", METHODS[task, method].criteria[0])
        return given

    @model_validator(mode="after")
    def _supported(self) -> Self:
        check_support(self.model_dump(), set(self.model_dump(exclude_defaults=True)))
        vars(self).update(implied_by_groups(vars(self)))
        return self

    @property
    def group(self) -> str | None:
        """The column of `groups`, or the inner of two."""
        return self.groups[-1] if isinstance(self.groups, tuple) else self.groups

    @property
    def outer_group(self) -> str | None:
        return self.groups[0] if isinstance(self.groups, tuple) else None

    @property
    def held(self) -> tuple[str, ...]:
        """The columns and terms that every model holds by name."""
        return self.keep if self.treatment is None else (self.treatment, *self.keep)

    @property
    def products(self) -> tuple[tuple[str, ...], ...]:
        """The interactions that are named."""
        return tuple(own for own in self.interactions if own != ALL_PAIRS)

    @property
    def searches_pairs(self) -> bool:
        return ALL_PAIRS in self.interactions

    @property
    def roles(self) -> dict[str, str]:
        """The response's columns beside the outcome, by the option that names each."""
        return {role: name for role in OUTCOME_ROLES if (name := getattr(self, role)) is not None}

    def for_stage(self, stage: str) -> dict[str, Any]:
        """The options that a stage or an earlier one reads, as plain values sorted by key."""
        reached, further = STAGES[: STAGES.index(stage) + 1], set[str]()
        if self.searches_pairs:  # The first stage then makes a selection of its own.
            reached, further = (*reached, "select"), {"criterion", "folds"}
        values = self.model_dump(mode="json")
        return {
            name: values[name]
            for name, field in sorted(type(self).model_fields.items())
            if name in further
            or any(tag in reached for tag in field.metadata if isinstance(tag, str))
        }
