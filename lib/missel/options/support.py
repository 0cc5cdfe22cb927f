"""Which options each method honours. Any other is refused, or at its default value warned of."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from missel.messages import Note, quote_names
from missel.options.groups import check_groups
from missel.options.interactions import ALL

COMMON = frozenset({"task", "method", "criterion", "types", "seed", "sensitivity"})


@dataclass(frozen=True)
class Support:
    """A method's criteria, its default first, and the options that it reads."""

    criteria: tuple[str, ...]
    options: frozenset[str]


def _support(criteria: str, *options: str) -> Support:
    return Support(tuple(criteria.split()), COMMON.union(" ".join(options).split()))


_COLUMNS = "predictors exclude levels reference"
_GRAPH = "predictors exclude distributions bootstrap"
_REGRESSION = f"{_COLUMNS} outcome event family keep screen screen_size bootstrap distributions"
_REGRESSION += " for_each offset person_time formula"
_CV = "folds fold_column"
_PREDICTS = "contrasts marginal_effects validate external horizon"
_SURVEY = "weights strata clusters replicate_weights replicate_scale"
_PENALISED = "penalty strength ebic_gamma"
_SURVIVAL = "time entry baseline_strata competing"
_TERMS = f"interactions splines knots standard_errors trials failures {_SURVIVAL}"
_ONE_STEP = f"{_REGRESSION} {_PREDICTS} {_CV} {_SURVEY} {_PENALISED} {_TERMS} penalty_scale"
_ONE_STEP += " estimates information refit treatment fdr matched groups random_slopes visits select"
_JOINT = "mechanism missingness chain auxiliary export_imputations"
FOR_SELECTING = f"criterion screen_size information refit folds fdr {_PENALISED}".split()
FOR_SELECTING += ["penalty_scale"]
_CLASHES = {
    "matched": (
        f"groups {_SURVEY} trials failures offset person_time mechanism chain information",
        "the conditional likelihood takes each set as one independent unit of single cases and "
        "controls, with values missing at random. Remove the second",
    ),
    "trials": ("failures", "one follows from the other. Remove one"),
    "replicate_weights": (
        "strata clusters bootstrap",
        "the replicates stand for the survey's strata and clusters, which are unknown. Remove one",
    ),
}
"""Options, each with those that it excludes and why."""

METHODS = {
    ("regression", "one-step"): _support("ebic bic aic gcv icq cv fdr", _ONE_STEP, _JOINT),
    ("regression", "complete-case"): _support("ebic bic aic gcv icq cv fdr", _ONE_STEP),
    ("regression", "penalized-em"): _support(
        "ebic bic aic gcv icq cv random-effects",
        *(_REGRESSION, _CV, _SURVEY, _PENALISED, _JOINT, _TERMS, _PREDICTS, "penalty_scale"),
    ),
    ("regression", "gems"): _support("ebic bic aic cv", _REGRESSION, _CV, _PREDICTS, "ebic_gamma"),
    ("regression", "pairwise"): _support(
        "ebic bic aic cv", _REGRESSION, _CV, _PENALISED, "select penalty_scale"
    ),
    ("regression", "sias"): _support(
        "posterior ebic bic aic cv", _REGRESSION, _CV, _PREDICTS, "draws ebic_gamma"
    ),
    ("regression", "impute"): _support(
        "ebic bic aic cv",
        _REGRESSION,
        _CV,
        _SURVIVAL,
        _PREDICTS,
        "penalty ebic_gamma imputer imputations select",
    ),
    ("graph", "gems"): _support("ebic bic", _GRAPH, "candidates ebic_gamma"),
    ("graph", "missglasso"): _support("ebic bic", _GRAPH, "strength ebic_gamma"),
    ("graph", "mglasso"): _support("ebic bic", _GRAPH, "strength ebic_gamma"),
    ("mixture", "mscad"): _support("balanced rbic cv bic aic", "outcome family max_order folds"),
    ("chain", "one-step"): _support(
        "ebic bic aic double-bic",
        _COLUMNS,
        "outcome event family chain penalty penalty_scale information refit ebic_gamma",
    ),
}
DEFAULT_METHOD = {
    "regression": "one-step",
    "graph": "gems",
    "mixture": "mscad",
    "chain": "one-step",
}


