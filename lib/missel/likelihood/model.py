"""The parameters of the joint model: the outcome, a chain of regressions, and a Gaussian block.

Shi (2012), sections 4.1 and 6; Garcia, Ibrahim and Zhu (2010), section 2.1.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import lapack

from missel.arrays import Floats, Ints
from missel.families import Family, family_of
from missel.families.cox.baseline import Baseline
from missel.likelihood.covariates.auxiliary import Auxiliary
from missel.likelihood.covariates.classes import Classes
from missel.likelihood.covariates.curves import Curve
from missel.likelihood.covariates.flexible import Copula
from missel.likelihood.covariates.given import Given
from missel.likelihood.covariates.layout import RegressorLayout
from missel.likelihood.covariates.margins import Margin

WIDEST_SCALE = 2.5
"""The most by which the log of a row's scale of errors departs from the usual one."""


@dataclass(frozen=True)
class Equation:
    """One regression of the chain."""

    column: int
    """The response: a column of the design, or one past the last for the outcome."""
    family: str
    predictors: Ints
    """Positions among the model's regressors. The first is the intercept."""
    coefficients: Floats
    """One column a predictor. One row, unless the response is multinomial."""
    own: Floats = field(default_factory=lambda: np.zeros(0))
    """The family's own parameters, such as a Gaussian's log variance."""
    indicator: bool = False
    """The response is whether the column is missing, and not its value."""
    ridged: bool = False
    separated_by: tuple[int, ...] = ()
    """The regressors whose effects the data do not bound, if that is why it is ridged."""
    left_out: tuple[int, ...] = ()
    """The regressors that it lacks only because it would be too large."""
    added_squares: float = 0.0
    """A Gaussian's ridge on its variance: what is added to the residual sum of squares."""
    baseline: Baseline | None = None
    """The baseline hazard on the fitted design's rows. It is no part of a parameter vector:
    `profile.with_baseline` renews it once another parameter has moved."""
    by_regressor: bool = False
    """A parameter vector has its coefficients regressor by regressor, and not row by row. An
    outcome's are so, since that keeps a term's together."""
    scale_slopes: Floats | None = None
    """For the first regressors: what they add to the log of the scale of a row's errors."""
    cause: int = 0
    """From 1 on, it is the hazard of an event that competes with the outcome's."""

    @property
    def distribution(self) -> Family:
        return family_of(self.family)

    @property
    def has_variance(self) -> bool:
        return self.distribution.least_squares

    @property
    def width(self) -> int:
        """How many linear predictors it has."""
        return len(self.coefficients)

    @property
    def dispersion(self) -> float:
        return self.distribution.dispersion(self.own)

    @property
    def size(self) -> int:
        return self.coefficients.size + len(self.own)

    @property
    def flat(self) -> Floats:
        """The coefficients, as a parameter vector has them."""
        return self.raveled(self.coefficients)

    @property
    def places(self) -> Ints:
        """The positions of an outcome's `flat` coefficients among a model's `slopes`."""
        return (self.width * self.predictors[:, None] + np.arange(self.width)).ravel()

    def raveled(self, array: Floats) -> Floats:
        """An array shaped as the coefficients, in the order of a parameter vector."""
        return array.ravel("F" if self.by_regressor else "C")

    def integrate(self, y: Floats, mean: Floats, variance: Floats, scales: Floats | None) -> Floats:
        """The family's integral. Errors that have `scales` give `g` and two derivatives alone."""
        if scales is None:
            return self.distribution.integrate(y, mean, variance, self.own)
        g = self.distribution.integrate(y / scales, mean / scales, variance / scales**2, self.own)
        return np.array([g[0] - np.log(scales) * ~np.isnan(y), g[1] / scales, g[2] / scales**2])

    def scales(self, regressors: Floats) -> Floats:
        """Those of the errors, for rows of all regressors."""
        slopes = np.zeros(0) if self.scale_slopes is None else self.scale_slopes
        return np.exp((regressors[:, : len(slopes)] @ slopes).clip(-WIDEST_SCALE, WIDEST_SCALE))

    def linear_predictor(self, regressors: Floats) -> Floats:
        """For rows of all regressors. Several predictors have a row each."""
        eta = self.coefficients @ regressors[:, self.predictors].T
        return eta if self.width > 1 else eta[0]

    @property
    def tabulated(self) -> Floats:
        """The parameters behind a coefficient table."""
        return np.append(self.flat, self.own if self.distribution.tabulates_own else ())

    def padded(self, n_regressors: int) -> Floats:
        """The coefficients of all regressors, with zeros for those that are not predictors."""
        padded = np.zeros((len(self.coefficients), n_regressors))
        padded[:, self.predictors] = self.coefficients
        return padded

    def on(self, predictors: Ints, padded: Floats) -> Self:
        """The equation on other predictors, taking their coefficients from those of all regressors:
        a matrix, or a vector laid out as a model's `slopes`."""
        padded = padded if padded.ndim > 1 else padded.reshape(-1, self.width).T
        return replace(self, predictors=predictors, coefficients=padded[:, predictors])

    def separated(self, regressors: Ints) -> Self:
        """With a ridge if any regressors separate it, and without if none does."""
        return replace(self, ridged=len(regressors) > 0, separated_by=tuple(regressors.tolist()))

    def moved(self, step: Floats) -> Self:
        slopes = step[: self.coefficients.size]
        slopes = slopes.reshape(self.coefficients.shape, order="F" if self.by_regressor else "C")
        return replace(
            self,
            coefficients=self.coefficients + slopes,
            own=self.own + step[self.coefficients.size :],
        )


