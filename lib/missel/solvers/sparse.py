"""A regression with far more regressors than it can fit, and its fits on a few terms of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from missel.arrays import Floats, Ints
from missel.solvers.compiled import kernel
from missel.solvers.newton import minimise

Support = tuple[int, ...]
Regressors = NDArray[np.floating[Any]]

FEW_VECTORS = 24


class Loss(Protocol):
    """Minus a log-likelihood that is concave in each row's linear predictor."""

    def __call__(self, linear_predictor: Floats) -> tuple[float, Floats, Floats]:
        """The loss, minus its derivative for each row, and its second derivative."""

    def deviance(self, value: float) -> float:
        """Minus twice the log-likelihood, up to a constant, with any dispersion profiled out."""


@dataclass(frozen=True)
class SparseFit:
    """Coefficients for the intercept and the terms in `support`, with the loss's derivatives."""

    support: Support
    positions: Ints
    coefficients: Floats
    value: float
    score: Floats
    curvature: Floats


@dataclass(frozen=True)
class WideModel:
    """Term `g` has the regressors `starts[g]:starts[g + 1]`, and regressor 0 is the intercept."""

    regressors: Regressors
    """One row a regressor and one column a case. Single precision halves the time of a pass."""
    starts: Ints
    forced: Support
    loss: Loss
    ridge: float
    """Keeps a separated or collinear fit finite."""

    @cached_property
    def widths(self) -> Ints:
        return np.diff(self.starts)

    @cached_property
    def _lengths(self) -> Regressors:
        return np.asarray(np.einsum("tc,tc->t", self.regressors, self.regressors))

    @cached_property
    def _edges(self) -> list[int]:
        return self.starts.tolist()

    def positions(self, terms: Iterable[int]) -> Ints:
        """The rows of the intercept and of these terms' regressors."""
        if len(self.widths) == self.starts[-1] - 1:
            return np.array([-1, *terms]) + 1
        edges = self._edges
        return np.array([0, *(t for g in terms for t in range(edges[g], edges[g + 1]))])

    def by_term(self, values: Regressors) -> Regressors:
        """Sum the last axis, which has an entry a regressor, within terms."""
        if len(self.widths) == self.starts[-1] - 1:
            return values[..., 1:]
        return np.add.reduceat(values, self.starts[:-1], axis=-1)

    def deviance(self, value: float) -> float:
        return self.loss.deviance(value)

    def gradient(self, score: Floats) -> Floats:
        """The log-likelihood's derivative in every coefficient: one pass over the matrix."""
        return np.asarray(self.gradients([score])[0])

    def gradients(self, scores: Sequence[Floats]) -> Floats:
        """The same for several fits, still in one pass."""
        return self.products(np.array(scores)).astype(np.float64)

    def products(self, vectors: Floats) -> Regressors:
        """Of each with every regressor. For a few, BLAS would spend its time in packing them."""
        own = np.ascontiguousarray(vectors, self.regressors.dtype)
        if 1 < len(own) <= FEW_VECTORS:
            return _row_products(self.regressors, own)
        return own @ self.regressors.T

    def information(self, curvature: Floats) -> Regressors:
        """The ridged curvature of the loss in each coefficient alone."""
        if (curvature == curvature[0]).all():
            return self._lengths * float(curvature[0]) + self.ridge
        return _row_squares(self.regressors, curvature.astype(self.regressors.dtype)) + self.ridge

    def padded(self, fit: SparseFit) -> Floats:
        """All coefficients, with zeros outside the fit's support."""
        coefficients = np.zeros(len(self.regressors))
        coefficients[fit.positions] = fit.coefficients
        return coefficients

    def hessian(self, rows: Floats, curvature: Floats) -> Floats:
        """The ridged curvature of the loss in the coefficients of these rows of regressors."""
        scaled = rows * np.sqrt(curvature)
        hessian = scaled @ scaled.T
        hessian.flat[:: len(rows) + 1] += self.ridge
        return hessian

    def at(self, support: Support, coefficients: Floats) -> SparseFit:
        """The ridged loss and its derivatives at these coefficients."""
        positions = self.positions(support)
        return self._at(support, positions, self.regressors[positions], coefficients)

    def _at(
        self, support: Support, positions: Ints, rows: Regressors, coefficients: Floats
    ) -> SparseFit:
        value, score, curvature = self.loss(coefficients @ rows)
        value += self.ridge * float(coefficients @ coefficients) / 2
        return SparseFit(support, positions, coefficients, value, score, curvature)

    def fit(self, terms: Iterable[int], near: SparseFit | None = None) -> SparseFit:
        """Maximise the ridged likelihood of these terms and the forced ones, by Newton steps."""
        support = tuple(sorted({*map(int, terms), *self.forced}))
        positions = self.positions(support)
        rows = self.regressors[positions].astype(np.float64)

        factor: Floats | None = None

        def step_from(fit: SparseFit) -> Floats | None:
            nonlocal factor
            gradient = rows @ fit.score - self.ridge * fit.coefficients
            least = 1e-7 * min(abs(fit.value), 1e3)
            # The last step's curvature is enough to see that a fit has ended.
            if factor is not None and lapack.dpotrs(factor, gradient)[0] @ gradient < least / 10:
                return None
            hessian = self.hessian(rows, fit.curvature)
            factor, step, failed = lapack.dposv(hessian, gradient)
            if failed:
                factor, step = None, np.linalg.solve(hessian, gradient)
            return None if step @ gradient <= least else np.asarray(step)

        start = np.zeros(len(rows)) if near is None else self.padded(near)[positions]
        return minimise(partial(self._at, support, positions, rows), step_from, start, 100)[0]


@kernel
def _row_products(regressors: Regressors, vectors: Regressors) -> Regressors:
    """Four vectors share each pass over a row. The last is repeated to fill its set."""
    last = len(vectors) - 1
    products = np.empty((last + 4, len(regressors)), vectors.dtype)
    for t in range(len(regressors)):
        for k in range(0, len(vectors), 4):
            k1, k2, k3 = min(k + 1, last), min(k + 2, last), min(k + 3, last)
            first = second = third = fourth = vectors.dtype.type(0)
            for c in range(regressors.shape[1]):
                first += regressors[t, c] * vectors[np.uint64(k), c]
                second += regressors[t, c] * vectors[np.uint64(k1), c]
                third += regressors[t, c] * vectors[np.uint64(k2), c]
                fourth += regressors[t, c] * vectors[np.uint64(k3), c]
            products[k, t], products[k + 1, t] = first, second
            products[k + 2, t], products[k + 3, t] = third, fourth
    return products[: len(vectors)]


@kernel
def _row_squares(regressors: Regressors, weights: Regressors) -> Regressors:
    squares = np.empty(len(regressors), weights.dtype)
    for t in range(len(regressors)):
        total = weights.dtype.type(0)
        for c in range(len(weights)):
            total += regressors[t, c] * regressors[t, c] * weights[c]
        squares[t] = total
    return squares


def largest(values: Regressors, count: int) -> Ints:
    """The positions of the largest values, largest first."""
    if count >= len(values):
        return np.argsort(-values, kind="stable")
    top = np.argpartition(-values, count)[:count]
    return top[np.argsort(-values[top], kind="stable")]
