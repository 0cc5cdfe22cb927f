"""A continuous outcome with normal errors: linear regression."""

from dataclasses import dataclass, replace
from math import log

import numpy as np

from missel.arrays import Floats
from missel.families.base import NO_PARAMETERS, Family, Words
from missel.families.response import Response, Source
from missel.messages import Note

LOG_2PI = float(np.log(2 * np.pi))
SMALLEST_VARIANCE = 1e-12
"""What is added to a standardised outcome's residual variance, so that an exact fit is finite."""


class Gaussian(Family):
    name = "gaussian"
    weighing = "weighing.errors"
    words = Words("linear", "Difference", False, "{outcome}")
    least_squares = canonical = random_intercept = True
    rows_per_column, screening_ridge = 1, 1e-4

    def read(self, source: Source) -> Response:
        response, options = source.standardised(self.name), source.options
        # A regression has other families for such an outcome, and `advice` names one.
        if options.task != "chain" or options.family or source.declared:
            return response
        if len(np.unique(response.y[~np.isnan(response.y)])) != 3:
            return response
        message = (
            f"The outcome {source.name!r} has only three values and was treated as continuous. If "
            "they are categories, recode them to two under 'derive'."
        )
        return replace(response, notes=(*response.notes, Note("caution", (source.name,), message)))

    def start(self, y: Floats, weights: Floats) -> tuple[float, Floats]:
        return float(weights @ y / weights.sum()), np.zeros(1)

    def dispersion(self, own: Floats) -> float:
        return float(np.exp(own[0])) if len(own) else 1.0

    def derivatives(self, y: Floats, eta: Floats, own: Floats) -> tuple[Floats, Floats, Floats]:
        variance = self.dispersion(own)
        slope = (y - eta) / variance
        value = -(slope**2 * variance + np.log(variance) + LOG_2PI) / 2
        return value, slope, np.full(slope.shape, 1 / variance)

    def own_slopes(self, y: Floats, eta: Floats, own: Floats) -> Floats:
        return ((y - eta)[None] ** 2 / self.dispersion(own) - 1) / 2

    def mean(self, eta: Floats, own: Floats = NO_PARAMETERS) -> Floats:
        return eta

    def draw(self, rng: np.random.Generator, eta: Floats, own: Floats) -> Floats:
        return rng.normal(eta, np.sqrt(self.dispersion(own)))

    def integrate(self, y: Floats, mean: Floats, variance: Floats, own: Floats) -> Floats:
        from missel.solvers.integration.quadrature import integrate_normals

        g, dispersion = np.zeros((6, len(y))), self.dispersion(own)
        y, mean, variance = (np.ascontiguousarray(part, float) for part in (y, mean, variance))
        integrate_normals(y, mean, variance, np.array([[1.0], [0.0], [dispersion]]), g)
        g[5] = dispersion * (g[2] + g[1] ** 2) / 2
        return g

    def own_curvature(
        self, y: Floats, mean: Floats, variance: Floats, own: Floats, g: Floats, weights: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Fisher's information, in which the dispersion acts as the predictor's variance does."""
        across = weights * g[2:3] ** 2 / 2 * self.dispersion(own)
        return np.zeros_like(across), across, across.sum(keepdims=True) * self.dispersion(own)

    def fit_own(self, y: Floats, eta: Floats, weights: Floats, own: Floats) -> Floats:
        return np.log([np.average((y - eta) ** 2, weights=weights) + SMALLEST_VARIANCE])

    def expected(self, mean: Floats, variance: Floats, own: Floats) -> Floats:
        return mean

    def screening_loss(
        self, y: Floats, weights: Floats, variance: Floats, dispersion: float = 1.0
    ) -> "WeightedSquares":
        precision, n = weights / (1 + variance / dispersion), float(weights.sum())
        hidden = min(1 - float(precision.sum()) / n, 0.999)
        return WeightedSquares(y, precision, n, hidden, n * dispersion / 2)


@dataclass(frozen=True)
class WeightedSquares:
    """Least squares in which a row's variance is the dispersion plus that of its filled cells."""

    y: Floats
    precision: Floats
    n: float
    hidden: float
    """The filled cells' share of the variance. No column explains it, so it is not profiled out."""
    expected: float
    """The loss at the dispersion that gave the precisions."""

    def __call__(self, linear_predictor: Floats) -> tuple[float, Floats, Floats]:
        residual = self.y - linear_predictor
        score = self.precision * residual
        return float(score @ residual) / 2, score, self.precision

    def deviance(self, value: float) -> float:
        share = 1 - self.hidden
        return self.n * log(share * value / self.expected + self.hidden + 1e-12) / share


FAMILY = Gaussian()
