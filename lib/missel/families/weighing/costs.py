"""A positive outcome whose logarithm has a mixture of normal laws for its errors."""

from dataclasses import replace

import numpy as np

from missel.arrays import Floats
from missel.families.gamma import GRID, Gamma
from missel.families.weighing.errors import FAMILY as NORMALS


class LogNormalMixture(Gamma):
    name = "weighing.costs"
    words = replace(Gamma.words, model="a normal mixture fitted to the logarithm's residuals")

    def dispersion(self, own: Floats) -> float:
        return NORMALS.dispersion(own)

    def integrate(self, y: Floats, mean: Floats, variance: Floats, own: Floats) -> Floats:
        g = NORMALS.integrate(np.log(y), mean, variance, own)
        g[0] -= np.nan_to_num(np.log(y))
        return g

    def fit_own(self, y: Floats, eta: Floats, weights: Floats, own: Floats) -> Floats:
        return NORMALS.fit_own(np.log(y), eta, weights, own)

    def draw(self, rng: np.random.Generator, eta: Floats, own: Floats) -> Floats:
        return np.exp(NORMALS.draw(rng, eta, own))

    def outcomes(self, mean: Floats, deviation: Floats, own: Floats) -> tuple[Floats, Floats]:
        """An even grid of the logarithm."""
        _, means, variances = own.reshape(3, -1, 1)
        reach = 4 * np.sqrt(deviation**2 + variances)
        low = (means - reach).min(axis=0)
        width = (means + reach).max(axis=0) - low
        logs = (mean + low)[:, None] + width[:, None] * GRID
        return np.exp(logs), logs + np.log(width * GRID[1])[:, None]


FAMILY = LogNormalMixture()
