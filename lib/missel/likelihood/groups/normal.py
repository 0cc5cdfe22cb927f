"""Normal random effects `b`, seen by rows through `z'b`: the algebra of many small linear models.

Expectation propagation (Minka, 2001; Hall et al., 2020) gives each row a normal *site*, which has
the row's effect on the first two moments. That is exact at once if the row is normal itself.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array

from missel.arrays import Floats, Ints

Tilt = Callable[[Floats, Floats], tuple[Floats, Floats, Floats]]
"""From the mean and variance of each row's `z'b`, to its log integral `g` and two derivatives."""


def inverses(matrices: Floats) -> tuple[Floats, Floats]:
    """With their log determinants. LAPACK is slow on the smallest."""
    if matrices.shape[1] == 1:
        return 1 / matrices, np.log(matrices[:, 0, 0])
    if matrices.shape[1] > 2:
        return np.asarray(np.linalg.inv(matrices), float), np.linalg.slogdet(matrices)[1]
    a, b, c, d = matrices.reshape(-1, 4).T
    determinants = a * d - b * c
    adjugates = np.column_stack([d, -b, -c, a]).reshape(matrices.shape)
    return adjugates / determinants[:, None, None], np.log(determinants)


def roots(matrices: Floats) -> Floats:
    """The lower Cholesky factors."""
    return np.asarray((np.sqrt if matrices.shape[1] == 1 else np.linalg.cholesky)(matrices))


def product(left: Floats, right: Floats) -> Floats:
    """Of two stacks of matrices."""
    return left * right if left.shape[2] == 1 else left @ right


def times(matrices: Floats, vectors: Floats) -> Floats:
    if vectors.shape[1] == 1:
        return matrices[:, :, 0] * vectors
    return np.asarray(np.einsum("ijk,ik->ij", matrices, vectors))


def dot(left: Floats, right: Floats) -> Floats:
    if left.shape[1] == right.shape[1] == 1:
        return left[:, 0] * right[:, 0]
    return np.asarray(np.einsum("ij,ij->i", left, right))


def squares(vectors: Floats) -> Floats:
    """Each one's outer product with itself."""
    return vectors[:, :, None] * vectors[:, None]


@dataclass(frozen=True)
class Loadings:
    """Rows, each with its `z` and the number of the `b` that it sees. A single effect is an
    intercept, which needs no sparse product."""

    z: Floats
    owners: Ints
    count: int

    def _spread(self, entries: Floats) -> csc_array:
        (rows, places), (n, size) = entries.nonzero(), entries.shape
        starts = rows.searchsorted(np.arange(n + 1))
        cells = entries[rows, places], self.owners[rows] * size + places, starts
        return csc_array(cells, shape=(self.count * size, n))

    @cached_property
    def _first(self) -> csc_array:
        return self._spread(self.z)

    @cached_property
    def _second(self) -> csc_array:
        return self._spread(squares(self.z).reshape(len(self.z), -1))

    @cached_property
    def _transposes(self) -> tuple[csr_array, csr_array]:
        return self._first.T, self._second.T

    def sums(self, by_row: Floats) -> Floats:
        """`Z'x` of each owner, for a vector or a matrix."""
        if self.z.shape[1] == by_row.ndim == 1:
            return np.asarray(np.bincount(self.owners, by_row, self.count), float)[:, None]
        return np.reshape(self._first @ by_row, (self.count, self.z.shape[1], *by_row.shape[1:]))

    def grams(self, weights: Floats) -> Floats:
        """`Z'WZ` of each owner."""
        if self.z.shape[1] == 1:
            return self.sums(weights)[:, None]
        return np.reshape(self._second @ weights, (self.count, *[self.z.shape[1]] * 2))

    def means(self, effects: Floats) -> Floats:
        """`z'b` of each row. Further axes of `b` are kept."""
        if self.z.shape[1] == 1:
            return effects[:, 0].take(self.owners, axis=0)
        return np.asarray(self._transposes[0] @ effects.reshape(-1, *effects.shape[2:]))

    def variances(self, covariances: Floats) -> Floats:
        """`z'Cz` of each row."""
        if self.z.shape[1] == 1:
            return covariances.ravel().take(self.owners)
        return np.asarray(self._transposes[1] @ covariances.ravel())


@dataclass(frozen=True)
class Integral:
    """Over each owner's effects, whose prior mean is zero."""

    values: Floats
    """The log of the rows' joint density."""
    gradients: Floats
    """Its derivative in the prior mean."""
    slopes: Floats
    """Twice its derivative in the prior covariance."""
    means: Floats
    covariances: Floats
    """Of the posterior."""


def conditioned(prior: Floats, information: Floats) -> tuple[Floats, Floats]:
    """`(I + prior information)^-1`, from which all follows for a singular prior too, and the log
    determinant of what it inverts."""
    return inverses(np.eye(prior.shape[1]) + product(prior, information))


def propagate(rows: Loadings, prior: Floats, tilt: Tilt, sweeps: int) -> Integral:
    """With no sweeps, for rows that are normal. The last call of `tilt` has each row's *cavity*:
    the law of its `z'b` given all other rows."""
    mean = np.zeros(len(rows.z))
    variance = rows.variances(prior) if sweeps else mean
    g = tilt(mean, variance)
    for _ in range(sweeps + 1):
        # A site that widened the posterior could leave it improper, so it only moves the mean.
        curvature = np.maximum(-g[2], 0.0)
        precision = curvature / np.maximum(1 - variance * curvature, 1e-12)
        pull = g[1] * (1 + precision * variance) + precision * mean
        information, pulls = rows.grams(precision), rows.sums(pull)
        left, log_determinants = conditioned(prior, information)
        covariances = product(left, prior)
        means, own = times(covariances, pulls), np.maximum(rows.variances(covariances), 0.0)
        others = np.maximum(1 - precision * own, 1e-14)
        mean, variance = (rows.means(means) - own * pull) / others, own / others
        g = tilt(mean, variance)
    # Each site is scaled to have its row's integral over the cavity.
    widening = 1 + precision * variance
    sites = (2 * mean * pull + pull**2 * variance - precision * mean**2) / widening
    values = np.bincount(rows.owners, g[0] + (np.log(widening) - sites) / 2, rows.count)
    gradients = times(left.mT, pulls)
    return Integral(
        values + (dot(means, pulls) - log_determinants) / 2,
        gradients,
        squares(gradients) - product(information, left),
        means,
        covariances,
    )
