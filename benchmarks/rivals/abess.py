"""abess: best-subset selection by splicing, on a table without holes."""

import numpy as np
from abess.linear import (
    CoxPHSurvivalAnalysis,
    LinearRegression,
    LogisticRegression,
    PoissonRegression,
)

from missel.arrays import Floats, Ints

MODELS = {
    "gaussian": LinearRegression,
    "binomial": LogisticRegression,
    "poisson": PoissonRegression,
    "cox": CoxPHSurvivalAnalysis,
}


def best_subset(x: Floats, y: Floats, family: str, size: int | None = None) -> Ints:
    """The positions of the columns that abess selects: by its own defaults, or `size` of them."""
    model = MODELS[family](support_size=size)
    return np.flatnonzero(model.fit(x, y).coef_)


def fill_with_means(x: Floats) -> Floats:
    return np.where(np.isnan(x), np.nanmean(x, axis=0), x)
