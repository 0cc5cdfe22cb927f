"""The parameters of a joint model with random effects."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from missel.arrays import Floats
from missel.design.design import Design
from missel.families import gaussian
from missel.likelihood.groups.covariance import Covariance
from missel.likelihood.groups.levels import Level
from missel.likelihood.model import Equation, JointModel


@dataclass(frozen=True, kw_only=True)
class GroupedModel(JointModel):
    """As a JointModel it is that of complete rows, given their groups' random effects.

    A parameter vector holds the outcome's parameters, the covariance's, and each covariate model's.
    """

    covariance: Covariance
    covariates: tuple[JointModel, ...]
    """Of the rows and of the groups. Each has an inert outcome of one parameter."""

    @classmethod
    def of(cls, rows: JointModel, covariance: Covariance, covariates: Iterable[JointModel]) -> Self:
        """From the model of complete rows, and a model of each level."""
        levels = tuple(map(without_outcome, covariates))
        return cls(**vars(rows), covariance=covariance, covariates=levels).with_covariance(
            covariance
        )

    def with_covariance(self, covariance: Covariance) -> Self:
        outcome = self.outcome
        if covariance.with_errors:
            outcome = replace(outcome, own=np.log([covariance.error_variance]), added_squares=0.0)
        return replace(self, outcome=outcome, covariance=covariance)

    @property
    def size(self) -> int:
        """How many parameters the outcome and the covariance have."""
        return self.outcome.size + self.covariance.size

    @property
    def parameters(self) -> Floats:
        own = self.outcome.flat, self.outcome.own, self.covariance.parameters
        return np.concatenate([*own, *(level.parameters for level in self.covariates)])

    @property
    def n_parameters(self) -> int:
        levels = sum(level.n_parameters - 1 for level in self.covariates)
        return self.size + levels - self.covariance.with_errors

    def split(self, vector: Floats) -> list[Floats]:
        """The outcome's part with the covariance's, and each covariate model's."""
        rows, first = self.covariates[0], self.size
        size = sum(equation.size for equation in rows.regressions)
        size += rows.block.coefficients.size + rows.block.covariance.size
        return [vector[:first], vector[first : first + size], vector[first + size :]]

    def moved(self, step: Floats) -> Self:
        (own, *parts), size = self.split(step), self.outcome.size
        return replace(
            self,
            outcome=self.outcome.moved(own[:size]),
            covariates=tuple(map(JointModel.moved, self.covariates, parts)),
        ).with_covariance(self.covariance.moved(own[size:]))

    def random_variances(self, design: Design, values: Floats) -> Floats:
        """What the effects of a new group add to the variance of these rows' linear predictors."""
        assert design.grouping is not None
        structure, covariance = design.grouping.structure, self.covariance
        cells = structure.cells_among(design.columns, values)
        return structure.variances(cells, covariance.effects) + covariance.outer_variance

    def by_level(self, rows: Level, top: Level) -> tuple[JointModel, JointModel]:
        """The covariate models, each with its part of the outcome's. The total intercept's own
        parameter is inert."""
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
