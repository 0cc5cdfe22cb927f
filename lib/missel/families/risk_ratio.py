"""Poisson regression of an outcome that is 0 or 1, for risk ratios (Zou, 2004).

No user names it: `poisson` comes down to it. The Poisson variance is too large for such an outcome,
so its standard errors are a sandwich's.
"""

import numpy as np

from missel.arrays import Floats
from missel.families.base import Words
from missel.families.poisson import Poisson

SUREST = 0.99


class RiskRatio(Poisson):
    name = "risk_ratio"
    words = Words("modified Poisson", "Risk ratio", True, "the risk of {outcome}")
    needs_sandwich = True
    weighing = "weighing.risks"

    @property
    def option(self) -> str:
        return Poisson.name

    def draw(self, rng: np.random.Generator, eta: Floats, own: Floats) -> Floats:
        return (rng.random(len(eta)) < self.mean(eta)).astype(float)

    def outcomes(self, mean: Floats, deviation: Floats, own: Floats) -> tuple[Floats, Floats]:
        """The weights turn the Poisson chances of 0 and 1 into those of the risk."""
        risk = np.minimum(self.mean(mean), SUREST)
        return np.tile([0.0, 1.0], (len(mean), 1)), np.column_stack([np.log1p(-risk) + risk, risk])


FAMILY = RiskRatio()
