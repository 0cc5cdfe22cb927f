"""IterativeImputer, and then a ridge or a lasso whose strength is cross-validated."""

import warnings

import numpy as np
import pandas as pd
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from sklearn.linear_model import LassoCV, LogisticRegressionCV, RidgeCV
from sklearn.preprocessing import StandardScaler

from missel.arrays import Floats


def predict_shrunken(training: pd.DataFrame, test: pd.DataFrame, binary: bool) -> dict[str, Floats]:
    """The test rows' predictions of `y`, by penalty. A factor is imputed as its indicators."""
    table = pd.concat([training, test]).drop(columns="y")
    parts = [
        cells
        if pd.api.types.is_numeric_dtype(cells)
        else pd.get_dummies(cells, drop_first=cells.nunique() == 2, dtype=float).mask(cells.isna())
        for _, cells in table.items()
    ]
    x, n, y = pd.concat(parts, axis=1).to_numpy(float), len(training), training["y"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        x = StandardScaler().fit(x[:n]).transform(x)
        x = IterativeImputer(random_state=0).fit(x[:n]).transform(x)
        if not binary:
            models = {"ridge": RidgeCV(np.logspace(-2, 4, 40)), "lasso": LassoCV(cv=10)}
            return {name: model.fit(x[:n], y).predict(x[n:]) for name, model in models.items()}
        tuning = {"Cs": np.logspace(-3, 1.5, 19), "cv": 10, "scoring": "neg_log_loss"}
        tuning |= {"solver": "liblinear", "intercept_scaling": 10, "random_state": 0}
        return {
            name: LogisticRegressionCV(l1_ratios=[share], **tuning)
            .fit(x[:n], y)
            .predict_proba(x[n:])[:, 1]
            for name, share in (("ridge", 0.0), ("lasso", 1.0))
        }
