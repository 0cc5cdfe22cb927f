"""The outcome's likelihood when a row's linear predictor is known only up to normal noise.

The noise comes from filled cells, and `blur` is its variance in each row. With no blur these are
the Gaussian, binomial and Poisson likelihoods.
"""

from dataclasses import dataclass
from math import log

import numpy as np
from scipy.special import expit

from missel.arrays import Floats
from missel.options.analysis import FamilyName
from missel.solvers.sparse import Loss

RIDGES = {"gaussian": 1e-4, "binomial": 0.05, "poisson": 0.01}
"""Too weak to matter unless a fit is separated or collinear."""


@dataclass(frozen=True)
class GaussianLoss:
    """Weighted least squares: a row's variance is the dispersion plus its blur."""

    y: Floats
    precision: Floats
    n: float
    hidden: float
    """The blur's share of the variance. No column explains it, so it is not profiled out."""
    expected: float
    """The loss at the dispersion that gave the precisions."""

    def __call__(self, linear_predictor: Floats) -> tuple[float, Floats, Floats]:
        residual = self.y - linear_predictor
        score = self.precision * residual
        return float(score @ residual) / 2, score, self.precision

    def deviance(self, value: float) -> float:
        share = 1 - self.hidden
        return self.n * log(share * value / self.expected + self.hidden + 1e-12) / share


@dataclass(frozen=True)
class BinomialLoss:
    """Logistic regression, in which blur flattens a row's curve."""

    y: Floats
    weights: Floats
    flattening: Floats

    def __call__(self, linear_predictor: Floats) -> tuple[float, Floats, Floats]:
        logit = self.flattening * linear_predictor
        mean = expit(logit)
        softplus = np.maximum(logit, 0.0) + np.log1p(np.exp(-np.abs(logit)))
        scale = self.weights * self.flattening
        value = float(self.weights @ (softplus - self.y * logit))
        return value, scale * (self.y - mean), scale * self.flattening * (mean * (1 - mean) + 1e-12)

    def deviance(self, value: float) -> float:
        return 2 * value


@dataclass(frozen=True)
class PoissonLoss:
    """The negative binomial with the mean and variance of a blurred Poisson count."""

    y: Floats
    weights: Floats
    offset: Floats
    overdispersion: Floats

    def __call__(self, linear_predictor: Floats) -> tuple[float, Floats, Floats]:
        y, spread = self.y, self.overdispersion
        log_mean = linear_predictor + self.offset
        mean = np.exp(np.minimum(log_mean, 60.0))
        losses = (y + 1 / spread) * np.log1p(spread * mean) - y * np.minimum(log_mean, 60.0)
        scale = self.weights / (1 + spread * mean)
        curvature = scale * mean * (1 + spread * y) / (1 + spread * mean)
        return float(self.weights @ losses), scale * (y - mean), curvature + 1e-12

    def deviance(self, value: float) -> float:
        return 2 * value


def blurred_loss(
    family: FamilyName, y: Floats, weights: Floats, blur: Floats, dispersion: float = 1.0
) -> Loss:
    """The family's loss. A Gaussian outcome's `dispersion` matters only beside some blur."""
    if family == "gaussian":
        precision, n = weights / (1 + blur / dispersion), float(weights.sum())
        hidden = min(1 - float(precision.sum()) / n, 0.999)
        return GaussianLoss(y, precision, n, hidden, n * dispersion / 2)
    if family == "binomial":
        return BinomialLoss(y, weights, 1 / np.sqrt(1 + np.pi * blur / 8))
    capped = np.minimum(blur, 3.0)
    return PoissonLoss(y, weights, capped / 2, np.expm1(capped) + 1e-15)
