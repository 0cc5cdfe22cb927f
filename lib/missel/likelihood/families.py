"""The distributions of a response given its linear predictor, each with its canonical link."""

from typing import Protocol

import numpy as np
from scipy.special import expit, gammaln

from missel.arrays import Floats

LOG_2PI = float(np.log(2 * np.pi))
LARGEST_LOG_MEAN = 300.0


class Family(Protocol):
    """A one-parameter exponential family. Only the Gaussian has a dispersion other than 1."""

    def mean(self, linear_predictor: Floats) -> Floats: ...

    def variance(self, mean: Floats) -> Floats: ...

    def link(self, mean: float) -> float: ...

    def log_density(
        self, y: Floats, linear_predictor: Floats, dispersion: float = 1.0
    ) -> Floats: ...


class Gaussian:
    def mean(self, linear_predictor: Floats) -> Floats:
        return linear_predictor

    def variance(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

    def link(self, mean: float) -> float:
        return mean

    def log_density(self, y: Floats, linear_predictor: Floats, dispersion: float = 1.0) -> Floats:
        return -0.5 * ((y - linear_predictor) ** 2 / dispersion + np.log(dispersion) + LOG_2PI)


class Binomial:
    def mean(self, linear_predictor: Floats) -> Floats:
        return expit(linear_predictor)

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def link(self, mean: float) -> float:
        return float(np.log((mean + 1e-10) / (1 - mean + 1e-10)))

    def log_density(self, y: Floats, linear_predictor: Floats, dispersion: float = 1.0) -> Floats:
        tail = np.log1p(np.exp(-np.abs(linear_predictor)))
        return y * linear_predictor - np.maximum(linear_predictor, 0.0) - tail


class Poisson:
    def mean(self, linear_predictor: Floats) -> Floats:
        return np.exp(np.minimum(linear_predictor, LARGEST_LOG_MEAN))

    def variance(self, mean: Floats) -> Floats:
        return mean

    def link(self, mean: float) -> float:
        return float(np.log(mean + 1e-10))

    def log_density(self, y: Floats, linear_predictor: Floats, dispersion: float = 1.0) -> Floats:
        return y * linear_predictor - self.mean(linear_predictor) - gammaln(y + 1)


FAMILIES: dict[str, Family] = {"gaussian": Gaussian(), "binomial": Binomial(), "poisson": Poisson()}