def check_support(values: Mapping[str, Any], changed: set[str]) -> None:
    """Raise ValueError if the method cannot honour an option that differs from its default."""
    task, method, criterion = values["task"], values["method"], values["criterion"]
    if (task, method) not in METHODS:
        methods = quote_names(name for owner, name in METHODS if owner == task)
        raise ValueError(f"task {task!r} has no method {method!r}. It has {methods}.")
    support = METHODS[task, method]
    for option in sorted(changed - support.options):
        able = [name for owner, name in METHODS if owner == task]
        able = [name for name in able if option in METHODS[task, name].options]
        if not able:
            raise ValueError(f"option {option!r} does not apply to task {task!r}. Remove it.")
        raise ValueError(
            f"method {method!r} cannot honour option {option!r}. "
            f"Remove it, or choose a method from {quote_names(able)}."
        )
    idle = [name for name in FOR_SELECTING if name in changed]
    idle += ["screen"] * (values["screen"] not in ("auto", "none"))
    if "select" in changed and idle:
        raise ValueError(
            f"`select: false` fits the model as written, so option {idle[0]!r} has nothing to do. "
            "Remove one of them."
        )
    if criterion not in support.criteria:
        raise ValueError(
            f"method {method!r} cannot be tuned by criterion {criterion!r}. "
            f"Its criteria are {quote_names(support.criteria)}."
        )
    outcomes = (values["for_each"] or {}).get("outcome", ())
    conflicts = {
        f"task {task!r} needs an outcome: name its column with the option 'outcome'.": (
            task in ("regression", "mixture") and values["outcome"] is None and not outcomes
        ),
        "option 'outcome' is not among the outcomes of 'for_each'. Remove it, or add it there.": (
            bool(outcomes) and values["outcome"] not in (None, *outcomes)
        ),
        "a mixture's family is 'gaussian' or 'poisson'.": (
            task == "mixture" and values["family"] not in (None, "gaussian", "poisson")
        ),
        "a chain's outcome is 'gaussian', 'binomial' or 'poisson'. Use `task: regression`.": (
            task == "chain" and values["family"] not in (None, "gaussian", "binomial", "poisson")
        ),
        "option 'missingness' needs mechanism 'selection-model'.": (
            "missingness" in changed and values["mechanism"] == "ignorable"
        ),
        "option 'replicate_weights' needs the survey's main 'weights' too.": (
            "replicate_weights" in changed and "weights" not in changed
        ),
        "option 'replicate_scale' needs 'replicate_weights'.": (
            "replicate_scale" in changed and "replicate_weights" not in changed
        ),
        "criterion 'cv' has no held-out likelihood for 'matched' sets. Use 'ebic' or 'aic'.": (
            "matched" in changed and criterion == "cv"
        ),
        "option 'folds' needs criterion 'cv'.": "folds" in changed and criterion != "cv",
        "option 'fdr' needs criterion 'fdr'.": "fdr" in changed and criterion != "fdr",
        "criterion 'fdr' tests the full model, so it takes no 'strength' and needs 'refit'.": (
            criterion == "fdr" and bool(changed & {"strength", "refit"})
        ),
        "option 'treatment' needs 'refit', since shrunken confounders bias its effect.": (
            "treatment" in changed and "refit" in changed
        ),
        "option 'treatment' selects confounders, not discoveries. Use criterion 'ebic'.": (
            "treatment" in changed and criterion == "fdr"
        ),
        "`interactions: all` is a search, which `select: false` rules out. Name the pairs, or "
        "hold the columns by 'keep'.": ALL in values["interactions"] and "select" in changed,
        "criterion 'fdr' needs candidates that were fixed in advance, and `interactions: all` "
        "searches for some. Name the pairs, or use criterion 'ebic'.": (
            ALL in values["interactions"] and criterion == "fdr"
        ),
        "option 'screen_size' contradicts screen 'none'.": (
            "screen_size" in changed and values["screen"] == "none"
        ),
        "criterion 'random-effects' needs penalty 'scad' or 'adaptive-lasso' and no 'strength'.": (
            criterion == "random-effects"
            and (values["penalty"] not in ("scad", "adaptive-lasso") or "strength" in changed)
        ),
        "criterion 'double-bic' scores penalised estimates, so it needs `refit: false`.": (
            criterion == "double-bic" and "refit" not in changed
        ),
        "method 'pairwise' takes penalty 'scad', 'mcp' or 'lasso'.": (
            method == "pairwise" and values["penalty"] == "adaptive-lasso"
        ),
    }
    check_groups(values, changed)
    for option, (others, reason) in _CLASHES.items():
        for other in (name for name in others.split() if {option, name} <= changed):
            raise ValueError(f"option {option!r} cannot be combined with {other!r}: {reason}.")
    for message, found in conflicts.items():
        if found:
            raise ValueError(message)


def ignored_options(options: BaseModel) -> tuple[Note, ...]:
    """Notes on what was asked for and is not done, although `check_support` lets it pass.

    `options` must be as the user gave them: a dump of all options reads as if each was given.
    """
    values = options.model_dump()
    task, method = values["task"], values["method"]
    # An empty list or a count of 0 asks for nothing, so nothing is ignored.
    given = {name for name in options.model_fields_set if values[name]}
    ignored = given - METHODS[task, method].options
    if values["criterion"] != "cv":
        ignored |= given & {"folds"}
    if values["criterion"] != "fdr":
        ignored |= given & {"fdr"}
    notes = []
    if ignored:
        settings = " and ".join(f"`{name}: {values[name]}`" for name in sorted(ignored))
        message = (
            f"Task {task!r} by method {method!r} and criterion {values['criterion']!r} ignores "
            f"{settings}. Remove option {quote_names(sorted(ignored))}, or choose a method that "
            "honours it."
        )
        notes.append(Note("caution", (), message))
    asked = "sensitivity" in given
    if task != "regression" and (asked or (task == "chain" and values["sensitivity"])):
        message = (
            f"Task {task!r} makes no comparison with complete cases or other assumptions on why "
            "values are missing: option 'sensitivity' applies only to `task: regression`."
        )
        notes.append(Note("caution" if asked else "set aside", (), message))
    return tuple(notes)
