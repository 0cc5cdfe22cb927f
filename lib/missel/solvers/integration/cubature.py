"""Expectations over a normal vector, by a spherical-radial rule (Genz and Monahan, 1999)."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import Self

import numpy as np
from scipy.linalg import helmert
from scipy.special import roots_genlaguerre

from missel.arrays import Floats
from missel.solvers.integration.quadrature import KNOWN

CIRCLE_POINTS = 10


@cache
def spherical_radial_rule(dimension: int) -> tuple[Floats, Floats]:
    """Points, one a row, and positive weights for the standard normal.

    Each radius has its sphere turned another way, so that their errors do not add up.
    """
    squares, masses = roots_genlaguerre(4 if dimension <= 3 else 3, dimension / 2 - 1)
    directions, shares = _sphere(dimension)
    turns = np.random.default_rng(0).standard_normal((len(squares), dimension, dimension))
    points = np.sqrt(2 * squares)[:, None, None] * (directions @ np.linalg.qr(turns)[0])
    return points.reshape(-1, dimension), np.outer(masses / masses.sum(), shares).ravel()


def _sphere(dimension: int) -> tuple[Floats, Floats]:
    """The corners of a simplex, the middles of its edges, and their opposites. The rule has degree
    five up to seven dimensions. Beyond, where that takes negative weights, it has three."""
    if dimension == 2:
        angles = 2 * np.pi * np.arange(CIRCLE_POINTS) / CIRCLE_POINTS
        return np.column_stack([np.cos(angles), np.sin(angles)]), np.full(
            len(angles), 1 / len(angles)
        )
    corners = helmert(dimension + 1).T
    points = np.vstack([corners, [a + b for a, b in combinations(corners, 2)]])
    weights = np.full(len(points), 4.0 * (dimension - 1) ** 2)
    weights[: len(corners)] = dimension**2 * (7 - dimension)
    points = (points / np.linalg.norm(points, axis=1, keepdims=True))[weights > 0]
    weights = np.tile(weights[weights > 0], 2)
    return np.vstack([points, -points]), weights / weights.sum()


@dataclass(frozen=True)
class Roots:
    """The symmetric square roots of many covariance matrices, which may be singular.

    Unlike a Cholesky factor or the principal axes, they move smoothly with the matrices.
    """

    axes: Floats
    deviations: Floats

    @classmethod
    def of(cls, covariances: Floats) -> Self:
        values, axes = np.linalg.eigh(covariances)
        return cls(axes, np.sqrt(np.maximum(values, 0.0) + KNOWN))

    def power(self, exponent: int) -> Floats:
        return (self.axes * self.deviations[:, None] ** exponent) @ self.axes.mT

    def points(self, means: Floats) -> Floats:
        """The rule's points around each mean: by dimension, case and point. `means` has a row a
        dimension."""
        nodes = spherical_radial_rule(len(means))[0]
        roots = self.power(1).transpose(1, 0, 2).reshape(-1, len(means))
        return means[:, :, None] + (roots @ nodes.T).reshape(*means.shape, len(nodes))

    def in_covariance(self, in_root: Floats) -> Floats:
        """A function's derivative in each covariance matrix, from that in its root."""
        turned = self.axes.mT @ in_root @ self.axes
        sums = self.deviations[:, :, None] + self.deviations[:, None]
        return self.axes @ ((turned + turned.mT) / (2 * sums)) @ self.axes.mT
