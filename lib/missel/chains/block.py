"""The Gaussian block as a run of linear regressions (Shi, 2012, section 5.4).

With rows `x = u G + x F + e`, `F` strictly upper triangular and `e` of diagonal covariance `D`,
the block has coefficients `B = G T` and covariance `T' D T`, where `T` is the inverse of `I - F`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from missel.arrays import Floats, Ints
from missel.families import gaussian
from missel.likelihood.information.block import block_parameters
from missel.likelihood.model import Block, Equation


@dataclass(frozen=True)
class RegressionBlock(Block):
    """A block whose parameters are its regressions': each one's coefficients and log variance.

    Its *regressors* are its predictors and then its responses.
    """

    equations: tuple[Equation, ...]
    transfer: Floats
    """`T`."""
    places: Ints
    """Each parameter's entry in a flattened matrix with a column for each regression, a row for
    each regressor, and a last row for the log variances."""

    @classmethod
    def of(cls, block: Block, equations: Sequence[Equation]) -> Self:
        """The block on the same columns that these regressions make."""
        regressors, q = np.concatenate([block.predictors, block.responses]), len(equations)
        rows = np.zeros(regressors.max() + 1, dtype=np.int64)
        rows[regressors] = np.arange(len(regressors))
        places = [
            np.append(rows[own.predictors], len(regressors)) * q + j
            for j, own in enumerate(equations)
        ]
        return cls._joining(block, equations, np.concatenate([rows[:0], *places]))

    @classmethod
    def _joining(cls, block: Block, equations: Sequence[Equation], places: Ints) -> Self:
        k, q = block.coefficients.shape
        table = np.zeros((k + q + 1, q))
        table.flat[places] = [v for own in equations for v in (*own.coefficients[0], *own.own)]
        transfer = np.asarray(np.linalg.inv(np.eye(q) - table[k:-1]))
        root = np.exp(table[-1] / 2)[:, None] * transfer
        shared = block.columns, block.responses, block.predictors
        return cls(
            *shared, table[:k] @ transfer, root.T @ root, block.prior_rows,
            tuple(equations), transfer, places,
        )  # fmt: skip

    @classmethod
    def factor(cls, block: Block) -> Self:
        """An unconstrained block as each column's regression on all before it."""
        root = np.linalg.cholesky(block.covariance)
        whitening = np.linalg.inv(root / root.diagonal()).T
        table = np.vstack([block.coefficients @ whitening, -whitening])
        regressors, equations = np.concatenate([block.predictors, block.responses]), []
        for j, column in enumerate(block.columns.tolist()):
            size, log_variance = len(block.predictors) + j, 2 * float(np.log(root[j, j]))
            equations.append(
                Equation(
                    column,
                    gaussian.FAMILY.name,
                    regressors[:size],
                    table[None, :size, j],
                    np.array([log_variance]),
                )
            )
        return cls.of(block, equations)

    def moved(self, step: Floats) -> Self:
        equations, start = [], 0
        for equation in self.equations:
            equations.append(equation.moved(step[start : start + equation.size]))
            start += equation.size
        return self._joining(self, equations, self.places)

    @property
    def variances(self) -> Floats:
        return np.array([equation.dispersion for equation in self.equations])

    def own_score(self, score: Floats) -> Floats:
        """A gradient in the coefficients and covariance, as one in the regressions' parameters."""
        in_mean, in_covariance = (part @ self.transfer.T for part in self._parts(score))
        inner = self.coefficients.T @ in_mean + 2 * self.covariance @ in_covariance
        in_variance = self.variances * (self.transfer * in_covariance.T).sum(axis=1)
        return np.vstack([in_mean, inner, in_variance]).take(self.places)

    def moments(self, cross: Floats, score: Floats | None = None) -> Floats:
        """The regressors' cross-products with the ridge, given those of the predictors.

        They are the posterior ones if the block's score is given, and else the model's own.
        """
        (k, q), rows = self.coefficients.shape, cross[0, 0] + self.prior_rows
        centred = np.zeros((k + q, k + q))
        centred[:k, :k] = cross + self.prior_rows * np.diag(np.arange(k) > 0)
        centred[k:, k:] = rows * self.covariance
        if score is not None:
            in_mean, in_covariance = self._parts(score)
            centred[:k, k:] = in_mean @ self.covariance
            centred[k:, :k] = centred[:k, k:].T
            centred[k:, k:] += 2 * self.covariance @ in_covariance @ self.covariance
        return self._uncentre.T @ centred @ self._uncentre

    def curvatures(self, moments: Floats) -> list[Floats]:
        """Each regression's complete-data information, with the variance's at its expectation."""
        curvatures, start = [], 0
        for equation in self.equations:
            rows = self.places[start : start + equation.size - 1] // len(self.equations)
            own = np.zeros((equation.size, equation.size))
            own[:-1, :-1] = moments[rows[:, None], rows] / equation.dispersion
            own[-1, -1] = (moments[0, 0] + self.prior_rows) / 2
            curvatures.append(own)
            start += equation.size
        return curvatures

    def score_map(self) -> Floats:
        """The matrix from the scores `h e'` of `likelihood.information` to the regressions'.

        A coefficient's score is its regressor times the regression's residual over its variance.
        """
        (k, q), (left, right) = self.coefficients.shape, block_parameters(self)
        rows, columns = np.divmod(self.places, max(q, 1))
        whitening = np.linalg.inv(self.transfer)
        residual = (whitening / self.variances)[:, columns]
        regressor = np.column_stack([self._uncentre, np.zeros(k + q)])[:, rows]
        regressor[k:, rows == k + q] = whitening / 2
        mapping = regressor[left] * residual[right]
        twice = np.flatnonzero((left >= k) & (left - k != right))  # `e e'` is stored as a triangle.
        mapping[twice] += regressor[k + right[twice]] * residual[left[twice] - k]
        return mapping

    @property
    def _uncentre(self) -> Floats:
        """The matrix from the predictors and the residuals to the regressors."""
        k, q = self.coefficients.shape
        matrix = np.eye(k + q)
        matrix[:k, k:] = self.coefficients
        return matrix

    def _parts(self, score: Floats) -> tuple[Floats, Floats]:
        split = self.coefficients.size
        in_covariance = score[split:].reshape(self.covariance.shape)
        return score[:split].reshape(self.coefficients.shape), (in_covariance + in_covariance.T) / 2
