"""A positive outcome, such as a cost: gamma regression with a log link.

Its own parameter is the log of the dispersion: the squared coefficient of variation, or one over
the shape.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, gammaln

from missel.arrays import Floats
from missel.families.base import NO_PARAMETERS, Family, Words
from missel.families.exposure import Exposure
from missel.families.gaussian import LOG_2PI, SMALLEST_VARIANCE
from missel.families.offset import OFFSET_ROLES
from missel.families.poisson import LARGEST_LOG_MEAN
from missel.families.response import Response, Source
from missel.messages import InputError
from missel.readers.frames import count_of

GRID = np.linspace(0, 1, 48)
LARGE = 30.0
"""Beyond this, differences of log gamma functions cancel, and Stirling's series is exact."""


def stirling_series(x: Floats | float) -> tuple[Floats | float, Floats | float]:
    """What Stirling's formula leaves of `lgamma(x)`, and its derivative, for `x >= LARGE`."""
    square = 1 / x**2
    error = (1 / 12 - (1 / 360 - square / 1260) * square) / x
    return error, -(1 / 12 - (1 / 120 - square / 252) * square) * square


def _stirling_error(x: float) -> tuple[Floats | float, Floats | float]:
    if x >= LARGE:
        return stirling_series(x)
    error = gammaln(x) - (x - 0.5) * np.log(x) + x - LOG_2PI / 2
    return error, digamma(x) - np.log(x) + 0.5 / x


def _half_deviance(y: Floats, eta: Floats) -> tuple[Floats, Floats]:
    """With a floor that keeps an exact fit finite. Also the relative residual."""
    log_ratio = np.minimum(np.log(y) - eta, LARGEST_LOG_MEAN)
    residual = np.expm1(log_ratio)
    return residual - log_ratio + SMALLEST_VARIANCE / 2, residual


class Gamma(Family):
    name = "gamma"
    words = Words("gamma", "Ratio of means", True, "the mean of {outcome}")
    step = "per unit of log({outcome})"
    roles = OFFSET_ROLES
    scaled = variance_follows_mean = True
    rows_per_column = 1
    weighing = "weighing.costs"

    def read(self, source: Source) -> Response:
        response = source.measured(self.name)
        y = response.y
        for row in np.flatnonzero(y < 0)[:1]:
            raise source.refusal(row, y[row], "a gamma outcome must be positive")
        if zeros := int(np.count_nonzero(y == 0)):
            whole = (y == y.round())[~np.isnan(y)].all()
            other = "`family: negative-binomial`" if whole else "`family: gaussian`"
            raise InputError(
                f"The outcome {source.name!r} is zero in {count_of(zeros, 'row')}, and a gamma "
                "outcome must be positive. Analyse it in two parts (whether it is above zero, and "
                f"then its size in the rows that a 'filter' keeps), or write {other}."
            )
        return response

    def start(self, y: Floats, weights: Floats) -> tuple[float, Floats]:
        intercept = np.log(np.average(y, weights=weights))
        spread = 2 * np.average(_half_deviance(y, intercept)[0], weights=weights)
        return float(intercept), np.log([spread])

    def dispersion(self, own: Floats) -> float:
        return float(np.exp(own[0]))

    def derivatives(self, y: Floats, eta: Floats, own: Floats) -> tuple[Floats, Floats, Floats]:
        shape, (half, residual) = np.exp(-own[0]), _half_deviance(y, eta)
        constant = -(own[0] + LOG_2PI) / 2 - _stirling_error(shape)[0] - np.log(y)
        return constant - shape * half, shape * residual, shape * (residual + 1)

    def own_slopes(self, y: Floats, eta: Floats, own: Floats) -> Floats:
        shape = np.exp(-own[0])
        return shape * (_half_deviance(y, eta)[0] + _stirling_error(shape)[1])[None] - 0.5

    def mean(self, eta: Floats, own: Floats = NO_PARAMETERS) -> Floats:
        return np.exp(np.minimum(eta, LARGEST_LOG_MEAN))

    def expected(self, mean: Floats, variance: Floats, own: Floats) -> Floats:
        return self.mean(mean + variance / 2)

    def draw(self, rng: np.random.Generator, eta: Floats, own: Floats) -> Floats:
        dispersion = self.dispersion(own)
        return np.maximum(rng.gamma(1 / dispersion, dispersion * self.mean(eta)), 1e-300)

    def outcomes(self, mean: Floats, deviation: Floats, own: Floats) -> tuple[Floats, Floats]:
        """An even grid of the logarithm, whose left tail is the longer."""
        dispersion = self.dispersion(own)
        reach = 4.5 * np.sqrt(deviation**2 + dispersion)
        low, width = mean - reach - 6 * dispersion, 2 * reach + 6 * dispersion
        logs = low[:, None] + width[:, None] * GRID
        return np.exp(logs), logs + np.log(width * GRID[1])[:, None]

    def as_predictor(self, y: Floats, exposure: Exposure) -> Floats:
        return np.log(y) - exposure.offset

    def saturated(self, y: Floats, own: Floats) -> Floats:
        return self.log_density(y, np.log(y), own)

    def describe(self, own: Floats) -> str:
        return (
            f"The link was the logarithm, and the shape was estimated as {np.exp(-own[0]):.3g} "
            f"(a coefficient of variation of {np.exp(own[0] / 2):.2g})."
        )

    def screening_loss_at(
        self, y: Floats, weights: Floats, variance: Floats, own: Floats
    ) -> "GammaDeviance":
        capped = np.minimum(variance, 3.0)
        # The dispersion of a gamma outcome times a lognormal factor.
        dispersions = (1 + self.dispersion(own)) * np.exp(capped) - 1 + SMALLEST_VARIANCE
        return GammaDeviance(y, weights / dispersions, self.start(y, weights)[0] + capped / 2)


@dataclass(frozen=True)
class GammaDeviance:
    """Half the scaled deviance. The offset takes the outcome's unit out of the ridged intercept."""

    y: Floats
    precision: Floats
    offset: Floats

    def __call__(self, linear_predictor: Floats) -> tuple[float, Floats, Floats]:
        half, residual = _half_deviance(self.y, linear_predictor + self.offset)
        score = self.precision * residual
        return float(self.precision @ half), score, score + self.precision + 1e-12

    def deviance(self, value: float) -> float:
        return 2 * value


FAMILY = Gamma()
