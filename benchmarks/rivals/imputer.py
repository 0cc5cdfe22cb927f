"""scikit-learn's chained-equation imputer, with or without the outcome."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

from missel.arrays import Floats


def impute_iteratively(x: Floats, y: Floats | None = None) -> Floats:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        table = x if y is None else np.column_stack([x, y])
        return IterativeImputer(random_state=0).fit_transform(table)[:, : x.shape[1]]
