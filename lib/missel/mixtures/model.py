"""A finite mixture on the inside scale: normal with a common variance, or Poisson."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import gammaln, softmax

from missel.arrays import Floats, Ints
from missel.mixtures.kernels import LEAST_RATE


@dataclass(frozen=True)
class Model:
    """Components in order of mean. Those that MSCAD has fused share a mean exactly."""

    means: Floats
    weights: Floats
    variance: float
    """Common to the components, and 1 if they are Poisson."""
    poisson: bool

    @classmethod
    def from_state(cls, state: Floats, poisson: bool) -> Self:
        theta, log_weights = state[:-1].reshape(2, -1)
        rising = np.argsort(theta, kind="stable")
        means = np.exp(theta) if poisson else theta
        return cls(means[rising], np.exp(log_weights[rising]), float(np.exp(state[-1])), poisson)

    @property
    def state(self) -> Floats:
        """The natural parameters, log weights and log variance, as the kernels take them."""
        theta = np.log(np.maximum(self.means, LEAST_RATE)) if self.poisson else self.means
        return np.concatenate([theta, np.log(self.weights), [np.log(self.variance)]])

    @property
    def variances(self) -> Floats:
        return self.means if self.poisson else np.full(len(self.means), self.variance)

    @property
    def distinct(self) -> Ints:
        """The first of each run of fused components."""
        return np.concatenate([[True], self.means[1:] != self.means[:-1]]).nonzero()[0]

    @property
    def order(self) -> int:
        return len(self.distinct)

    @property
    def degrees_of_freedom(self) -> int:
        return 2 * self.order - self.poisson

    def merged(self, within: float = 0.0) -> Self:
        """One component for each run of means that lie `within` standard deviations of the next."""
        apart = np.diff(self.means) > within * np.sqrt(self.variances[1:])
        runs = np.cumsum(np.concatenate([[0], apart]))
        weights = np.bincount(runs, self.weights).astype(float)
        means = np.bincount(runs, self.weights * self.means) / weights
        return replace(self, means=means, weights=weights)

    def log_parts(self, values: Floats) -> Floats:
        """The logarithm of weight times density, one row a value and one column a component."""
        y = values[:, None]
        if self.poisson:
            log_density = y * np.log(self.means) - self.means - gammaln(y + 1)
        else:
            squares = (y - self.means) ** 2 / self.variance
            log_density = -(squares + np.log(2 * np.pi * self.variance)) / 2
        return log_density + np.log(self.weights)

    def memberships(self, values: Floats) -> Floats:
        return softmax(self.log_parts(values), axis=1)
