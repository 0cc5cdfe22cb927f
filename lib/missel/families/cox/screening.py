"""The partial likelihood as the loss of a wide regression."""

from dataclasses import dataclass

import numpy as np

from missel.arrays import Floats
from missel.families.cox.baseline import LARGEST_PREDICTOR, Baseline


@dataclass(frozen=True)
class PartialLikelihood:
    """Minus its log. The curvature is that with the baseline held, which is a little too large."""

    baseline: Baseline
    weights: Floats
    variance: Floats
    """That filled cells give each linear predictor."""

    def __call__(self, linear_predictor: Floats) -> tuple[float, Floats, Floats]:
        # The log time has an extreme-value error, to whose variance that of the filled cells adds.
        attenuation = 1 / np.sqrt(1 + 6 * self.variance / np.pi**2)
        eta = attenuation * (linear_predictor - linear_predictor.mean())
        fitted, scale = self.baseline.given(eta, self.weights), self.weights * attenuation
        eta, status = eta + fitted.shifts, fitted.status
        hazards = np.exp(np.minimum(eta, LARGEST_PREDICTOR))
        value = -float(self.weights @ (status * eta - hazards + fitted.constants))
        score = scale * (status - hazards)
        return value, score - score.mean(), scale * attenuation * (hazards + 1e-12)

    def deviance(self, value: float) -> float:
        return 2 * value