@dataclass(frozen=True)
class Block:
    """The continuous columns that end the chain: one multivariate normal regression."""

    columns: Ints
    responses: Ints
    """The columns' positions among the regressors, and then those of any auxiliary columns."""
    predictors: Ints
    coefficients: Floats
    """One row a predictor and one column a response."""
    covariance: Floats
    prior_rows: float
    """The ridge, as a number of added rows in which all columns are independent."""
    exempt: tuple[int, int] = field(default=(0, 0), kw_only=True)
    """So many of the last predictors have no bearing on so many of the first responses: the outcome
    on all but the auxiliary columns, or the latent classes on those with only a stray hole."""

    @property
    def is_free(self) -> bool:
        return not all(self.exempt)

    @property
    def fixed(self) -> tuple[slice, slice]:
        """The coefficients that are held at zero."""
        return slice(len(self.predictors) - self.exempt[0], None), slice(self.exempt[1])

    def constrained(self, coefficients: Floats, inverse: Floats) -> Floats:
        """The nearest coefficients that are zero where `fixed`, in the metric of the information.
        `inverse` is that of the predictors' cross-products."""
        rows, columns = self.fixed
        if not coefficients[rows, columns].size:
            return coefficients
        left = np.linalg.solve(inverse[rows, rows], inverse[rows]).T
        right = np.linalg.solve(self.covariance[columns, columns], self.covariance[columns])
        nearest = coefficients - left @ coefficients[rows, columns] @ right
        nearest[rows, columns] = 0.0
        return np.asarray(nearest)

    @cached_property
    def _root(self) -> Floats:
        """The inverse of the covariance's Cholesky factor. Raises LinAlgError if there is none."""
        if not len(self.covariance):
            return self.covariance
        factor, failed = lapack.dpotrf(self.covariance, lower=True)
        if failed:
            raise np.linalg.LinAlgError("The covariance is not positive definite.")
        return np.asarray(lapack.dtrtri(factor, lower=True, overwrite_c=True)[0])

    @cached_property
    def precision(self) -> Floats:
        return self._root.T @ self._root

    @cached_property
    def log_determinant(self) -> float:
        """Of the covariance."""
        return -2 * float(np.log(self._root.diagonal()).sum())

    def moved(self, step: Floats) -> Self:
        split = self.coefficients.size
        change = step[split:].reshape(self.covariance.shape)
        return replace(
            self,
            coefficients=self.coefficients + step[:split].reshape(self.coefficients.shape),
            covariance=self.covariance + (change + change.T) / 2,
        )


