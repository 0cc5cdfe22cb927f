"""The parameters of a joint model with a random intercept."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from missel.arrays import Floats
from missel.families import gaussian
from missel.likelihood.groups.levels import Level
from missel.likelihood.model import Equation, JointModel


@dataclass(frozen=True, kw_only=True)
class GroupedModel(JointModel):
    """As a JointModel it is that of complete rows, given their groups' intercepts.

    A parameter vector holds the outcome's parameters, the `deviation`, and each covariate model's.
    """

    deviation: float
    """The intercept's standard deviation, of either sign. The likelihood is even in it, so that
    a variance of zero is an ordinary maximum."""
    covariates: tuple[JointModel, ...]
    """Of the rows and of the groups. Each has an inert outcome of one parameter."""

    @classmethod
    def of(cls, rows: JointModel, deviation: float, covariates: Iterable[JointModel]) -> Self:
        """From the model of complete rows, and a model of each level."""
        return cls(
            **vars(rows), deviation=deviation, covariates=tuple(map(without_outcome, covariates))
        )

    @property
    def parameters(self) -> Floats:
        own = self.outcome.flat, self.outcome.own, [self.deviation]
        return np.concatenate([*own, *(level.parameters for level in self.covariates)])

    @property
    def n_parameters(self) -> int:
        return self.outcome.size + sum(level.n_parameters for level in self.covariates) - 1

    def split(self, vector: Floats) -> list[Floats]:
        """The outcome's part with the deviation, and each covariate model's."""
        rows, first = self.covariates[0], self.outcome.size + 1
        size = sum(equation.size for equation in rows.regressions)
        size += rows.block.coefficients.size + rows.block.covariance.size
        return [vector[:first], vector[first : first + size], vector[first + size :]]

    def moved(self, step: Floats) -> Self:
        own, *parts = self.split(step)
        return replace(
            self,
            outcome=self.outcome.moved(own[:-1]),
            deviation=self.deviation + float(own[-1]),
            covariates=tuple(map(JointModel.moved, self.covariates, parts)),
        )

    def by_level(self, rows: Level, top: Level) -> tuple[JointModel, JointModel]:
        """The covariate models, each with its part of the outcome's. The total intercept's own
        parameter only keeps a place for the deviation."""
        total = replace(
            top.outcome(self.outcome, self.n_regressors),
            family=gaussian.FAMILY.name,
            own=np.zeros(1),
            added_squares=0.0,
        )
        return (
            replace(self.covariates[0], outcome=rows.outcome(self.outcome, self.n_regressors)),
            replace(self.covariates[1], outcome=total),
        )


def without_outcome(model: JointModel) -> JointModel:
    inert = Equation(model.outcome.column, gaussian.FAMILY.name, np.zeros(1, int), np.zeros((1, 1)))
    return replace(model, outcome=inert)
