"""An outcome of 0 or 1 whose log risk is linear, up to a risk from which it levels off below 1."""

from dataclasses import replace

import numpy as np

from missel.arrays import Floats
from missel.families.base import Family
from missel.families.risk_ratio import RiskRatio

BEND = 0.85
RATE = BEND / (1 - BEND)
"""At which the log chance of no event falls beyond the bend, so that its slope is continuous."""


class BoundedRisk(RiskRatio):
    name = "weighing.risks"
    words = replace(RiskRatio.words, model="the fitted risk of each row's own outcome")

    def derivatives(self, y: Floats, eta: Floats, own: Floats) -> tuple[Floats, Floats, Floats]:
        beyond = eta > np.log(BEND)
        below = np.exp(np.minimum(eta, np.log(BEND)))
        log_none = np.log1p(-below) - RATE * np.maximum(eta - np.log(BEND), 0.0)
        none, odds = np.exp(log_none), below / (1 - below)
        risk = np.where(beyond, 1 - none, 1.0)
        rise = np.where(beyond, RATE * none / risk, 1.0)
        of_event = np.where(beyond, np.log(risk), eta), rise, beyond * RATE * rise / risk
        of_none = log_none, -odds, ~beyond * odds * (1 + odds)
        value, slope, curve = np.where(y == 1, np.array(of_event), np.array(of_none))
        return value, slope, curve

    def integrate(self, y: Floats, mean: Floats, variance: Floats, own: Floats) -> Floats:
        return Family.integrate(self, y, mean, variance, own)

    def outcomes(self, mean: Floats, deviation: Floats, own: Floats) -> tuple[Floats, Floats]:
        return np.tile([0.0, 1.0], (len(mean), 1)), np.zeros((len(mean), 2))


FAMILY = BoundedRisk()
