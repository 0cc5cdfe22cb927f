"""A count: Poisson regression with a log link."""

from abc import ABC
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln, xlogy

from missel.arrays import Floats
from missel.families.base import NO_PARAMETERS, Family, Words
from missel.families.exposure import Exposure, Offset
from missel.families.offset import OFFSET_ROLES
from missel.families.response import Response, Source
from missel.messages import InputError, quote_names
from missel.tables.checks.suspicion import config_line

LARGEST_LOG_MEAN = 300.0
COUNT_POINTS = 48


class Count(Family, ABC):
    """What holds for a count with a log link, whatever its variance."""

    roles = OFFSET_ROLES
    random_intercept = True
    weighing = "weighing.counts"
    step = "per unit of log(1 + {outcome})"

    def read(self, source: Source) -> Response:
        response = source.measured(self.name)
        values, counts = response.y, response.y.round()
        for row in np.flatnonzero((counts < 0) | (np.abs(values - counts) > 1e-8))[:1]:
            fault = "negative" if values[row] < 0 else "a fraction"
            raise source.refusal(row, values[row], f"a {self.words.model} count cannot be {fault}")
        return replace(response, y=np.abs(counts))

    def mean(self, eta: Floats, own: Floats = NO_PARAMETERS) -> Floats:
        return np.exp(np.minimum(eta, LARGEST_LOG_MEAN))

    def expected(self, mean: Floats, variance: Floats, own: Floats) -> Floats:
        return self.mean(mean + variance / 2)

    def latent_variance(self, y: Floats, own: Floats) -> float:
        """That of a lognormal with the relative variance of a count at the outcome's mean."""
        return float(np.log1p(1 / np.nanmean(y) + np.exp(own).sum()))

    def as_predictor(self, y: Floats, exposure: Exposure) -> Floats:
        """The log of the count over that which the common rate would give."""
        if not isinstance(exposure, Offset):
            return np.log1p(y)
        time = np.exp(exposure.values - exposure.values.max())
        return np.log1p(y) - np.log1p(time * np.nansum(y) / time[~np.isnan(y)].sum())


class Poisson(Count):
    name = "poisson"
    words = Words("Poisson", "Rate ratio", True, "the rate of {outcome}")
    canonical = plain_glm = fixed_dispersion = True

    def read(self, source: Source) -> Response:
        """An outcome of 0 or 1 is a risk, unless it is counted over a time."""
        if source.cells.form == "labels" and len(labels := source.cells.labels) == 2:
            event = source.options.event or max(labels)
            rule = {"recode": source.name, "values": {event: 1}, "otherwise": 0}
            raise InputError(
                f"For risk ratios the outcome must be 0 or 1, and {source.name!r} holds "
                f"{quote_names(labels)}. If {event!r} is the event, write "
                f"`{config_line('derive', {source.name: rule})}`, and no 'event'."
            )
        response, options = super().read(source), source.options
        risk = options.task == "regression" and not options.roles and np.nanmax(response.y) == 1
        return replace(response, family="risk_ratio") if risk else response

    def start(self, y: Floats, weights: Floats) -> tuple[float, Floats]:
        return float(np.log(weights @ y / weights.sum() + 1e-10)), NO_PARAMETERS

    def derivatives(self, y: Floats, eta: Floats, own: Floats) -> tuple[Floats, Floats, Floats]:
        rate = self.mean(eta)
        return y * eta - rate - gammaln(y + 1), y - rate, rate

    def draw(self, rng: np.random.Generator, eta: Floats, own: Floats) -> Floats:
        return rng.poisson(np.minimum(self.mean(eta), 1e15)).astype(float)

    def integrate(self, y: Floats, mean: Floats, variance: Floats, own: Floats) -> Floats:
        from missel.solvers.integration.quadrature import integrate_canonical

        return integrate_canonical(True, y, mean, variance)

    def outcomes(self, mean: Floats, deviation: Floats, own: Floats) -> tuple[Floats, Floats]:
        """Evenly spaced counts around the mean."""
        reach = 4 * deviation + 0.3
        low, high = np.exp(mean - reach), np.exp(mean + reach)
        low, high = np.floor(np.maximum(low - 6 * np.sqrt(low), 0)), high + 6 * np.sqrt(high)
        stride = np.ceil((high - low) / COUNT_POINTS)[:, None]
        counts = low[:, None] + stride // 2 + stride * np.arange(COUNT_POINTS)
        return counts, np.broadcast_to(np.log(stride), counts.shape)

    def normal_reading(self, y: Floats) -> tuple[Floats, Floats]:
        return np.log(np.fmax(y, 1.0)), 0.7 * np.nan_to_num(y)

    def saturated(self, y: Floats, own: Floats) -> Floats:
        return xlogy(y, y) - y - gammaln(y + 1)

    def screening_loss(
        self, y: Floats, weights: Floats, variance: Floats, dispersion: float = 1.0
    ) -> "OverdispersedCounts":
        capped = np.minimum(variance, 3.0)
        return OverdispersedCounts(y, weights, capped / 2, np.expm1(capped) + 1e-15)


@dataclass(frozen=True)
class OverdispersedCounts:
    """The negative binomial with the mean and variance of a count whose log mean is uncertain."""

    y: Floats
    weights: Floats
    offset: Floats
    overdispersion: Floats

    def __call__(self, linear_predictor: Floats) -> tuple[float, Floats, Floats]:
        y, excess = self.y, self.overdispersion
        log_mean = np.minimum(linear_predictor + self.offset, 60.0)
        mean = np.exp(log_mean)
        losses = (y + 1 / excess) * np.log1p(excess * mean) - y * log_mean
        scale = self.weights / (1 + excess * mean)
        curvature = scale * mean * (1 + excess * y) / (1 + excess * mean)
        return float(self.weights @ losses), scale * (y - mean), curvature + 1e-12

    def deviance(self, value: float) -> float:
        return 2 * value


FAMILY = Poisson()
