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
from missel.likelihood.covariates.flexible import Copula
from missel.likelihood.covariates.given import Given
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
    """Positions among the model's terms. The first is the intercept."""
    coefficients: Floats
    """One column a predictor. One row, unless the response is multinomial."""
    own: Floats = field(default_factory=lambda: np.zeros(0))
    """The family's own parameters, such as a Gaussian's log variance."""
    indicator: bool = False
    """The response is whether the column is missing, and not its value."""
    ridged: bool = False
    added_squares: float = 0.0
    """A Gaussian's ridge on its variance: what is added to the residual sum of squares."""
    baseline: Baseline | None = None
    """The baseline hazard on the fitted design's rows. It is no part of a parameter vector:
    `profile.with_baseline` renews it once another parameter has moved."""
    by_term: bool = False
    """A parameter vector has its coefficients term by term, and not row by row. An outcome's are
    so, since that keeps a group's together."""
    scale_slopes: Floats | None = None
    """For the first terms: what they add to the log of the scale of a row's errors."""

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
        return array.ravel("F" if self.by_term else "C")

    def integrate(self, y: Floats, mean: Floats, variance: Floats, scales: Floats | None) -> Floats:
        """The family's integral. Errors that have `scales` give `g` and two derivatives alone."""
        if scales is None:
            return self.distribution.integrate(y, mean, variance, self.own)
        g = self.distribution.integrate(y / scales, mean / scales, variance / scales**2, self.own)
        return np.array([g[0] - np.log(scales) * ~np.isnan(y), g[1] / scales, g[2] / scales**2])

    def scales(self, terms: Floats) -> Floats:
        """Those of the errors, for rows of all terms."""
        slopes = np.zeros(0) if self.scale_slopes is None else self.scale_slopes
        return np.exp((terms[:, : len(slopes)] @ slopes).clip(-WIDEST_SCALE, WIDEST_SCALE))

    def linear_predictor(self, terms: Floats) -> Floats:
        """For rows of all terms. Several predictors have a row each."""
        eta = self.coefficients @ terms[:, self.predictors].T
        return eta if self.width > 1 else eta[0]

    @property
    def tabulated(self) -> Floats:
        """The parameters behind a coefficient table."""
        return np.append(self.flat, self.own if self.distribution.tabulates_own else ())

    def padded(self, n_terms: int) -> Floats:
        """The coefficients of all terms, with zeros for those that are not predictors."""
        padded = np.zeros((len(self.coefficients), n_terms))
        padded[:, self.predictors] = self.coefficients
        return padded

    def on(self, predictors: Ints, padded: Floats) -> Self:
        """The equation on other predictors, taking their coefficients from those of all terms: a
        matrix, or a vector laid out as a model's `slopes`."""
        padded = padded if padded.ndim > 1 else padded.reshape(-1, self.width).T
        return replace(self, predictors=predictors, coefficients=padded[:, predictors])

    def moved(self, step: Floats) -> Self:
        slopes = step[: self.coefficients.size]
        slopes = slopes.reshape(self.coefficients.shape, order="F" if self.by_term else "C")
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
    """The columns' positions among the terms, and then those of any auxiliary columns."""
    predictors: Ints
    coefficients: Floats
    """One row a predictor and one column a response."""
    covariance: Floats
    prior_rows: float
    """The ridge, as a number of added rows in which all columns are independent."""
    outcome_terms: int = field(default=0, kw_only=True)
    """So many of the last predictors are the outcome's. Only auxiliary columns depend on them."""

    @property
    def fixed(self) -> tuple[slice, slice]:
        """The coefficients that are held at zero."""
        return slice(len(self.predictors) - self.outcome_terms, None), slice(len(self.columns))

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

    The terms are those of the design, a copula's scores, and those that are `given`. A missingness
    model appends the outcome and its indicators.
    A parameter vector holds the outcome's parameters, each equation's, and then the block's.
    """

    outcome: Equation
    equations: tuple[Equation, ...]
    block: Block
    ridge: Floats
    """The prior precision of the terms' coefficients, in every regression that is `ridged`."""
    copula: Copula | None = None
    given: tuple[Given, ...] = ()
    """Predictors of the incomplete columns that are no columns of the design."""
    auxiliary: Auxiliary | None = None
    """Its terms come after all others."""

    @property
    def margins(self) -> dict[int, Margin]:
        return self.copula.margins if self.copula else {}

    @property
    def n_terms(self) -> int:
        return len(self.ridge)

    @property
    def indicator_equations(self) -> tuple[Equation, ...]:
        """The regressions of a selection model, one for each column's being missing."""
        return tuple(equation for equation in self.equations if equation.indicator)

    @property
    def regressions(self) -> tuple[Equation, ...]:
        return (self.outcome, *self.equations)

    @property
    def slopes(self) -> Floats:
        """The outcome's coefficients for all terms, term by term."""
        return self.outcome.padded(self.n_terms).ravel("F")

    @property
    def parameters(self) -> Floats:
        parts = [part for equation in self.regressions for part in (equation.flat, equation.own)]
        block = self.block
        return np.concatenate([*parts, block.coefficients.ravel(), block.covariance.ravel()])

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

    def restricted(self, terms: Ints, slopes: Floats | None = None) -> Self:
        """The model whose outcome depends on these terms alone."""
        return replace(
            self, outcome=self.outcome.on(terms, self.slopes if slopes is None else slopes)
        )

    def ridge_of(self, equation: Equation) -> Floats:
        """The prior precision of a regression's parameters."""
        precision = np.zeros((equation.size, equation.size))
        if equation.ridged:
            own, size = (
                self.ridge[equation.predictors][:, equation.predictors],
                len(equation.predictors),
            )
            factors = (own, np.eye(equation.width))[:: 1 if equation.by_term else -1]
            precision[: size * equation.width, : size * equation.width] = np.kron(*factors)
        precision[-1, -1] += equation.added_squares / equation.dispersion / 2
        return precision
