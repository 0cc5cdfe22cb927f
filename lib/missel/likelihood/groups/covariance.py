"""The covariance of a group's random effects, by its Cholesky factor (Bates et al., 2015).

The likelihood is even in each column of the factor, so a singular covariance is an ordinary
maximum. A structure only says what the effects multiply: see `design.random_effects`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.random_effects import Structure
from missel.solvers.linear import gram, upper_triangle

SMALLEST_VARIANCE = 1e-10
FIRST_SHARE = 0.4
"""A slope's first standard deviation, and an outer group's, over the intercept's."""


@dataclass(frozen=True)
class Covariance:
    """Its parameters are the lower triangle of `root`, and then `outer`."""

    root: Floats
    outer: Floats
    """The standard deviation of the outer groups' intercepts, or nothing."""
    with_errors: bool = False
    """Whether `root` is that of effects and errors together, as for visits. No data tell those
    apart, so the errors are given all that they can have: the smallest eigenvalue."""

    @classmethod
    def first(cls, structure: Structure, deviation: float, error_variance: float) -> Self:
        """Near that of an intercept with this standard deviation."""
        constant, outer = structure.constant, [FIRST_SHARE] * (structure.outer == "random")
        root = deviation * np.diag(np.maximum(constant, FIRST_SHARE))
        if structure.visits is not None:
            root = np.linalg.cholesky(deviation**2 + error_variance * np.diag(constant))
        return cls(root, deviation * np.array(outer), structure.visits is not None)

    @property
    def _entries(self) -> tuple[Ints, Ints]:
        return upper_triangle(len(self.root))[::-1]

    @property
    def parameters(self) -> Floats:
        return np.append(self.root[self._entries], self.outer)

    @property
    def size(self) -> int:
        return len(self._entries[0]) + len(self.outer)

    def moved(self, step: Floats) -> Self:
        root, count = self.root.copy(), len(self._entries[0])
        root[self._entries] += step[:count]
        return replace(self, root=root, outer=self.outer + step[count:])

    def at_least(self, deviation: float) -> Self:
        """With no column of the factor at zero, where it would be stationary in every model."""
        root = self.root * np.where(self.root.diagonal() < 0, -1.0, 1.0)
        np.fill_diagonal(root, np.maximum(root.diagonal(), deviation))
        return replace(self, root=root, outer=np.maximum(np.abs(self.outer), deviation))

    @cached_property
    def whole(self) -> Floats:
        return self.root @ self.root.T

    @cached_property
    def error_variance(self) -> float:
        """Their part of the `whole`."""
        return max(float(np.linalg.eigvalsh(self.whole)[0]), SMALLEST_VARIANCE) * self.with_errors

    @cached_property
    def effects(self) -> Floats:
        """The covariance of a group's own effects."""
        floor = self.error_variance * (self.error_variance > SMALLEST_VARIANCE)
        return self.whole - floor * np.eye(len(self.root))

    @property
    def outer_variance(self) -> float:
        return float(self.outer @ self.outer)

    def score(self, slopes: Floats, outer_slopes: Floats) -> Floats:
        """By row, from twice the derivative in the covariance, and in the outer variance."""
        rows, columns = self._entries
        own = (slopes.reshape(-1, len(self.root)) @ self.root).reshape(slopes.shape)
        return np.hstack([own[:, rows, columns], outer_slopes[:, None] * self.outer])


def factor_curvature(root: Floats, precisions: Floats, slopes: Floats, weights: Floats) -> Floats:
    """Fisher's information on a factor's entries, from each group's `Z' V^-1 Z`. Where the score
    pulls a variance down, the factor's own curvature is added, which holds it at zero."""
    size, (rows, columns) = len(root), upper_triangle(len(root))[::-1]
    halves = np.zeros((len(rows), size, size))
    halves[np.arange(len(rows)), rows] = root.T[columns]
    changes = (halves + halves.mT).reshape(len(rows), -1)
    products = gram(precisions.reshape(len(weights), -1), weights).reshape([size] * 4)
    fisher = changes @ products.transpose(0, 2, 1, 3).reshape(size**2, -1) @ changes.T / 2
    values, vectors = np.linalg.eigh(-np.tensordot(weights, slopes, 1))
    pull = vectors * np.maximum(values, 1e-3) @ vectors.T
    return np.asarray(fisher + pull[rows[:, None], rows] * (columns[:, None] == columns))
