"""The pairwise loss of Zhao, Yang and Ning (2018, equation 7), without a table of pairs.

A pair's margin is `(y[i] - y[j]) * (eta[i] - eta[j])` and its loss is `log(1 + exp(-margin))`.
Tied pairs say nothing about the coefficients, so they add nothing, though they count in the mean.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import factorial, log
from typing import Self

import numpy as np

from missel.arrays import Floats, Ints
from missel.solvers.compiled import kernel

BLOCK_ROWS = 64
FACTORS = 512
"""How many factors of at most 2 are multiplied before one logarithm is taken of them all."""
TAYLOR = np.array([1 / factorial(order) for order in range(12, -1, -1)])


@dataclass(frozen=True)
class PairLoss:
    """The mean loss over pairs. Rows are sorted by outcome, so that row `i` is paired with the
    rows `first[i]:last[i]`, whose outcomes are larger."""

    x: Floats
    y: Floats
    first: Ints
    last: Ints
    n_pairs: float

    @classmethod
    def of(cls, x: Floats, y: Floats, sets: Ints | None = None) -> Self:
        """The loss over all pairs of rows, or over those that share a set."""
        sets = np.zeros(len(y), np.int64) if sets is None else sets
        order = np.lexsort((y, sets))
        keys = sets[order] * len(y) + np.unique(y, return_inverse=True)[1][order]
        counts = np.bincount(sets)
        return cls(
            x=np.ascontiguousarray(x[order] - x.mean(axis=0)),
            y=y[order].astype(np.float64),
            first=np.searchsorted(keys, keys, side="right"),
            last=np.cumsum(counts)[sets[order]],
            n_pairs=max(float(counts @ (counts - 1)) / 2, 1.0),
        )

    @property
    def n_untied(self) -> int:
        return int((self.last - self.first).sum())

    def by_row(self, coefficients: Floats) -> tuple[float, Floats]:
        """The loss, and its derivative in each row's linear predictor."""
        slopes = np.zeros(len(self.y))
        total = _sum_pairs(self.y, self.x @ coefficients, self.first, self.last, slopes)
        return total / self.n_pairs, slopes / self.n_pairs

    def evaluate(self, coefficients: Floats) -> tuple[float, Floats]:
        """The loss and its gradient."""
        value, slopes = self.by_row(coefficients)
        return value, slopes @ self.x

    def hessian(self, coefficients: Floats, regressors: Ints) -> Floats:
        """`X'(diag(rowsum W) - W)X` on these regressors, for the pairs' curvatures `W`."""
        x = self.x[:, regressors]
        totals, half = np.zeros(len(x)), np.zeros((len(regressors), len(regressors)))
        for rows, partners, block in self._blocks(coefficients, totals, curvature=True):
            half += x[rows].T @ (block @ x[partners])
        return ((x.T * totals) @ x - half - half.T) / self.n_pairs

    def row_scores(self, coefficients: Floats, regressors: Ints) -> Floats:
        """Each row's centred share `S[i]` of the gradient: the sum over the pairs that hold it.

        By Hoeffding's projection, `S'S` estimates the variance of the gradient.
        """
        x = self.x[:, regressors]
        scores = np.zeros_like(x)
        for rows, partners, block in self._blocks(coefficients, np.zeros(len(x)), curvature=False):
            scores[rows] += block.sum(axis=1)[:, None] * x[rows] - block @ x[partners]
            scores[partners] += block.T @ x[rows] - block.sum(axis=0)[:, None] * x[partners]
        return (scores - scores.mean(axis=0)) / self.n_pairs

    def drift(self, coefficients: Floats, regressors: Ints, influence: Floats) -> Floats:
        """The Hessian times the estimate's second-order bias. `influence[i]` is `H^-1 S[i]`.

        One part comes from the covariance of a row's score with its own share of the Hessian, and
        one from the loss's third derivative, against the sandwich.
        """
        x, predictor = self.x[:, regressors], self.x @ coefficients
        covariances = x @ (influence.T @ influence)
        variances, own = (covariances * x).sum(axis=1), (influence * x).sum(axis=1)
        left, right = np.hstack([influence, -x]), np.hstack([x, influence])
        totals = np.zeros(len(x))
        for rows, partners, block in self._blocks(coefficients, np.zeros(len(x)), curvature=True):
            gaps = self.y[partners] - self.y[rows, None]
            pair = gaps * np.tanh(gaps * (predictor[partners] - predictor[rows, None]) / 2)
            across = covariances[rows] @ x[partners].T
            pair *= (variances[partners] + variances[rows, None]) / 2 - across
            pair += left[rows] @ right[partners].T + own[partners] - own[rows, None]
            pair *= block
            totals[partners] += pair.sum(axis=0)
            totals[rows] -= pair.sum(axis=1)
        return totals @ x / self.n_pairs

    def curvature(self, coefficients: Floats) -> float:
        """The second derivative for a standardised column that is unrelated to anything else."""
        totals = np.zeros(len(self.y))
        for _ in self._blocks(coefficients, totals, curvature=True):
            pass
        return float(totals.sum()) / self.n_pairs

    def noise(self, coefficients: Floats) -> float:
        """The standard deviation of such a column's gradient."""
        return float(np.linalg.norm(self.by_row(coefficients)[1]))

    def noise_ratio(self, coefficients: Floats) -> float:
        """Such a column's gradient variance over its curvature.

        It is at least the value for independent pairs, which matters only under separation.
        """
        curvature = self.curvature(coefficients)
        ratio = self.noise(coefficients) ** 2 / curvature if curvature else 0.0
        return max(ratio, 1 / self.n_pairs)

    def separated(self, value: float) -> bool:
        """Whether a loss this low leaves no room for a discordant pair."""
        return value * self.n_pairs < log(2)

    def _blocks(
        self, coefficients: Floats, totals: Floats, curvature: bool
    ) -> Iterator[tuple[slice, slice, Floats]]:
        """The pairs' curvatures, or else slopes, a few rows at a time. Adds them up in `totals`."""
        predictor = self.x @ coefficients
        for begin in range(0, len(self.y), BLOCK_ROWS):
            rows = slice(begin, min(begin + BLOCK_ROWS, len(self.y)))
            partners = slice(self.first[begin], self.last[rows.stop - 1])
            block = np.zeros((rows.stop - begin, partners.stop - partners.start))
            _fill_block(self.y, predictor, self.first, self.last, begin, curvature, block, totals)
            yield rows, partners, block


