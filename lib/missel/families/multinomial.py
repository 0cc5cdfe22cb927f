"""Unordered levels: multinomial logistic regression.

It has one linear predictor fewer than levels, along the first axis of `eta`. They are orthonormal
contrasts of the logits, so that no level is special. `y` holds the levels' numbers.
"""

from functools import cache

import numpy as np
from scipy.linalg import helmert

from missel.arrays import Floats
from missel.families.base import NO_PARAMETERS, Family, Words
from missel.families.response import Response, Source

PIECE = 2048
"""The information takes so many cases at a time, each with a number a coefficient."""


@cache
def contrasts(width: int) -> Floats:
    """The matrix from the linear predictors to the logits."""
    return np.ascontiguousarray(helmert(width + 1).T)


class Multinomial(Family):
    name = "multinomial"
    words = Words("multinomial logistic", "Odds ratio", True, "the odds of each level")

    def read(self, source: Source) -> Response:
        return source.typed("categorical")

    def start(self, y: Floats, weights: Floats) -> tuple[float, Floats]:
        return 0.0, NO_PARAMETERS

    def derivatives(self, y: Floats, eta: Floats, own: Floats) -> tuple[Floats, Floats, Floats]:
        """The levels' probabilities stand for the curvature, which follows from them."""
        basis, levels = contrasts(len(eta)), y.astype(np.int64)
        logits = basis @ eta
        logits -= logits.max(axis=0)
        odds = np.exp(logits)
        total = odds.sum(axis=0)
        odds /= total
        value = logits[levels, np.arange(len(y))] - np.log(total)
        return value, basis.T[:, levels] - basis.T @ odds, odds

    def mean(self, eta: Floats, own: Floats = NO_PARAMETERS) -> Floats:
        return self.derivatives(np.zeros(eta.shape[1]), eta, own)[2]

    def draw(self, rng: np.random.Generator, eta: Floats, own: Floats) -> Floats:
        below = self.mean(eta).cumsum(axis=0)[:-1]
        return 1.0 * (rng.random(eta.shape[1]) > below).sum(axis=0)

    def information(self, x: Floats, curvature: Floats, weights: Floats) -> Floats:
        """The coefficients of one linear predictor follow those of another."""
        basis = contrasts(len(curvature) - 1)
        scaled = np.ascontiguousarray(x.T) * np.sqrt(weights)
        by_level = np.array([(part := scaled * np.sqrt(share)) @ part.T for share in curvature])
        within = np.tensordot(basis[:, :, None] * basis[:, None], by_level, (0, 0)).swapaxes(1, 2)
        total = within.reshape([basis.shape[1] * len(scaled)] * 2)
        centres = basis.T @ curvature
        for start in range(0, len(x), PIECE):
            cases = slice(start, start + PIECE)
            between = (centres[:, None, cases] * scaled[:, cases]).reshape(len(total), -1)
            total -= between @ between.T
        return total


FAMILY = Multinomial()