@dataclass(frozen=True)
class JointModel:
    """`f(y | x) f(incomplete x | complete x)`, times the missingness model if there is one.

    A parameter vector holds the outcome's parameters, each equation's, and then the block's.
    """

    outcome: Equation
    equations: tuple[Equation, ...]
    block: Block
    layout: RegressorLayout
    ridge: Floats
    """The prior precision of the regressors' coefficients, in every regression that is `ridged`."""
    copula: Copula | None = None
    given: tuple[Given, ...] = ()
    """Predictors of the incomplete columns that are no columns of the design."""
    auxiliary: Auxiliary | None = None
    moments: Floats | None = None
    """The regressors' second moments in the bulk of the rows, once it has first estimates. A flat
    direction is measured against them."""
    classes: Classes | None = None
    curves: tuple[Curve, ...] = ()

    @property
    def margins(self) -> dict[int, Margin]:
        return self.copula.margins if self.copula else {}

    @property
    def n_regressors(self) -> int:
        return len(self.ridge)

    @property
    def indicator_equations(self) -> tuple[Equation, ...]:
        """The regressions of a selection model, one for each column's being missing."""
        return tuple(equation for equation in self.equations if equation.indicator)

    @property
    def rivals(self) -> tuple[Equation, ...]:
        """The hazards of the competing events. They end the `equations`, and hold every term."""
        return tuple(equation for equation in self.equations if equation.cause)

    @property
    def hazards(self) -> tuple[Equation, ...]:
        return (self.outcome, *self.rivals)

    def with_hazards(self, outcome: Equation, *rivals: Equation) -> Self:
        chain = tuple(equation for equation in self.equations if not equation.cause)
        return replace(self, outcome=outcome, equations=(*chain, *rivals))

    def without_rivals(self) -> Self:
        return self.with_hazards(self.outcome) if self.rivals else self

    @property
    def intercepts(self) -> list[int]:
        """The place of each of the `hazards`' intercepts in a parameter vector."""
        starts = np.cumsum([equation.size for equation in self.regressions]).tolist()
        return [0, *(starts[k] for k, own in enumerate(self.equations) if own.cause)]

    @property
    def regressions(self) -> tuple[Equation, ...]:
        return (self.outcome, *self.equations)

    @property
    def slopes(self) -> Floats:
        """The outcome's coefficients for all regressors, regressor by regressor."""
        return self.outcome.padded(self.n_regressors).ravel("F")

    @property
    def parameters(self) -> Floats:
        parts = [part for equation in self.regressions for part in (equation.flat, equation.own)]
        block = self.block
        return np.concatenate([*parts, block.coefficients.ravel(), block.covariance.ravel()])

    @property
    def n_parameters(self) -> int:
        """How many are free. A parameter vector holds most of the block's covariances twice."""
        k, q = self.block.coefficients.shape
        return sum(equation.size for equation in self.regressions) + q * k + q * (q + 1) // 2

    def split(self, vector: Floats) -> list[Floats]:
        """A parameter vector's parts: one for each regression, and the block's."""
        parts, start = [], 0
        for equation in self.regressions:
            parts.append(vector[start : start + equation.size])
            start += equation.size
        return [*parts, vector[start:]]

    def moved(self, step: Floats) -> Self:
        *parts, last = self.split(step)
        outcome, *equations = (
            equation.moved(part) for equation, part in zip(self.regressions, parts, strict=True)
        )
        return replace(
            self, outcome=outcome, equations=tuple(equations), block=self.block.moved(last)
        )

    def restricted(self, regressors: Ints, slopes: Floats | None = None) -> Self:
        """The model whose outcome depends on these regressors alone."""
        return replace(
            self, outcome=self.outcome.on(regressors, self.slopes if slopes is None else slopes)
        )

    def ridge_of(self, equation: Equation) -> Floats:
        """The prior precision of a regression's parameters."""
        precision = np.zeros((equation.size, equation.size))
        if equation.ridged:
            own, size = (
                self.ridge[equation.predictors][:, equation.predictors],
                len(equation.predictors),
            )
            factors = (own, np.eye(equation.width))[:: 1 if equation.by_regressor else -1]
            precision[: size * equation.width, : size * equation.width] = np.kron(*factors)
        precision[-1, -1] += equation.added_squares / equation.dispersion / 2
        return precision
