"""scikit-learn estimators that accept NaN. They need the `sklearn` extra."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from missel.api import select_variables
from missel.arrays import Bools, Floats
from missel.families import Family, family_of
from missel.families.levels import Levels
from missel.families.ordinal import Ordinal
from missel.messages import InputError, own_name, quote_names
from missel.options.analysis import Options
from missel.options.data import Condition, TableOptions
from missel.options.families import FAMILIES
from missel.readers.cells import match_labels, match_values, tidy, to_number, truth_of
from missel.tables.filters import meets
from missel.tables.logarithms import logarithms_in

__all__ = ["MisselClassifier", "MisselRegressor"]

_DEFAULTS = {"method": "one-step", "penalty": "scad", "criterion": None}


class _Selecting(SelectorMixin, BaseEstimator):
    """`select_variables` on a numeric matrix, every column of which is taken as continuous unless
    `options` gives it a type. After `fit`, `selection_` holds the whole result."""

    def __init__(
        self,
        *,
        method: str = "one-step",
        penalty: str = "scad",
        criterion: str | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.method = method
        self.penalty = penalty
        self.criterion = criterion
        self.options = options

    def set_params(self, **params: Any) -> Self:
        """A parameter that is set replaces the entry of the same name in `options`."""
        if isinstance(self.options, Mapping) and self.options.keys() & params.keys():
            kept = {name: value for name, value in self.options.items() if name not in params}
            params.setdefault("options", kept)
        return super().set_params(**params)

    def _settings(self) -> dict[str, Any]:
        """`options`, and over it the parameters that are not at their defaults."""
        options = self.options or {}
        own = {name: getattr(self, name) for name in _DEFAULTS}
        settings = options | {name: own[name] for name in own if own[name] != _DEFAULTS[name]}
        for name in own:
            if own[name] is not None and options.get(name, own[name]) != own[name]:
                warnings.warn(
                    f"The parameter {name} is {own[name]!r}, and `options` has {options[name]!r}. "
                    f"{settings[name]!r} is used. Give it only as {name}={settings[name]!r}.",
                    stacklevel=3,
                )
        return settings

    def _family(self) -> Family | None:
        """The one that `options` names. An unknown name is left for the analysis to refuse."""
        name = (self.options or {}).get("family")
        return family_of(name) if isinstance(name, str) and name in FAMILIES else None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.target_tags.required = True
        return tags

    def _validated(self, x: Any, y: Any, **checks: Any) -> tuple[Floats, Any]:
        return validate_data(
            self,
            x,
            y,
            dtype=np.float64,
            ensure_all_finite="allow-nan",
            ensure_min_samples=3,
            **checks,
        )

    def _names(self) -> list[str]:
        numbered = [f"x{j}" for j in range(self.n_features_in_)]
        return list(getattr(self, "feature_names_in_", numbered))

    def _outcome(self) -> str:
        names, outcome = set(self._names()), "y"
        while outcome in names:
            outcome += "_"
        return outcome

    def _select(self, x: Floats, y: Floats, settings: dict[str, Any]) -> Self:
        if settings.get("for_each") is not None:
            raise InputError("An estimator is one model. For 'for_each', use select_variables.")
        table, outcome = pd.DataFrame(x, columns=self._names()), self._outcome()
        names = [*table, outcome]
        given = _parsed(settings, outcome, *_TYPING)
        typed = {own_name(names, name) for name in (*given.types, *given.levels, *given.reference)}
        types = {name: "continuous" for name in table if name not in typed} | given.types
        self.selection_ = select_variables(
            table.assign(**{outcome: y}), outcome, **settings | {"types": types}
        )
        used = _with_sources(self.selection_.selected, _table_options(settings), names)
        self.support_ = table.columns.isin(used)
        return self

    def _derived_from_outcome(self, settings: Mapping[str, Any]) -> list[str]:
        names = [*self._names(), self._outcome()]
        return [
            own_name(names, name)
            for name, rule in _table_options(settings).derive.items()
            if names[-1] in (own_name(names, source) for source in rule.sources)
        ]

    def _get_support_mask(self) -> Bools:
        check_is_fitted(self)
        return self.support_

    def _mean(self, x: Any) -> pd.Series | pd.DataFrame:
        check_is_fitted(self)
        x = validate_data(self, x, dtype=np.float64, ensure_all_finite="allow-nan", reset=False)
        return self.selection_.predict(pd.DataFrame(x, columns=self._names()))


class MisselRegressor(RegressorMixin, _Selecting):
    """Select and fit a linear regression. `options={"family": ...}` may instead name `poisson`,
    `negative-binomial` or `gamma`. An `offset` or `person_time` names a column of `X`."""

    def fit(self, X: Any, y: Any) -> Self:
        if isinstance(family := self._family(), Levels):
            raise ValueError(f"Family {family.name!r} predicts classes. Use MisselClassifier.")
        x, y = self._validated(X, y, y_numeric=True)
        settings = self._settings()
        if self._outcome() in self._derived_from_outcome(settings):
            warnings.warn(
                "Option 'derive' replaces y, so `predict` and `score` are not on the scale of the "
                "y that was given. Use scikit-learn's TransformedTargetRegressor instead.",
                stacklevel=2,
            )
        default = "gaussian" if settings.get("person_time") is None else "poisson"
        return self._select(x, y, {"family": default} | settings)

    def predict(self, X: Any) -> Floats:
        return self._mean(X).to_numpy(copy=True)


class MisselClassifier(ClassifierMixin, _Selecting):
    """Select and fit a logistic regression: binomial for two classes, and multinomial for more.

    With `options={"family": "ordinal"}` the classes must be numbers, or an ordered categorical.
    In `selection_` they are numbered from 0, in the order of `classes_` or of the categorical.
    An option names a class by its label or, failing that, by this number. Whatever the options,
    the columns of `predict_proba` follow `classes_`.
    """

    def fit(self, X: Any, y: Any) -> Self:
        dtype = getattr(y, "dtype", None)
        x, y = self._validated(X, y)
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError("Classification needs two classes or more, and y has 1 class.")
        self._ranks = np.arange(len(self.classes_))
        asked = self._family()
        if asked is not None and not asked.bounded:
            linear_probability = asked.least_squares and len(self.classes_) == 2
            if not linear_probability:
                raise ValueError(f"Family {asked.name!r} predicts no classes. Use MisselRegressor.")
        settings, outcome = self._settings(), self._outcome()
        names = [*self._names(), outcome]
        if derived := self._derived_from_outcome(settings):
            raise InputError(
                f"Option 'derive' makes {derived[0]!r} from the classes, so the predictions would "
                "not be those of `classes_`. Recode y before the fit."
            )
        if isinstance(asked, Ordinal):
            if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
                self._ranks = dtype.categories.get_indexer(self.classes_).argsort().argsort()
            elif self.classes_.dtype.kind not in "biuf" and not any(
                own_name(names, name) == outcome
                for name in _parsed(settings, outcome, "levels").levels
            ):
                raise ValueError(
                    "The order of the classes is not known, and the alphabet is no guide. Give y "
                    "as numbers or as an ordered pandas categorical, or list the classes in "
                    f"options={{'levels': {{{outcome!r}: [...]}}}}."
                )
        family = "binomial" if len(self.classes_) == 2 else "multinomial"
        labels = [tidy(label) for label in self.classes_[self._ranks.argsort()]]
        settings = _Numbering(names, labels).renumbered(settings)
        return self._select(x, self._ranks[codes].astype(float), {"family": family} | settings)

    def predict_proba(self, X: Any) -> Floats:
        chances, predictor = self._mean(X), self.selection_.predictor
        if isinstance(chances, pd.Series):
            assert predictor is not None
            other, event = predictor.outcome.levels or ("0", "1")
            chances = pd.DataFrame({other: 1 - chances, event: chances})
        # The model has its own order of levels, and lacks a class whose rows were all left out.
        by_class = chances.reindex(columns=[str(rank) for rank in self._ranks], fill_value=0.0)
        return by_class.to_numpy(copy=True)

    def predict(self, X: Any) -> Any:
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]


@dataclass(frozen=True)
class _Numbering:
    """Puts a class's number wherever an option has its label."""

    names: Sequence[str]
    """The table's columns, with the outcome last."""
    labels: Sequence[str]
    """The classes, in the order of their numbers."""

    def renumbered(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        given = _parsed(settings, self.names[-1], "event", "reference", "levels")
        table = _table_options(settings)
        changed = {
            "event": given.event and self._number("event", given.event),
            "reference": {
                name: self._number("reference", level) if self._is_outcome(name) else level
                for name, level in given.reference.items()
            },
            "levels": {
                name: self._order(levels) if self._is_outcome(name) else levels
                for name, levels in given.levels.items()
            },
            "missing_codes": self._missing_codes(table.missing_codes),
            "filter": self._conditions(table.filter),
            "skipped": {
                name: {"when": self._conditions(skip.when), "value": skip.value}
                for name, skip in table.skipped.items()
            },
        }
        return {name: changed.get(name, value) for name, value in settings.items()}

    def _is_outcome(self, name: str) -> bool:
        return own_name(self.names, name) == self.names[-1]

    def _labelled(self, value: str) -> list[int]:
        """The number of the class that has this label, if one has."""
        place = int(match_labels([tidy(value)], self.labels)[0])
        alike = np.flatnonzero(match_values(self.labels, [value]) == 0)  # `true` for `yes`.
        return [place] if place >= 0 else alike[:1].tolist()

    def _number(self, option: str, value: str) -> int:
        if found := self._labelled(value):
            return found[0]
        truths, truth = [truth_of(label) for label in self.labels], truth_of(value)
        if (number := to_number(value)) in range(len(self.labels)):
            return int(number)
        if option == "event" and truth in ("no", "yes"):
            return truths.index(truth) if set(truths) == {"no", "yes"} else int(truth == "yes")
        raise InputError(
            f"Option {option!r} names the class {value!r}, and y has "
            f"{quote_names(self.labels)}. Name one of them."
        )

    def _order(self, levels: Sequence[str]) -> list[int]:
        """A list is of labels throughout or of numbers throughout. It may name absent classes."""
        every = range(len(self.labels))
        labelled = [number for level in levels for number in self._labelled(level)]
        numbered = [int(number) for number in map(to_number, levels) if number in every]
        for order in (labelled, numbered):
            if set(order) == set(every):
                return order
        unlisted = [self.labels[k] for k in every if k not in labelled]
        raise InputError(f"Option 'levels' does not list the class {quote_names(unlisted)} of y.")

    def _missing_codes(self, codes: Sequence[str] | Mapping[str, Sequence[str]]) -> Any:
        if not isinstance(codes, Mapping):
            # A code for every column must not hit a class only because it is that class's number.
            numbers = [number for code in codes for number in self._labelled(code)]
            return codes and dict.fromkeys(self.names, codes) | {self.names[-1]: numbers}
        return {
            name: self._listed(values) if self._is_outcome(name) else values
            for name, values in codes.items()
        }

    def _listed(self, values: Sequence[str]) -> Sequence[int | str]:
        return [number for value in values for number in self._labelled(value)] or values

    def _conditions(self, conditions: Mapping[str, Condition]) -> dict[str, Any]:
        return {
            name: self._condition(rule) if self._is_outcome(name) else rule
            for name, rule in conditions.items()
        }

    def _condition(self, rule: Condition) -> dict[str, Any]:
        listed = {"one_of": rule.one_of, "none_of": rule.none_of}
        values = {name: self._listed(cells) for name, cells in listed.items() if cells is not None}
        if rule.bounded:
            numbers = np.array([to_number(label) for label in self.labels])
            if np.isnan(numbers).any():  # Limits on text can only mean the classes' numbers.
                return rule.model_dump() | values
            bounds = rule.model_copy(update=dict.fromkeys(listed))
            inside = meets(pd.DataFrame({"y": numbers}), "y", 0, bounds)[0]
            values["none_of"] = [*values.get("none_of", ()), *np.flatnonzero(~inside)]
        return values | {"missing": rule.missing}


_TYPING = ("types", "levels", "reference", "groups", "visits", "keep", "predictors", "exclude")
"""The options that can make a column categorical."""


def _parsed(settings: Mapping[str, Any], outcome: str, *names: str) -> Options:
    """Some of the options, in their checked and regular form."""
    values = {name: settings[name] for name in names if name in settings}
    return Options.parse(values | {"outcome": outcome})


def _table_options(settings: Mapping[str, Any]) -> TableOptions:
    return TableOptions.parse({k: v for k, v in settings.items() if k in TableOptions.model_fields})


def _with_sources(selected: Iterable[str], options: TableOptions, names: Sequence[str]) -> set[str]:
    """The selected columns, and those from which any of them is derived."""
    known = {*names, *options.derive}
    sources = {own_name(known, name): rule.sources for name, rule in options.derive.items()}
    used, waiting = set[str](), list(selected)
    sources |= {name: rule.sources for name, rule in logarithms_in(waiting, known).items()}
    while waiting:
        if (name := own_name(known, waiting.pop())) not in used:
            used.add(name)
            waiting += sources.get(name, ())
    return used
