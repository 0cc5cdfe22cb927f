"""The completions' regressors as a matrix whose products do once what completions share."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from missel.arrays import Floats, Ints
from missel.likelihood.estep.equations import distinct_cases
from missel.likelihood.estep.outcome import CompletedRows
from missel.solvers.compiled import kernel
from missel.solvers.linear import adding, gram

WORTH_SPLITTING = 0.5
"""The largest share of the entries that may be left, once the shared ones are held by row."""
FEWEST_CODED, FEWEST_COMPLETIONS = 12, 2000
"""With fewer regressors of factors, or fewer completions, their levels are not worth finding."""
NONE = np.zeros(0, np.int64)


class Levels:
    """Completions by their combination of levels, which stands where a row would."""

    def __init__(self, owners: Ints, count: int) -> None:
        self._owners, self._adding = owners, adding(owners, count)

    def repeat(self, by_level: Floats) -> Floats:
        return by_level.take(self._owners, axis=0)

    def total(self, by_completion: Floats) -> Floats:
        return np.asarray(self._adding @ by_completion)


@dataclass(frozen=True)
class Regressors:
    """The columns `shared` have one value a row or a combination of levels, and the columns
    `varying` one a completion."""

    rows: CompletedRows | Levels
    shared: Ints
    by_row: Floats
    varying: Ints
    by_completion: Floats

    @classmethod
    def whole(cls, rows: CompletedRows | Levels, matrix: Floats) -> Self:
        return cls(rows, NONE, matrix[:0, :0], np.arange(matrix.shape[1]), matrix)

    @classmethod
    def of(cls, first: Ints, matrix: Floats, coded: Ints = NONE) -> Self:
        """The columns `coded` are those of factors. Where a factor is missing, a row's completions
        do not share them, but those of many rows do."""
        rows, share = CompletedRows(), (len(first) - 1) / len(matrix)
        rows.first = first
        if share < WORTH_SPLITTING:
            changes = matrix[1:] != matrix[:-1]
            changes[first[1:-1] - 1] = False
            varies = changes.any(axis=0)
            if np.where(varies, 1.0, share).mean() < WORTH_SPLITTING:
                return cls._split(rows, first[:-1], np.flatnonzero(~varies), matrix)
        if len(coded) >= FEWEST_CODED and len(matrix) >= FEWEST_COMPLETIONS:
            owners, leaders = distinct_cases(matrix, coded)
            spared = len(coded) * (1 - len(leaders) / len(matrix))
            if 1 - spared / matrix.shape[1] < WORTH_SPLITTING:
                return cls._split(Levels(owners, len(leaders)), leaders, coded, matrix)
        return cls.whole(rows, matrix)

    @classmethod
    def _split(
        cls, rows: CompletedRows | Levels, leaders: Ints, shared: Ints, matrix: Floats
    ) -> Self:
        varying = np.delete(np.arange(matrix.shape[1]), shared)
        by_row = matrix[leaders].take(shared, axis=1)
        return cls(rows, shared, by_row, varying, matrix.take(varying, axis=1))

    @property
    def shared_in_rows(self) -> Ints:
        """Columns that are known to have one value in each row's completions."""
        return self.shared if isinstance(self.rows, CompletedRows) else NONE

    @property
    def width(self) -> int:
        return len(self.shared) + len(self.varying)

    def times(self, coefficients: Floats) -> Floats:
        """The product with a vector or a matrix that has an entry or a row for each regressor."""
        if not len(self.shared):
            return self.by_completion @ coefficients
        product = self.by_completion @ coefficients[self.varying]
        product += self.rows.repeat(self.by_row @ coefficients[self.shared])
        return product

    def residuals(self, responses: Ints, predictors: Ints, coefficients: Floats) -> Floats:
        """Those of a regression of some regressors on others."""
        if 4 * len(predictors) < self.width and not len(self.shared):
            x = self.by_completion.take(predictors, axis=1)
            return _residuals(
                self.by_completion, responses.astype(np.uint32), x, coefficients.copy()
            )
        to_residuals = np.zeros((self.width, len(responses)))
        to_residuals[predictors] = -coefficients
        to_residuals[responses, np.arange(len(responses))] = 1.0
        return self.times(to_residuals)

    def sums(self, values: Floats, regressors: Ints | None = None) -> Floats:
        """The transpose's product with `values`, for all regressors or for these."""
        if not len(self.shared):
            if regressors is None:
                return self.by_completion.T @ values
            return (self.by_completion[:, : regressors.max() + 1].T @ values)[regressors]
        sums = np.empty((self.width, *values.shape[1:]))
        sums[self.shared] = self.by_row.T @ self.rows.total(values)
        sums[self.varying] = self.by_completion.T @ values
        return sums if regressors is None else sums[regressors]

    def gram(self, weights: Floats) -> Floats:
        """The weighted cross-products, for weights that are not negative."""
        if not len(self.shared):
            return gram(self.by_completion, weights)
        moments = np.empty((self.width, self.width))
        moments[self.shared[:, None], self.shared] = gram(self.by_row, self.rows.total(weights))
        moments[:, self.varying] = across = self.sums(self.by_completion * weights[:, None])
        moments[self.varying] = across.T
        return moments

    def take(self, regressors: Ints) -> Self:
        """The matrix of these regressors alone, in their order."""
        if not len(self.shared):
            if len(regressors) == self.width and (regressors == self.varying).all():
                return self
            return self.whole(self.rows, self.by_completion.take(regressors, axis=1))
        places = np.full(self.width, -1)
        places[regressors] = np.arange(len(regressors))
        shared, varying = (np.flatnonzero(places[own] >= 0) for own in (self.shared, self.varying))
        if not len(shared):
            order = varying[np.argsort(places[self.varying[varying]])]
            return self.whole(self.rows, self.by_completion.take(order, axis=1))
        return replace(
            self,
            shared=places[self.shared[shared]],
            by_row=self.by_row.take(shared, axis=1),
            varying=places[self.varying[varying]],
            by_completion=self.by_completion.take(varying, axis=1),
        )

    def opened(self, regressors: Ints) -> tuple[Self, Ints]:
        """A copy in which these can be written, and their columns in its `by_completion`."""
        if not len(self.shared):
            return replace(self, by_completion=self.by_completion.copy()), regressors
        moved = np.isin(self.shared, regressors)
        varying = np.append(self.varying, self.shared[moved])
        values = np.hstack([self.by_completion, self.rows.repeat(self.by_row[:, moved])])
        places = np.empty(self.width, np.int64)
        places[varying] = np.arange(len(varying))
        if moved.all():
            return self.whole(self.rows, values.take(places, axis=1)), regressors
        kept = replace(self, shared=self.shared[~moved], by_row=self.by_row[:, ~moved])
        return replace(kept, varying=varying, by_completion=values), places[regressors]


@kernel
def _residuals(
    regressors: Floats, responses: NDArray[np.uint32], x: Floats, slopes: Floats
) -> Floats:
    residuals = np.empty((len(regressors), len(responses)))
    for c in range(len(regressors)):
        for j in range(len(responses)):
            residuals[c, j] = regressors[c, responses[j]]
        for k in range(len(slopes)):
            value = x[c, k]
            for j in range(len(responses)):
                residuals[c, j] -= value * slopes[k, j]
    return residuals