@kernel
def _decay(margin: float) -> float:
    """`exp(-|margin|)`, or 0 below `exp(-40)`. Unlike the C library's, this one vectorises."""
    u = -min(abs(margin), 40.0) / 128
    series = 0.0
    for order in range(len(TAYLOR)):
        series = series * u + TAYLOR[order]
    for _ in range(7):
        series *= series
    return series if abs(margin) < 40.0 else 0.0


@kernel
def _sum_pairs(y: Floats, predictor: Floats, first: Ints, last: Ints, slopes: Floats) -> float:
    total = 0.0
    for i in range(len(y)):
        own_y, own_predictor = y[i], predictor[i]
        for begin in range(first[i], last[i], FACTORS):
            end = min(begin + FACTORS, last[i])
            ys, predictors, out = y[begin:end], predictor[begin:end], slopes[begin:end]
            linear, product, row_score = 0.0, 1.0, 0.0
            for j in range(len(ys)):
                gap = ys[j] - own_y
                margin = gap * (predictors[j] - own_predictor)
                decay = _decay(margin)
                linear += max(-margin, 0.0)
                product *= 1.0 + decay
                score = gap * (decay if margin > 0.0 else 1.0) / (1.0 + decay)
                out[j] -= score
                row_score += score
            total += linear + np.log(product)
            slopes[i] += row_score
    return total


@kernel
def _fill_block(
    y: Floats,
    predictor: Floats,
    first: Ints,
    last: Ints,
    begin: int,
    curvature: bool,
    block: Floats,
    totals: Floats,
) -> None:
    for i in range(begin, begin + len(block)):
        own_y, own_predictor = y[i], predictor[i]
        ys, predictors = y[first[i] : last[i]], predictor[first[i] : last[i]]
        out, sums = block[i - begin][first[i] - first[begin] :], totals[first[i] : last[i]]
        total = 0.0
        for j in range(len(ys)):
            gap = ys[j] - own_y
            margin = gap * (predictors[j] - own_predictor)
            decay = _decay(margin)
            share = gap / (1.0 + decay)
            slope = share * (decay if margin > 0.0 else 1.0)
            out[j] = share * share * decay if curvature else slope
        for j in range(len(ys)):
            sums[j] += out[j]
            total += out[j]
        totals[i] += total
