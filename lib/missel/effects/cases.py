"""The rows over which a prediction is averaged: copies of the table, with their holes drawn."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from missel.arrays import Floats, Ints
from missel.design.design import Design
from missel.design.schedule import at_every_visit, averaging_weights
from missel.likelihood.fit import JointFit

MOST_PAIRS, CASES = 10, 40_000
"""Pairs of copies are drawn until they hold so many rows."""


class _Mirrored(np.random.Generator):
    """The antithetic twin of a generator. In a pair of draws, most of the noise cancels."""

    def random(self, *size: Any, **options: Any) -> Any:
        return 1 - super().random(*size, **options)

    def standard_normal(self, *size: Any, **options: Any) -> Any:
        return -super().standard_normal(*size, **options)


@dataclass(frozen=True)
class Cases:
    """A case is a row in one copy. An array of cases has each copy's rows in turn."""

    design: Design
    values: Floats
    """The design's cells. Their holes come from the posterior given the row's outcome too."""

    @classmethod
    def draw(cls, fit: JointFit, columns: list[int], seed: int) -> Self:
        """One copy will do if these columns, which are all that is read, have no holes. Scheduled
        visits each get their copies."""
        design = fit.design
        if not np.isnan(design.values[:, columns]).any():
            return cls(design, at_every_visit(design, design.values))
        copies = [
            fit.objective.draw(fit.model, kind(np.random.PCG64([seed, number])))[:, :-1]
            for number in range(np.clip(CASES // (2 * len(design.y)), 1, MOST_PAIRS))
            for kind in (np.random.Generator, _Mirrored)
        ]
        return cls(design, at_every_visit(design, np.vstack(copies)))

    @property
    def copies(self) -> int:
        return len(self.values) // len(self.design.y)

    @cached_property
    def rows(self) -> Ints:
        """Each case's."""
        return np.tile(np.arange(len(self.design.y)), self.copies)

    @cached_property
    def weights(self) -> Floats:
        """The copies of a row share its weight."""
        return averaging_weights(self.design)[self.rows] / self.copies

    def by_row(self, values: Floats) -> Floats:
        """The total over the copies of an array whose first axis runs over the cases."""
        return values.reshape(self.copies, -1, *values.shape[1:]).sum(axis=0)

    def influences(self, terms: Floats, columns: list[int]) -> Floats:
        """Each row's influence on the totals of `terms`, which have a row for each case.

        Beside its own terms, a row that observes a column moves the others' draws of it. That is
        linearised through a working regression of the column on the outcome and the other
        `columns` (Kim and Rao, 2009), which is exact for one normal column of a linear model.
        """
        design, found = self.design, self.by_row(terms)
        if self.copies == 1:
            return found
        columns = [j for j in columns if j not in design.computed]
        drawn = {j: design.columns[j].encode(self.values[:, j]) for j in columns}
        means = {j: self.by_row(own) / self.copies for j, own in drawn.items()}
        for j in (j for j in columns if np.isnan(design.values[:, j]).any()):
            others = np.hstack([self._of_outcome, *(means[k] for k in columns if k != j)])
            weights = design.weights * ~np.isnan(design.values[:, j])
            gram = (others.T * weights) @ others
            pulls = others @ np.linalg.pinv(gram, 1e-10, hermitian=True) * weights[:, None]
            residuals = means[j] - others @ (pulls.T @ means[j])
            variance = (residuals.T * weights) @ residuals / weights.sum()
            scores = (drawn[j] - means[j][self.rows]) @ np.linalg.pinv(variance, 1e-10)
            for score, residual in zip(scores.T, residuals.T, strict=True):
                slopes = others.T @ self.by_row(terms * score[:, None])
                found += pulls @ slopes * residual[:, None]
        return found

    @cached_property
    def _of_outcome(self) -> Floats:
        """A constant, whether the outcome is known, and what stands for it in a regression."""
        design = self.design
        own = design.distribution.as_predictor(design.y, design.exposure).reshape(len(design.y), -1)
        own = (own - np.nanmean(own, axis=0)) / (np.nanstd(own, axis=0) + 1e-12)
        return np.column_stack([np.ones(len(own)), design.has_outcome, np.nan_to_num(own)])
