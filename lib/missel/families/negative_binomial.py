"""A count that varies more than a Poisson one: negative binomial regression with a log link.

The variance is `mean + dispersion * mean^2`. The own parameter is the log of that dispersion, which
is one over the `theta` of R's `glm.nb`.
"""

import numpy as np
from scipy.special import digamma, gammaln

from missel.arrays import Floats
from missel.families.base import Words
from missel.families.gamma import LARGE, stirling_series
from missel.families.poisson import COUNT_POINTS, Count, OverdispersedCounts
from missel.messages import Note
from missel.tables.column import Column

BARRIER = 1e-9
"""A row's log density loses `BARRIER * theta / (1 + y)`. Counts that vary no more than Poisson
counts would otherwise send `theta` to infinity, where it has no information."""
LEAST_EXCESS = 0.005
"""A variance that exceeds the Poisson's by less than this share is at the boundary."""


def _log_rising(y: Floats, theta: float) -> Floats:
    """`lgamma(y + theta) - lgamma(theta) - y log(theta)`."""
    if theta < LARGE:
        return gammaln(y + theta) - gammaln(theta) - y * np.log(theta)
    errors = stirling_series(y + theta)[0] - stirling_series(theta)[0]
    return (y + theta - 0.5) * np.log1p(y / theta) - y + errors


def _digamma_gap(y: Floats, theta: float) -> Floats:
    if theta < LARGE:
        return digamma(y + theta) - digamma(theta)
    errors = stirling_series(y + theta)[1] - stirling_series(theta)[1]
    return np.log1p(y / theta) + y / (2 * theta * (y + theta)) + errors


class NegativeBinomial(Count):
    name = "negative-binomial"
    words = Words("negative binomial", "Rate ratio", True, "the rate of {outcome}")
    variance_follows_mean = True

    def start(self, y: Floats, weights: Floats) -> tuple[float, Floats]:
        mean = np.average(y, weights=weights) + 1e-10
        excess = np.average((y - mean) ** 2, weights=weights) - mean
        return float(np.log(mean)), np.log([np.clip(excess / mean**2, 0.1 / (1 + mean), 5.0)])

    def derivatives(self, y: Floats, eta: Floats, own: Floats) -> tuple[Floats, Floats, Floats]:
        theta, mean = np.exp(-own[0]), self.mean(eta)
        constant = _log_rising(y, theta) - gammaln(y + 1) - BARRIER * theta / (1 + y)
        excess = mean / theta
        kept = 1 / (1 + excess)
        value = constant + y * eta - (y + theta) * np.log1p(excess)
        return value, (y - mean) * kept, mean * kept * kept * (1 + y / theta)

    def own_slopes(self, y: Floats, eta: Floats, own: Floats) -> Floats:
        theta, mean = np.exp(-own[0]), self.mean(eta)
        constant = _digamma_gap(y, theta) - BARRIER / (1 + y)
        return theta * (np.log1p(mean / theta) + (y - mean) / (theta + mean) - constant)[None]

    def draw(self, rng: np.random.Generator, eta: Floats, own: Floats) -> Floats:
        rate = rng.gamma(np.exp(-own[0]), np.exp(own[0]) * self.mean(eta))
        return rng.poisson(np.minimum(rate, 1e15)).astype(float)

    def outcomes(self, mean: Floats, deviation: Floats, own: Floats) -> tuple[Floats, Floats]:
        """The middles of runs of counts, which lengthen towards the long upper tail."""
        dispersion, reach = np.exp(own[0]), 4 * deviation + 0.3
        low, high = np.exp(mean - reach), np.exp(mean + reach)
        low = np.floor(np.maximum(low - 6 * np.sqrt(low + dispersion * low**2), 0))
        high = high * (1 + 4 * dispersion) + 6 * np.sqrt(high + dispersion * high**2)
        steps = np.arange(COUNT_POINTS + 1)
        spare = np.maximum(high - low - COUNT_POINTS, 0)[:, None] * (steps / COUNT_POINTS) ** 4
        # A run of odd length has a whole number in its middle.
        edges = low[:, None] + steps + 2 * np.floor(spare / 2)
        return (edges[:, 1:] + edges[:, :-1] - 1) / 2, np.log(np.diff(edges))

    def saturated(self, y: Floats, own: Floats) -> Floats:
        return self.log_density(y, np.log(np.maximum(y, 1e-100)), own)

    def reported_dispersion(self, own: Floats) -> float:
        return float(np.exp(own[0]))

    def describe(self, own: Floats) -> str:
        return (
            "The variance was taken as the mean plus its square over theta, and theta was "
            f"estimated as {np.exp(-own[0]):.3g}."
        )

    def notes_on_own(self, y: Floats, outcome: Column, own: Floats) -> list[Note]:
        if np.exp(own[0]) * np.nanmean(y) >= LEAST_EXCESS:
            return []
        message = (
            f"The dispersion of {outcome.name!r} is at its boundary of zero: the counts vary no "
            "more than Poisson counts, so the fit is a Poisson one. Write `family: poisson`."
        )
        return [Note("caution", (outcome.name,), message)]

    def screening_loss_at(
        self, y: Floats, weights: Floats, variance: Floats, own: Floats
    ) -> OverdispersedCounts:
        capped = np.minimum(variance, 3.0)
        return OverdispersedCounts(
            y, weights, capped / 2, np.expm1(capped) + np.exp(own[0] + capped)
        )


FAMILY = NegativeBinomial()
