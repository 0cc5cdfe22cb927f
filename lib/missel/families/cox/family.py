"""Cox's (1972) model. `y` is the status, and the baseline hazard supplies each row's offset."""

import numpy as np

from missel.arrays import Floats
from missel.families import poisson
from missel.families.base import NO_PARAMETERS, Family, Words
from missel.families.cox.baseline import Baseline
from missel.families.cox.follow_up import FollowUp
from missel.families.cox.response import read_survival
from missel.families.exposure import Exposure
from missel.families.response import Response, Source
from missel.tables.column import Column


class Cox(Family):
    name = "cox"
    words = Words(
        "Cox",
        "Hazard ratio",
        True,
        "the hazard of the event",
        unbounded="Monotone likelihood, as when a group has no events",
    )
    roles = ("time", "entry", "baseline_strata", "competing")
    bounded = has_baseline = timed = True
    draws_outcome = False
    rows_per_column, screening_ridge = 2, 0.05

    def read(self, source: Source) -> Response:
        return read_survival(source)

    def baseline(self, y: Floats, exposure: Exposure) -> Baseline:
        assert isinstance(exposure, FollowUp)
        return Baseline.unfitted(y, exposure)

    def start(self, y: Floats, weights: Floats) -> tuple[float, Floats]:
        return 0.0, NO_PARAMETERS

    def derivatives(self, y: Floats, eta: Floats, own: Floats) -> tuple[Floats, Floats, Floats]:
        hazard = self.mean(eta)
        return y * eta - hazard, y - hazard, hazard

    def integrate(self, y: Floats, mean: Floats, variance: Floats, own: Floats) -> Floats:
        if mean.ndim > 1:  # Causes share an equation only to predict, and then no row has a status.
            return np.zeros((1 + len(mean) + len(mean) ** 2, len(y)))
        return poisson.FAMILY.integrate(y, mean, variance, own)

    def mean(self, eta: Floats, own: Floats = NO_PARAMETERS) -> Floats:
        """The hazard, relative to that of a row whose terms are all at their means."""
        return np.exp(np.minimum(eta, poisson.LARGEST_LOG_MEAN))

    def expected(self, mean: Floats, variance: Floats, own: Floats) -> Floats:
        return self.mean(mean + variance / 2)

    def draw(self, rng: np.random.Generator, eta: Floats, own: Floats) -> Floats:
        """A missing status stays missing: nothing models when such a row was censored."""
        return np.full(len(eta), np.nan)

    def as_predictor(self, y: Floats, exposure: Exposure) -> Floats:
        """Each cause's status and Nelson-Aalen estimate (White and Royston, 2009)."""
        assert isinstance(exposure, FollowUp)
        columns = []
        for status in (exposure.status(y, cause) for cause in (0, *exposure.rivals(y))):
            null = self.baseline(status, exposure).given(np.zeros(len(y)), np.ones(len(y)))
            columns += [status, np.exp(null.offsets)]
        return np.where(np.isnan(y)[:, None], np.nan, np.column_stack(columns))

    def sample_size(self, y: Floats) -> int:
        """The events (Volinsky and Raftery, 2000). Below 8, BIC would charge less than AIC."""
        return max(int(np.nansum(y)), 8)

    def supported_regressors(self, y: Floats) -> float:
        return self.sample_size(y) / 3

    def event(self, column: Column) -> str:
        return column.levels[1]


FAMILY = Cox()
