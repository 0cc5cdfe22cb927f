"""A quick fit of the incomplete continuous columns, by which covariate models are compared.

It is a mixture of normal regressions on the complete columns and on the outcome. So it serves every
family, and holes may depend on the outcome. Its posterior starts the joint model.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import softmax

from missel.arrays import Bools, Floats
from missel.families.gaussian import LOG_2PI
from missel.likelihood.covariates.margins import normal_scores
from missel.solvers.conditional import Holes
from missel.solvers.integration.quadrature import normalised
from missel.solvers.linear import residuals_of

ITERATIONS, TRIAL = 30, 10
"""Of a fit with classes, and of its trial. No tolerance ends either, so a fit is smooth."""
TOLERANCE = 0.1
CHANCE_PRECISION = 0.05
"""Of the prior on a class's log odds, per standard deviation of a predictor."""
RIDGE = 1e-4


@dataclass(frozen=True)
class Cells:
    """What a pilot is fitted to. One row each."""

    responses: Floats
    """With zeros in the holes."""
    rounding: Floats
    """Each cell's variance within the interval that it stands for. Without it, a class for each
    value of a short scale would have an unbounded likelihood."""
    holes: Holes
    predictors: Floats
    weights: Floats

    @cached_property
    def moments(self) -> Floats:
        """The predictors' weighted cross-products."""
        return (self.predictors.T * self.weights) @ self.predictors


@dataclass(frozen=True)
class Pilot:
    """A fit's posterior."""

    log_likelihood: float
    probabilities: Floats
    """By row and class."""
    filled: Floats
    """The responses' means by row, class and column."""
    scatter: Floats
    """The weighted sum of their covariances."""

    @property
    def count(self) -> int:
        return int(self.probabilities.shape[1])

    @classmethod
    def of(cls, cells: Cells) -> Self:
        """With one class."""
        ones, scatter = np.ones((len(cells.weights), 1)), np.diag(cells.holes.counts(cells.weights))
        pilot = cls(-np.inf, ones, cells.responses[:, None], scatter)
        for _ in range(ITERATIONS // 2):
            last, pilot = pilot.log_likelihood, pilot._step(cells, 0 * ones)
            if pilot.log_likelihood - last < TOLERANCE:
                break
        return pilot

    def split(self, cells: Cells, count: int, gates: Floats, least: float = -np.inf) -> Self:
        """With classes whose chances follow `gates`. It gives up if a trial gains under `least`.

        Slices of the responses can leave EM on a plateau, where the modes show only once the gates'
        effect is taken out. Slices of those residuals then gain at once.
        """
        filled = self.filled[:, 0]
        pilot = self._sliced(cells, filled, count, gates, least)
        if pilot.log_likelihood - self.log_likelihood >= least:
            return pilot
        residuals = residuals_of(filled, gates, cells.weights)
        if not _has_modes(residuals, ~cells.holes.mask):
            return pilot
        other = self._sliced(cells, residuals, count, gates, least)
        return max(pilot, other, key=lambda own: own.log_likelihood)

    def _sliced(
        self, cells: Cells, values: Floats, count: int, gates: Floats, least: float
    ) -> Self:
        """From slices of the first principal component of `values`."""
        weights = cells.weights
        z = values - weights @ values / weights.sum()
        component = z @ np.linalg.eigh((z.T * weights) @ z)[1][:, -1]
        centres = normal_scores(np.arange(float(count)))
        nearness = -(((normal_scores(component.round(8))[:, None] - centres) * count) ** 2) / 8
        pilot = type(self)(
            0.0, softmax(nearness, axis=1), self.filled.repeat(count, 1), self.scatter
        )
        slopes = np.zeros((count, gates.shape[1]))
        for iteration in range(ITERATIONS):
            slopes = fit_chances(
                gates, pilot.probabilities, weights, slopes, 1 + 3 * (not iteration)
            )
            pilot = pilot._step(cells, gates @ slopes.T)
            if iteration + 1 == TRIAL and pilot.log_likelihood - self.log_likelihood < least:
                break
        return pilot

    def _step(self, cells: Cells, log_odds: Floats) -> Self:
        """An M-step and then an E-step."""
        x, weights, holes = cells.predictors, cells.weights, cells.holes
        (n, count, width), masses = self.filled.shape, self.probabilities * weights[:, None]
        weighted, across = self.filled * masses[:, :, None], masses.T @ x
        moments = np.diag(np.append(masses.sum(axis=0), np.zeros(x.shape[1])))
        moments[:count, count:], moments[count:, :count] = across, across.T
        moments[count:, count:] = cells.moments
        products = np.vstack([weighted.sum(axis=0), x.T @ np.einsum("ikj->ij", weighted)])
        slopes = np.linalg.solve(moments + RIDGE * np.eye(len(moments)), products)
        rounding = weights @ cells.rounding
        squares = weighted.reshape(-1, width).T @ self.filled.reshape(-1, width) + self.scatter
        squares += np.diag(rounding + RIDGE) - products.T @ slopes
        precision = np.linalg.inv(squares / weights.sum())

        means = (x @ slopes[count:])[:, None] + slopes[:count]
        residuals = (cells.responses[:, None] - means).reshape(-1, width)
        first = count * np.arange(n + 1)
        covariances, log_determinants = holes.invert(precision)
        lengths = holes.fill(precision, covariances, residuals, first)[1].reshape(n, count)
        log_determinants += np.linalg.slogdet(precision)[1] - (width - holes.sizes) * LOG_2PI
        log_total = normalised(log_odds)[0]
        log_joint, probabilities = normalised(log_odds - lengths / 2)
        value = weights @ (log_joint - log_total + log_determinants / 2)
        return type(self)(
            float(value - rounding @ precision.diagonal() / 2),
            probabilities,
            means + residuals.reshape(n, count, width),
            holes.total(covariances, weights),
        )


def _has_modes(values: Floats, seen: Bools) -> bool:
    """Whether some column's kurtosis less its squared skewness is two standard errors under the
    normal law's 3. For two points it is 1."""
    counts = np.maximum(seen.sum(axis=0), 1)
    z = seen * (values - (seen * values).sum(axis=0) / counts)
    squares = z * z
    second, third, fourth = ((squares * own).sum(axis=0) / counts for own in (1.0, z, squares))
    return bool((fourth * second - third**2 < (3 - 2 * np.sqrt(24 / counts)) * second**3).any())


def fit_chances(x: Floats, shares: Floats, weights: Floats, slopes: Floats, steps: int) -> Floats:
    """Newton's steps for a multinomial logit of `shares`, with a row of `slopes` for each class."""
    count, size = slopes.shape
    ridge = np.tile(np.append(RIDGE, np.full(size - 1, CHANCE_PRECISION)), count)
    for _ in range(steps):
        chances = normalised(x @ slopes.T)[1]
        each = (chances[:, :, None] * x[:, None]).reshape(len(x), -1)
        weighted = each.T * weights
        information = np.diag(ridge) - weighted @ each
        own = information.reshape(count, size, count, size)
        own[np.arange(count), :, np.arange(count)] += (weighted @ x).reshape(count, size, size)
        score = ((shares - chances).T * weights) @ x
        step = np.linalg.solve(information, score.ravel() - ridge * slopes.ravel())
        slopes = slopes + step.reshape(count, size) / max(1.0, float(np.linalg.norm(step)) / 6)
    return slopes
