"""The outcome's mean, rate or chances, for every family that has them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from missel.arrays import Floats
from missel.effects.cases import Cases
from missel.effects.contrasts import OUTCOME
from missel.effects.measure import Linearised, Measure
from missel.effects.model import FittedModel
from missel.likelihood.fit import JointFit
from missel.likelihood.groups.model import GroupedModel
from missel.likelihood.model import JointModel

STEP = 1e-4


@dataclass(frozen=True)
class Means(Measure):
    """With random effects they are the population's, and not those of a typical group."""

    model: FittedModel
    fit: JointFit
    cases: Cases
    is_rate: bool
    """Whether the offset is a person-time, which is then the denominator."""

    @property
    def quantities(self) -> pd.DataFrame:
        outcome, family = self.fit.design.outcome, self.fit.design.distribution
        assert outcome is not None
        if len(outcome.levels) > 2:
            return pd.DataFrame({"measure": "chance", OUTCOME: outcome.levels, "low": 0, "high": 1})
        if family.counts(self.fit.design.y) is not None:
            return pd.DataFrame([{"measure": "risk", "low": 0, "high": 1}])
        if family.event(outcome) is not None or family.needs_sandwich:
            most = 1 if family.bounded and family.canonical else np.inf
            return pd.DataFrame(
                [{"measure": "rate" if self.is_rate else "risk", "low": 0, "high": most}]
            )
        least = -np.inf if family.least_squares else 0
        return pd.DataFrame(
            [{"measure": "rate" if self.is_rate else "mean", "low": least, "high": np.inf}]
        )

    @cached_property
    def _offset(self) -> Floats:
        return (np.zeros(len(self.fit.design.y)) + self.fit.design.exposure.offset)[self.cases.rows]

    @property
    def exposure(self) -> Floats | float:
        design = self.fit.design
        if self.is_rate:
            return np.exp(self._offset)
        return design.distribution.trials(design.y)[self.cases.rows]

    def linearised(self, values: Floats, shares: Floats) -> Linearised:
        design, model, x = self.fit.design, self.fit.model, self.model.regressors(values)
        family, outcome, column = design.distribution, model.outcome, design.outcome
        assert column is not None
        eta = outcome.coefficients @ x.T + (0.0 if self.is_rate else self._offset)
        integrated = design.has_random_intercept and not family.least_squares

        def predicted(eta: Floats, at: JointModel = model) -> Floats:
            own, eta = at.outcome.own, eta if len(eta) > 1 else eta[0]
            if integrated:
                assert isinstance(at, GroupedModel)
                mean = family.expected(eta, at.random_variances(design, values), own)
            else:
                mean = family.mean(eta, own)
            mean = column.centre + column.scale * mean if family.least_squares else mean
            return np.atleast_2d(mean).T

        def in_parameters(places: range) -> Floats:
            size = len(model.parameters)
            slopes = _slopes(lambda s: shares @ predicted(eta, model.moved(s)), size, places)
            return np.reshape(slopes, (len(places), len(self.quantities)))

        in_eta = _slopes(lambda step: predicted(eta + step[:, None]), len(eta), range(len(eta)))
        gradient = np.stack([x.T @ (own * shares[:, None]) for own in in_eta], axis=1)
        in_own = in_parameters(range(outcome.coefficients.size, len(outcome.tabulated)))
        gradient = np.vstack([gradient.reshape(-1, gradient.shape[2]), in_own])
        if not integrated:
            return Linearised(predicted(eta), gradient)
        in_variance = in_parameters(range(outcome.size, len(self.fit.bread.sensitivity)))
        with_estimates, alone = self._variance_parameters
        return Linearised(
            predicted(eta), gradient + with_estimates @ in_variance, by_row=alone @ in_variance
        )

    @cached_property
    def _variance_parameters(self) -> tuple[Floats, Floats]:
        """Their regression on the estimates, and each row's influence on what that leaves."""
        fit, first = self.fit, self.fit.model.outcome.size
        bread, units = fit.bread, fit.design.units
        regression = np.linalg.pinv(bread.covariance, hermitian=True) @ bread.sensitivity[first:].T
        axes = np.eye(len(bread.sensitivity))[:, first:]
        scores = fit.objective.influences(fit.model, replace(bread, sensitivity=axes))
        moves = scores @ np.linalg.pinv(scores.T @ scores, hermitian=True)
        return regression, (moves / np.bincount(units)[:, None])[units]


def _slopes(function: Callable[[Floats], Floats], size: int, places: range) -> list[Floats]:
    """Central differences at zero, in some entries of a vector."""
    steps = (STEP * (np.arange(size) == k) for k in places)
    return [(function(step) - function(-step)) / (2 * STEP) for step in steps]
