"""An outcome of 0 or 1 whose log risk is linear, up to a risk from which it levels off below 1.

The own parameters are the intercept and slope of that line in the fitted log risk. They are 0 and 1
where risk ratios are constant, and mend the weights where risks near 1 have flattened the fit.
"""

from dataclasses import replace

import numpy as np

from missel.arrays import Floats
from missel.families.base import Family
from missel.families.risk_ratio import RiskRatio

BEND = 0.85
RATE = BEND / (1 - BEND)
"""At which the log chance of no event falls beyond the bend, so that its slope is continuous."""
AS_FITTED = np.array([0.0, 1.0])
PRIOR_PRECISION = 10.0
"""Around `AS_FITTED`. A fit without effects says nothing of the slope."""
STEPS = 8


class BoundedRisk(RiskRatio):
    name = "weighing.risks"
    words = replace(RiskRatio.words, model="the fitted risk of each row's own outcome")

    def derivatives(self, y: Floats, eta: Floats, own: Floats) -> tuple[Floats, Floats, Floats]:
        value, slope, curve = _bounded(y, own[0] + own[1] * eta)
        return value, own[1] * slope, own[1] ** 2 * curve

    def own_slopes(self, y: Floats, eta: Floats, own: Floats) -> Floats:
        return _bounded(y, own[0] + own[1] * eta)[1] * np.array([np.ones_like(eta), eta])

    def integrate(self, y: Floats, mean: Floats, variance: Floats, own: Floats) -> Floats:
        return Family.integrate(self, y, mean, variance, own)

    def fit_own(self, y: Floats, eta: Floats, weights: Floats, own: Floats) -> Floats:
        """By scoring."""
        x, own = np.array([np.ones(len(y)), eta]), own if own.size else AS_FITTED
        for _ in range(STEPS):
            slopes = _bounded(y, own @ x)[1]
            score = x @ (weights * slopes) - PRIOR_PRECISION * (own - AS_FITTED)
            information = x * (weights * slopes**2) @ x.T + PRIOR_PRECISION * np.eye(2)
            own = own + np.linalg.solve(information, score).clip(-0.3, 0.3)
        return own

    def draw(self, rng: np.random.Generator, eta: Floats, own: Floats) -> Floats:
        risks = np.exp(self.derivatives(np.ones(len(eta)), eta, own)[0])
        return (rng.random(len(eta)) < risks).astype(float)

    def outcomes(self, mean: Floats, deviation: Floats, own: Floats) -> tuple[Floats, Floats]:
        return np.tile([0.0, 1.0], (len(mean), 1)), np.zeros((len(mean), 2))


def _bounded(y: Floats, line: Floats) -> Floats:
    """The log density, its slope in the line, and minus its curvature."""
    beyond = line > np.log(BEND)
    below = np.exp(np.minimum(line, np.log(BEND)))
    log_none = np.log1p(-below) - RATE * np.maximum(line - np.log(BEND), 0.0)
    none, odds = np.exp(log_none), below / (1 - below)
    risk = np.where(beyond, 1 - none, 1.0)
    rise = np.where(beyond, RATE * none / risk, 1.0)
    of_event = np.where(beyond, np.log(risk), line), rise, beyond * RATE * rise / risk
    of_none = log_none, -odds, ~beyond * odds * (1 + odds)
    return np.where(y == 1, np.array(of_event), np.array(of_none))


FAMILY = BoundedRisk()
