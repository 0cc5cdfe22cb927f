"""A count that is a mixture of two negative binomials, for a long tail or a heap of zeros.

The own parameters are the components' shares, what they add to the log mean, and their log
dispersions.
"""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, softmax

from missel.arrays import Floats
from missel.families.negative_binomial import FAMILY as ONE
from missel.families.negative_binomial import NegativeBinomial

STEPS = 25
BIN = 0.1
"""Of the linear predictor, within which equal counts are one case to the fit."""
FARTHEST = 5.0
NARROWEST = 0.1
"""A component's dispersion, as a share of the counts'. It keeps a heap of them from a spike."""


class CountMixture(NegativeBinomial):
    name = "weighing.counts"
    words = replace(ONE.words, model="a mixture of negative binomials fitted to the counts")

    def integrate(self, y: Floats, mean: Floats, variance: Floats, own: Floats) -> Floats:
        shares, shifts, dispersions = own.reshape(3, -1)
        values, slopes, curves = np.stack(
            [
                ONE.integrate(y, mean + shift, variance, np.array([dispersion]))[:3]
                for shift, dispersion in zip(shifts, dispersions, strict=True)
            ],
            axis=1,
        )
        values += np.log(shares)[:, None]
        total = np.logaddexp.reduce(values)
        parts = np.exp(values - total)
        slope = (parts * slopes).sum(axis=0)
        return np.array([total, slope, (parts * (curves + slopes**2)).sum(axis=0) - slope**2])

    def fit_own(self, y: Floats, eta: Floats, weights: Floats, own: Floats) -> Floats:
        """By EM on the binned cases, with one scoring step for each component."""
        bins = np.unique(y + 1j * np.round(eta / BIN), return_inverse=True)[1]
        masses = np.bincount(bins, weights) + 1e-300
        y, eta = (np.bincount(bins, weights * one) / masses for one in (y, eta))
        y, mean = y.round(), self.mean(eta)
        excess = masses @ ((y - mean) ** 2 - y) / (masses @ mean**2)
        whole = np.log(np.clip(excess, 1e-3, 5.0))
        first = [[0.8, 0.2], np.exp(whole / 2) * np.array([-0.3, 0.4]), [whole - 0.7, whole]]
        shares, shifts, dispersions = np.array(own.reshape(3, 2) if own.size else first)
        for _ in range(STEPS):
            each = [(eta + shifts[k], dispersions[k : k + 1]) for k in range(2)]
            values, slopes, curves = np.stack([ONE.derivatives(y, *one) for one in each], axis=1)
            in_own = np.concatenate([ONE.own_slopes(y, *one) for one in each])
            parts = softmax(values + np.log(shares)[:, None], axis=0) * masses
            shares = (parts.sum(axis=1) + 1) / (masses.sum() + 2)
            shifts += _step(parts, slopes, curves)
            dispersions += _step(parts, in_own, np.maximum(in_own**2, 0.1))
            shifts = shifts.clip(-FARTHEST, FARTHEST)
            dispersions = dispersions.clip(whole + np.log(NARROWEST), FARTHEST)
        return np.concatenate([shares, shifts, dispersions])

    def draw(self, rng: np.random.Generator, eta: Floats, own: Floats) -> Floats:
        shares, shifts, dispersions = own.reshape(3, -1)
        k = rng.choice(len(shares), len(eta), p=shares / shares.sum())
        return ONE.draw(rng, eta + shifts[k], dispersions[k][None])

    def outcomes(self, mean: Floats, deviation: Floats, own: Floats) -> tuple[Floats, Floats]:
        """Those of one negative binomial of the same mean and variance."""
        shares, shifts, dispersions = own.reshape(3, -1)
        centre = logsumexp(shifts, b=shares)
        excess = shares @ (np.exp(2 * (shifts - centre)) * (1 + np.exp(dispersions))) - 1
        return ONE.outcomes(mean + centre, deviation, np.log([excess]))


def _step(weights: Floats, slopes: Floats, curves: Floats) -> Floats:
    return ((weights * slopes).sum(axis=1) / ((weights * curves).sum(axis=1) + 1)).clip(-0.5, 0.5)


FAMILY = CountMixture()
