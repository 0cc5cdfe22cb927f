"""Least squares of many features at once, each on the rows that observe it."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from missel.arrays import Bools, Floats, Ints
from missel.ranking.comparison import Comparison

DEPENDENT = 1e-7
"""A regressor is aliased if less than this share of its length is left by those before it."""


@dataclass(frozen=True)
class Regressions:
    """Each array has an entry a feature, or one for all if none has a hole. Cells are multiplied by
    the roots of their weights, and are 0 where a feature is missing."""

    roots: Floats
    """Those roots, by feature and row."""
    basis: Floats
    """By feature, regressor and row: orthonormal, but 0 for an aliased regressor."""
    effects: Floats
    """The feature's coordinates along the outcome's part of the basis, which comes last."""
    to_coefficients: Floats
    """The matrix from those to the outcome's coefficients. A row is NaN if one is not estimable."""
    residuals: Floats
    rank: Ints
    """Of the outcome's part."""
    df: Ints

    @property
    def directions(self) -> Floats:
        return self.basis[:, -self.effects.shape[1] :]

    @property
    def fitted(self) -> Floats:
        """What the outcome adds to the fit."""
        return np.asarray((self.effects[:, None] @ self.directions)[:, 0])

    @property
    def variance(self) -> Floats:
        """Of the residuals, or 0 where there are none."""
        return np.asarray(sum_of_squares(self.residuals) / np.maximum(self.df, 1))


def sum_of_squares(cells: Floats) -> Floats:
    return np.asarray(np.einsum("...i,...i->...", cells, cells))


def totals(cells: Floats, codes: Ints) -> Floats:
    """The sums along the last axis over the rows of each code."""
    n = len(codes)
    members = csr_array((np.ones(n), (codes, np.arange(n))))
    return np.asarray((members @ cells.reshape(-1, n).T).T.reshape(*cells.shape[:-1], -1))


def regress(comparison: Comparison, values: Floats) -> Regressions:
    seen: Bools = ~np.isnan(values)
    if seen.all():
        seen = seen[:1]
    else:
        values = np.where(seen, values, 0.0)
    weights, x = seen * comparison.weights, comparison.regressors[None]
    roots, df = np.sqrt(weights), seen.sum(axis=1)
    lengths = np.sqrt(weights @ comparison.regressors.T**2)
    if (sets := comparison.sets) is not None:
        sizes = totals(weights, sets)
        shares, df = weights / np.maximum(sizes, 1e-300)[:, sets], df - (sizes > 0).sum(axis=1)
        x = x - totals(x * shares[:, None], sets)[..., sets]
        values = values - totals(values * shares, sets)[:, sets]
    basis, width = x * roots[:, None], len(comparison.terms)
    triangle = _orthonormalise(basis, lengths)
    cells = values * roots
    if len(basis) == 1:
        coordinates = cells @ basis[0].T
        cells -= coordinates @ basis[0]
    else:
        coordinates = (basis @ cells[:, :, None])[:, :, 0]
        cells -= (coordinates[:, None] @ basis)[:, 0]
    present = triangle.diagonal(axis1=1, axis2=2) > 0
    own = present[:, -width:]
    regular = triangle[:, -width:, -width:] + np.eye(width) * ~own[:, None]
    inverse = np.asarray(np.linalg.inv(regular), float)
    inverse[(np.abs(inverse * ~own[:, None]) > DEPENDENT).any(axis=2)] = np.nan
    rank, df = own.sum(axis=1), df - present.sum(axis=1)
    return Regressions(roots, basis, coordinates[:, -width:], inverse, cells, rank, df)


def _orthonormalise(basis: Floats, lengths: Floats) -> Floats:
    """Gram and Schmidt's method, in place. It gives the triangle of the QR decomposition."""
    triangle = np.zeros((len(basis), basis.shape[1], basis.shape[1]))
    for k in range(basis.shape[1]):
        own, earlier = basis[:, k], basis[:, :k]
        if k:
            triangle[:, :k, k] = (earlier @ own[:, :, None])[:, :, 0]
            own -= (triangle[:, None, :k, k] @ earlier)[:, 0]
        length = np.sqrt(sum_of_squares(own))
        present = length > DEPENDENT * lengths[:, k]
        triangle[:, k, k] = length * present
        own *= (present / np.where(present, length, 1.0))[:, None]
    return triangle
