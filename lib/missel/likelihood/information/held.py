"""A long table's information at one model, which stands for that at nearby ones.

It gives Newton's steps, which need half the passes of EM's. And since the terms that a selection
drops hardly move the Gaussian block, a refit takes the block's own information from it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from missel.arrays import Floats
from missel.likelihood.information.block import block_move
from missel.likelihood.model import JointModel

FEWEST_ROWS, ROWS_A_PARAMETER, MOST_PARAMETERS = 100_000, 60, 2500
"""In a shorter table, a factorisation would cost more than the passes that it saves."""
NEAR = 0.02
"""The deviance a row up to which it gives the steps."""
UNMOVED = 1e-5
"""The share by which holding the block may move a standard error. In simulations with up to 60% of
cells missing, that is at most about the root of this deviance times the square of `Held.share`."""


def is_worth_holding(model: JointModel, n_rows: int) -> bool:
    plain = model.outcome.width == 1 and not model.outcome.distribution.has_baseline
    plain &= model.copula is None and model.block.is_free and len(model.block.responses) > 0
    size = model.n_parameters
    return plain and size <= MOST_PARAMETERS and n_rows >= max(FEWEST_ROWS, ROWS_A_PARAMETER * size)


@dataclass(frozen=True)
class Held:
    """It serves models whose outcome has some or all of this one's regressors."""

    model: JointModel
    information: Floats
    """As `observed_information` gives it."""
    n_rows: int
    share: float = np.inf
    """The most of a coefficient's variance that is the covariate model's, if it is of all rows."""

    def _deviance(self, model: JointModel) -> float:
        outcome = self.model.outcome
        if not np.isin(model.outcome.predictors, outcome.predictors).all():
            return np.inf
        gap = model.slopes[outcome.predictors] - outcome.flat
        return float(gap @ self.information[: len(gap), : len(gap)] @ gap) / self.n_rows

    def within_block(self, model: JointModel) -> Floats | None:
        """The information on the block's parameters, if it is as good as this model's own."""
        start = sum(equation.size for equation in self.model.regressions)
        unmoved = self.share**2 * np.sqrt(abs(self._deviance(model))) < UNMOVED
        return self.information[start:, start:] if unmoved else None

    def of_outcome(self, model: JointModel) -> Floats | None:
        """The information on the outcome's parameters, if it is near enough to foresee a fit."""
        size = self.model.outcome.size
        near = model.outcome.size == size and self._deviance(model) < NEAR / 20
        return self.information[:size, :size] if near else None

    def step(self, model: JointModel) -> Callable[[JointModel, Floats], Floats] | None:
        """Newton's, if the model is near."""
        outcome, block = self.model.outcome, self.model.block
        if self._deviance(model) > NEAR:
            return None
        own = np.flatnonzero(np.isin(outcome.predictors, model.outcome.predictors))
        own = np.append(own, np.arange(len(outcome.predictors), len(self.information)))
        try:
            factor = cho_factor(self.information[own][:, own], overwrite_a=True)
        except (np.linalg.LinAlgError, ValueError):  # It is singular, or not finite.
            return None
        split, upper = block.coefficients.size, np.triu_indices(len(block.covariance))

        def step(at: JointModel, score: Floats) -> Floats:
            *parts, last = at.split(score)
            # The block's information scales with its covariance. This undoes that, to first order.
            stretch = (np.eye(len(block.covariance)) + at.block.covariance @ block.precision) / 2
            scale = stretch @ block.covariance
            in_slopes = last[:split].reshape(block.coefficients.shape) @ scale
            in_covariance = 2 * scale.T @ last[split:].reshape(scale.shape) @ scale
            right = np.concatenate([*parts, in_slopes.ravel(), in_covariance[upper]])
            *parts, last = at.split(cho_solve(factor, right, check_finite=False))
            return np.concatenate([*parts, *map(np.ravel, block_move(last, scale))])

        return step
