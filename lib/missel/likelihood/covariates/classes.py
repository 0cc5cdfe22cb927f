"""Latent classes: a categorical column that no row observes, and that shifts the block's means.

With them the incomplete columns are a mixture of normal regressions, which can follow clusters and
curves. A row's chance of each class follows a few complete columns.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_softmax

from missel.arrays import Floats, Ints
from missel.tables.column import Column

NAME = "latent class"


@dataclass(frozen=True)
class Classes:
    """Their regressors follow the design's. The model of their chances is held fixed, as a margin
    is."""

    shares: tuple[float, ...]
    predictors: Ints
    """Positions among the model's regressors. The first is the intercept."""
    coefficients: Floats
    """Of a multinomial logit, one row a class."""

    @classmethod
    def at_random(cls, shares: tuple[float, ...], log_odds: Floats) -> "Classes":
        """With chances that follow nothing."""
        return cls(shares, np.zeros(1, np.int64), log_odds[:, None])

    @property
    def count(self) -> int:
        return len(self.shares)

    @cached_property
    def column(self) -> Column:
        levels = tuple(map(str, range(self.count)))
        return Column(NAME, "categorical", levels=levels, shares=self.shares)

    def log_chances(self, regressors: Floats) -> Floats:
        """By row of all regressors, and by class."""
        return np.asarray(log_softmax(regressors[:, self.predictors] @ self.coefficients.T, axis=1))
