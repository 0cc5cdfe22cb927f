"""A measurement whose errors are a mixture of normal laws.

The own parameters are the components' shares, means and variances.
"""

from dataclasses import replace

import numpy as np

from missel.arrays import Floats
from missel.families.gaussian import Gaussian

BINS = 400
NARROWEST = 0.03
"""A component's variance, as a share of the errors'. It keeps a pile of outcomes from a spike."""


class NormalMixture(Gaussian):
    name = "weighing.errors"
    words = replace(Gaussian.words, model="a normal mixture fitted to the residuals")

    def dispersion(self, own: Floats) -> float:
        shares, means, variances = own.reshape(3, -1)
        return float(shares @ (variances + means**2))

    def integrate(self, y: Floats, mean: Floats, variance: Floats, own: Floats) -> Floats:
        """`g` and its first two derivatives, which is all that weights need."""
        from missel.solvers.integration.quadrature import integrate_normals

        g = np.zeros((3, len(y)))
        y, mean, variance = (np.ascontiguousarray(part, float) for part in (y, mean, variance))
        integrate_normals(y, mean, variance, own.reshape(3, -1).copy(), g)
        return g

    def draw(self, rng: np.random.Generator, eta: Floats, own: Floats) -> Floats:
        shares, means, variances = own.reshape(3, -1)
        k = rng.choice(len(shares), len(eta), p=shares / shares.sum())
        return rng.normal(eta + means[k], np.sqrt(variances[k]))

    def fit_own(self, y: Floats, eta: Floats, weights: Floats, own: Floats) -> Floats:
        """Three components by EM on the binned residuals, from `own` if that is a mixture."""
        residuals = y - eta
        variance = float(np.average(residuals**2, weights=weights)) + 1e-12
        bins = np.arcsinh(3 * residuals / np.sqrt(variance))
        bins = ((bins - bins.min()) * (BINS / (np.ptp(bins) + 1e-12))).astype(np.int64)
        masses, sums = np.bincount(bins, weights), np.bincount(bins, weights * residuals)
        points, masses = sums[masses > 0] / masses[masses > 0], masses[masses > 0] / masses.sum()
        first = np.array([[0.5, 0.4, 0.1], [0, 0, 0], variance * np.array([0.2, 1.0, 5.0])])
        shares, means, variances = (own.reshape(3, 3) if own.size == 9 else first)[:, :, None]
        for _ in range(60):
            logs = np.log(shares) - ((points - means) ** 2 / variances + np.log(variances)) / 2
            parts = np.exp(logs - logs.max(axis=0))
            parts *= masses / parts.sum(axis=0)
            shares = parts.sum(axis=1, keepdims=True) + 1e-12
            means = (parts @ points)[:, None] / shares
            # One row's worth of the errors' whole variance keeps a component off a lone outlier.
            squares = (parts * (points - means) ** 2).sum(axis=1, keepdims=True)
            row = 1 / weights.sum()
            variances = np.maximum(
                (squares + row * variance) / (shares + row), NARROWEST * variance
            )
        return np.concatenate([shares, means, variances]).ravel()


FAMILY = NormalMixture()
