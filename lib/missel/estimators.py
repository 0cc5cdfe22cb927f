"""scikit-learn estimators that accept NaN. They need the `sklearn` extra."""

import warnings
from collections.abc import Mapping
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
from missel.options.families import FAMILIES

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
                    stacklevel=4,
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

    def _frame(self, x: Floats) -> pd.DataFrame:
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(x.shape[1])])
        return pd.DataFrame(x, columns=list(names))

    def _select(self, x: Floats, y: Floats, family: str) -> Self:
        table, outcome = self._frame(x), "y"
        while outcome in table:
            outcome += "_"
        values = {"family": family, **self._settings()}
        values["types"] = dict.fromkeys(table, "continuous") | values.get("types", {})
        self.selection_ = select_variables(table.assign(**{outcome: y}), outcome, **values)
        self.support_ = table.columns.isin(self.selection_.selected)
        return self

    def _get_support_mask(self) -> Bools:
        check_is_fitted(self)
        return self.support_

    def _mean(self, x: Any) -> Floats:
        check_is_fitted(self)
        x = validate_data(self, x, dtype=np.float64, ensure_all_finite="allow-nan", reset=False)
        return self.selection_.predict(self._frame(x)).to_numpy(copy=True)


class MisselRegressor(RegressorMixin, _Selecting):
    """Select and fit a linear regression. `options={"family": ...}` may instead name `poisson`,
    `negative-binomial` or `gamma`. An `offset` or `person_time` names a column of `X`."""

    def fit(self, X: Any, y: Any) -> Self:
        if isinstance(family := self._family(), Levels):
            raise ValueError(f"Family {family.name!r} predicts classes. Use MisselClassifier.")
        return self._select(*self._validated(X, y, y_numeric=True), "gaussian")

    def predict(self, X: Any) -> Floats:
        return self._mean(X)


class MisselClassifier(ClassifierMixin, _Selecting):
    """Select and fit a logistic regression: binomial for two classes, and multinomial for more.

    With `options={"family": "ordinal"}` the classes must be numbers, or an ordered categorical.
    In `selection_` they are numbered from 0, in the order of `classes_` or of the categorical.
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
        if asked is not None and (asked.variance_follows_mean or asked.has_baseline):
            raise ValueError(f"Family {asked.name!r} predicts no classes. Use MisselRegressor.")
        if isinstance(asked, Ordinal):
            if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
                self._ranks = dtype.categories.get_indexer(self.classes_).argsort().argsort()
            elif self.classes_.dtype.kind not in "biuf":
                raise ValueError(
                    "The order of the classes is not known, and the alphabet is no guide. Give y "
                    "as numbers, or as an ordered pandas categorical."
                )
        family = "binomial" if len(self.classes_) == 2 else "multinomial"
        return self._select(x, self._ranks[codes].astype(float), family)

    def predict_proba(self, X: Any) -> Floats:
        chance = self._mean(X)
        chances = np.column_stack([1 - chance, chance]) if chance.ndim == 1 else chance
        return chances[:, self._ranks]

    def predict(self, X: Any) -> Any:
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]
